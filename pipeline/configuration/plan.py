"""A model file and its covariances, checked against each other and with every default filled in."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from lactara.pipeline.configuration.covariance_file import CovarianceFile
from lactara.pipeline.configuration.covariances import Covariances, select_covariances
from lactara.pipeline.configuration.faults import all_faults
from lactara.pipeline.configuration.settings import Settings
from lactara.pipeline.configuration.toml_file import load, suggestion
from lactara.pipeline.errors import InputError

RECORD_COLUMNS = ("animal", "herd", "test_date", "lactation", "calving_date", "dim", "weight", "deleted")
PEDIGREE_COLUMNS = ("animal", "sire", "dam", "birth_date", "birth_year", "sex", "breed", "deleted")
DERIVED_COLUMNS = ("calving_year", "calving_month", "test_year", "test_month", "age_months")
SMALLEST_TOLERANCE = 1e-10


@dataclass(frozen=True, slots=True, kw_only=True)
class Effect:
    """A fixed effect, with a level for each combination of its columns."""

    label: str  # the stem of its file of solutions
    kind: Literal["herd", "class", "curve", "covariate"]
    columns: tuple[str, ...]
    terms: int = 1
    covariate: str | None = None  # the column that its levels multiply

    @property
    def name(self) -> str:
        levels = " × ".join(self.columns)
        if self.covariate is not None:
            return f"{self.covariate} within {levels}" if levels else self.covariate
        return levels or "overall"


@dataclass(frozen=True, slots=True, kw_only=True)
class Plan:
    path: Path
    covariance_path: Path
    settings: Settings
    covariances: Covariances
    effects: tuple[Effect, ...]
    days: tuple[float, float]
    lactation_weights: tuple[float, ...]
    extensions: tuple[str, ...] = ()  # the keys in use that go beyond the plain test-day model
    provisional: bool = False  # the covariances are stand-ins, fit for checking the data only

    @property
    def measured(self) -> list[str]:
        """The columns that are read as yields: the traits, then milk if only percentages need it."""
        traits = list(self.covariances.traits)
        needs_milk = "milk" not in traits and any(trait in self.settings.data.percent for trait in traits)
        return [*traits, "milk"] if needs_milk else traits

    @property
    def effect_columns(self) -> list[str]:
        return list(dict.fromkeys(column for effect in self.effects for column in effect.columns))

    @property
    def covariates(self) -> list[str]:
        return list(dict.fromkeys(effect.covariate for effect in self.effects if effect.covariate))

    def source_of(self, column: str) -> str:
        """The column that a class divides, or else the column itself."""
        classes = self.settings.model.classes
        return classes[column].of if column in classes else column

    def resolved(self) -> dict[str, Any]:
        """The settings as they were applied, in the shape of the model file."""
        settings = self.settings.model_dump(mode="json", exclude_none=True)
        settings["model"].update(traits=self.covariances.traits, lactations=self.covariances.lactations)
        settings["edits"]["dim"] = self.days
        # JSON has no infinity.
        settings["edits"]["ranges"] = {
            trait: [bound if math.isfinite(bound) else str(bound) for bound in bounds]
            for trait, bounds in self.settings.edits.ranges.items()
        }
        settings["publish"]["lactation_weights"] = self.lactation_weights
        if settings["publish"].get("base_years") == []:
            settings["publish"]["base_years"] = "none"
        return settings


def read_plan(path: Path) -> Plan:
    settings = load(path, Settings)
    plan = make_plan(path, settings, load(path.parent / covariance_name(path, settings), CovarianceFile))
    if plan.extensions:
        raise InputError(f"{path}: an evaluation cannot fit {', '.join(plan.extensions)}. Remove that.")
    return plan


def covariance_name(path: Path, settings: Settings) -> str:
    if settings.model.covariances is None:
        raise InputError(
            f"{path}: `model.covariances` is missing. Add it: the path of the covariance file, which "
            "`lactara estimate` can write."
        )
    return settings.model.covariances


def make_plan(path: Path, settings: Settings, file: CovarianceFile) -> Plan:
    covariance_path = path.parent / (settings.model.covariances or path.name)
    traits, lactations = settings.model.traits or file.traits, settings.model.lactations or file.lactations
    _check_among(f"{path}: `model.traits`", traits, file.traits, f"traits of {covariance_path.name}")
    _check_among(
        f"{path}: `model.lactations`", lactations, file.lactations, f"lactations of {covariance_path.name}"
    )
    covariances = select_covariances(covariance_path, file, traits, lactations)
    plan = Plan(
        path=path,
        covariance_path=covariance_path,
        settings=settings,
        covariances=covariances,
        effects=_effects(settings),
        days=_days(path, covariance_path, settings, covariances),
        lactation_weights=_lactation_weights(path, settings, len(lactations)),
        extensions=_extensions(settings, file),
    )
    with all_faults() as attempt:
        attempt(_check_names, plan, file.traits)
        for check in (_check_solution_columns, _check_groups, _check_solver):
            attempt(check, plan)
    return plan


def _check_among(place: str, given: Iterable[Any], known: Sequence[Any], noun: str) -> None:
    for name in given:
        if name not in known:
            offer = suggestion(str(name), map(str, known), noun)
            raise InputError(f"{place} names `{name}`, which is not among the {noun}. {offer}")


def _extensions(settings: Settings, file: CovarianceFile) -> tuple[str, ...]:
    model = settings.model
    used = {
        "model.random_effects": model.random_effects,
        "model.reduce": model.reduce,
        "model.variance_adjustment": model.variance_adjustment,
        "model.later_lactations": model.later_lactations,
        "data.lactation_records": settings.data.lactation_records,
        f'basis.kind = "{file.basis.kind}"': file.basis.kind != "legendre",
        "within_cow": file.within_cow,
        "residual_variance": file.residual_variance,
        "scale": file.scale,
    }
    return tuple(f"`{key}`" for key, value in used.items() if value)


def _effects(settings: Settings) -> tuple[Effect, ...]:
    model = settings.model
    # Levels are numbered in the columns' order, and the solver is fastest if a cow meets them in turn.
    columns = sorted(model.herd_effect, key=lambda name: (name != "herd", name == "test_date"))
    herd = [Effect(label="herd_effect", kind="herd", columns=tuple(columns))] if columns else []
    classes = [
        Effect(label=f"class_effect_{n}", kind="class", columns=tuple(columns))
        for n, columns in enumerate(model.class_effects, 1)
    ]
    curves = [
        Effect(label=f"fixed_curve_{n}", kind="curve", columns=tuple(curve.by), terms=curve.terms)
        for n, curve in enumerate(model.fixed_curves, 1)
    ]
    covariates = [
        Effect(label=f"covariate_{n}", kind="covariate", columns=tuple(given.by), covariate=given.of)
        for n, given in enumerate(model.covariates, 1)
    ]
    return (*herd, *classes, *curves, *covariates)


def _days(
    path: Path, covariance_path: Path, settings: Settings, covariances: Covariances
) -> tuple[float, float]:
    low, high = covariances.days
    if low > high:
        raise InputError(
            f"{covariance_path}: no day lies in both `basis.range` and the residual "
            "classes of every lactation. Correct their days."
        )
    first, last = settings.edits.dim or (low, high)
    if first < low or last > high:
        raise InputError(
            f"{path}: `edits.dim` runs from {first:g} to {last:g}, but the basis and the residual classes "
            f"cover only days {low:g} to {high:g}. Narrow it."
        )
    return first, last


def _lactation_weights(path: Path, settings: Settings, lactations: int) -> tuple[float, ...]:
    weights = settings.publish.lactation_weights
    if weights is None:
        weights = [1.0] * lactations
    if len(weights) != lactations or not any(weights):
        raise InputError(
            f"{path}: `publish.lactation_weights` is {weights}. "
            f"Give one weight for each of the {lactations} modelled lactations, not all zero."
        )
    return tuple(weight / sum(weights) for weight in weights)


def _check_names(plan: Plan, file_traits: Sequence[str]) -> None:
    path, data, classes = plan.path, plan.settings.data, plan.settings.model.classes
    reserved = (*RECORD_COLUMNS, *DERIVED_COLUMNS)
    for trait in plan.covariances.traits:
        if trait in reserved:
            raise InputError(f"{plan.covariance_path}: a trait cannot be called `{trait}`. Rename it.")
    for name, division in classes.items():
        if name in reserved or division.of in classes:
            raise InputError(
                f"{path}: the class `model.classes.{name}` is named like a column, or divides another class. "
                "Give it a name of its own, and a column in `of`."
            )
    for column in (*map(plan.source_of, plan.effect_columns), *plan.effect_columns, *plan.covariates):
        if column in plan.measured:
            raise InputError(f"{path}: an effect names the trait `{column}`. Remove it from the effect.")
    if "milk" in data.percent:
        raise InputError(
            f"{path}: `data.percent` names milk, of which the others are percentages. Remove it."
        )
    traits = list(dict.fromkeys([*file_traits, "milk"]))
    named = [*plan.effect_columns, *plan.covariates, *(division.of for division in classes.values())]
    _check_among(f"{path}: `data.percent`", data.percent, traits, "traits")
    _check_among(f"{path}: `edits.ranges`", plan.settings.edits.ranges, traits, "traits")
    _check_among(
        f"{path}: `data.columns`", data.columns, [*RECORD_COLUMNS, *traits, *named], "columns in use"
    )
    _check_among(
        f"{path}: `data.pedigree_columns`",
        data.pedigree_columns,
        [*PEDIGREE_COLUMNS, *named],
        "columns in use",
    )
    for key, dated in (
        ("records_format", ("test_date", "calving_date")),
        ("pedigree_format", ("birth_date",)),
    ):
        _check_among(
            f"{path}: `data.{key}.dates_by_column`", getattr(data, key).dates_by_column, dated, "dates"
        )
    for name in (*plan.covariates, *(division.of for division in classes.values())):
        if name in classes or name.endswith("_date"):
            raise InputError(
                f"{path}: `{name}` is a class or a date, so it can be no covariate and no class can divide it. "
                "Name a column of numbers, such as `test_year` or `age_months`."
            )
    for trait, bounds in plan.settings.edits.ranges.items():
        if not bounds[0] <= bounds[1]:
            raise InputError(f"{path}: `edits.ranges.{trait}` is {bounds}. Give two numbers.")


def _check_solution_columns(plan: Plan) -> None:
    """An effect's table of solutions has its columns, `records`, and the traits or their coefficients."""
    for effect in plan.effects:
        values = list(plan.covariances.traits)
        if effect.kind == "curve":
            values = [f"{trait}_c{j}" for trait in values for j in range(effect.terms)]
        names = [*effect.columns, "records", *values]
        for name in (name for name in names if names.count(name) > 1):
            raise InputError(
                f"{plan.path}: no trait and no column of an effect can be called `{name}`, which the tables of "
                f'solutions use. Call it otherwise, and map it under [data] with columns = {{ ... = "{name}" }}.'
            )


def _check_groups(plan: Plan) -> None:
    pedigree = plan.settings.pedigree
    if pedigree.groups_by is not None and pedigree.group_prefix is not None:
        raise InputError(
            f"{plan.path}: [pedigree] has both `group_prefix` and `groups_by`. Keep one of them."
        )


def _check_solver(plan: Plan) -> None:
    solver = plan.settings.solver
    if solver.rounds is not None and solver.method != "two-step":
        raise InputError(
            f'{plan.path}: `solver.rounds` applies only to `method = "two-step"`. Set that method, or remove it.'
        )
    if solver.tolerance < SMALLEST_TOLERANCE:
        raise InputError(
            f"{plan.path}: `solver.tolerance` is {solver.tolerance:g}, which rounding errors would hide. "
            f"Give {SMALLEST_TOLERANCE:g} or more."
        )

"""What a herd takes from a release: the national effects, and where each cow starts."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from lactara.pipeline.configuration.plan import Effect, Plan
from lactara.pipeline.errors import InputError
from lactara.pipeline.herd_reports.records import Tests
from lactara.pipeline.pedigree.links import positions
from lactara.pipeline.records.columns import FROM_TEST_DATE
from lactara.pipeline.release.stored import StoredRelease
from lactara.pipeline.tables.distinct import distinct_rows
from lactara.solvers.arrays import Floats, Ints

# Given what her relatives say, a cow's breeding value keeps about this share of the genetic variance.
OPEN_SHARE = 0.75
_MATCHED_SETTINGS = (
    "traits",
    "lactations",
    "herd_effect",
    "class_effects",
    "fixed_curves",
    "covariates",
    "classes",
)


@dataclass(frozen=True, slots=True, kw_only=True)
class Nation:
    run: dict[str, Any]
    definitions: pl.DataFrame
    weights: Floats
    effects: dict[str, pl.DataFrame]  # the national ones, by label
    trend: pl.DataFrame
    monthly_levels: pl.DataFrame  # year, with its fraction, and the mean herd level of each trait

    def fixed_part(self, tests: Tests, rows: pl.DataFrame) -> "FixedPart":
        covariances, keys = tests.plan.covariances, tests.keys(rows)
        total, borrowed = np.zeros((rows.height, len(covariances.traits))), np.zeros(rows.height, bool)
        of_level, of_time = np.zeros_like(total), np.zeros_like(total)
        for effect in tests.plan.effects[1:]:
            table, level = self.effects[effect.label], np.zeros(rows.height, np.int64)
            if effect.columns:
                wanted = tests.known(keys, effect.columns)
                level[:] = find_levels(wanted, table)
                if (absent := level < 0).any():
                    level[absent] = _nearest_levels(wanted.filter(absent), table)
                    borrowed |= absent
            values = table.select(table.columns[len(effect.columns) + 1 :]).fill_null(0.0).to_numpy()
            covariates = np.ones((rows.height, 1))
            if effect.kind == "curve":
                covariates = covariances.basis.at(rows["dim"].to_numpy(), effect.terms)
            elif effect.covariate is not None:
                covariates = keys.covariate(effect.covariate).to_numpy()[:, None]
            terms = values.reshape(len(table), -1, effect.terms)
            total += np.einsum("ntj,nj->nt", terms[level], covariates)
            if shared := _confounded_keys(tests.plan, effect):
                part = _departures(table, shared, terms[:, :, 0])[level] * covariates[:, :1]
                of_level += part
                if "herd" not in shared:
                    of_time += part
        return FixedPart(total, of_level, of_time, int(borrowed.sum()))


class FixedPart(NamedTuple):
    total: Floats  # the sum of the national effects
    of_level: Floats  # the part of it that the data cannot tell from the herd's level
    of_time: Floats  # the part of that which all herds share
    borrowed: int  # rows that took the nearest level for lack of their own


def is_time(plan: Plan, key: str) -> bool:
    return plan.source_of(key) in FROM_TEST_DATE


def _confounded_keys(plan: Plan, effect: Effect) -> list[str]:
    """Return an effect's keys of herd and time that are the same throughout a level of the herd effect."""
    own = plan.effects[0].columns
    return [
        key
        for key in (effect.columns if effect.covariate is None else ())
        if key == "herd" or (is_time(plan, key) and {key, plan.source_of(key), "test_date"} & set(own))
    ]


def _departures(table: pl.DataFrame, keys: list[str], values: Floats) -> Floats:
    """Return for each level the mean over the records with the same keys, less that over all records."""
    group, records = distinct_rows(table[keys], table.height).codes, table["records"].to_numpy()
    sums = np.column_stack([np.bincount(group, records * column) for column in values.T])
    return (sums / np.bincount(group, records)[:, None])[group] - sums.sum(axis=0) / records.sum()


@dataclass(frozen=True, slots=True, kw_only=True)
class Starts:
    """A row for each cow. One who is not in the release has her parents' average."""

    table: pl.DataFrame  # animal, sire, birth_year, new, reliability
    genetic: Floats
    relatives: Floats  # `genetic` less what her own tests added to it

    def of_cows(self, chosen: Ints) -> "Starts":
        return Starts(
            table=self.table[chosen], genetic=self.genetic[chosen], relatives=self.relatives[chosen]
        )


def check_match(plan: Plan, release: StoredRelease) -> Effect:
    """Return the herd effect, if the model suits herd reports and is the release's."""
    if not plan.effects or plan.effects[0].kind != "herd" or "herd" not in plan.effects[0].columns:
        raise InputError(
            f'{plan.path}: a herd report needs `herd` in `herd_effect`, as in ["herd", "test_date"]. Add it.'
        )
    ours, theirs = plan.resolved(), release.run["configuration"]
    differing = [
        f"`model.{key}`"
        for key in _MATCHED_SETTINGS
        if _plain(ours["model"].get(key)) != theirs["model"].get(key)
    ]
    if not differing:
        models = (plan.covariances.model, release.covariances.model)
        same = (
            np.array_equal(*(getattr(model, part) for model in models))
            for part in ("genetic", "permanent", "residuals")
        )
        if not all(same) or (plan.covariances.basis, plan.covariances.stages) != (
            release.covariances.basis,
            release.covariances.stages,
        ):
            differing.append("the covariances")
    if differing:
        raise InputError(
            f"The release {release.path} was made under another model than {plan.path}: they differ in "
            f"{' and '.join(differing)}. Name a release of this model with --from, or evaluate it first."
        )
    return plan.effects[0]


def _plain(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value


def read_nation(plan: Plan, release: StoredRelease, herd_levels: pl.DataFrame) -> Nation:
    monthly = pl.DataFrame()
    if "test_date" in herd_levels.columns:
        day, traits = pl.col("test_date"), plan.covariances.traits
        values = [herd_levels[trait].alias(str(place)) for place, trait in enumerate(traits)]
        table = herd_levels.select("records", *values, year=day.dt.year() + (day.dt.month() - 0.5) / 12)
        columns = (pl.col(value.name) for value in values)
        means = (
            (own * pl.col("records")).sum() / pl.col("records").filter(own.is_not_null()).sum()
            for own in columns
        )
        monthly = table.group_by("year").agg(means).drop_nulls("year").sort("year")
    return Nation(
        run={
            key: value
            for key, value in release.run.items()
            if key not in ("convergence", "inputs", "warnings")
        },
        definitions=release.definitions,
        weights=release.weights,
        effects={effect.label: release.table(f"solutions/{effect.label}") for effect in plan.effects[1:]},
        trend=release.table("genetic_trend"),
        monthly_levels=monthly,
    )


def read_starts(release: StoredRelease, cows: pl.Series, pedigree: pl.DataFrame) -> Starts:
    names, reliability = release.coefficients, f"{release.run['ranked_by']}_reliability"
    solved = release.genetic(cows)
    place = positions(cows, solved["animal"])
    genetic = np.vstack([solved.select(names).to_numpy(), np.zeros(len(names))])[place]
    rows = cows.to_frame("animal").join(pedigree, on="animal", how="left", maintain_order="left")
    if (new := place < 0).any():
        genetic[new] = _parent_averages(release, cows.filter(new), pedigree)

    own = release.of_animals("solutions/own_records", cows)
    added = own.select(names).to_numpy() * (OPEN_SHARE / own["mendelian_variance"].to_numpy()[:, None])
    relatives = genetic - np.vstack([added, np.zeros(len(names))])[positions(cows, own["animal"])]
    table = rows.select(
        "animal", "sire", "birth_year", new=pl.Series(new), reliability=pl.lit(None, pl.Float64)
    )
    if release.run["groups"]:
        groups = release.table("solutions/groups", columns=["animal"])["animal"]
        table = table.with_columns(pl.when(~pl.col("sire").is_in(groups.implode())).then("sire"))
    if release.run["configuration"]["publish"]["reliability"] != "none":
        known = release.table(
            "breeding_values", pl.col("animal").is_in(cows.implode()), ["animal", reliability]
        )
        table = table.drop("reliability").join(
            known.rename({reliability: "reliability"}), on="animal", how="left", maintain_order="left"
        )
    return Starts(table=table, genetic=genetic, relatives=relatives)


def _parent_averages(release: StoredRelease, animals: pl.Series, pedigree: pl.DataFrame) -> Floats:
    """The audit has cut all loops. An ancestor of whom nothing is known takes the newest groups' level."""
    rows = animals.to_frame("animal").join(pedigree, on="animal", how="left", maintain_order="left")
    total = np.zeros((len(animals), len(release.coefficients)))
    for role in ("sire", "dam"):
        solved = release.genetic(rows[role].drop_nulls())
        place = positions(rows[role], solved["animal"])
        unsolved = (place < 0) & rows[role].is_in(pedigree["animal"].implode()).fill_null(False).to_numpy()
        unknown = release.run["unknown_parents"][role]
        values = np.vstack([solved.select(release.coefficients).to_numpy(), unknown])[place]
        if unsolved.any():
            values[unsolved] = _parent_averages(release, rows[role].filter(unsolved), pedigree)
        total += values / 2
    return total


def find_levels(wanted: pl.DataFrame, table: pl.DataFrame) -> Ints:
    """Return each row's place in a table of solutions, or -1."""
    places = pl.DataFrame([table[key.name].cast(key.dtype, strict=False) for key in wanted]).with_row_index(
        " place"
    )
    found = wanted.join(places, on=wanted.columns, how="left", nulls_equal=True, maintain_order="left")
    return found[" place"].cast(pl.Int64).fill_null(-1).to_numpy(writable=True)


def _nearest_levels(wanted: pl.DataFrame, table: pl.DataFrame) -> Ints:
    """The nearest differs in the fewest keys, then least in numbers and dates, and then is the largest."""
    distinct, nearest = wanted.unique(), []
    for row in distinct.iter_rows(named=True):
        distance = -1e-6 * table["records"].to_numpy() / table["records"].sum()
        for name, value in row.items():
            differs = table[name].ne_missing(pl.Series([value])).to_numpy()
            numbers = table[name].to_physical()
            if value is not None and numbers.dtype.is_numeric():
                gap = (
                    (numbers.cast(pl.Float64) - pl.Series([value]).to_physical()[0])
                    .abs()
                    .fill_null(np.inf)
                    .to_numpy()
                )
                distance = distance + 0.1 * (1 - 1 / (1 + gap))
            distance = distance + differs
        nearest.append(int(distance.argmin()))
    return np.array(nearest)[find_levels(wanted, distinct)]

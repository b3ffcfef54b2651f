"""Writes a first model that fits a user's files."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from lactara.pipeline.configuration.column_names import PEDIGREE_COLUMNS, RECORD_COLUMNS
from lactara.pipeline.configuration.covariance_file import CovarianceFile
from lactara.pipeline.configuration.file_format import FileFormat
from lactara.pipeline.configuration.settings import DataSettings
from lactara.pipeline.configuration.toml_file import load, suggestion, validate
from lactara.pipeline.errors import InputError
from lactara.pipeline.evaluation.inputs import open_input
from lactara.pipeline.inspection import guessing, profile
from lactara.pipeline.inspection.model_text import Choices, model_text
from lactara.pipeline.inspection.result import ProposedModel
from lactara.pipeline.pedigree.reading import read_pedigree
from lactara.pipeline.pedigree.rules import is_unknown
from lactara.pipeline.records.edits import POSITIVE_TRAITS
from lactara.pipeline.tables.deliveries import FileDelivery, find_deliveries
from lactara.pipeline.tables.names import plain
from lactara.pipeline.tables.output import check_free, staged
from lactara.pipeline.tables.reader import TableReader

_MOST_LACTATIONS = 3


@dataclass(frozen=True, slots=True, kw_only=True)
class Given:
    """What the user says of the records, or of the pedigree."""

    role: str
    sources: Sequence[str]
    columns: Mapping[str, str]
    format: Mapping[str, Any]

    def open(self, columns: Mapping[str, str]) -> list[TableReader]:
        format = validate(dict(self.format), FileFormat, f"--{self.role}-format")
        keys = {"columns": dict(columns), "pedigree_columns": dict(columns), f"{self.role}_format": format}
        data = validate(keys, DataSettings, f"The columns of the {self.role}")
        if not self.sources:
            raise InputError(f"No {self.role} file was named. Name one.")
        return [
            open_input(d, self.role, data) for d in find_deliveries(self.sources, Path(), f"--{self.role}")
        ]

    def require(self, reader: TableReader, found: Mapping[str, str], needed: Sequence[str]) -> None:
        option = "--column" if self.role == "records" else "--pedigree-column"
        if absent := [name for name in needed if name not in found]:
            raise InputError(
                f"{reader.delivery.path}: no column was recognised as {', '.join(absent)}. Its columns are: "
                f"{', '.join(reader.columns)[:1000]}. Name them, as in {option} {absent[0]}=COLUMN."
            )


def propose_model(
    folder: Path,
    records: Given,
    pedigree: Given,
    traits: Sequence[str],
    covariances: Path | None,
    overwrite: bool,
) -> ProposedModel:
    check_free(folder, ["model.toml"], overwrite)
    file = None if covariances is None else load(covariances, CovarianceFile)
    traits = list(dict.fromkeys(traits or (file.traits if file else [])))
    try:
        choices, readers = _choose(folder, records, pedigree, traits, file)
    except InputError as error:
        # No model exists yet, so a remedy under one of its tables is an option of this command.
        message = str(error)
        for role in ("records", "pedigree"):
            message = message.replace(f"under [data.{role}_format]", f"with --{role}-format KEY=VALUE")
        raise InputError(message) from None
    choices.covariances = None if covariances is None else _from(folder, covariances)
    inputs = [reader.delivery.path for reader in readers if isinstance(reader.delivery, FileDelivery)]
    with staged(folder, overwrite, [*inputs, *filter(None, [covariances])]) as draft:
        (draft / "model.toml").write_text(model_text(choices), "utf-8")
    return ProposedModel(
        model=folder / "model.toml",
        columns=choices.columns,
        pedigree_columns=choices.pedigree_columns,
        traits=choices.traits,
        lactations=choices.lactations,
        percent=choices.percent,
        unknown=choices.unknown,
        notes=choices.notes,
    )


def _choose(
    folder: Path, records: Given, pedigree: Given, traits: list[str], file: CovarianceFile | None
) -> tuple[Choices, list[TableReader]]:
    lineage = _pedigree_columns(pedigree)
    pedigrees = pedigree.open(lineage)
    rows = read_pedigree(pedigrees, []).rows
    columns, traits = _record_columns(records, traits, rows["animal"])
    readers = records.open(columns)
    measured = list(dict.fromkeys([*traits, *(["milk"] if "milk" in columns else [])]))
    sample = profile.sample_records(readers, measured)

    notes = [
        f"{r.delivery.label} was read as: {'; '.join(r.notes)}." for r in (*readers, *pedigrees) if r.notes
    ]
    percent: list[str] = []
    for trait in (trait for trait in ("fat", "protein") if trait in traits and "milk" in measured):
        unit = profile.unit_of(sample[str(measured.index(trait))], sample[str(measured.index("milk"))])
        percent += [trait] * (unit == "percent")
        if unit == "grams":
            notes.append(
                f"{trait} looks like grams per kg. For a yield, divide it by 10 and add it to `percent`."
            )
    if "weight" in columns:
        notes.append("The column `weight` divides the residual variance. If it is a body weight, rename it.")

    present = sample["lactation"].fill_null(1) if "lactation" in columns else None
    lactations = file.lactations if file else list(range(1, _MOST_LACTATIONS + 1))
    lactations = (
        lactations[:1] if present is None else [n for n in lactations if file or (present == n).any()]
    )
    if not lactations:
        raise InputError(
            f"{readers[0].delivery.path}: `{columns['lactation']}` holds none of the lactations 1 to "
            f"{_MOST_LACTATIONS}. Name the right column with --column lactation=COLUMN."
        )
    if present is not None:
        sample = sample.filter(pl.col("lactation").is_in([float(n) for n in lactations]))
    cows = sample.filter(~is_unknown(pl.col("animal")))["animal"].unique().sort()
    codes = profile.pedigree_codes(rows, cows, pedigree.format.get("missing", []))
    breeds = sample["breed"] if "breed" in columns else codes.cows["breed"]
    has_breeds = breeds.drop_nulls().n_unique() > 1
    choices = Choices(
        paths={given.role: [_from(folder, Path(s)) for s in given.sources] for given in (records, pedigree)},
        formats={given.role: given.format for given in (records, pedigree)},
        columns={name: column for name, column in columns.items() if name != "breed" or has_breeds},
        pedigree_columns=lineage,
        traits=traits,
        lactations=lactations,
        percent=percent,
        unknown=codes.unknown,
        group_prefix=codes.group_prefix,
        has_calvings=bool(sample["calving_date"].count()),
        has_breeds=has_breeds,
        age_starts=profile.age_starts(sample, codes.cows),
        base_years=profile.base_years(codes.cows),
        days=_days(file),
        residual_starts=profile.residual_starts(sample, len(traits)),
        notes=notes,
    )
    return choices, [*readers, *pedigrees]


def _pedigree_columns(given: Given) -> dict[str, str]:
    _check_names(given.columns, PEDIGREE_COLUMNS)
    reader = given.open(given.columns)[0]
    found = guessing.by_name(reader.columns, PEDIGREE_COLUMNS, given.columns)
    given.require(reader, found, ("animal", "sire", "dam"))
    if "birth_date" in found and "birth_year" not in found and plain(found["birth_date"]) != "birth_date":
        batch = next(given.open(found)[0].batches(["birth_date"]), None)
        if batch and batch.labels("birth_date").str.contains("^(0|[0-9]{4})$").all():
            found["birth_year"] = found.pop("birth_date")
    return found


def _record_columns(given: Given, traits: list[str], animals: pl.Series) -> tuple[dict[str, str], list[str]]:
    names = list(dict.fromkeys([*RECORD_COLUMNS, "breed", "milk", *(traits or POSITIVE_TRAITS)]))
    _check_names(given.columns, names)
    reader = given.open(given.columns)[0]
    reader.require_all(dict.fromkeys(given.columns, ""))
    found = guessing.by_name(reader.columns, names, given.columns)
    found |= guessing.by_content(reader, found, animals)
    traits = traits or [trait for trait in POSITIVE_TRAITS if trait in found] or ["milk"]
    given.require(
        reader, found, ["animal", *([] if "dim" in found else ["test_date", "calving_date"]), *traits]
    )
    return found, traits


def _check_names(columns: Mapping[str, str], known: Sequence[str]) -> None:
    for name in columns:
        if name not in known:
            raise InputError(f"No column can be named as `{name}`. {suggestion(name, known, 'names')}")


def _days(file: CovarianceFile | None) -> tuple[float, float]:
    if file is None:
        return 5, 305
    basis = file.basis.functions()
    stages = [residual.dim or [basis.low, basis.high] for residual in file.residual]
    return max(basis.low, min(s[0] for s in stages)), min(basis.high, max(s[1] for s in stages))


def _from(folder: Path, path: Path) -> str:
    """Return the path as the model in `folder` must give it: relative, unless it was given in full."""
    if path.is_absolute() and not path.is_relative_to(folder.absolute()):
        return path.as_posix()
    return Path(
        os.path.relpath(os.path.realpath(path.parent), os.path.realpath(folder)), path.name
    ).as_posix()

"""Checks that leave one row per animal."""

import polars as pl

from lactara.pipeline.pedigree.findings import Fault, Findings
from lactara.pipeline.pedigree.links import ROLES
from lactara.pipeline.pedigree.rules import PedigreeRules, is_unknown

NO_ANIMAL = Fault("row without an animal", "Fill in the animal's ID, or remove the row.")
DIFFERING_ROWS = Fault("conflicting rows", "Keep one row for the animal.")
UNREADABLE_BIRTH = Fault(
    "unreadable birth", "Correct it, or give the format as `dates` under [data.pedigree_format]."
)


def report_unreadable_births(cases: pl.DataFrame, findings: Findings) -> None:
    """`cases` has `file`, `row`, `animal` and `column`."""
    detail = pl.format("the {} in row {} of {} cannot be read", "column", "row", "file")
    findings.add(UNREADABLE_BIRTH, cases, pl.format("{} set to unknown", "column"), detail)


def one_row_per_animal(rows: pl.DataFrame, rules: PedigreeRules, findings: Findings) -> pl.DataFrame:
    """Return the rows sorted by animal, with null for unknown parents and `birth_year` filled from dates."""
    rows = rows.with_columns(
        *(pl.when(~is_unknown(pl.col(role), rules.unknown)).then(pl.col(role)) for role in ROLES),
        birth_year=pl.coalesce("birth_year", pl.col("birth_date").dt.year()).cast(pl.Int32),
    )
    nameless = rows.select(is_unknown(pl.col("animal"), rules.unknown)).to_series()
    if nameless.any():
        # A row that names no parent either, such as 0,0,0, loses nothing.
        lost = rows.filter(nameless).filter(pl.col("sire").is_not_null() | pl.col("dam").is_not_null())
        detail = pl.format(
            "the animal in row {} of {} is empty or a code for unknown", "row", pl.col("file").cast(pl.String)
        )
        findings.add(NO_ANIMAL, lost, "row ignored", detail)
        rows = rows.filter(~nameless)

    rows = rows.sort("animal")
    animal = rows["animal"]
    repeated = animal.eq_missing(animal.shift(1)) | animal.eq_missing(animal.shift(-1))
    if not repeated.any():
        return rows
    return pl.concat([rows.filter(~repeated), _merge(rows.filter(repeated), findings)]).sort("animal")


def _merge(repeats: pl.DataFrame, findings: Findings) -> pl.DataFrame:
    """Keep what an animal's rows agree on. An empty value contradicts nothing."""
    facts = [name for name in repeats.columns if name not in ("animal", "file", "row")]
    by_animal = repeats.sort("row").group_by("animal", maintain_order=True)
    merged = by_animal.agg(pl.col("file", "row").first(), pl.col(facts).drop_nulls().first())
    conflicts = by_animal.agg(pl.col(facts).drop_nulls().n_unique() > 1)
    places = by_animal.agg("row")["row"].cast(pl.List(pl.String)).list.join(", ")
    for name in facts:
        cases = merged.select("animal", "file", "row", places=places).filter(conflicts[name])
        detail = pl.format("{} has rows {}, which differ in {}", "animal", "places", pl.lit(name))
        findings.add(DIFFERING_ROWS, cases, f"{name} set to unknown", detail)
    agreed = (pl.when(~conflicts[name]).then(pl.col(name)).alias(name) for name in facts)
    return merged.with_columns(agreed).select(repeats.columns)

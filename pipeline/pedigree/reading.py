"""Reads the pedigree's deliveries into one table of rows for the audit."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from lactara.pipeline.errors import InputError
from lactara.pipeline.tables.reader import TableReader
from lactara.pipeline.tables.values import Batch, no_rows

STANDARD = ("animal", "sire", "dam", "birth_date", "birth_year", "sex", "breed")
_YEARS = (1800, 2200)


@dataclass(frozen=True, slots=True, kw_only=True)
class DeliveredPedigree:
    rows: (
        pl.DataFrame
    )  # file, row, the STANDARD columns, and the further ones as text under `attribute_column`
    rows_of_delivery: list[int]
    unreadable: pl.DataFrame  # file, row, animal, column: births that are given but cannot be read


def attribute_column(name: str) -> str:
    return name if name in STANDARD else f"column {name}"


def read_pedigree(readers: Sequence[TableReader], further: Sequence[str]) -> DeliveredPedigree:
    """An animal keeps only the rows of the last delivery that names it, and none if that one deletes it."""
    further = [name for name in further if name not in STANDARD]
    parts, counts = [_typed(no_rows(), 0, further)], []
    for source, reader in enumerate(readers):
        reader.require("animal")
        counts.append(0)
        for batch in reader.batches([*STANDARD, "deleted", *further]):
            parts.append(_without_captions(_typed(batch, source, further), reader))
            counts[-1] += batch.height
            if not parts[-1]["deleted"].all():
                require_pedigree_columns(reader)

    rows = pl.concat(parts)
    if len(readers) > 1:
        rows = rows.filter(
            pl.col("animal").is_null() | (pl.col("source") == pl.col("source").max().over("animal"))
        )
    if rows["deleted"].any():
        rows = rows.filter(~pl.col("deleted").any().over("animal"))
    if not rows.height:
        raise InputError(
            f"The pedigree {readers[0].delivery.path} has no animals. Give it a row for each animal."
        )
    labels = pl.Series([reader.delivery.label for reader in readers])
    rows = rows.with_columns(file=labels.gather(rows["source"]))
    unreadable = rows.filter(pl.col("unreadable").is_not_null()).select(
        "file", "row", "animal", column="unreadable"
    )
    return DeliveredPedigree(
        rows=rows.drop("source", "deleted", "unreadable"), rows_of_delivery=counts, unreadable=unreadable
    )


def require_pedigree_columns(reader: TableReader) -> None:
    reader.require_all(dict.fromkeys(("animal", "sire", "dam", *reader.renamed), ""))


def _without_captions(rows: pl.DataFrame, reader: TableReader) -> pl.DataFrame:
    """A row of totals or a repeated header names no animal. The audit lists such rows."""
    header = pl.all_horizontal(
        pl.col(name) == (reader.find(name) or "").strip() for name in ("animal", "sire")
    )
    caption = header.fill_null(False) | pl.col("animal").str.contains(r"^(?i:(grand )?totals?:?)$")
    return rows.with_columns(pl.when(~caption).then("animal"))


def _typed(batch: Batch, source: int, further: Sequence[str]) -> pl.DataFrame:
    dates, years = batch.dates("birth_date"), batch.numbers("birth_year")
    # Zeros are how many herdbooks write an unknown birth.
    bad_date = dates.unreadable
    year = pl.lit(years.values)
    if bad_date.any():
        text = batch.labels("birth_date")
        # 1987, 19870000 and 19870200 give the year alone.
        partial = text.str.extract(r"^((?:18|19|20|21)[0-9]{2})(?:-?(?:0[0-9]|1[0-2])-?00|-[01][0-9])?$")
        year = year.fill_null(pl.lit(partial.cast(pl.Float64)))
        bad_date &= ~text.str.contains(r"^[0./-]+$").fill_null(False) & partial.is_null()
    sound_year = (year == year.floor()) & year.is_between(*_YEARS)
    bad_year = pl.lit(years.unreadable) | (~sound_year & (year != 0)).fill_null(False)
    typed = {name: batch.ids(name) for name in ("animal", "sire", "dam")}
    typed |= {attribute_column(name): batch.labels(name) for name in ("sex", "breed", *further)}
    return pl.DataFrame({**typed, "row": batch.rows(), "deleted": batch.flags("deleted")}).with_columns(
        source=pl.lit(source, pl.UInt32),
        birth_date=dates.values,
        birth_year=pl.when(sound_year).then(year).cast(pl.Int32),
        unreadable=pl.when(bad_date).then(pl.lit("birth_date")).when(bad_year).then(pl.lit("birth_year")),
    )

"""What the reader needs of each kind of file, and the kinds that are typed already."""

from collections.abc import Iterator
from typing import Protocol
from urllib.parse import unquote

import polars as pl
import pyarrow as pa
import pyarrow.parquet

from lactara.pipeline.errors import InputError
from lactara.pipeline.tables.deliveries import FileDelivery

BATCH_ROWS = 500_000


class Source(Protocol):
    columns: list[str]
    notes: list[str]  # what was inferred

    def batches(self, places: list[int]) -> Iterator[list[pl.Series]]:
        """Yield the columns at these places. Every call yields the same rows."""


def without_empty_rows(columns: list[pl.Series]) -> list[pl.Series]:
    """Drop the rows in which every text is blank."""
    empty = pl.Series([True])
    for column in columns:
        empty = (column.str.strip_chars() == "") & empty
        if not empty.any():
            return columns
    return [column.filter(~empty) for column in columns]


class Frame:
    def __init__(self, frame: pl.DataFrame) -> None:
        self.frame, self.columns, self.notes = frame, frame.columns, list[str]()

    def batches(self, places: list[int]) -> Iterator[list[pl.Series]]:
        for rows in self.frame.iter_slices(BATCH_ROWS):
            yield [rows.to_series(place) for place in places]


class Parquet:
    """A file, or files under folders named column=value."""

    def __init__(self, delivery: FileDelivery) -> None:
        self.files = {
            file: dict(
                part.split("=", 1) for part in file.relative_to(delivery.path).parent.parts if "=" in part
            )
            for file in delivery.files()
        }
        names = [[*pa.parquet.read_schema(file).names, *values] for file, values in self.files.items()]
        if not names or any(set(other) != set(names[0]) for other in names):
            raise InputError(
                f"{delivery.path} does not hold Parquet files with the same columns. Write it again."
            )
        self.columns: list[str] = list(dict.fromkeys(names[0])) if delivery.path.is_dir() else names[0]
        self.notes: list[str] = []

    def batches(self, places: list[int]) -> Iterator[list[pl.Series]]:
        columns = [self.columns[place] for place in places]
        for file, values in self.files.items():
            with pa.parquet.ParquetFile(file) as source:
                stored = [column for column in columns if column in source.schema_arrow.names]
                for batch in source.iter_batches(BATCH_ROWS, columns=stored):
                    yield [
                        pl.Series(batch[column])
                        if column in stored
                        else _constant(values[column], len(batch))
                        for column in columns
                    ]


def _constant(quoted: str, height: int) -> pl.Series:
    value = None if quoted == "__HIVE_DEFAULT_PARTITION__" else unquote(quoted)
    return pl.repeat(value, height, dtype=pl.String, eager=True)

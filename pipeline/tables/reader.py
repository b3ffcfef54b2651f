"""Reads a delivery in batches, whatever its format."""

import csv
import gzip
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any
from urllib.parse import unquote

import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from lactara.pipeline.errors import InputError
from lactara.pipeline.tables.deliveries import Delivery, FileDelivery, FrameDelivery
from lactara.pipeline.tables.values import Batch

BATCH_ROWS = 500_000
_TEXT_BLOCK = 1 << 24  # bytes
_SEPARATORS = ",;\t|"


class TableReader:
    """A delivery's columns under Lactara's names. Names match whatever their case and outer spaces."""

    def __init__(self, delivery: Delivery, renamed: Mapping[str, str], key: str) -> None:
        """`renamed` maps Lactara's names to the file's, and `key` is the setting that holds it."""
        self.delivery, self.renamed, self.key = delivery, renamed, key
        with self._faults():
            self._source = _open(delivery)
        self.columns = self._source.columns

    def find(self, name: str) -> str | None:
        """Return the file's column for one of Lactara's names, if it has one."""
        wanted = self.renamed.get(name, name)
        found = [column for column in self.columns if column.strip().casefold() == wanted.strip().casefold()]
        if len(found) > 1:
            raise InputError(
                f"{self.delivery.path} has {len(found)} columns called `{wanted}`. Keep one of them."
            )
        return found[0] if found else None

    def require(self, name: str, purpose: str = "") -> None:
        if self.find(name) is None:
            raise InputError(
                f"{self.delivery.path} has no column `{self.renamed.get(name, name)}`{purpose}. "
                f"Its columns are: {', '.join(self.columns)}. "
                f'Add the column, or name it under [data] with {self.key} = {{ {name} = "..." }}.'
            )

    def batches(self, names: Iterable[str]) -> Iterator[Batch]:
        """Yield those of the columns that exist. Rows count from 1, without the header and empty lines."""
        found = {name: column for name in names if (column := self.find(name)) is not None}
        first = 1
        with self._faults():
            for batch in self._source.batches(list(dict.fromkeys(found.values()))):
                if len(batch):
                    columns = {name: pl.Series(name, batch[column]) for name, column in found.items()}
                    yield Batch(self.delivery.path, first, columns)
                first += len(batch)

    @contextmanager
    def _faults(self) -> Iterator[None]:
        path = self.delivery.path
        try:
            yield
        except (
            pa.ArrowException,
            OSError,
            EOFError,
            zlib.error,
            csv.Error,
            pl.exceptions.PolarsError,
        ) as error:
            cause = str(error).splitlines()[0][:200]
            if "UTF8" in cause:
                raise InputError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
            raise InputError(
                f"{path} cannot be read: {cause.rstrip('.')}. Mend it, or copy it again in full."
            ) from None


def _open(delivery: Delivery) -> "_Frame | _Parquet | _Text":
    if isinstance(delivery, FrameDelivery):
        return _Frame(delivery.frame)
    path = delivery.path
    if path.is_dir():
        return _Parquet(delivery)
    with path.open("rb") as stream:
        start = stream.read(4)
    if start == b"PAR1" or path.suffix.lower() == ".parquet":
        return _Parquet(delivery)
    if start.startswith((b"PK\x03", b"\xd0\xcf")):
        raise InputError(f"{path} is a spreadsheet or an archive. Save the table as CSV or Parquet.")
    return _Text(delivery, gzipped=start.startswith(b"\x1f\x8b"))


class _Frame:
    def __init__(self, frame: pl.DataFrame) -> None:
        self.frame, self.columns = frame, frame.columns

    def batches(self, columns: list[str]) -> Iterator[pl.DataFrame]:
        return self.frame.select(self.frame[column] for column in columns).iter_slices(BATCH_ROWS)


class _Parquet:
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

    def batches(self, columns: list[str]) -> Iterator[Any]:
        for file, values in self.files.items():
            with pa.parquet.ParquetFile(file) as source:
                stored = [column for column in columns if column in source.schema_arrow.names]
                for batch in source.iter_batches(BATCH_ROWS, columns=stored):
                    for column in set(columns) - set(stored):
                        value = (
                            None
                            if values[column] == "__HIVE_DEFAULT_PARTITION__"
                            else unquote(values[column])
                        )
                        batch = batch.append_column(
                            column, pa.repeat(pa.scalar(value, pa.string()), len(batch))
                        )
                    yield batch


class _Text:
    """Separated values under a header line. Every value is read as text."""

    def __init__(self, delivery: FileDelivery, gzipped: bool) -> None:
        self.path, self.compression = delivery.path, "gzip" if gzipped else None
        with gzip.open(self.path) if gzipped else self.path.open("rb") as stream:
            start = stream.read(1 << 16)
        self.encoding = "utf-16" if start[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8"
        lines = start.decode(self.encoding, "replace").lstrip("\ufeff").splitlines()
        self.skipped = next((index for index, line in enumerate(lines) if line.strip()), len(lines))
        if self.skipped == len(lines):
            raise InputError(f"{self.path} is empty. Give it a header line and rows, or remove it.")
        self.separator = max(_SEPARATORS, key=lines[self.skipped].count)
        self.columns: list[str] = next(csv.reader([lines[self.skipped]], delimiter=self.separator))
        self.has_rows = any(lines[self.skipped + 1 :])

    def batches(self, columns: list[str]) -> Iterator[Any]:
        if not self.has_rows:
            return
        uneven: list[Any] = []

        def judge(row: Any) -> str:
            if row.text.strip():
                uneven.append(row)
            return "error" if uneven else "skip"

        reading = pa.csv.ReadOptions(
            use_threads=False,
            block_size=_TEXT_BLOCK,
            skip_rows=self.skipped + 1,
            column_names=self.columns,
            encoding=self.encoding,
        )
        parsing = pa.csv.ParseOptions(
            delimiter=self.separator, newlines_in_values=True, invalid_row_handler=judge
        )
        converting = pa.csv.ConvertOptions(
            include_columns=columns, column_types=dict.fromkeys(columns, pa.string())
        )
        try:
            with pa.input_stream(str(self.path), compression=self.compression) as stream:
                yield from pa.csv.open_csv(stream, reading, parsing, converting)
        except pa.ArrowInvalid:
            if not uneven:
                raise
            row = uneven[0]
            raise InputError(
                f"{self.path}, row {row.number - self.skipped - 1}: there are {row.actual_columns} values "
                f"under {row.expected_columns} column names: {row.text[:80]!r}. Mend that row."
            ) from None

"""Turns a column of any type into IDs, labels, numbers, dates or flags, without guessing."""

from datetime import date
from pathlib import Path
from typing import NamedTuple

import polars as pl

from lactara.pipeline.errors import InputError

_MISSING = ["", ".", "NA", "N/A", "NaN", "nan", "na", "n/a", "NULL", "null"]
_ROUNDED = r"^[0-9][.,][0-9]+[eE]\+?[0-9]+$|^[0-9][eE]\+[0-9]+$"
_ISO_DATE = r"^([0-9]{4}-[0-9]{1,2}-[0-9]{1,2})(?:[T ][0-9]{1,2}:[0-9]{2}.*)?$"
_TRUE, _FALSE = ["true", "t", "yes", "y", "1", "1.0"], ["false", "f", "no", "n", "0", "0.0"]
_FIRST_YEAR, _LAST_YEAR = 1800, 2200


class Parsed(NamedTuple):
    values: pl.Series
    unreadable: pl.Series  # where something stood that is neither a value nor a sign for a missing one


class Batch(NamedTuple):
    """Some rows of a file. A column that the file lacks reads as missing throughout."""

    path: Path | str
    first_row: int
    columns: dict[str, pl.Series]

    @property
    def height(self) -> int:
        return len(next(iter(self.columns.values())))

    def rows(self) -> pl.Series:
        return pl.int_range(self.first_row, self.first_row + self.height, dtype=pl.Int64, eager=True)

    def ids(self, name: str) -> pl.Series:
        """Return text as it is spelled and whole numbers as digits. Refuse IDs that have lost digits."""
        column = self._column(name)
        if column.dtype.is_float():
            lost = column.fill_nan(None).abs() >= (2.0**53 if column.dtype == pl.Float64 else 2.0**24)
        else:
            lost = column.str.contains(_ROUNDED) if column.dtype == pl.String else pl.Series([False])
        if lost.any():
            at = lost.arg_true()[0]
            raise InputError(
                f"{self.path}, row {self.first_row + at}: the {name} ID {column[at]} was rounded as a "
                "number, and its last digits are lost. Export the file again with that column as text."
            )
        return _text(column)

    def labels(self, name: str) -> pl.Series:
        return _blanked(_text(self._column(name)))

    def numbers(self, name: str) -> Parsed:
        column = self._column(name)
        if column.dtype == pl.Duration:
            column = column.dt.total_days()
        if column.dtype == pl.Float32:  # 3.1 stays 3.1, so that it does not fall across a limit
            column = column.cast(pl.String)
        given = (
            column.cast(pl.Float64).fill_nan(None) if column.dtype.is_numeric() else _blanked(_text(column))
        )
        values = given.cast(pl.Float64, strict=False)
        return _parsed(given, _only(values, values.is_finite()))

    def dates(self, name: str) -> Parsed:
        """Read dates, timestamps, ISO text and YYYYMMDD."""
        column = self._column(name)
        if column.dtype in (pl.Date, pl.Datetime):
            given = values = column.dt.date() if column.dtype == pl.Datetime else column
        else:
            given = _blanked(_text(column))
            distinct = given.drop_nulls().unique()
            iso = distinct.str.extract(_ISO_DATE).str.to_date("%Y-%m-%d", strict=False)
            compact = distinct.str.extract(r"^([0-9]{8})$").str.to_date("%Y%m%d", strict=False)
            values = given.replace_strict(
                distinct, iso.fill_null(compact), default=None, return_dtype=pl.Date
            )
        return _parsed(
            given, _only(values, values.is_between(date(_FIRST_YEAR, 1, 1), date(_LAST_YEAR, 1, 1)))
        )

    def flags(self, name: str) -> pl.Series:
        column = self._column(name)
        if column.null_count() == len(column):
            return column.is_not_null()
        text = _blanked(_text(column)).str.to_lowercase()
        unclear = ~text.is_in(_TRUE + _FALSE).fill_null(True)
        if unclear.any():
            at = unclear.arg_true()[0]
            raise InputError(
                f"{self.path}, row {self.first_row + at}: `{name}` is {column[at]!r}. Write true or false."
            )
        return text.is_in(_TRUE).fill_null(False)

    def _column(self, name: str) -> pl.Series:
        column = self.columns.get(name)
        if column is None or column.dtype == pl.Null:
            return pl.Series(name, [], pl.Int8).extend_constant(None, self.height)
        if column.dtype.is_nested() or column.dtype == pl.Object:
            raise InputError(
                f"{self.path}: the column `{name}` is of type {column.dtype}. Give one plain value per row."
            )
        if column.dtype in (pl.Categorical, pl.Enum, pl.Binary):
            column = column.cast(pl.String)
        return column.str.strip_chars() if column.dtype == pl.String else column


def _text(column: pl.Series) -> pl.Series:
    if column.dtype == pl.Datetime:
        return column.cast(pl.String).str.replace(r" 00:00:00\.0*$", "")
    if column.dtype.is_float():
        column = column.fill_nan(None)
        whole = _only(column, column == column.floor()).cast(pl.Int64, strict=False)
        return whole.cast(pl.String).fill_null(column.cast(pl.String))
    if column.dtype == pl.String and not column.str.ends_with(".0").any():
        return column
    # A table library that meets one missing ID writes all the others as 123.0.
    return column.cast(pl.String).str.replace(r"^(-?[0-9]+)\.0+$", "$1")


def _blanked(text: pl.Series) -> pl.Series:
    return _only(text, ~text.is_in(_MISSING))


def _only(values: pl.Series, kept: pl.Series) -> pl.Series:
    return values if kept.all() else pl.select(pl.when(kept).then(values)).to_series().alias(values.name)


def _parsed(given: pl.Series, values: pl.Series) -> Parsed:
    return Parsed(values, given.is_not_null() & values.is_null())

"""The ways in which a column of text may spell its dates."""

from collections.abc import Callable
from datetime import date
from functools import partial

import polars as pl

FIRST_YEAR, LAST_YEAR = 1800, 2200
YEAR_FIRST, DAY_FIRST, MONTH_FIRST, SERIALS = "year first", "day first", "month first", "spreadsheet serials"
_TIME = r"(?:[T ]\s*[0-9]{1,2}:[0-9]{2}.*)?$"
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_EPOCHS = {
    "excel": date(1899, 12, 30),
    "excel-1904": date(1904, 1, 1),
    "sas": date(1960, 1, 1),
    "unix": date(1970, 1, 1),
}


def year_first(text: pl.Series) -> pl.Series:
    marked = _assemble(text, r"^(?<y>[0-9]{4})[-/.](?<m>[0-9]{1,2})[-/.](?<d>[0-9]{1,2})")
    return marked.fill_null(_assemble(text, r"^(?<y>[0-9]{4})(?<m>[0-9]{2})(?<d>[0-9]{2})"))


def in_format(text: pl.Series, format: str) -> pl.Series:
    """Read a format that the user gave. ISO dates, which is how spreadsheets' own dates arrive, stay valid."""
    if format in _EPOCHS:
        found = _serials(text, format)
    else:
        bare = text if "%H" in format else text.str.replace(_TIME, "")
        found = _plausible(bare.str.to_date(format, strict=False))
    return found.fill_null(_assemble(text, r"^(?<y>[0-9]{4})-(?<m>[0-9]{2})-(?<d>[0-9]{2})"))


def _year_last(text: pl.Series, first: str, second: str) -> pl.Series:
    pattern = rf"^(?<{first}>[0-9]{{1,2}})[-/. ](?<{second}>[0-9]{{1,2}})[-/. ](?<y>[0-9]{{4}})"
    compact = rf"^(?<{first}>[0-9]{{1,2}})(?<{second}>[0-9]{{2}})(?<y>[0-9]{{4}})"
    return _assemble(text, pattern).fill_null(_assemble(text, compact))


def _month_names(text: pl.Series) -> pl.Series:
    month = r"(?<m>[A-Za-z]{3})[A-Za-z]*\.?"
    found = _assemble(text, rf"^(?<d>[0-9]{{1,2}})[-/. ]*{month}[-/, ]*(?<y>[0-9]{{4}})")
    return found.fill_null(_assemble(text, rf"^{month}[-/ ]*(?<d>[0-9]{{1,2}})[-/, ]+(?<y>[0-9]{{4}})"))


def _serials(text: pl.Series, system: str) -> pl.Series:
    digits = "[0-9]{5}" if system.startswith("excel") else "-?[0-9]{1,5}"
    days = text.str.extract(rf"^({digits})(?:[.,][0-9]+)?$").cast(pl.Int32)
    return _plausible((days + (_EPOCHS[system] - date(1970, 1, 1)).days).cast(pl.Date))


def _assemble(text: pl.Series, pattern: str) -> pl.Series:
    parts = text.str.extract_groups(pattern + _TIME).struct.unnest()
    month = pl.col("m").str.to_lowercase().replace(_MONTHS, [str(n) for n in range(1, 13)])
    iso = parts.select(pl.concat_str("y", month, "d", separator="-")).to_series()
    return _plausible(iso.str.to_date("%Y-%m-%d", strict=False))


def _plausible(dates: pl.Series) -> pl.Series:
    inside = dates.is_between(date(FIRST_YEAR, 1, 1), date(LAST_YEAR, 1, 1))
    return pl.select(pl.when(inside).then(dates)).to_series()


# Where two read equally many dates, the first is taken.
READINGS: dict[str, Callable[[pl.Series], pl.Series]] = {
    YEAR_FIRST: year_first,
    DAY_FIRST: partial(_year_last, first="d", second="m"),
    MONTH_FIRST: partial(_year_last, first="m", second="d"),
    "month names": _month_names,
    SERIALS: partial(_serials, system="excel"),
}
SHORT_YEAR = r"^[0-9]{1,2}[-/. ]([0-9]{1,2}|[A-Za-z]{3,9})[-/. ][0-9]{2}" + _TIME + r"|^[0-9]{6}$"

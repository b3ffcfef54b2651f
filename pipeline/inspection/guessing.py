"""Tells which of a file's columns are which: by their names, and else by what they hold."""

import re
from collections.abc import Mapping, Sequence

import polars as pl

from lactara.pipeline.tables.dates import READINGS, SERIALS
from lactara.pipeline.tables.names import ALIASES, plain
from lactara.pipeline.tables.reader import TableReader

_SAMPLE = 50_000
_UNITS = r"\(.*?\)|\[.*?\]|[%#]|\b(kg|lbs?|l|pct|percent|yield|number|no|nr|id|code)\b"


def by_name(columns: Sequence[str], wanted: Sequence[str], given: Mapping[str, str]) -> dict[str, str]:
    """Return the column for each wanted name that has one. `Milk (kg)` and `Cow no.` lose their last words."""
    found = dict(given)
    for spelling in (plain, _bare):
        for name in wanted:
            for alias in ALIASES.get(name, (plain(name),)):
                taken = set(map(plain, found.values()))
                fitting = [c for c in columns if spelling(c) == alias and plain(c) not in taken]
                if name not in found and fitting:
                    found[name] = fitting[0].strip()
    return found


def _bare(column: str) -> str:
    return plain(re.sub(_UNITS, " ", plain(column).replace("_", " "))).strip("_")


def by_content(reader: TableReader, found: Mapping[str, str], animals: pl.Series) -> dict[str, str]:
    """Find the records' animals by the pedigree's IDs, and their two dates by the rule that calving is first."""
    if {"animal", "test_date", "calving_date"} <= set(found):
        return {}
    spellings = [plain(column) for column in reader.columns]
    free = [
        c
        for c in reader.columns
        if spellings.count(plain(c)) == 1 and plain(c) not in map(plain, found.values())
    ]
    batch = next(reader.batches(free), None)
    if batch is None:
        return {}
    names = [name for name, column in batch.columns.items() if not column.dtype.is_nested()]
    texts = {name: batch.labels(name)[:_SAMPLE].drop_nulls().unique() for name in names}
    more = {}
    known = {
        name: hits
        for name, text in texts.items()
        if (hits := text.is_in(animals.implode()).sum()) > len(text) / 2
    }
    if "animal" not in found and known:
        more["animal"] = max(known, key=known.__getitem__)

    readings = [read for reading, read in READINGS.items() if reading != SERIALS]
    dated = [
        name
        for name, text in texts.items()
        if name not in more.values() and any(read(text).count() > 0.9 * len(text) for read in readings)
    ]
    lacking = [name for name in ("calving_date", "test_date") if name not in found]
    if len(dated) == len(lacking) == 2:
        days = (batch.dates(dated[1]).values - batch.dates(dated[0]).values).dt.total_days().drop_nulls()
        if len(days) and 0 < abs(middle := days.sort()[len(days) // 2]) < 400:
            more |= dict(zip(lacking, dated if middle > 0 else dated[::-1], strict=True))
    return more

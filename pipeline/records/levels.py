"""Numbers the levels of each fixed effect across all partitions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from lactara.pipeline.configuration.limits import MOST_LEVELS
from lactara.pipeline.configuration.plan import Effect, Plan
from lactara.pipeline.errors import InputError
from lactara.pipeline.records.coding import LocalLevels
from lactara.pipeline.tables.distinct import distinct_rows
from lactara.solvers.arrays import Ints
from lactara.solvers.problem import FixedEffect


@dataclass(frozen=True, slots=True, kw_only=True)
class NationalLevels:
    effect: Effect
    keys: list[pl.Series]  # as users know them; null where unknown
    records: Ints
    fixed: FixedEffect
    rows: list[Ints]  # per partition: its rows among this effect's

    @property
    def unknown_records(self) -> int:
        unknown = np.zeros(len(self.records), bool)
        for key in self.keys:
            unknown |= key.is_null().to_numpy()
        return int(self.records[unknown].sum())


def merge_levels(
    plan: Plan, effect: Effect, parts: Sequence[LocalLevels], vocabularies: Mapping[str, pl.Series]
) -> NationalLevels:
    """Sorting is the same in every partition, so each one's rows ascend."""
    stacked = [pl.concat(keys) for keys in zip(*(part.keys for part in parts), strict=True)]
    sizes = [len(part.records) for part in parts]
    codes, examples = distinct_rows(stacked, sum(sizes))
    keys, count = [key[examples] for key in stacked], len(examples)
    if count > MOST_LEVELS:
        raise InputError(
            f"{plan.path}: the effect {effect.name} has {count:,} levels, and the limit is {MOST_LEVELS:,}. "
            "Give it fewer columns, or wider classes."
        )
    local = np.split(codes.astype(np.int64), np.cumsum(sizes)[:-1])
    records = np.bincount(codes, np.concatenate([part.records for part in parts])).astype(np.int64)

    dates = new_herd = ranks = cow_class = level_place = None
    if effect.kind == "herd":
        dates = np.bincount(codes, np.concatenate([part.date_sums for part in parts])) / records
        new_herd = keys[0].ne_missing(keys[0].shift()).scatter(0, True).to_numpy()
        if keys[0].name == "test_date":
            new_herd = np.arange(count) == 0
    elif keys:
        ranks = np.column_stack([distinct_rows([key], count).codes for key in keys])
    lactations = plan.covariances.lactations
    if all(part.of_cow is not None for part in parts) and (
        "lactation" in effect.columns or len(lactations) == 1
    ):
        classes = distinct_rows((key for key in keys if key.name != "lactation"), count).codes
        numbers = keys[effect.columns.index("lactation")] if len(lactations) > 1 else lactations * count
        level_place = np.column_stack([classes, [lactations.index(number) for number in numbers]])
        cow_class = np.concatenate(
            [classes[own[part.of_cow]] for own, part in zip(local, parts, strict=True)]
        )

    return NationalLevels(
        effect=effect,
        keys=[as_known(plan, key, vocabularies) for key in keys],
        records=records,
        fixed=FixedEffect(
            levels=count,
            terms=effect.terms,
            is_classes=effect.kind in ("herd", "class"),
            dates=dates,
            new_herd=new_herd,
            ranks=ranks,
            cow_class=cow_class,
            level_place=level_place,
        ),
        rows=[(own[:, None] * effect.terms + np.arange(effect.terms)).ravel() for own in local],
    )


def as_known(plan: Plan, key: pl.Series, vocabularies: Mapping[str, pl.Series]) -> pl.Series:
    """Return a label as its text, and a class as the value at which it starts."""
    classes = plan.settings.model.classes
    if key.name in classes:
        starts = pl.Series(key.name, classes[key.name].starts, pl.Float64)
        return (
            starts.cast(pl.Int64) if (starts == starts.cast(pl.Int64, strict=False)).all() else starts
        ).gather(key)
    if key.name in vocabularies:
        return vocabularies[key.name].gather(key).alias(key.name)
    return key.cast(pl.Int64) if key.dtype.is_integer() else key

"""The design matrix of a partition's effects, with a row for each cell."""

from dataclasses import dataclass
from itertools import chain

import numpy as np
import polars as pl
from scipy import sparse

from lactara.pipeline.configuration.effects import Effect
from lactara.pipeline.records.columns import label_column
from lactara.pipeline.records.keys import Keys
from lactara.pipeline.tables.distinct import Distinct, distinct_rows
from lactara.solvers.arrays import Flags, Floats, Ints
from lactara.solvers.problem import CLASS_CELL, HERD_CELL, Extent

# With fewer, the cells outgrow the cache, so they are put in the order in which the records meet them.
_RECORDS_PER_CELL = 4


@dataclass(frozen=True, slots=True, kw_only=True)
class LocalLevels:
    """The levels of one effect that a partition meets, in sorted order."""

    keys: list[pl.Series]  # one for each of the effect's columns
    records: Ints
    date_sums: Floats  # of the test dates in days, for an effect in the herd's cell
    gain_sums: Floats | None  # see `FixedEffect.gains`
    of_cow: Ints | None  # a level of each cow, if all of hers differ in nothing but the lactation
    extent: Extent | None  # only for the joint form of step one


def starts_of(values: Ints) -> Flags:
    return np.concatenate([[True], values[1:] != values[:-1]])


def make_design(
    keys: Keys, codes: Ints, days: Distinct, dates: Ints, gains: Floats | None
) -> tuple[sparse.csr_array, list[LocalLevels]]:
    """Fill in the records' cells, and return the cells' design matrix with each effect's levels.

    `days` numbers the records' days in milk, and `dates` is as in a partition, and `gains` is `Scales.gains`.
    """
    plan, height, blocks, levels, first_cell = keys.plan, len(codes), [], [], 0
    for column, in_herd in ((HERD_CELL, True), (CLASS_CELL, False)):
        effects = [effect for effect in plan.effects if effect.in_herd == in_herd]
        names = dict.fromkeys((name, name == effect.series) for effect in effects for name in effect.columns)
        covariates = dict.fromkeys(effect.covariate for effect in effects if effect.covariate)
        by_day = any(effect.kind == "curve" or effect.terms > 1 for effect in effects)
        cells = distinct_rows(
            chain(
                (keys.number(name) if is_time else keys[name] for name, is_time in names),
                [pl.Series(days.codes)] if by_day else [],
                map(keys.number, covariates),
                [pl.Series(keys.whole)] if plan.has_whole else [],
            ),
            height,
        )
        if plan.joint and _RECORDS_PER_CELL * len(cells.examples) > height:
            order = np.argsort(cells.examples)
            cells = Distinct(np.argsort(order)[cells.codes], cells.examples[order])
        count, of_cells = len(cells.examples), keys.at(cells.examples)
        codes[:, column] = cells.codes + first_cell
        first_cell += count

        parts = [sparse.csr_array((count, 0))]
        for effect in effects:
            acts = of_cells.acted_on(effect)
            chosen = of_cells if acts.all() else of_cells.at(np.flatnonzero(acts))
            level = distinct_rows(chosen.of_effect(effect), int(acts.sum()))
            places = level.codes[:, None].astype(np.int64) * effect.terms + np.arange(effect.terms)
            starts, shape = (
                np.append(0, np.cumsum(acts)) * effect.terms,
                (count, len(level.examples) * effect.terms),
            )
            parts.append(
                sparse.csr_array((chosen.multiplied_by(effect).ravel(), places.ravel(), starts), shape)
            )
            of_cell = np.full(count, -1, np.int32)
            of_cell[acts] = level.codes
            levels.append(
                _local_levels(effect, keys, chosen.at(level.examples), of_cell[cells.codes], dates, gains)
            )
        blocks.append(sparse.hstack(parts))
    return sparse.csr_array(sparse.block_diag(blocks, format="csr")), levels


def _local_levels(
    effect: Effect, keys: Keys, of_levels: Keys, of_record: Ints, dates: Ints, gains: Floats | None
) -> LocalLevels:
    """`of_record` is -1 where the effect does not act."""
    plan, count, of_cow, extent = keys.plan, of_levels.rows.height, None, None

    def summed(values: Ints | Floats | None) -> Floats:
        return np.bincount(of_record + 1, values, count + 1)[1:].astype(float)

    if effect.kind == "curve" and plan.settings.solver.method == "two-step" and plan.has_plain_curves:
        others = (of_levels[name] for name in effect.columns if name != "lactation")
        kind, first = distinct_rows(others, count).codes, of_record[starts_of(keys.cow)]
        of_cow = first if (kind[of_record] == kind[first][keys.cow]).all() else None
    if plan.joint:
        herds = keys.rows[label_column("herd")].cast(pl.Int64).fill_null(-1).to_numpy()
        days = dates if len(dates) else np.zeros_like(herds)
        extent = Extent(*(ranges(of_record + 1, own, own, count + 1)[1:] for own in (herds, days)))
    return LocalLevels(
        keys=of_levels.of_effect(effect),
        records=summed(None).astype(np.int64),
        date_sums=summed(dates) if effect.in_herd and len(dates) else np.zeros(count),
        gain_sums=summed(gains) if effect.in_herd and gains is not None else None,
        of_cow=of_cow,
        extent=extent,
    )


def ranges(level: Ints, lows: Ints, highs: Ints, count: int) -> Ints:
    """Return each level's least of `lows` and greatest of `highs`, with shape (count, 2)."""
    least, greatest = np.full(count, np.iinfo(np.int32).max), np.full(count, np.iinfo(np.int32).min)
    np.minimum.at(least, level, lows.astype(np.int64))
    np.maximum.at(greatest, level, highs.astype(np.int64))
    return np.column_stack([least, greatest])

"""Codes one partition's edited rows as the arrays that the solver takes."""

from dataclasses import dataclass
from itertools import chain

import numpy as np
import polars as pl
from scipy import sparse

from lactara.pipeline.configuration.plan import Effect, Plan
from lactara.pipeline.records.columns import Columns, trait_column
from lactara.pipeline.records.keys import Keys
from lactara.pipeline.tables.distinct import Distinct, distinct_rows
from lactara.solvers.arrays import Floats, Ints
from lactara.solvers.problem import CLASS_CELL, DAY, HERD_CELL, PATTERN, Partition


@dataclass(frozen=True, slots=True, kw_only=True)
class LocalLevels:
    """The levels of one effect that a partition meets, in sorted order."""

    keys: list[pl.Series]  # one for each of the effect's columns
    records: Ints
    date_sums: Floats  # of the test dates in days, for the herd effect
    of_cow: Ints | None  # a level of each cow, if all of hers differ in nothing but the lactation


def code_partition(
    plan: Plan, columns: Columns, rows: pl.DataFrame, of_cows: pl.DataFrame
) -> tuple[Partition, list[LocalLevels]]:
    """`rows` are ordered by cow, lactation and day, and `of_cows` has a row for each of those cows."""
    covariances, height = plan.covariances, rows.height
    position = np.zeros(max(covariances.lactations) + 1, np.int8)
    position[list(covariances.lactations)] = np.arange(len(covariances.lactations))
    lactation = position[rows["lactation"].to_numpy()]
    new_cow = _starts(rows["cow"].to_numpy())
    lactation_start = np.flatnonzero(new_cow | _starts(lactation))
    keys = Keys(plan, columns, rows, of_cows, np.cumsum(new_cow, dtype=np.int32) - 1)

    codes = np.empty((height, 4), np.uint32)
    codes[:, DAY], examples = distinct_rows([rows["dim"]], height)
    days = rows["dim"][examples].to_numpy()
    terms = max([covariances.model.terms, *(effect.terms for effect in plan.effects)])
    basis = covariances.basis.at(days, terms)

    grid = np.indices((len(covariances.lactations), len(days))).reshape(2, -1)
    residual = covariances.residual_class(grid[0], days[grid[1]]).reshape(-1, len(days))[
        lactation, codes[:, DAY]
    ]
    traits = [rows[trait_column(trait)] for trait in covariances.traits]
    gaps = (trait.is_null() for trait in traits if trait.has_nulls())
    codes[:, PATTERN], patterns = distinct_rows([pl.Series(residual), *gaps], height)
    y = np.empty((height, len(traits)))
    for place, trait in enumerate(traits):
        y[:, place] = trait.fill_null(0.0).to_numpy()

    design, levels = _fixed_design(plan, keys, codes, basis)
    weight, dates = rows["weight"].fill_null(1.0), rows["test_date"].to_physical()
    partition = Partition(
        cow_start=np.append(np.flatnonzero(new_cow[lactation_start]), len(lactation_start)),
        lactation=lactation[lactation_start],
        lactation_start=np.append(lactation_start, height),
        codes=codes,
        y=y,
        weight=np.zeros(0) if (weight == 1).all() else weight.to_numpy(writable=True),
        days=days,
        basis=basis,
        test_date=dates.to_numpy() if not dates.has_nulls() else np.zeros(0, np.int32),
        pattern_class=residual[patterns],
        pattern_observed=np.column_stack([trait[patterns].is_not_null().to_numpy() for trait in traits]),
        design=design,
    )
    return partition, levels


def _starts(values: Ints) -> np.ndarray:
    return np.concatenate([[True], values[1:] != values[:-1]])


def _fixed_design(
    plan: Plan, keys: Keys, codes: Ints, basis: Floats
) -> tuple[sparse.csr_array, list[LocalLevels]]:
    """Fill in the records' cells, and return the cells' design matrix with each effect's levels."""
    height, blocks, levels, first_cell = len(codes), [], [], 0
    for column, is_herd in ((HERD_CELL, True), (CLASS_CELL, False)):
        effects = [effect for effect in plan.effects if (effect.kind == "herd") == is_herd]
        names = dict.fromkeys(name for effect in effects for name in effect.columns)
        days = [pl.Series(codes[:, DAY])] if any(effect.kind == "curve" for effect in effects) else []
        covariates = map(keys.covariate, [] if is_herd else plan.covariates)
        cells = distinct_rows(chain(map(keys.__getitem__, names), days, covariates), height)
        count, of_cells = len(cells.examples), keys.at(cells.examples)
        codes[:, column] = cells.codes + first_cell
        first_cell += count

        parts = [sparse.csr_array((count, 0))]
        for effect in effects:
            level = distinct_rows((of_cells[name] for name in effect.columns), count)
            values = np.ones((count, 1))
            if effect.kind == "curve":
                values = basis[codes[cells.examples, DAY], : effect.terms]
            elif effect.covariate is not None:
                values = of_cells.covariate(effect.covariate).to_numpy()
            places = level.codes[:, None].astype(np.int64) * effect.terms + np.arange(effect.terms)
            parts.append(
                sparse.csr_array((values.ravel(), places.ravel(), np.arange(count + 1) * effect.terms))
            )
            levels.append(_local_levels(plan, effect, keys, cells, level))
        blocks.append(sparse.hstack(parts))
    return sparse.csr_array(sparse.block_diag(blocks, format="csr")), levels


def _local_levels(plan: Plan, effect: Effect, keys: Keys, cells: Distinct, level: Distinct) -> LocalLevels:
    of_record, count = level.codes[cells.codes], len(level.examples)
    of_levels = keys.at(cells.examples[level.examples])
    date_sums, of_cow = np.zeros(count), None
    if effect.kind == "herd" and not keys.rows["test_date"].has_nulls():
        date_sums += np.bincount(of_record, keys.rows["test_date"].to_physical().to_numpy(), count)
    if effect.kind == "curve" and plan.settings.solver.method == "two-step":
        others = (of_levels[name] for name in effect.columns if name != "lactation")
        kind, first = distinct_rows(others, count).codes, of_record[_starts(keys.cow)]
        of_cow = first if (kind[of_record] == kind[first][keys.cow]).all() else None
    return LocalLevels(
        keys=[of_levels[name] for name in effect.columns],
        records=np.bincount(of_record, minlength=count),
        date_sums=date_sums,
        of_cow=of_cow,
    )

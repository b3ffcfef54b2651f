"""`record_digests.parquet`: enough of each used record to tell later whether it was corrected or removed.

A row per cow holds `tests` (dates in days since 1970 or, without dates and for whole lactations,
codes of lactation and day), a digest of each test's yields, weight, day and fixed levels, and the `sum` of them all.
"""

import zlib
from collections.abc import Sequence

import numpy as np
import polars as pl
import pyarrow
from numpy.typing import NDArray
from scipy import sparse

from lactara.pipeline.configuration.plan import Plan
from lactara.pipeline.evaluation.ingest import Ingested
from lactara.pipeline.execution.crew import Seat
from lactara.pipeline.execution.team import DaskTeam
from lactara.pipeline.records.levels import NationalLevels
from lactara.solvers.compiled import kernel
from lactara.solvers.problem import CLASS_CELL, DAY, HERD_CELL, PATTERN, UNDATED, WHOLE

FILE = "record_digests"
KINDS = ("records_added", "records_corrected", "records_removed")
Hashes = NDArray[np.uint64]
_ODD, _HALF = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)


def take_digests(plan: Plan, ingested: Ingested, team: DaskTeam) -> pl.DataFrame:
    """Return the table, with the cows in the partitions' order. It does not depend on their number."""
    rows = np.concatenate([np.zeros(0, np.uint64), *map(_row_hashes, ingested.levels)])
    dated = all(team.call(_is_dated, [()] * len(team)))
    further = plan.covariances.further
    scaled = bool(further.scales) or further.residual_variance is not None
    parts = team.call(_digests, [(rows[own], dated, scaled) for own in ingested.problem.fixed_rows])
    return pl.concat(parts).insert_column(0, ingested.account.cows["animal"])


def changed_records(before: pl.DataFrame, after: pl.DataFrame) -> pl.DataFrame:
    """Return the `animal` and `kind` of each record that differs, and its place among those `after` as `record`."""
    first = pl.col("tests").list.len().cast(pl.Int64)
    sides = []
    for own, other in ((before, after), (after, before)):
        differing = own.with_columns(first=first.cum_sum() - first).join(
            other.select("animal", "sum"), on=["animal", "sum"], how="anti", maintain_order="left"
        )
        tests = differing.select(
            "animal", "tests", "digests", record=pl.int_ranges("first", pl.col("first") + first)
        ).explode("tests", "digests", "record")
        # With `keep_repeats`, a cow may have several records of one test.
        run = pl.struct("animal", "tests").rle_id()
        sides.append(tests.with_columns(repeat=pl.col("record") - pl.col("record").min().over(run)))
    both = sides[1].join(
        sides[0], on=["animal", "tests", "repeat"], how="full", coalesce=True, suffix="_before"
    )
    new, old = pl.col("digests"), pl.col("digests_before")
    kind = pl.when(old.is_null()).then(pl.lit(KINDS[0])).when(new.is_null()).then(pl.lit(KINDS[2]))
    return both.filter(new.ne_missing(old)).select("animal", "record", kind=kind.otherwise(pl.lit(KINDS[1])))


def _row_hashes(levels: NationalLevels) -> Hashes:
    """Polars' own hashes may change with its version, so they cannot be stored."""
    hashes = np.full(levels.fixed.levels, zlib.crc32(levels.effect.label.encode()), np.uint64)
    for key in levels.keys:
        values = key.drop_nulls().unique()
        codes = [zlib.crc32(text.encode()) for text in values.cast(pl.String)]
        found = key.replace_strict(values, codes, default=0, return_dtype=pl.UInt64) if codes else None
        hashes = _mix(hashes, np.zeros_like(hashes) if found is None else found.fill_null(0).to_numpy())
    return np.repeat(hashes, levels.fixed.terms)


def _mix(hashes: Hashes, values: Hashes) -> Hashes:
    mixed = (hashes ^ values) * _ODD
    return mixed ^ (mixed >> _HALF)


def _is_dated(seat: Seat) -> bool:
    return len(seat.partition.test_date) > 0


def _digests(seat: Seat, rows: Hashes, dated: bool, scaled: bool) -> pl.DataFrame:
    part, design = seat.partition, seat.partition.design
    entries = design.data.astype(np.float32).view(np.uint32).astype(np.uint64)
    cells = sparse.csr_array((entries, design.indices, design.indptr), design.shape) @ rows
    lactation = np.repeat(part.lactation, np.diff(part.lactation_start)).astype(np.int32)
    day = np.rint(part.days * 1000).astype(np.int64).astype(np.int32)
    when = (day * np.int32(64))[part.codes[:, DAY]] + lactation
    tests = part.test_date.astype(np.int32) if dated else when
    if (part.days == WHOLE).any():
        tests = np.where(part.days[part.codes[:, DAY]] == WHOLE, np.int32(UNDATED) + lactation, tests)
    observed = (part.pattern_observed @ (1 << np.arange(part.y.shape[1]) % 63)).astype(np.uint64)
    weight = part.weight if len(part.weight) else np.ones(1)
    if scaled:
        # Scales are computed, so their last bits may differ between machines.
        weight = (
            (weight * np.abs(part.basis).sum(axis=1)[part.codes[:, DAY]]).astype(np.float32).astype(float)
        )
    digests = np.empty(len(tests), np.uint32)
    bits: Sequence[Hashes] = [
        np.ascontiguousarray(values, float).view(np.uint64)
        for values in (part.y if part.delivered is None else part.delivered, weight)
    ]
    _digest(part.codes, cells, observed, bits[0], bits[1], when, tests, digests)
    starts = pyarrow.array(part.first_record.astype(np.int64))
    lists = {"tests": tests, "digests": digests}
    return pl.DataFrame(
        {
            name: pl.Series(pyarrow.LargeListArray.from_arrays(starts, values))
            for name, values in lists.items()
        }
        | {"sum": np.add.reduceat(digests, part.first_record[:-1], dtype=np.uint64)}
    )


@kernel
def _digest(
    codes: NDArray[np.uint32],
    cells: Hashes,
    observed: Hashes,
    y: Hashes,
    weight: Hashes,
    when: NDArray[np.int32],
    tests: NDArray[np.int32],
    digests: NDArray[np.uint32],
) -> None:
    for r in range(len(digests)):
        mixed = cells[codes[r, HERD_CELL]] + cells[codes[r, CLASS_CELL]]
        for value in (
            observed[codes[r, PATTERN]],
            weight[min(r, len(weight) - 1)],
            np.uint64(when[r]),
            np.uint64(tests[r]),
        ):
            mixed = (mixed ^ value) * _ODD
            mixed ^= mixed >> _HALF
        for t in range(y.shape[1]):
            mixed = (mixed ^ y[r, t]) * _ODD
            mixed ^= mixed >> _HALF
        digests[r] = (mixed * _ODD) >> _HALF

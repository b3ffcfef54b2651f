"""The kernels for residuals that are correlated within a lactation.

There R is a dense matrix for each of a cow's lactations, with a row for each test and trait: the
measurement errors plus the parametric covariance. Its inverse is kept, as a triangle packed by rows.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lactara.solvers.arrays import Floats, Ints
from lactara.solvers.compiled import inlined, kernel, scratch
from lactara.solvers.herds.inverses import apply_packed, apply_permanent, invert, pack
from lactara.solvers.herds.layout import CowValues, Records, Sizes
from lactara.solvers.lanes import LANES, load, splat, store
from lactara.solvers.model import Model, WithinCow
from lactara.solvers.problem import CLASS_CELL, DAY, HERD_CELL, PATTERN, WHOLE, Partition

_BATCH_ELEMENTS = 1 << 17
_NO_WEIGHT = 1e-12


class Correlated(NamedTuple):
    """Both are empty if the residuals are independent."""

    start: NDArray[np.int64]  # per lactation
    inverses: Floats


def within_lactation(partition: Partition, within_cow: WithinCow, tests: Ints) -> Floats:
    """Return σ(s) c(s, t) σ(t) for each pair along the last axis of `tests`, which share a lactation's position."""
    codes = partition.codes[tests, DAY]
    is_test, days = partition.days[codes] != WHOLE, partition.days[codes]
    together = is_test[..., :, None] & is_test[..., None, :]
    if partition.repeat is not None:
        together &= partition.repeat[codes][..., :, None] == partition.repeat[codes][..., None, :]
    days = np.where(is_test, days, within_cow.variance.high)
    with np.errstate(invalid="ignore"):  # what is not together may be undefined
        return np.where(together, within_cow.between(days[..., :, None], days[..., None, :]), 0.0)


def invert_residuals(partition: Partition, model: Model, records: Records) -> Correlated:
    if model.within_cow is None:
        return Correlated(np.zeros(0, np.int64), np.zeros(0))
    counts = np.diff(records.lactation_start)
    order = counts * model.traits
    start = np.append(0, np.cumsum(order * (order + 1) // 2))
    # A product reads whole registers, of up to three rows past a triangle.
    correlated = Correlated(start, np.zeros(start[-1] + LANES * (order.max() + LANES)))
    residuals = model.residuals[partition.pattern_class]
    for count in np.unique(counts):
        alike, step = np.flatnonzero(counts == count), max(1, _BATCH_ELEMENTS // (count * model.traits) ** 2)
        for first in range(0, len(alike), step):
            batch = alike[first : first + step]
            tests = records.lactation_start[batch, None] + np.arange(count)
            shares, patterns = (
                within_lactation(partition, model.within_cow, tests),
                records.codes[tests, PATTERN],
            )
            weights = records.weight[tests] if len(records.weight) else np.ones(tests.shape)
            seen = partition.pattern_observed[patterns] & (weights > _NO_WEIGHT)[..., None]
            errors = residuals[patterns] / np.maximum(weights, _NO_WEIGHT)[..., None, None]
            matrices = _covariances(np.ascontiguousarray(shares), model.within_cow.matrix, errors, seen)
            rows = np.arange(matrices.shape[1])
            invert(matrices)[:, rows, rows] *= seen.reshape(len(batch), -1)
            pack(matrices, start[batch], correlated.inverses)
    return correlated


@kernel
def _covariances(shares: Floats, matrix: Floats, errors: Floats, seen: NDArray[np.bool_]) -> Floats:
    """Return each lactation's R, with a row of the identity for what is not observed."""
    count, tests, traits = seen.shape
    out = np.zeros((count, tests * traits, tests * traits))
    for n in range(count):
        for r in range(tests):
            for t in range(traits):
                row = out[n, r * traits + t]
                if not seen[n, r, t]:
                    row[r * traits + t] = 1.0
                    continue
                for s in range(tests):
                    for u in range(traits):
                        if seen[n, s, u]:
                            row[s * traits + u] = (
                                shares[n, r, s] * matrix[t, u] + (r == s) * errors[n, r, t, u]
                            )
    return out


@inlined
def partners(records: Records, correlated: Correlated, n: int, r: int) -> tuple[int, int]:
    """Return the range of the records that R⁻¹ links with record r of lactation n."""
    if len(correlated.start):
        return records.lactation_start[n], records.lactation_start[n + 1]
    return r, r + 1


@inlined
def fetch_precision(
    traits: int, records: Records, correlated: Correlated, n: int, r: int, s: int, out: Floats
) -> None:
    """Write the block of R⁻¹ for record r of lactation n and one of its partners."""
    if len(correlated.start):
        for t in range(traits):
            for u in range(traits):
                i, j = (
                    (r - records.lactation_start[n]) * traits + t,
                    (s - records.lactation_start[n]) * traits + u,
                )
                at = correlated.start[n] + max(i, j) * (max(i, j) + 1) // 2 + min(i, j)
                out[t * traits + u] = correlated.inverses[np.uint64(at)]
    else:
        weight = records.weight[r] if len(records.weight) else 1.0
        for t in range(traits):
            for u in range(traits):
                out[t * traits + u] = weight * records.precision[records.codes[r, PATTERN], t, u]


@kernel
def fill_unabsorbed(sizes: Sizes, records: Records, correlated: Correlated, cows: Ints, out: Floats) -> None:
    """Add each cow's L = Q'R⁻¹Q."""
    traits, terms = len(sizes.traits), len(sizes.terms)
    precision, half = np.empty(traits * traits), np.empty((traits, traits * terms))
    for i in range(len(cows)):
        first = records.cow_start[cows[i]]
        for n in range(first, records.cow_start[cows[i] + 1]):
            corner = (n - first) * traits * terms
            for r in range(records.lactation_start[n], records.lactation_start[n + 1]):
                half.fill(0.0)
                for s in range(records.lactation_start[n], records.lactation_start[n + 1]):
                    fetch_precision(traits, records, correlated, n, r, s, precision)
                    for t in range(traits):
                        for u in range(traits):
                            for k in range(terms):
                                half[t, u * terms + k] += (
                                    precision[t * traits + u] * records.basis[records.codes[s, DAY], k]
                                )
                for t in range(traits):
                    for j in range(terms):
                        row, value = (
                            np.uint64(corner + t * terms + j),
                            records.basis[records.codes[r, DAY], j],
                        )
                        for k in range(traits * terms):
                            out[i, row, np.uint64(corner + k)] += value * half[t, k]


@kernel
def correlated_product(
    sizes: Sizes,
    records: Records,
    correlated: Correlated,
    y: Floats,
    cells: Floats,
    curves: CowValues,
    cell_totals: Floats,
    curve_totals: CowValues,
    most_tests: int,
) -> float:
    """Do what `absorbed_product` does. A lactation's vectors run by test, then trait, without padding."""
    traits, terms, permanent_terms = len(sizes.traits), len(sizes.terms), len(sizes.permanent_terms)
    room, block, zero = (traits + LANES - 1) // LANES * LANES, traits * permanent_terms, splat(0.0)
    codes, basis, starts, span = records.codes, records.basis, records.lactation_start, terms * room
    values, rows, to_curves = curves
    totals, total_rows, from_curves = curve_totals
    own, total, error, width = scratch(span), scratch(span), scratch(room), totals.shape[1]
    size, order = most_tests * traits + room + LANES, len(to_curves) * block + LANES
    fits, given, weighted, moments, permanent = (
        np.zeros(size),
        np.zeros(size),
        np.zeros(size),
        np.zeros(order),
        np.zeros(order),
    )
    quadratic, work = 0.0, np.zeros((2, records.root.shape[1]))
    for t in range(room):
        error[t] = 0.0
    for cow in range(len(rows)):
        first, last = records.cow_start[cow], records.cow_start[cow + 1]
        for n in range(first, last):
            for j in range(0, span, LANES):
                store(own, j, zero)
                store(total, j, zero)
            for v in range(values.shape[1]):
                at, value = (records.lactation[n] * values.shape[1] + v) * span, values[rows[cow], v]
                for j in range(0, span, LANES):
                    store(own, j, load(own, j) + value * load(to_curves, at + j))
            for record in range(starts[n], starts[n + 1]):
                r, at = np.uint64(record), (record - starts[n]) * traits
                for t in range(0, room, LANES):
                    lanes = load(cells, codes[r, HERD_CELL] * room + t) + load(
                        cells, codes[r, CLASS_CELL] * room + t
                    )
                    for j in range(terms):
                        lanes += basis[codes[r, DAY], j] * load(own, j * room + t)
                    store(given, at + t, lanes)
                for t in range(traits):
                    given[np.uint64(at + t)] -= y[r, t] if len(y) else 0.0
                    fits[np.uint64((record - starts[first]) * traits + t)] = given[np.uint64(at + t)]
            if block:
                _weigh(correlated, n, (starts[n + 1] - starts[n]) * traits, given, weighted)
                for record in range(starts[n], starts[n + 1]):
                    day, at = codes[np.uint64(record), DAY], (record - starts[n]) * traits
                    for j in range(permanent_terms):
                        for t in range(0, room, LANES):
                            store(
                                total,
                                j * room + t,
                                load(total, j * room + t) + basis[day, j] * load(weighted, at + t),
                            )
                for t in range(traits):
                    for j in range(permanent_terms):
                        moments[np.uint64((n - first) * block + t * permanent_terms + j)] = total[
                            j * room + t
                        ]
        store(moments, (last - first) * block, zero)
        apply_permanent(records, cow, block, moments, work, permanent)

        for v in range(0, width, LANES):
            store(totals, total_rows[cow] * width + v, zero)
        for n in range(first, last):
            for j in range(0, span, LANES):
                store(own, j, zero)
                store(total, j, zero)
            for t in range(traits):
                for j in range(permanent_terms):
                    own[j * room + t] = permanent[np.uint64((n - first) * block + t * permanent_terms + j)]
            for record in range(starts[n], starts[n + 1]):
                for t in range(0, room, LANES):
                    lanes = load(fits, (record - starts[first]) * traits + t)
                    for j in range(permanent_terms):
                        lanes -= basis[codes[np.uint64(record), DAY], j] * load(own, j * room + t)
                    store(given, (record - starts[n]) * traits + t, lanes)
            _weigh(correlated, n, (starts[n + 1] - starts[n]) * traits, given, weighted)
            for record in range(starts[n], starts[n + 1]):
                r = np.uint64(record)
                for t in range(traits):
                    error[t] = weighted[np.uint64((record - starts[n]) * traits + t)]
                    quadratic += error[t] * fits[np.uint64((record - starts[first]) * traits + t)]
                for t in range(0, room, LANES):
                    lanes = load(error, t)
                    for j in range(terms):
                        store(
                            total, j * room + t, load(total, j * room + t) + basis[codes[r, DAY], j] * lanes
                        )
                    for at in (codes[r, HERD_CELL] * room + t, codes[r, CLASS_CELL] * room + t):
                        store(cell_totals, at, load(cell_totals, at) + lanes)
            for v in range(0, width, LANES):
                lanes = load(totals, total_rows[cow] * width + v)
                for j in range(terms):
                    for t in range(traits):
                        at = ((records.lactation[n] * terms + j) * traits + t) * width + v
                        lanes += total[j * room + t] * load(from_curves, at)
                store(totals, total_rows[cow] * width + v, lanes)
    return quadratic


@inlined
def _weigh(correlated: Correlated, n: int, order: int, x: Floats, out: Floats) -> None:
    store(x, order, splat(0.0))
    apply_packed(order, correlated.inverses, correlated.start[n], x, out)

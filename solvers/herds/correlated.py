"""The kernels for residuals that are correlated within a lactation.

There R is a dense matrix for each of a cow's lactations, with a row for each test and trait: the
measurement errors plus the parametric covariance. Its inverse is kept, as a triangle packed by rows.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lactara.solvers.arrays import Floats, Ints
from lactara.solvers.compiled import inlined, kernel
from lactara.solvers.herds.inverses import apply_packed, invert, pack
from lactara.solvers.herds.layout import CowValues, Records, Sizes
from lactara.solvers.lanes import LANES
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
    """Do what `absorbed_product` does."""
    traits, terms, permanent_terms = len(sizes.traits), len(sizes.terms), len(sizes.permanent_terms)
    codes, basis, starts, block = (
        records.codes,
        records.basis,
        records.lactation_start,
        traits * permanent_terms,
    )
    values, rows, to_curves = curves
    totals, total_rows, from_curves = curve_totals
    fits, given, weighted = np.zeros((3, most_tests * traits + LANES))
    moments, permanent = np.zeros((2, len(to_curves) * block + LANES))
    own, quadratic = np.empty((terms, traits)), 0.0
    for cow in range(len(rows)):
        first, last = records.cow_start[cow], records.cow_start[cow + 1]
        moments.fill(0.0)
        for n in range(first, last):
            own.fill(0.0)
            for v in range(values.shape[1]):
                for j in range(terms):
                    for t in range(traits):
                        own[j, t] += values[rows[cow], v] * to_curves[records.lactation[n], v, j, t]
            for r in range(starts[n], starts[n + 1]):
                for t in range(traits):
                    fit = (
                        cells[codes[r, HERD_CELL], t]
                        + cells[codes[r, CLASS_CELL], t]
                        - (y[r, t] if len(y) else 0.0)
                    )
                    for j in range(terms):
                        fit += basis[codes[r, DAY], j] * own[j, t]
                    fits[(r - starts[first]) * traits + t] = given[(r - starts[n]) * traits + t] = fit
            if block:
                _weigh(correlated, n, (starts[n + 1] - starts[n]) * traits, given, weighted)
                for r in range(starts[n], starts[n + 1]):
                    for t in range(traits):
                        for j in range(permanent_terms):
                            moments[(n - first) * block + t * permanent_terms + j] += (
                                basis[codes[r, DAY], j] * weighted[(r - starts[n]) * traits + t]
                            )
        apply_packed((last - first) * block, records.inverses, records.inverse_start[cow], moments, permanent)
        result = totals[total_rows[cow]]
        result.fill(0.0)
        for n in range(first, last):
            for r in range(starts[n], starts[n + 1]):
                for t in range(traits):
                    fit = fits[(r - starts[first]) * traits + t]
                    for j in range(permanent_terms):
                        fit -= (
                            basis[codes[r, DAY], j] * permanent[(n - first) * block + t * permanent_terms + j]
                        )
                    given[(r - starts[n]) * traits + t] = fit
            _weigh(correlated, n, (starts[n + 1] - starts[n]) * traits, given, weighted)
            own.fill(0.0)
            for r in range(starts[n], starts[n + 1]):
                for t in range(traits):
                    error = weighted[(r - starts[n]) * traits + t]
                    quadratic += error * fits[(r - starts[first]) * traits + t]
                    cell_totals[codes[r, HERD_CELL], t] += error
                    cell_totals[codes[r, CLASS_CELL], t] += error
                    for j in range(terms):
                        own[j, t] += basis[codes[r, DAY], j] * error
            for j in range(terms):
                for t in range(traits):
                    for v in range(len(result)):
                        result[v] += own[j, t] * from_curves[records.lactation[n], j, t, v]
    return quadratic


@inlined
def _weigh(correlated: Correlated, n: int, order: int, x: Floats, out: Floats) -> None:
    for i in range(order, order + LANES):
        x[i] = 0.0
    apply_packed(order, correlated.inverses, correlated.start[n], x, out)

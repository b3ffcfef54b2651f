"""The product of the absorbed equations with a vector: the solver's innermost loop."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lactara.solvers.arrays import Floats
from lactara.solvers.compiled import inlined, kernel, scratch
from lactara.solvers.herds.layout import Records, Sizes
from lactara.solvers.problem import CLASS_CELL, DAY, HERD_CELL, PATTERN

# Cows whose coefficients change scale in one matrix product; their curves stay in the first cache.
BATCH = 64


class CowValues(NamedTuple):
    """Cow i's values are values[rows[i]]; `transform` leads to or from the kernels' curves."""

    values: Floats
    rows: NDArray[np.uint32]
    transform: Floats


@inlined
def _apply_inverse(block: int, lactations: int, packed: Floats, start: int, x: Floats, out: Floats) -> None:
    """out = C_p x, for a packed triangle of lactations × lactations blocks."""
    at = np.uint64(start)
    for row in range(block * lactations):
        index, total = np.uint64(row), 0.0
        for column in range(index):
            value = packed[at + column]
            total += value * x[column]
            out[column] += value * x[index]
        out[index] = total + packed[at + index] * x[index]
        at += index + np.uint64(1)


@kernel
def absorbed_product(
    sizes: Sizes,
    records: Records,
    y: Floats,
    cells: Floats,
    curves: CowValues,
    cell_totals: Floats,
    curve_totals: CowValues,
    fits: Floats,
) -> float:
    """Multiply by the data's part of the equations, and return Σ f'e.

        f = cells + Q curve - y        e = R⁻¹ (f - Q_p C_p Q_p' R⁻¹ f)

    Each record's e is added to its two cells in `cell_totals`, and each cow's Q'e replaces her
    row of `curve_totals`. Empty `y` or `curves` count as zero; empty `curve_totals` are skipped.
    `fits` is work space with a row for each record of the cow that has most.
    """
    traits, terms, permanent_terms = len(sizes.traits), len(sizes.terms), len(sizes.permanent_terms)
    span, block = traits * terms, traits * permanent_terms
    fit, weighted, own, total = scratch(traits), scratch(traits), scratch(span), scratch(span)
    cow_start, lactation, lactation_start, codes, weight, _, _, inverse_start, inverses = records
    basis, precision = records.basis.reshape(-1), records.precision.reshape(-1)
    cell_in, cell_out, stored = cells.reshape(-1), cell_totals.reshape(-1), fits.reshape(-1)
    width = curves.transform.shape[1]
    gathered, batch_in = np.zeros((BATCH, curves.values.shape[1])), np.zeros((BATCH, width))
    batch_out, scattered = np.zeros((BATCH, width)), np.zeros((BATCH, curve_totals.values.shape[1]))
    moments, permanent = np.zeros(width), np.zeros(width)
    cows, quadratic = len(cow_start) - 1, 0.0

    for first_cow in range(0, cows, BATCH):
        count = min(BATCH, cows - first_cow)
        if curves.values.size:
            for i in range(count):
                row = curves.rows[first_cow + i]
                for j in range(gathered.shape[1]):
                    gathered[i, j] = curves.values[row, j]
            np.dot(gathered, curves.transform, batch_in)
        batch_out.fill(0.0)

        for i in range(count):
            first, last = cow_start[first_cow + i], cow_start[first_cow + i + 1]
            first_record = lactation_start[first]
            for n in range(first, last):
                for j in range(span):
                    own[j], total[j] = batch_in[i, np.uint64(lactation[n] * span + j)], 0.0
                for record in range(lactation_start[n], lactation_start[n + 1]):
                    r = np.uint64(record)
                    herd, other = codes[r, HERD_CELL] * traits, codes[r, CLASS_CELL] * traits
                    day, pattern = codes[r, DAY] * terms, codes[r, PATTERN] * traits * traits
                    for t in range(traits):
                        value = cell_in[herd + t] + cell_in[other + t]
                        for j in range(terms):
                            value += basis[day + j] * own[t * terms + j]
                        fit[t] = value
                    if len(y):
                        for t in range(traits):
                            fit[t] -= y[r, t]
                    for t in range(traits):
                        value = 0.0
                        for u in range(traits):
                            value += precision[pattern + t * traits + u] * fit[u]
                        weighted[t] = value
                    if len(weight):
                        for t in range(traits):
                            weighted[t] *= weight[r]
                    for t in range(traits):
                        for j in range(permanent_terms):
                            total[t * permanent_terms + j] += basis[day + j] * weighted[t]
                    for t in range(traits):
                        stored[np.uint64((record - first_record) * traits + t)] = fit[t]
                for j in range(block):
                    moments[np.uint64((n - first) * block + j)] = total[j]

            _apply_inverse(block, last - first, inverses, inverse_start[first_cow + i], moments, permanent)

            for n in range(first, last):
                for j in range(block):
                    own[j] = permanent[np.uint64((n - first) * block + j)]
                for j in range(span):
                    total[j] = 0.0
                for record in range(lactation_start[n], lactation_start[n + 1]):
                    r, at = np.uint64(record), (record - first_record) * traits
                    herd, other = codes[r, HERD_CELL] * traits, codes[r, CLASS_CELL] * traits
                    day, pattern = codes[r, DAY] * terms, codes[r, PATTERN] * traits * traits
                    for t in range(traits):
                        value = stored[np.uint64(at + t)]
                        for j in range(permanent_terms):
                            value -= basis[day + j] * own[t * permanent_terms + j]
                        fit[t] = value
                    for t in range(traits):
                        value = 0.0
                        for u in range(traits):
                            value += precision[pattern + t * traits + u] * fit[u]
                        weighted[t] = value
                    if len(weight):
                        for t in range(traits):
                            weighted[t] *= weight[r]
                    for t in range(traits):
                        quadratic += stored[np.uint64(at + t)] * weighted[t]
                        for j in range(terms):
                            total[t * terms + j] += basis[day + j] * weighted[t]
                    for t in range(traits):
                        cell_out[herd + t] += weighted[t]
                        cell_out[other + t] += weighted[t]
                for j in range(span):
                    batch_out[i, np.uint64(lactation[n] * span + j)] = total[j]

        if curve_totals.values.size:
            np.dot(batch_out, curve_totals.transform, scattered)
            for i in range(count):
                row = curve_totals.rows[first_cow + i]
                for j in range(scattered.shape[1]):
                    curve_totals.values[row, j] = scattered[i, j]
    return quadratic

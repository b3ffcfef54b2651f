"""The product of the absorbed equations with a vector: the solver's innermost loop.

A record's traits lie side by side in registers, so every array here has its traits padded with zeros.
"""

from collections.abc import Sized
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lactara.solvers.arrays import Floats
from lactara.solvers.compiled import inlined, kernel, scratch
from lactara.solvers.herds.layout import Records, Sizes
from lactara.solvers.lanes import LANES, lane_sum, lanes_of, load, prefetch, splat, store
from lactara.solvers.problem import CLASS_CELL, DAY, HERD_CELL, PATTERN


class CowValues(NamedTuple):
    """Cow i's values are values[rows[i]]; `transform` leads to or from the kernels' curves."""

    values: Floats
    rows: NDArray[np.uint32]
    transform: Floats


@inlined
def _apply_inverse(order: int, packed: Floats, start: int, x: Floats, out: Floats) -> None:
    """out = C_p x for a packed triangle, four rows at a time. `x` is padded with zeros."""
    for row in range(0, order, LANES):
        first = start + row * (row + 1) // 2
        second, third, fourth = first + row + 1, first + 2 * row + 3, first + 3 * row + 6
        at = np.uint64(row)
        x0, x1, x2, x3 = x[at], x[at + np.uint64(1)], x[at + np.uint64(2)], x[at + np.uint64(3)]
        a, b = (
            load(packed, first + row) * lanes_of(1, 0, 0, 0),
            load(packed, second + row) * lanes_of(1, 1, 0, 0),
        )
        c, d = load(packed, third + row) * lanes_of(1, 1, 1, 0), load(packed, fourth + row)
        above = x1 * b * lanes_of(1, 0, 0, 0) + x2 * c * lanes_of(1, 1, 0, 0) + x3 * d * lanes_of(1, 1, 1, 0)
        own = load(x, row)
        s0, s1, s2, s3 = a * own, b * own, c * own, d * own
        for column in range(0, row, LANES):
            a, b = load(packed, first + column), load(packed, second + column)
            c, d = load(packed, third + column), load(packed, fourth + column)
            own = load(x, column)
            s0, s1, s2, s3 = s0 + a * own, s1 + b * own, s2 + c * own, s3 + d * own
            store(out, column, x0 * a + x1 * b + x2 * c + x3 * d + load(out, column))
        store(out, row, above + lanes_of(lane_sum(s0), lane_sum(s1), lane_sum(s2), lane_sum(s3)))


@inlined
def _weigh(
    traits: int, room: int, precision: Floats, start: int, weight: float, fit: Floats, out: Floats
) -> None:
    """out = weight R⁻¹ fit."""
    for t in range(0, room, LANES):
        value = fit[0] * load(precision, start + t)
        for u in range(1, traits):
            value += fit[u] * load(precision, start + u * room + t)
        store(out, t, weight * value)


@kernel
def absorbed_product(
    sizes: Sizes,
    columns: Sized,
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

    Each record's e is added to its two cells in `cell_totals`, and each cow's Q'e replaces her row
    of `curve_totals`. Empty `y` counts as zero. `fits` is work space for the cow with most records.
    The transforms have shapes (lactations, values, terms, padded traits) for `curves`, and
    (lactations, terms, traits, len(columns)) for `curve_totals`, whose values are padded too.
    """
    traits, terms, permanent_terms = len(sizes.traits), len(sizes.terms), len(sizes.permanent_terms)
    room, block, width = (traits + LANES - 1) // LANES * LANES, traits * permanent_terms, len(columns)
    span, zero = terms * room, splat(0.0)
    fit, weighted, own, total, result = (
        scratch(room),
        scratch(room),
        scratch(span),
        scratch(span),
        scratch(width),
    )
    cow_start, lactation, lactation_start, codes, weight, basis, _, precision, inverse_start, inverses = (
        records
    )
    values, rows, to_curves = curves
    totals, total_rows, from_curves = curve_totals
    moments, permanent = np.zeros(len(to_curves) * block + LANES), np.zeros(len(to_curves) * block + LANES)
    quadratic, line = zero, 2 * LANES

    for cow in range(len(cow_start) - 1):
        first, last = cow_start[cow], cow_start[cow + 1]
        first_record = lactation_start[first]
        # The records' loops wait for nothing, so they fetch what the next cow will need.
        ahead, following = inverse_start[cow + 1], min(cow + 1, len(rows) - 1)
        for v in range(0, width, line):
            prefetch(values, rows[following] * values.shape[1] + v)
            prefetch(totals, total_rows[following] * width + v)
        for n in range(first, last):
            for j in range(0, span, LANES):
                store(own, j, zero)
                store(total, j, zero)
            for v in range(values.shape[1]):
                at, value = (lactation[np.uint64(n)] * values.shape[1] + v) * span, values[rows[cow], v]
                for j in range(0, span, LANES):
                    store(own, j, load(own, j) + value * load(to_curves, at + j))
            for record in range(lactation_start[np.uint64(n)], lactation_start[np.uint64(n + 1)]):
                r = np.uint64(record)
                if block > LANES:
                    prefetch(inverses, ahead)
                    ahead += line
                herd, other, day = codes[r, HERD_CELL] * room, codes[r, CLASS_CELL] * room, codes[r, DAY]
                for t in range(0, room, LANES):
                    lanes = load(cells, herd + t) + load(cells, other + t)
                    for j in range(terms):
                        lanes += basis[day, j] * load(own, j * room + t)
                    store(fit, t, lanes)
                if len(y):
                    for t in range(traits):
                        fit[t] -= y[r, t]
                for t in range(0, room, LANES):
                    store(fits, (record - first_record) * room + t, load(fit, t))
                scale = weight[r] if len(weight) else 1.0
                _weigh(traits, room, precision, codes[r, PATTERN] * traits * room, scale, fit, weighted)
                for j in range(permanent_terms):
                    for t in range(0, room, LANES):
                        store(
                            total, j * room + t, load(total, j * room + t) + basis[day, j] * load(weighted, t)
                        )
            for t in range(traits):
                for j in range(permanent_terms):
                    moments[np.uint64((n - first) * block + t * permanent_terms + j)] = total[j * room + t]

        order = (last - first) * block
        store(moments, order, zero)
        _apply_inverse(order, inverses, inverse_start[cow], moments, permanent)

        for v in range(0, width, LANES):
            store(result, v, zero)
        for n in range(first, last):
            for j in range(0, span, LANES):
                store(own, j, zero)
                store(total, j, zero)
            for t in range(traits):
                for j in range(permanent_terms):
                    own[j * room + t] = permanent[np.uint64((n - first) * block + t * permanent_terms + j)]
            for record in range(lactation_start[np.uint64(n)], lactation_start[np.uint64(n + 1)]):
                r, at = np.uint64(record), (record - first_record) * room
                if block > LANES:
                    prefetch(inverses, ahead)
                    ahead += line
                herd, other, day = codes[r, HERD_CELL] * room, codes[r, CLASS_CELL] * room, codes[r, DAY]
                for t in range(0, room, LANES):
                    lanes = load(fits, at + t)
                    for j in range(permanent_terms):
                        lanes -= basis[day, j] * load(own, j * room + t)
                    store(fit, t, lanes)
                scale = weight[r] if len(weight) else 1.0
                _weigh(traits, room, precision, codes[r, PATTERN] * traits * room, scale, fit, weighted)
                for t in range(0, room, LANES):
                    lanes = load(weighted, t)
                    quadratic += lanes * load(fits, at + t)
                    for j in range(terms):
                        store(total, j * room + t, load(total, j * room + t) + basis[day, j] * lanes)
                    store(cell_totals, herd + t, load(cell_totals, herd + t) + lanes)
                    store(cell_totals, other + t, load(cell_totals, other + t) + lanes)
            for j in range(terms):
                for t in range(traits):
                    at, value = (
                        ((lactation[np.uint64(n)] * terms + j) * traits + t) * width,
                        total[j * room + t],
                    )
                    for v in range(0, width, LANES):
                        store(result, v, load(result, v) + value * load(from_curves, at + v))
        for v in range(0, width, LANES):
            store(totals, total_rows[cow] * width + v, load(result, v))
    return lane_sum(quadratic)

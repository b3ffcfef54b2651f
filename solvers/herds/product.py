"""The product of the absorbed equations with a vector: the solver's innermost loop.

A record's traits lie side by side in registers, so every array here has its traits padded with zeros.
"""

from collections.abc import Sized

import numpy as np

from lactara.solvers.arrays import Floats
from lactara.solvers.compiled import inlined, kernel, scratch
from lactara.solvers.herds.inverses import apply_permanent
from lactara.solvers.herds.layout import CowValues, Records, Sizes
from lactara.solvers.lanes import LANES, lane_sum, load, prefetch, splat, store
from lactara.solvers.problem import CLASS_CELL, DAY, HERD_CELL, PATTERN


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
    cow_start, lactation, lactation_start, codes, weight, basis, _, precision = records[:8]
    inverse_start, inverses, work = (
        records.inverse_start,
        records.inverses,
        np.zeros((2, records.root.shape[1])),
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
        apply_permanent(records, cow, block, moments, work, permanent)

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

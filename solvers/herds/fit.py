"""What is left of a partition's records once all solutions are taken from them."""

from typing import NamedTuple

import numpy as np

from lactara.solvers.arrays import Floats, Ints
from lactara.solvers.compiled import kernel, scratch
from lactara.solvers.herds.equations import HerdEquations
from lactara.solvers.herds.layout import Records, Sizes
from lactara.solvers.model import Model
from lactara.solvers.problem import CLASS_CELL, DAY, HERD_CELL, PATTERN, Partition


class Fit(NamedTuple):
    moments: Floats  # (n_cows, width): Q'R⁻¹e
    by_day: (
        Floats  # (lactations, n_days, traits, 4): the count, Σe, Σe² and the sum of the national fixed part
    )
    days: Floats


def measure_fit(
    partition: Partition, model: Model, specialised: bool, fixed: Floats, genetic: Floats, permanent: Floats
) -> Fit:
    """Take the solutions of the partition's fixed rows and cows."""
    equations = HerdEquations(partition, model, specialised)
    curves = np.zeros((partition.cows, model.width))
    for part, terms in ((genetic, model.genetic_terms), (permanent, model.permanent_terms)):
        curves.reshape(len(curves), -1, model.terms)[:, :, :terms] += part.reshape(
            len(part), model.lactations * model.traits, terms
        )
    cells = np.ascontiguousarray(partition.design @ np.nan_to_num(fixed))
    by_day = np.zeros((model.lactations, len(partition.basis), model.traits, 4))
    _take_out(
        equations.sizes,
        equations.records,
        np.require(partition.y, np.float64, ["C", "W"]),
        cells,
        curves,
        by_day,
    )
    return Fit(curves, by_day, partition.days)


def summed_information(partition: Partition, model: Model, specialised: bool, cows: Ints) -> Floats:
    """Return Σ D over these cows."""
    total, unit = np.zeros((model.width, model.width)), np.eye(model.width)
    for batch in HerdEquations(partition, model, specialised).absorb(cows, keep=False):
        total += batch.information(unit).sum(axis=0)
    return total


@kernel
def _take_out(
    sizes: Sizes, records: Records, y: Floats, cells: Floats, curves: Floats, by_day: Floats
) -> None:
    """Replace each cow's curve by her moments."""
    traits, terms = len(sizes.traits), len(sizes.terms)
    errors, total = scratch(traits), np.empty(curves.shape[1])
    cow_start, lactation, lactation_start, codes, weight, basis, precision, _, _, _ = records
    for cow in range(len(curves)):
        total.fill(0.0)
        for n in range(cow_start[cow], cow_start[cow + 1]):
            corner = lactation[n] * traits * terms
            for r in range(lactation_start[n], lactation_start[n + 1]):
                day, pattern = codes[r, DAY], codes[r, PATTERN]
                for t in range(traits):
                    national = cells[codes[r, CLASS_CELL], t]
                    errors[t] = y[r, t] - cells[codes[r, HERD_CELL], t] - national
                    for j in range(terms):
                        errors[t] -= basis[day, j] * curves[cow, corner + t * terms + j]
                    if precision[pattern, t, t] > 0:
                        for k, value in enumerate((1.0, errors[t], errors[t] ** 2, national)):
                            by_day[lactation[n], day, t, k] += value
                for t in range(traits):
                    value = 0.0
                    for u in range(traits):
                        value += precision[pattern, t, u] * errors[u]
                    for j in range(terms):
                        total[corner + t * terms + j] += (
                            (weight[r] if len(weight) else 1.0) * value * basis[day, j]
                        )
        curves[cow] = total

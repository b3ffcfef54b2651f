"""Passes over the pedigree, for all canonical variates at once.

Each variate's preconditioner is the incomplete factorisation diag(d) + A⁻¹ ≈ L J⁻¹ L' that peels
the youngest animal first and drops the fill between mates. Residuals are kept as L⁻¹r, so that
an iteration needs one pass from the oldest animal down and one from the youngest up.

Row 0 stands for every unknown parent. The rows before `first` belong to another process.
"""

from collections.abc import Sized
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lactara.solvers.arrays import Floats, Singles
from lactara.solvers.compiled import kernel, scratch


class Family(NamedTuple):
    """Parents' rows and Mendelian precisions, for each row. Parents come first."""

    sire: NDArray[np.uint32]
    dam: NDArray[np.uint32]
    precision: Floats
    first: int


class Vectors(NamedTuple):
    """All have shape (n_rows, n_variates)."""

    solution: Floats
    residual: Floats  # L⁻¹r
    direction: Floats
    work: Floats  # z after `descend`; L⁻¹ C direction after `ascend`
    pivots: Singles  # J


@kernel
def peel(family: Family, information: Floats, pivots: Singles) -> None:
    """Compute J. `information` enters as d, and gains what each animal learns from its offspring."""
    passed = scratch(information.shape[1])
    for i in range(len(information) - 1, family.first - 1, -1):
        sire, dam, precision = family.sire[i], family.dam[i], family.precision[i]
        share = 0.5 if sire == dam else 0.25
        for j in range(information.shape[1]):
            total = information[i, j] + precision
            pivot = 1.0 / total if total > 1e-12 else 0.0
            pivots[i, j], passed[j] = pivot, share * precision * information[i, j] * pivot
        for j in range(information.shape[1]):
            information[sire, j] += passed[j]
        for j in range(information.shape[1]):
            information[dam, j] += passed[j]


@kernel
def descend(size: Sized, family: Family, vectors: Vectors, step: float, turn: float, mean: Floats) -> float:
    """Take a step, precondition the new residual and turn the direction. Return its largest row norm.

    x += step p     r -= step q     z_i = J_i (r_i + (z_sire + z_dam) / 2δ_i)     p = z + mean + turn p
    """
    variates = len(size)
    own, shift = scratch(variates), scratch(variates)
    solution, residual, direction, work, pivots = vectors
    for j in range(variates):
        shift[j] = mean[j]
    largest = 0.0
    for row in range(family.first, len(solution)):
        i = np.uint64(row)
        sire, dam, half = family.sire[i], family.dam[i], 0.5 * family.precision[i]
        for j in range(variates):
            own[j] = residual[i, j] - step * work[i, j]
        for j in range(variates):
            residual[i, j] = own[j]
        for j in range(variates):
            own[j] = pivots[i, j] * (own[j] + half * (work[sire, j] + work[dam, j]))
        for j in range(variates):
            work[i, j] = own[j]
        for j in range(variates):
            solution[i, j] += step * direction[i, j]
        square = 0.0
        for j in range(variates):
            value = own[j] + shift[j] + turn * direction[i, j]
            direction[i, j] = value
            square += value * value
        largest = max(largest, square)
    return np.sqrt(largest)


@kernel
def ascend(size: Sized, family: Family, vectors: Vectors, sums: Floats) -> None:
    """Add A⁻¹p to the data's product in `work`, and replace that q by L⁻¹q.

    The rows of `sums` receive, by variate: p'A⁻¹p; r'z, q'z and q'(L⁻ᵀJL⁻¹)q, where z is the
    preconditioned r; and the sums of r and of q over the animals.
    """
    variates = len(size)
    own, passed, totals = scratch(variates), scratch(variates), scratch(6 * variates)
    _, residual, direction, work, pivots = vectors
    for j in range(6 * variates):
        totals[j] = 0.0
    for row in range(len(work) - 1, family.first - 1, -1):
        i = np.uint64(row)
        sire, dam, precision = family.sire[i], family.dam[i], family.precision[i]
        known = 0.5 * precision * ((sire > 0) + (dam > 0))
        for j in range(variates):
            sampling = direction[i, j] - 0.5 * (direction[sire, j] + direction[dam, j])
            pivot, r = np.float64(pivots[i, j]), residual[i, j]
            q = work[i, j] + precision * sampling
            own[j], passed[j] = q, 0.5 * precision * (pivot * q - sampling)
            totals[j] += precision * sampling * sampling
            totals[variates + j] += pivot * r * r
            totals[2 * variates + j] += pivot * r * q
            totals[3 * variates + j] += pivot * q * q
            totals[4 * variates + j] += (1.0 - known * pivot) * r
            totals[5 * variates + j] += (1.0 - known * pivot) * q
        for j in range(variates):
            work[i, j] = own[j]
        for j in range(variates):
            work[sire, j] += passed[j]
        for j in range(variates):
            work[dam, j] += passed[j]
    for k in range(6):
        for j in range(variates):
            sums[k, j] = totals[k * variates + j]

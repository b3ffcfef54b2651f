"""Finds unknown-parent groups that the data can hardly tell from the fixed effects.

A group whose descendants fill whole herds, or a whole breed class, can rise while those fixed
levels fall, with almost no effect on the residual. The iteration's own figures do not show such an
error until late, so the stopping rule has to be told.
"""

import numpy as np
from scipy import sparse

from lactara.solvers.arrays import Floats, Ints
from lactara.solvers.descent import credit_parents, inherit
from lactara.solvers.problem import Ancestry

_ITERATIONS = 60
_RECOVERED = 0.05


def loose_groups(ancestry: Ancestry, cows: Ints, design: sparse.csr_array) -> list[int]:
    """Plant values in the groups, and try to recover the cows' shares of them by least squares.

    `design` holds the fixed effects of one test per cow. The result lists the groups that carry
    the error, if some cow's share is not recovered within a few iterations.
    """
    groups, is_animal = ancestry.groups, np.arange(len(ancestry)) >= ancestry.groups
    transposed = design.T

    def shares(values: Floats) -> Floats:
        spread = np.zeros((len(ancestry), 1))
        spread[:groups, 0] = values
        inherit(ancestry.sire, ancestry.dam, is_animal, spread)
        return spread[cows, 0]

    def totals(values: Floats) -> Floats:
        credit = np.zeros(len(ancestry))
        credit[cows] = values
        credit_parents(ancestry.sire, ancestry.dam, credit)
        return np.concatenate([credit[:groups], transposed @ values])

    planted = np.random.default_rng(0).permutation(groups) + 1.0
    planted = np.where(planted % 2, 1.0, -1.0) * (1 + planted / groups)
    truth = shares(planted)
    weights = np.concatenate([totals(np.ones(len(cows)))[:groups] / 4, design.power(2).sum(axis=0)])
    scale = np.where(weights > 0, 1 / np.maximum(weights, 1e-12), 0.0)
    error, residual, direction, square = truth, totals(truth), np.zeros(len(scale)), 1.0
    for _ in range(_ITERATIONS):  # of conjugate gradients on the normal equations
        before, square = square, float(residual @ (scale * residual))
        direction = scale * residual + square / before * direction
        inherited = shares(direction[:groups])
        fitted = inherited + design @ direction[groups:]
        if np.ptp(error) < 2 * _RECOVERED:
            return []
        if not fitted @ fitted > 1e-18 * len(cows):
            break
        step = square / (fitted @ fitted)
        error, residual = error - step * inherited, residual - step * totals(fitted)
    error = error - np.median(error)
    carried = np.abs(totals(error)[:groups]) * scale[:groups]
    return np.flatnonzero(carried >= carried.max() / 2).tolist()

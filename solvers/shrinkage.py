"""Variances of classes, shrunk towards their parent's and the overall one by empirical Bayes.

    log s² = μ + h + c + error

h belongs to the parent (a herd) and c to the class (its year). The error is that of the logarithm of a
χ² variable, so a class with few degrees of freedom is shrunk most. The variances of h and c are fitted
to the classes themselves.
"""

import numpy as np
from scipy import special

from lactara.solvers.arrays import Floats, Ints

_ROUNDS, _FEWEST_DEGREES = 200, 0.5


def shrunk_logarithms(variances: Floats, degrees: Floats, parent: Ints) -> Floats:
    """Return h + c for each class. One without degrees of freedom gets its parent's h."""
    known, parents = (degrees >= _FEWEST_DEGREES) & (variances > 1e-9), parent.max() + 1
    if known.sum() < 2:
        return np.zeros(len(variances))
    half = np.where(known, degrees, 2.0) / 2
    observed = np.log(np.where(known, variances, 1.0)) - special.digamma(half) + np.log(half)
    error = np.where(known, special.polygamma(1, half), np.inf)
    between = within = 0.05
    for _ in range(_ROUNDS):
        weight = 1 / (error + within)
        total, summed = (np.bincount(parent, part, parents) for part in (weight, weight * observed))
        left = 1 / (1 + between * total)  # the share of a parent's mean that is not taken as its own
        mean = (left * summed).sum() / (left * total).sum()
        of_parent = between * left * (summed - total * mean)
        of_class = within * weight * (observed - mean - of_parent[parent])
        # Each variance becomes its effects' squares over the number of them that the data determine.
        determined = within * weight * (1 - weight * (between * left)[parent])
        between = (of_parent**2).sum() / max((1 - left).sum(), 1e-12)
        within = (of_class**2).sum() / max(determined.sum(), 1e-12)
    return of_parent[parent] + of_class

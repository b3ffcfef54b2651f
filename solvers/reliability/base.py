"""The error that all animals share, because the data compare cows but do not show their mean.

In an animal model with information d per animal, u = (D + A⁻¹)⁻¹ d is how far each value moves when
all records rise by one. Fitting a mean adds u² / d'(1 - u) to its error variance.
"""

import numpy as np

from lactara.solvers.accelerated.animals import Animals
from lactara.solvers.accelerated.ownership import whole_family
from lactara.solvers.arrays import Floats, Singles
from lactara.solvers.descent import inverse_relationship
from lactara.solvers.lanes import LANES
from lactara.solvers.problem import Ancestry

_MOST_ITERATIONS, _REDUCTION = 100, 1e-6


def add_base_error(ancestry: Ancestry, relative: Floats, means: Floats, errors: Singles) -> None:
    """Animal i's information on value v is taken as relative[i] × means[v]. A few such models are interpolated."""
    if not (means > 0).any():
        return
    levels = np.geomspace(means[means > 0].min(), means.max() * 1.001, LANES)
    information, prior = np.outer(relative, levels), inverse_relationship(ancestry)
    peeled = Animals(whole_family(ancestry), LANES, specialised=False)
    peeled.work[1:] = information
    peeled.factor()

    # Conjugate gradients for 1 - u, whose right-hand side is A⁻¹1.
    rest, direction = np.zeros((2, *information.shape))
    residual, squares, first = prior @ np.ones_like(rest), np.ones(LANES), None
    for _ in range(_MOST_ITERATIONS):
        solved, before = peeled.solve(residual), squares
        squares = np.einsum("nj,nj->j", residual, solved)
        first = squares if first is None else first
        if (squares <= _REDUCTION * first).all() or not squares.all():
            break
        direction = solved + squares / before * direction
        product = prior @ direction + information * direction
        steps = squares / np.einsum("nj,nj->j", direction, product)
        rest += steps * direction
        residual -= steps * product
    added = (1 - rest) ** 2 / np.einsum("nj,nj->j", information, rest)
    for value in np.flatnonzero(means > 0):
        errors[:, value] += added @ [
            np.interp(np.log(means[value]), np.log(levels), unit) for unit in np.eye(LANES)
        ]

"""Standard errors of functions of the parameters, by the delta method."""

from collections.abc import Callable, Sequence

import numpy as np

from lactara.solvers.arrays import Floats, Ints

_STEP = 1e-6


def standard_errors(
    function: Callable[[Floats], Floats],
    values: Floats,
    parts: Sequence[tuple[Ints, Floats]],
    tangent: Floats | None,
) -> Floats:
    """Return NaN for a value that a boundary holds still, or about which there is no information.

    `tangent` spans the directions that the boundaries leave free. Each part has information on some places,
    and a value gets its mean variance over the parts that could estimate it alone.
    """
    with np.errstate(all="ignore"):
        steps = _STEP * np.eye(len(values))
        slopes = np.array([function(values + step) - function(values - step) for step in steps]) / (2 * _STEP)
    slopes = np.where(np.isfinite(slopes).all(axis=0), slopes, 0.0)
    size = (slopes**2).sum(axis=0)
    total, count = np.zeros(len(size)), np.zeros(len(size))
    for places, information in parts:
        free = np.eye(len(values))[:, places] if tangent is None else tangent
        eigenvalues, vectors = np.linalg.eigh(free[places].T @ information @ free[places])
        informed = eigenvalues > 1e-7
        along = (free @ vectors).T @ slopes
        moves = (along**2).sum(axis=0)
        known = (along[informed] ** 2).sum(axis=0) > (1 - 1e-9) * (size if tangent is None else moves)
        known &= moves > 1e-12 * size
        total += known * (along[informed] ** 2 / eigenvalues[informed, None]).sum(axis=0)
        count += known
    return np.sqrt(total / np.where(count > 0, count, np.nan))

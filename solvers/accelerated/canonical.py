"""The scale on which the pedigree is peeled, one variate at a time."""

import numpy as np

from lactara.solvers.arrays import Floats

_NEGLIGIBLE = 1e-7


def canonical_transform(root: Floats, information: Floats, lactations: int) -> Floats:
    """Return V = root Q for an orthogonal Q, so that V V' = K_G. `information` is root' mean(D) root.

    The first variates determine the first lactation, the next ones the second, and so on. Cows that
    have not reached a lactation then say nothing of its variates, as is true, however many of them
    a bull or a group has. Within each such set, V' mean(D) V is diagonal.
    """
    norms = np.linalg.norm(root, axis=1, keepdims=True)
    free, parts = np.eye(root.shape[1]), []
    for rows in np.split(root / np.where(norms > 0, norms, 1.0), lactations):
        _, values, directions = np.linalg.svd(rows @ free)
        own, free = np.split(free @ directions.T, [np.count_nonzero(values > _NEGLIGIBLE)], axis=1)
        parts.append(own @ np.linalg.eigh(own.T @ information @ own)[1])
    return root @ np.hstack([*parts, free])

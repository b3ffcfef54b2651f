"""Makes a covariance matrix of a symmetric one that has negative eigenvalues."""

import numpy as np

from lactara.solvers.arrays import Floats

# On the correlation scale. It leaves the matrix fit to be inverted, as a residual matrix must be.
SMALLEST_EIGENVALUE = 1e-4


def bent(matrix: Floats) -> Floats:
    """Return the nearest matrix without smaller eigenvalues, by least squares on the correlation scale.

    A coefficient without variance loses its covariances, and a negative variance is scaled by its size.
    """
    deviations = np.sqrt(np.abs(np.diag(matrix)))
    inverse = np.divide(1.0, deviations, out=np.zeros(len(matrix)), where=deviations > 0)
    values, vectors = np.linalg.eigh(matrix * np.outer(inverse, inverse))
    root = deviations[:, None] * vectors * np.sqrt(np.maximum(values, SMALLEST_EIGENVALUE))
    return root @ root.T

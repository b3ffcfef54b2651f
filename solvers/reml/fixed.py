"""The fixed effects of one trait: which of their columns can be estimated, and which contrasts."""

import numpy as np
import qdldl
from scipy import sparse

from lactara.solvers.arrays import Floats, Ints

_RIDGE = 1e-12


class LeastSquares:
    """Keeps a largest set of independent columns of X, in `kept`."""

    def __init__(self, design: sparse.csr_array) -> None:
        lengths = np.sqrt(design.power(2).sum(axis=0))
        self._scale = 1 / np.where(lengths > 0, lengths, 1.0)
        self._design = sparse.csc_array(design @ sparse.diags_array(self._scale))
        self.kept: Ints = np.flatnonzero(lengths)
        self._solver = None
        if not len(self.kept):
            return
        # A dependent column's pivot is all ridge, so it grows with it. Any other hardly notices.
        solver = qdldl.Solver(self._normal(_RIDGE), upper=True)
        _, pivots, order = solver.factors()
        solver.update(self._normal(100 * _RIDGE), upper=True)
        self.kept = self.kept[np.sort(order[solver.factors()[1] < 10 * pivots])]
        self._solver = qdldl.Solver(self._normal(0.0), upper=True)

    def residuals(self, y: Floats) -> Floats:
        return y - self._design @ self._solve(y)

    def contrasts(self, columns: Ints) -> Floats:
        """Return rows L over these columns such that L β = 0 says that they add nothing to all the others.

        L is orthogonal to their part of every null vector of X, so L β is the same for any solution β.
        """
        dependent = self._design.shape[1] - len(self.kept)
        draws = np.random.default_rng(0)
        null = np.zeros((len(columns), min(dependent, len(columns)) + 5))
        for n in range(null.shape[1]):
            vector = draws.standard_normal(self._design.shape[1])
            for _ in range(2):
                vector -= self._solve(self._design @ vector)
            null[:, n] = vector[columns]
        vectors, values, _ = np.linalg.svd(null)
        return vectors[:, (values > 1e-6).sum() :].T / self._scale[columns]

    def _normal(self, ridge: float) -> sparse.csc_array:
        design = self._design[:, self.kept]
        return sparse.csc_array(sparse.triu(design.T @ design + ridge * sparse.eye_array(len(self.kept))))

    def _solve(self, y: Floats) -> Floats:
        solution = np.zeros(self._design.shape[1])
        if self._solver is not None:
            solution[self.kept] = self._solver.solve((self._design.T @ y)[self.kept])
        return solution

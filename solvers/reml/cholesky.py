"""The sparse Cholesky factor of the mixed model equations, whose pattern is analysed once."""

import numpy as np
from scipy import sparse

from lactara.solvers.arrays import Floats, Ints
from lactara.solvers.reml import kernels
from lactara.solvers.reml.panels import analyse, lay_out, operations

# QDLDL works column by column. Past this many operations, BLAS on the panels is many times faster.
BLAS_FROM = 1e8


class Cholesky:
    """QDLDL gives the order, the pattern and the factor. A factor with a large dense core is left to BLAS."""

    def __init__(self, graph: sparse.sparray, widths: Ints) -> None:
        """Node i of the graph stands for the next `widths[i]` equations, which have the same neighbours."""
        self.panels, self.column = lay_out(analyse(graph)[0], widths)
        self._library = None
        if operations(self.panels) >= BLAS_FROM:
            return
        node = np.repeat(np.arange(len(widths)), widths)
        linked = sparse.csr_array(abs(graph) + sparse.eye_array(len(widths)))
        self._library, self._upper = analyse(linked[node][:, node])
        self.panels, self.column = lay_out(self._library, np.ones(len(node), np.int64))
        upper, (lower, _, order) = self._upper.tocoo(), self._library.factors()
        lower, ordered = lower.tocoo(), self.column[order]
        self._given = self.places(self.column[upper.row], self.column[upper.col])
        self._lower = self.places(ordered[lower.row], ordered[lower.col])
        self._diagonal = self.places(ordered, ordered)

    @property
    def size(self) -> int:
        """The number of values in the panels."""
        return int(self.panels.offset[-1])

    def places(self, rows: Ints, columns: Ints) -> Ints:
        return kernels.places(self.panels, rows.astype(np.int64), columns.astype(np.int64))

    def factor(self, values: Floats) -> float:
        """Overwrite C with its factor, and return log|C|, which is not finite unless C is positive definite."""
        if self._library is not None:
            self._upper.data[:] = values[self._given]
            self._library.update(self._upper, upper=True)
            lower, pivots, _ = self._library.factors()
            if not (pivots > 0).all():
                return np.nan
            values[:] = 0.0
            values[self._diagonal] = root = np.sqrt(pivots)
            values[self._lower] = lower.data * np.repeat(root, np.diff(lower.indptr))
        return kernels.factor(values, self.panels, self._library is not None)

    def whiten(self, values: Floats, sides: Floats) -> Floats:
        """Return L⁻¹ sides."""
        result = np.array(sides, order="C")
        kernels.substitute(values, self.panels, result, False)
        return result

    def solve(self, values: Floats, sides: Floats) -> Floats:
        result = self.whiten(values, sides)
        kernels.substitute(values, self.panels, result, True)
        return result

"""Step one of the preconditioner for any model: a Cholesky factor of all of a herd's effects together.

A random test day within a fixed herd-year, or a herd's curve beside its test days, can move against the
other effect at the cost of its prior alone. Only a joint factor sees how cheap that is. The rows are
ordered by time, and each keeps its entries from its first link to the diagonal, where all fill lies.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lactara.solvers.accelerated.levels import Levels
from lactara.solvers.accelerated.moves import Move
from lactara.solvers.arrays import Floats, Ints
from lactara.solvers.block_matrix import Blocks
from lactara.solvers.compiled import as_size, kernel
from lactara.solvers.rows import compressed

# A smaller share of its diagonal is no pivot: the row depends on those before it.
_SMALLEST_PIVOT = 1e-9


class _Skyline(NamedTuple):
    """Equation i has columns first[i] to i, from values[start[i]]. The factor's diagonal holds reciprocals."""

    first: NDArray[np.int64]
    start: NDArray[np.int64]
    values: Floats


class JointLevels(Levels):
    def __init__(
        self, data: list[Blocks], prior: Blocks, position: Ints, coarse: sparse.csr_array, specialised: bool
    ) -> None:
        """The sum of `data` is the records' part of the matrix."""
        traits, self.order = prior.values.shape[1], np.argsort(position)
        self.size, self.prior, self.place = as_size(traits, specialised), prior, np.argsort(self.order)
        parts, reach = [part.moved(self.place) for part in (*data, prior)], np.arange(len(position))
        for part in parts:
            np.minimum.at(reach, np.maximum(part.rows, part.columns), np.minimum(part.rows, part.columns))
        first = np.repeat(reach * traits, traits)
        start = np.append(0, np.cumsum(np.arange(len(first)) + 1 - first))
        self.skyline = _Skyline(first, start, np.zeros(start[-1]))
        for part in parts:
            _add(part, self.skyline)
        self.observed = (self.skyline.values[start[1:] - 1] > 0).reshape(-1, traits)[self.place].astype(float)
        _factor(self.skyline)
        self.coarse, self.columns = compressed(coarse), coarse.shape[1]
        self.solution = np.zeros((len(position), traits))
        self.restart()

    def advance(self, move: Move) -> None:
        solved = self.halves[0] - move.step * self.halves[1]
        _backward(self.skyline, solved)
        solved = solved.reshape(self.solution.shape).take(self.place, 0)
        self.solution += move.step * self.direction
        self.residual -= move.step * self.product
        self.direction *= move.turn
        self.direction += solved + self._correction(move) * self.observed

    def collect(self, product: Floats) -> tuple[Floats, Floats]:
        """Add the priors' part to the records' q."""
        pull = self.prior.times(self.direction)
        self.product = (product + pull) * self.observed
        self.halves = np.array([part.take(self.order, 0).ravel() for part in (self.residual, self.product)])
        squares = _forward(self.skyline, self.halves[0], self.halves[1])
        return np.array([(pull * self.direction).sum(), *squares]), self._coarse_sums()


@kernel
def _add(blocks: Blocks, skyline: _Skyline) -> None:
    traits = blocks.values.shape[1]
    for n in range(len(blocks.rows)):
        for t in range(traits):
            for u in range(traits):
                i, j = blocks.rows[n] * traits + t, blocks.columns[n] * traits + u
                if i >= j or blocks.rows[n] != blocks.columns[n]:
                    row = max(i, j)
                    skyline.values[skyline.start[row] + min(i, j) - skyline.first[row]] += blocks.values[
                        n, t, u
                    ]


@kernel
def _factor(skyline: _Skyline) -> None:
    first, start, values = skyline
    for i in range(len(first)):
        own = start[i] - first[i]
        diagonal = pivot = values[own + i]
        for j in range(first[i], i):
            other, shared = start[j] - first[j], max(first[i], first[j])
            one, two, total = np.uint64(own + shared), np.uint64(other + shared), values[own + j]
            for k in range(np.uint64(j - shared)):
                total -= values[one + k] * values[two + k]
            values[own + j] = total = total * values[other + j]
            pivot -= total * total
        if diagonal > 0:
            values[own + i] = 1.0 / np.sqrt(pivot if pivot > _SMALLEST_PIVOT * diagonal else diagonal)
        else:
            values[own + i] = 0.0


@kernel
def _forward(skyline: _Skyline, r: Floats, q: Floats) -> tuple[float, float, float]:
    """Replace r and q by L⁻¹r and L⁻¹q, and return their products."""
    first, start, values = skyline
    rr = rq = qq = 0.0
    for i in range(len(first)):
        at, column, one, other = np.uint64(start[i]), np.uint64(first[i]), r[i], q[i]
        for k in range(np.uint64(i - first[i])):
            one -= values[at + k] * r[column + k]
            other -= values[at + k] * q[column + k]
        r[i], q[i] = one * values[start[i + 1] - 1], other * values[start[i + 1] - 1]
        rr, rq, qq = rr + r[i] * r[i], rq + r[i] * q[i], qq + q[i] * q[i]
    return rr, rq, qq


@kernel
def _backward(skyline: _Skyline, x: Floats) -> None:
    first, start, values = skyline
    for i in range(len(first) - 1, -1, -1):
        at, column = np.uint64(start[i]), np.uint64(first[i])
        x[i] = own = x[i] * values[start[i + 1] - 1]
        for k in range(np.uint64(i - first[i])):
            x[column + k] -= values[at + k] * own

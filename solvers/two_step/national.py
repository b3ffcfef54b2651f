"""Step two: one single-trait animal model per canonical variate, all on one pedigree."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
from scipy import sparse

from lactara.solvers.accelerated.animals import Animals
from lactara.solvers.accelerated.ownership import whole_family
from lactara.solvers.arrays import Floats, Ints
from lactara.solvers.compiled import kernel
from lactara.solvers.descent import inverse_relationship
from lactara.solvers.lanes import pad, padded
from lactara.solvers.problem import Ancestry

StepTwo = Literal["pcg", "gauss-seidel"]

_SWEEPS_BETWEEN_CHECKS = 4
Rows = tuple[Ints, Ints, Floats]


class NationalEquations:
    """(λ_j H'H + A⁻¹) x_j = H't_j for each variate j, where H = [Z W] and x = (a, c)."""

    def __init__(self, ancestry: Ancestry, cows: Ints, curves: sparse.csr_array, ratios: Floats) -> None:
        self.animals, self.ratios = len(ancestry), ratios
        own = sparse.csr_array(
            (np.ones(len(cows)), cows, np.arange(len(cows) + 1)), (len(cows), self.animals)
        )
        self.design = sparse.hstack([own, curves], format="csr")
        self.data = sparse.csr_array(self.design.T @ self.design)
        self.prior = inverse_relationship(ancestry)
        self.prior.resize(self.data.shape)
        self.solution = np.zeros((self.data.shape[0], len(ratios)))
        self.peeled = Animals(whole_family(ancestry), padded(len(ratios)), specialised=False)
        self.peeled.work[cows + 1] = pad(ratios)
        self.peeled.factor()
        self.curve_diagonal = self.data.diagonal()[self.animals :, None] * ratios

    def iterations(self, pseudo_records: Floats, method: StepTwo) -> Iterator[float]:
        """Improve `solution` for as long as the caller asks. Yield the squared preconditioned residual."""
        right = self.design.T @ pseudo_records
        return self._conjugate_gradients(right) if method == "pcg" else self._gauss_seidel(right)

    def _conjugate_gradients(self, right: Floats) -> Iterator[float]:
        residual = right - self._multiply(self.solution)
        direction, squares = np.zeros_like(right), np.zeros(len(self.ratios))
        while True:
            solved, before = self._precondition(residual), squares
            squares = np.einsum("nj,nj->j", residual, solved)
            yield float(squares.sum())
            direction = solved + _ratio(squares, before) * direction
            product = self._multiply(direction)
            steps = _ratio(squares, np.einsum("nj,nj->j", direction, product))
            self.solution += steps * direction
            residual -= steps * product

    def _gauss_seidel(self, right: Floats) -> Iterator[float]:
        data, prior = (
            (m.indptr.astype(np.int64), m.indices.astype(np.int64), m.data) for m in (self.data, self.prior)
        )
        while True:
            residual = right - self._multiply(self.solution)
            yield float(np.vdot(residual, self._precondition(residual)))
            for _ in range(_SWEEPS_BETWEEN_CHECKS):
                _sweep(data, prior, self.ratios, right, self.solution)

    def _multiply(self, x: Floats) -> Floats:
        return self.ratios * (self.data @ x) + self.prior @ x

    def _precondition(self, residual: Floats) -> Floats:
        animals, curves = residual[: self.animals], residual[self.animals :]
        return np.concatenate([self.peeled.solve(animals), _ratio(curves, self.curve_diagonal)])


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom > 1e-280)


@kernel
def _sweep(data: Rows, prior: Rows, ratios: Floats, right: Floats, x: Floats) -> None:
    """One round of Gauss-Seidel on (ratio × data + prior) x = right, for every column."""
    rest, diagonal, ones = np.empty(len(ratios)), np.empty(len(ratios)), np.ones(len(ratios))
    for i in range(len(x)):
        for j in range(len(ratios)):
            rest[j], diagonal[j] = right[i, j], 0.0
        for (starts, columns, values), scale in ((data, ratios), (prior, ones)):
            for entry in range(starts[i], starts[i + 1]):
                for j in range(len(ratios)):
                    if columns[entry] == i:
                        diagonal[j] += values[entry] * scale[j]
                    else:
                        rest[j] -= values[entry] * scale[j] * x[columns[entry], j]
        for j in range(len(ratios)):
            if diagonal[j] > 0:
                x[i, j] = rest[j] / diagonal[j]

"""The fixed rows that one process owns: their vectors, and step one of the preconditioner.

Step one solves with a band of the absorbed equations, which links a herd's neighbouring test days.
The band has shape (n_rows, traits, BAND × traits): each row's columns end with its own block.
With band = L L', its factor holds F = L_rr⁻¹ [-L_r,before  I] for each row r, so that a pass of
L⁻¹ is one short product per row, in place.
"""

from collections.abc import Sized

import numpy as np
from scipy import sparse

from lactara.solvers.accelerated.moves import Move
from lactara.solvers.arrays import Floats, Singles
from lactara.solvers.compiled import as_size, kernel, scratch
from lactara.solvers.herds.blocks import BAND
from lactara.solvers.lanes import LANES, load, splat, store
from lactara.solvers.rows import add_transposed, compressed, multiply

# Keeps a pivot positive whatever the rounding.
_RIDGE = 1e-12


class Levels:
    def __init__(self, band: Floats, coarse: sparse.csr_array, specialised: bool) -> None:
        rows, traits, _ = band.shape
        self.size = as_size(traits, specialised)
        self.observed = (np.einsum("ntt->nt", band[:, :, -traits:]) > 0).astype(float)
        self.factor = np.zeros((rows + BAND, *band.shape[1:]), np.float32)  # the last rows' passes read on
        _factor(self.size, band, self.factor)
        self.coarse, self.columns = compressed(coarse), coarse.shape[1]
        self.solution = np.zeros((rows, traits))
        self.restart()

    def start_at(self, solution: Floats) -> None:
        self.solution = solution * self.observed

    def restart(self) -> None:
        """Make the present solution the direction, so that a step of one returns to it."""
        self.direction = self.solution
        self.solution, self.residual, self.product = (np.zeros_like(self.direction) for _ in range(3))
        # L⁻¹r and L⁻¹q, between the zeros that the outer rows' bands reach.
        self.halves = np.zeros((2, (len(self.direction) + 2 * BAND) * len(self.size)))

    def advance(self, move: Move) -> None:
        correction = self._correction(move)
        vectors = (self.solution, self.residual, self.direction, self.product, correction, self.observed)
        _backward(self.size, self.factor, self.halves, vectors, move.step, move.turn)

    def collect(self, product: Floats) -> tuple[Floats, Floats]:
        """Keep q, and return the scalars and the levels of `Sums`."""
        self.product = product
        squares = _forward(self.size, self.factor, self.residual, product, self.observed, self.halves)
        return np.array([0.0, *squares]), self._coarse_sums()

    def _correction(self, move: Move) -> Floats:
        correction = np.empty_like(self.direction)
        multiply(self.size, self.coarse, move.coarse_levels, correction)
        return correction

    def _coarse_sums(self) -> Floats:
        sums = np.zeros((2, self.columns, len(self.size)))
        add_transposed(self.size, self.coarse, self.residual, sums[0])
        add_transposed(self.size, self.coarse, self.product, sums[1])
        return sums

    def reported(self) -> Floats:
        return np.where(self.observed > 0, self.solution, np.nan)


@kernel
def _factor(size: Sized, band: Floats, factor: Singles) -> None:
    traits = len(size)
    width, before = BAND * traits, (BAND - 1) * traits
    solved, block, own = np.zeros((traits, before + width)), np.zeros((traits, traits)), scratch(traits)
    for row in range(len(band)):
        for t in range(traits):
            for c in range(width):
                solved[t, before + c] = band[row, t, c]
        for k in range(max(0, BAND - 1 - row), BAND - 1):
            earlier, start = np.uint64(row - (BAND - 1) + k), np.uint64(k * traits)
            for t in range(traits):
                for u in range(traits):
                    total = 0.0
                    for c in range(np.uint64(width)):
                        total += factor[earlier, u, c] * solved[t, start + c]
                    own[u] = total
                for u in range(traits):
                    solved[t, before + k * traits + u] = own[u]
        for t in range(traits):
            for u in range(t + 1):
                total = band[row, t, before + u]
                for c in range(before, 2 * before):
                    total -= solved[t, c] * solved[u, c]
                for k in range(u):
                    total -= block[t, k] * block[u, k]
                diagonal = band[row, t, before + t]
                # The diagonal of `block` holds reciprocals, and zero for a trait that the row never has.
                if u < t:
                    block[t, u] = total * block[u, u]
                elif diagonal > 0:
                    block[t, t] = 1.0 / np.sqrt(total if total > _RIDGE * diagonal else diagonal)
                else:
                    block[t, t] = 0.0
        for t in range(traits):
            for c in range(width):
                solved[t, before + c] = -solved[t, before + c] if c < before else 1.0 * (c - before == t)
            for u in range(t):
                for c in range(before, before + width):
                    solved[t, c] -= block[t, u] * solved[u, c]
            for c in range(width):
                solved[t, before + c] *= block[t, t]
                value = solved[t, before + c]
                factor[row, t, c] = value if abs(value) > 1e-30 else 0.0


@kernel
def _forward(
    size: Sized, factor: Singles, residual: Floats, product: Floats, observed: Floats, halves: Floats
) -> tuple[float, float, float]:
    """Clear the unobserved parts of q, write L⁻¹r and L⁻¹q to `halves`, and return their products."""
    traits = len(size)
    width, before = BAND * traits, (BAND - 1) * traits
    first, second, f = scratch(traits), scratch(traits), factor.reshape(-1)
    r, q = halves[0], halves[1]
    rr = rq = qq = 0.0
    for row in range(len(product)):
        for t in range(traits):
            product[row, t] *= observed[row, t]
            at = np.uint64(before + row * traits + t)
            r[at], q[at] = residual[row, t], product[row, t]
    for row in range(len(product)):
        start = np.uint64(row * traits)
        for t in range(traits):
            at, one, other = np.uint64((row * traits + t) * width), 0.0, 0.0
            for c in range(np.uint64(width)):
                one += f[at + c] * r[start + c]
                other += f[at + c] * q[start + c]
            first[t], second[t] = one, other
        for t in range(traits):
            at = start + np.uint64(before + t)
            r[at], q[at] = first[t], second[t]
            rr, rq, qq = rr + first[t] * first[t], rq + first[t] * second[t], qq + second[t] * second[t]
    return rr, rq, qq


@kernel
def _backward(
    size: Sized, factor: Singles, halves: Floats, vectors: tuple[Floats, ...], step: float, turn: float
) -> None:
    """x += step p; r -= step q; p = (LL')⁻¹r + correction + turn p."""
    traits = len(size)
    width, before, room = BAND * traits, (BAND - 1) * traits, (traits + LANES - 1) // LANES * LANES
    solution, residual, direction, product, correction, observed = vectors
    own, solved, w, q = scratch(room), scratch(room), halves[0], halves[1]
    for row in range(len(solution) - 1, -1, -1):
        i, start = np.uint64(row), before + row * traits
        for t in range(0, room, LANES):
            far = splat(0.0)
            for k in range(BAND - 1, 0, -1):
                near = splat(0.0)
                for u in range(traits):
                    at = ((row + k) * traits + u) * width + before - k * traits + t
                    near += w[np.uint64(start + k * traits + u)] * load(factor, at)
                far += near
            store(own, t, far)
        for t in range(traits):
            place = np.uint64(start + t)
            w[place] = own[t] = own[t] + w[place] - step * q[place]
        for t in range(0, room, LANES):
            lanes = splat(0.0)
            for u in range(traits):
                lanes += own[u] * load(factor, (row * traits + u) * width + before + t)
            store(solved, t, lanes)
        for t in range(traits):
            solution[i, t] += step * direction[i, t]
            residual[i, t] -= step * product[i, t]
            direction[i, t] = solved[t] + correction[i, t] * observed[i, t] + turn * direction[i, t]

"""The vectors of conjugate gradients for the equations that one process owns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lactara.solvers.accelerated.sweeps import Family, Vectors, ascend, descend, peel
from lactara.solvers.arrays import Floats
from lactara.solvers.compiled import as_size
from lactara.solvers.stopwatch import Stopwatch


class Move(NamedTuple):
    """x += step p; r -= step q; p = z + turn p, where z includes the coarse correction."""

    step: float
    turn: float
    coarse_levels: Floats  # (n_coarse_columns, traits)
    coarse_mean: Floats  # (n_variates,)


@dataclass(frozen=True, slots=True)
class Sums:
    """What the driver needs to choose the next move, with q = Cp and P the block preconditioner."""

    scalars: Floats  # p'q, r'Pr, r'Pq, q'Pq
    levels: Floats  # Z'r and Z'q for the coarse columns
    mean: Floats  # the sums of r and q over the animals

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(self.scalars + other.scalars, self.levels + other.levels, self.mean + other.mean)


class Levels:
    """Fixed rows. Step one of the preconditioner inverts each row's traits × traits block."""

    def __init__(self, blocks: Floats, coarse: sparse.csr_array) -> None:
        traits = blocks.shape[1]
        self.observed = np.einsum("ntt->nt", blocks) > 0
        both = self.observed[:, :, None] & self.observed[:, None, :]
        inverse = np.linalg.inv(np.where(both, blocks, np.eye(traits))) * both
        self.inverse = (inverse + inverse.transpose(0, 2, 1)) / 2
        self.coarse, self.coarse_transposed = coarse, coarse.T
        self.solution = np.zeros((len(blocks), traits))
        self.restart()

    def restart(self) -> None:
        """Make the present solution the direction, so that a step of one returns to it."""
        self.direction = self.solution
        self.solution, self.residual, self.product, self.solved = (
            np.zeros_like(self.direction) for _ in range(4)
        )

    def advance(self, move: Move) -> None:
        self.solution += move.step * self.direction
        self.residual -= move.step * self.product
        self.solved = np.einsum("ntu,nu->nt", self.inverse, self.residual)
        self.direction *= move.turn
        self.direction += self.solved + (self.coarse @ move.coarse_levels) * self.observed

    def collect(self, product: Floats) -> tuple[Floats, Floats]:
        """Keep q, and return the scalars and the levels of `Sums`."""
        self.product = product * self.observed
        solved_product = np.einsum("ntu,nu->nt", self.inverse, self.product)
        pairs = (self.residual, self.solved), (self.product, self.solved), (self.product, solved_product)
        coarse = [self.coarse_transposed @ vector for vector in (self.residual, self.product)]
        return np.array([0.0, *(np.vdot(*pair) for pair in pairs)]), np.array(coarse)

    def reported(self) -> Floats:
        return np.where(self.observed, self.solution, np.nan)


class Animals:
    """Animals on the canonical scale. Step two of the preconditioner peels their pedigree."""

    def __init__(self, family: Family, variates: int, specialised: bool) -> None:
        shape = (len(family.sire), variates)
        self.family, self.size = family, as_size(variates, specialised and variates > 0)
        self.vectors = Vectors(
            np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape), np.zeros(shape, np.float32)
        )
        self.work, self.direction = self.vectors.work, self.vectors.direction
        self.guests = slice(1, family.first)

    def factor(self) -> Floats:
        """Peel, with the animals' information in `work`. Return what the guests gain."""
        peel(self.family, self.work, self.vectors.pivots)
        gained = self.work[self.guests].copy()
        self.work.fill(0.0)
        return gained

    def advance(self, move: Move, guests: Floats) -> float:
        """Move, given the guests' z. Return the largest norm of an animal's new direction."""
        self.work[0], self.work[self.guests] = 0.0, guests
        self.direction[self.guests] *= move.turn
        self.direction[self.guests] += guests + move.coarse_mean
        return descend(self.size, self.family, self.vectors, move.step, move.turn, move.coarse_mean)

    def solve(self, right: Floats) -> Floats:
        """Apply the preconditioner alone, to a family without guests. The vectors serve as work space."""
        self.direction.fill(0.0)
        self.vectors.residual.fill(0.0)
        self.work[1:] = right
        self.collect()
        self.advance(Move(-1.0, 0.0, right[:0], np.zeros(right.shape[1])), right[:0])
        return self.work[1:]

    def settle(self, step: float) -> None:
        """Take the last step."""
        self.direction *= step
        np.add(self.vectors.solution, self.direction, out=self.vectors.solution)

    def collect(self) -> tuple[Floats, Floats]:
        """Complete the data's product in `work`, and return the scalars and the mean of `Sums`."""
        sums = np.zeros((6, self.work.shape[1]))
        ascend(self.size, self.family, self.vectors, sums)
        return sums[:4].sum(axis=1), sums[4:]


def collect(levels: Levels, product: Floats, animals: Animals, timed: Stopwatch) -> Sums:
    with timed("levels"):
        level_scalars, coarse = levels.collect(product)
    with timed("ascend"):
        animal_scalars, mean = animals.collect()
    return Sums(level_scalars + animal_scalars, coarse, mean)

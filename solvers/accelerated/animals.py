"""The animals that one process owns: their vectors, and step two of the preconditioner."""

import numpy as np

from lactara.solvers.accelerated.moves import Move
from lactara.solvers.accelerated.sweeps import Family, Vectors, ascend, descend, peel
from lactara.solvers.arrays import Floats
from lactara.solvers.compiled import as_size
from lactara.solvers.lanes import pad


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
        self.work[1:] = pad(right)
        self.collect()
        self.advance(Move(-1.0, 0.0, right[:0], np.zeros(self.work.shape[1])), self.work[:0])
        return self.work[1:, : right.shape[1]]

    def settle(self, step: float) -> None:
        """Take the last step."""
        self.direction *= step
        np.add(self.vectors.solution, self.direction, out=self.vectors.solution)

    def collect(self) -> tuple[Floats, Floats]:
        """Complete the data's product in `work`, and return the scalars and the mean of `Sums`."""
        sums = np.zeros((2, self.work.shape[1]))
        return np.array(ascend(self.size, self.family, self.vectors, sums)), sums

"""The animals that one process owns: their vectors, and step two of the preconditioner."""

import numpy as np

from lactara.solvers.accelerated.moves import Move
from lactara.solvers.accelerated.sweeps import Family, Vectors, ascend, descend, peel
from lactara.solvers.arrays import Floats, Singles
from lactara.solvers.compiled import as_size
from lactara.solvers.lanes import pad

_BLOCK = 20_000  # rows at a time, where a copy of all would raise the peak of memory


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

    def start_at(self, guests: Floats, own: Singles, inverse: Floats) -> None:
        """Point the direction at the guests' canonical solutions, and at own @ inverse."""
        self.direction[self.guests] = guests
        for first in range(0, len(own), _BLOCK):
            rows = slice(first, first + _BLOCK)
            self.direction[self.family.first :][rows] = own[rows] @ inverse

    def snapshot(self, step: float, back: Floats) -> Singles:
        """Return the own animals' solutions after one more step, times `back`."""
        solution, direction = (part[self.family.first :] for part in (self.vectors.solution, self.direction))
        found = np.empty((len(solution), back.shape[1]), np.float32)
        for first in range(0, len(found), _BLOCK):
            rows = slice(first, first + _BLOCK)
            found[rows] = (solution[rows] + step * direction[rows]) @ back
        return found

    def collect(self) -> tuple[Floats, Floats]:
        """Complete the data's product in `work`, and return the scalars and the mean of `Sums`."""
        sums = np.zeros((2, self.work.shape[1]))
        return np.array(ascend(self.size, self.family, self.vectors, sums)), sums

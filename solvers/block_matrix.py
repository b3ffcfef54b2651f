"""Symmetric sparse matrices over fixed rows, with a block of traits × traits for each pair of rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lactara.solvers.arrays import Floats, Ints
from lactara.solvers.compiled import kernel


class Blocks(NamedTuple):
    """A block off the diagonal stands for its transpose too. Blocks in the same place add up."""

    rows: NDArray[np.int64]
    columns: NDArray[np.int64]
    values: Floats  # (n_blocks, traits, traits)

    def among(self, chosen: Ints, count: int) -> "Blocks":
        """Return the matrix of the `chosen` among `count` rows."""
        place = np.full(count, -1)
        place[chosen] = np.arange(len(chosen))
        rows, columns = place[self.rows], place[self.columns]
        kept = (rows >= 0) & (columns >= 0)
        return (
            Blocks(rows, columns, self.values)
            if kept.all()
            else Blocks(rows[kept], columns[kept], self.values[kept])
        )

    def moved(self, places: Ints) -> "Blocks":
        """Return the matrix in which row i has become row places[i]."""
        places = places.astype(np.int64, copy=False)
        return Blocks(places[self.rows], places[self.columns], self.values)

    def times(self, x: Floats) -> Floats:
        product = np.zeros_like(x)
        _add_product(self, x, product)
        return product

    def matrix(self, count: int) -> sparse.csr_array:
        """Return the whole matrix, with the trait changing fastest."""
        traits, apart = self.values.shape[1], self.rows != self.columns
        rows, columns = np.append(self.rows, self.columns[apart]), np.append(self.columns, self.rows[apart])
        values = np.concatenate([self.values, self.values[apart].transpose(0, 2, 1)])
        order, starts = (
            np.argsort(rows, kind="stable"),
            np.append(0, np.cumsum(np.bincount(rows, minlength=count))),
        )
        return sparse.bsr_array((values[order], columns[order], starts), (count * traits,) * 2).tocsr()


def joined(parts: Sequence[Blocks], traits: int) -> Blocks:
    nothing = Blocks(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, traits, traits)))
    return Blocks(*map(np.concatenate, zip(nothing, *parts, strict=True)))


@kernel
def _add_product(blocks: Blocks, x: Floats, out: Floats) -> None:
    for n in range(len(blocks.rows)):
        row, column = np.uint64(blocks.rows[n]), np.uint64(blocks.columns[n])
        mirrored = 1.0 * (row != column)
        for t in range(x.shape[1]):
            for u in range(x.shape[1]):
                out[row, t] += blocks.values[n, t, u] * x[column, u]
                out[column, u] += mirrored * blocks.values[n, t, u] * x[row, t]

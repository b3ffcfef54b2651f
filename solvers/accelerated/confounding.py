"""A second coarse correction, for national classes that are nearly confounded.

Take a breed that is kept in one herd, beside a single cow of another breed. Its level can rise while
that herd's test days fall, and only that cow's value has to follow. Such an error is so small a part
of the residual that the iteration would seem to have converged long before it is gone.

Each value of each key of a national effect (a breed, a season) is a candidate. For those that herd
mates tend to share, or that are nearly nested in others, a column holds its levels less their mean
on each herd level. The columns' matrix is exact least squares, since a sample of cows would miss
the few that matter.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lactara.solvers.arrays import Flags, Floats, Ints
from lactara.solvers.compiled import kernel
from lactara.solvers.problem import CLASS_CELL, HERD_CELL, Partition, Problem

MOST_COLUMNS = 500
# Of the way from chance to certainty that a herd mate has the same value.
_SHARED = 0.3
# An eigenvalue of the candidates' scaled X'X: the share of records that break a nesting.
_NEGLIGIBLE, _NEARLY_NESTED = 1e-9, 0.01
# Least squares takes a cow's tests as independent, and so overstates what they say of her class.
_BOOST = 3.0


class Overlap(NamedTuple):
    """A partition's X'X, for the herd effect's rows and some candidates."""

    records: Floats  # per fixed row
    mixed: sparse.csr_array  # (fixed rows, candidates)


def candidates(problem: Problem, held: Flags) -> sparse.csr_array:
    """Return a column over the fixed rows for each value of each key."""
    parts = [sparse.csr_array((len(held), 0))]
    for effect, start in zip(problem.effects, problem.effect_starts, strict=False):
        rows = start + effect.terms * np.arange(effect.levels)
        if effect.ranks is not None and not held[start]:
            parts += [
                sparse.csr_array((np.ones(len(rows)), (rows, rank)), (len(held), rank.max() + 1))
                for rank in effect.ranks.T
            ]
    return sparse.hstack(parts, format="csr")


def screen(
    partition: Partition, columns: sparse.csr_array, cell_records: Floats
) -> tuple[Floats, sparse.csr_array]:
    """Return how each candidate agrees among herd mates, and the candidates' X'X.

    The counts are of its records that follow a herd mate's, of those that agree with hers, and of all such pairs.
    """
    by_cell, counts = sparse.csr_array(partition.design @ columns), np.zeros((3, columns.shape[1]))
    by_cell.sort_indices()
    if by_cell.nnz:
        starts, places = by_cell.indptr.astype(np.int64), by_cell.indices.astype(np.int64)
        counts[2] = _count_agreement(partition.codes, starts, places, counts)
    return counts, sparse.csr_array(by_cell.T @ by_cell.multiply(cell_records[:, None]))


def choose(counts: Floats, square: sparse.csr_array) -> Ints:
    """Return the candidates that need a column, given the sums of the partitions' `screen`."""
    chance, same = counts[:2] / np.maximum(counts[[2, 0]], 1)
    needed, sizes = same - chance > _SHARED * (1 - chance), square.diagonal()
    largest = np.argsort(-sizes, kind="stable")[:MOST_COLUMNS]
    scale = 1 / np.sqrt(sizes[largest])
    values, vectors = np.linalg.eigh(square[largest][:, largest].toarray() * np.outer(scale, scale))
    needed[largest] |= (vectors[:, (values > _NEGLIGIBLE) & (values < _NEARLY_NESTED)] ** 2).sum(
        axis=1
    ) > 1e-4
    chosen = np.flatnonzero(needed)
    return chosen[np.argsort(-sizes[chosen], kind="stable")[:MOST_COLUMNS]]


def overlap(partition: Partition, columns: sparse.csr_array) -> Overlap:
    codes, design, records = partition.codes, partition.design, len(partition.codes)
    shape = (design.shape[0], records)
    by_herd_cell = sparse.csc_array(
        (np.ones(records), codes[:, HERD_CELL], np.arange(records + 1)), shape
    ).tocsr()
    pairs = sparse.csr_array(
        (by_herd_cell.data, codes[by_herd_cell.indices, CLASS_CELL], by_herd_cell.indptr), shape[:1] * 2
    )
    return Overlap(
        design.T @ np.diff(pairs.indptr), sparse.csr_array(design.T @ (pairs @ (design @ columns)))
    )


def contrasts(
    problem: Problem, columns: sparse.csr_array, square: Floats, overlaps: Sequence[Overlap]
) -> tuple[sparse.csr_array, Floats]:
    """Return the columns less their herd levels' means, and a generalised inverse of their Z'X'XZ."""
    records, mixed = np.zeros(columns.shape[0]), sparse.csr_array(columns.shape)
    for rows, part in zip(problem.fixed_rows, overlaps, strict=True):
        records[rows] += part.records
        entries = part.mixed.tocoo()
        mixed += sparse.csr_array((entries.data, (rows[entries.row], entries.col)), columns.shape)
    means = sparse.csr_array(mixed.multiply(1 / np.maximum(records, 1)[:, None]))
    scale = np.outer(*[1 / np.sqrt(np.diag(square))] * 2)
    values, vectors = np.linalg.eigh((square - (mixed.T @ means).toarray()) * scale)
    kept = values > _NEGLIGIBLE
    return sparse.csr_array(columns - means), (vectors[:, kept] / values[kept]) @ vectors[:, kept].T * scale


class ContrastSolver:
    """Solves with Z'X'XZ ⊗ the records' mean R⁻¹."""

    def __init__(self, inverse: Floats, precision: Floats) -> None:
        deviation = np.sqrt(np.diag(precision))
        scale = np.outer(*[np.where(deviation > 0, deviation, 1.0)] * 2)
        self.inverse, self.covariance = (
            inverse,
            _BOOST * np.linalg.pinv(precision / scale, hermitian=True) / scale,
        )

    def solve(self, right: Floats) -> Floats:
        return self.inverse @ right @ self.covariance


@kernel
def _count_agreement(codes: NDArray[np.uint32], starts: Ints, columns: Ints, counts: Floats) -> int:
    latest, compared = np.full(len(starts), -1), 0
    for r in range(len(codes)):
        start, mate = starts[codes[r, CLASS_CELL]], latest[codes[r, HERD_CELL]]
        latest[codes[r, HERD_CELL]] = start
        if mate >= 0:
            compared += 1
            for k in range(starts[codes[r, CLASS_CELL] + 1] - start):
                column = np.uint64(columns[np.uint64(start + k)])
                counts[0, column] += 1.0
                counts[1, column] += column == columns[np.uint64(mate + k)]
    return compared

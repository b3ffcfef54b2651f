"""A second coarse correction, for national classes that whole herds share.

Take a breed that is kept in one herd, beside a single cow of another breed. Its level can rise while
that herd's test days fall, and only that cow's value has to follow. Such an error is so small a part
of the residual that the iteration would seem to have converged long before it is gone.

Each value of each key of a national effect (a breed, a season) is a candidate. For those that herd
mates tend to share, a column holds its levels less their mean on each herd level. The columns'
matrix is exact least squares, since a sample of cows would miss the few that matter.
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
_NEGLIGIBLE = 1e-9
# Least squares takes a cow's tests as independent, and so overstates what they say of her class.
_BOOST = 3.0


class Overlap(NamedTuple):
    """A partition's X'X, for the herd effect's rows and some candidates."""

    records: Floats  # per fixed row
    mixed: sparse.csr_array  # (fixed rows, candidates)
    square: Floats  # (candidates, candidates)


def candidates(problem: Problem, held: Flags) -> sparse.csr_array:
    """Return a column over the fixed rows for each value of each key. Without a herd effect there is none."""
    parts = [sparse.csr_array((len(held), 0))]
    if any(effect.dates is not None for effect in problem.effects):
        for effect, start in zip(problem.effects, problem.effect_starts, strict=False):
            rows = start + effect.terms * np.arange(effect.levels)
            if effect.ranks is not None and not held[start]:
                parts += [
                    sparse.csr_array((np.ones(len(rows)), (rows, rank)), (len(held), rank.max() + 1))
                    for rank in effect.ranks.T
                ]
    return sparse.hstack(parts, format="csr")


def agreement(partition: Partition, columns: sparse.csr_array) -> Floats:
    """Count for each candidate the records that follow a herd mate's, and those that agree with hers."""
    by_cell, counts = sparse.csr_array(partition.design @ columns), np.zeros((2, columns.shape[1]))
    by_cell.sort_indices()
    if by_cell.nnz:
        _count_agreement(
            partition.codes, by_cell.indptr.astype(np.int64), by_cell.indices.astype(np.int64), counts
        )
    return counts


def shared_by_herd_mates(counts: Floats, records: int) -> Ints:
    """Return the candidates that need a column, given the sum of the partitions' `agreement`."""
    chance, same = counts[0] / records, counts[1] / np.maximum(counts[0], 1)
    chosen = np.flatnonzero(same - chance > _SHARED * (1 - chance))
    return chosen[np.argsort(-counts[1, chosen] * same[chosen], kind="stable")[:MOST_COLUMNS]]


def overlap(partition: Partition, columns: sparse.csr_array) -> Overlap:
    codes, design = partition.codes, partition.design
    by_cell, cells = sparse.csr_array(design @ columns), design.shape[0]
    pairs = sparse.csr_array(
        (np.ones(len(codes)), (codes[:, HERD_CELL], codes[:, CLASS_CELL])), (cells, cells)
    )
    square = by_cell.T @ by_cell.multiply(pairs.sum(axis=0)[:, None])
    return Overlap(
        design.T @ pairs.sum(axis=1), sparse.csr_array(design.T @ (pairs @ by_cell)), square.toarray()
    )


def contrasts(
    problem: Problem, columns: sparse.csr_array, overlaps: Sequence[Overlap]
) -> tuple[sparse.csr_array, Floats]:
    """Return the columns less their herd levels' means, and a generalised inverse of their Z'X'XZ."""
    records, mixed = np.zeros(columns.shape[0]), sparse.csr_array(columns.shape)
    for rows, part in zip(problem.fixed_rows, overlaps, strict=True):
        records[rows] += part.records
        entries = part.mixed.tocoo()
        mixed += sparse.csr_array((entries.data, (rows[entries.row], entries.col)), columns.shape)
    means = sparse.csr_array(mixed.multiply(1 / np.maximum(records, 1)[:, None]))
    square = np.sum([part.square for part in overlaps], axis=0)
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
def _count_agreement(codes: NDArray[np.uint32], starts: Ints, columns: Ints, counts: Floats) -> None:
    latest = np.full(len(starts), -1)
    for r in range(len(codes)):
        start, mate = starts[codes[r, CLASS_CELL]], latest[codes[r, HERD_CELL]]
        latest[codes[r, HERD_CELL]] = start
        if mate >= 0:
            for k in range(starts[codes[r, CLASS_CELL] + 1] - start):
                column = np.uint64(columns[np.uint64(start + k)])
                counts[0, column] += 1.0
                counts[1, column] += column == columns[np.uint64(mate + k)]

"""A second coarse correction, for national classes that are nearly confounded.

Take a breed that is kept in one herd, beside a single cow of another breed. Its level can rise while
that herd's test days fall, and only that cow's value has to follow. Such an error is so small a part
of the residual that the iteration would seem to have converged long before it is gone.

Each value of each key of a national effect (a breed, a season) is a candidate. For those that herd
mates tend to share, or that are nearly nested in others, a column holds its levels less their mean
on each herd level. The columns' matrix is exact least squares, since a sample of cows would miss
the few that matter. All this is done trait by trait, since those few may lack one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lactara.solvers.arrays import Flags, Floats, Ints
from lactara.solvers.compiled import kernel
from lactara.solvers.problem import CLASS_CELL, HERD_CELL, PATTERN, Partition, Problem

MOST_COLUMNS = 500
# Of the way from chance to certainty that a herd mate has the same value.
_SHARED = 0.3
# An eigenvalue of the candidates' scaled X'X: the share of records that break a nesting.
_NEGLIGIBLE, _NEARLY_NESTED = 1e-9, 0.01
# Least squares takes a cow's tests as independent, and so overstates what they say of her class.
_BOOST = 3.0


class Overlap(NamedTuple):
    """A partition's X'X, for the herd effect's rows and some candidates, with one trait's weights."""

    records: Floats  # per fixed row
    mixed: sparse.csr_array  # (fixed rows, candidates)


def candidates(problem: Problem, held: Flags) -> sparse.csr_array:
    """Return a column over the fixed rows for each value of each key."""
    parts = [sparse.csr_array((len(held), 0))]
    for effect, start in zip(problem.effects, problem.effect_starts, strict=False):
        rows = (
            start + effect.terms * np.arange(effect.levels)[:, None] + np.arange(len(effect.flat))
        ).ravel()
        if effect.ranks is not None and effect.prior is None and effect.levels and not held[start]:
            weights, shared = np.tile(effect.flat, effect.levels), len(effect.flat)
            parts += [
                sparse.csr_array((weights, (rows, np.repeat(rank, shared))), (len(held), rank.max() + 1))
                for rank in effect.ranks.T
            ]
    return sparse.hstack(parts, format="csr")


def screen(
    partition: Partition, columns: sparse.csr_array, cell_weights: Floats
) -> tuple[Floats, sparse.csr_array]:
    """Return how each candidate agrees among herd mates, and the candidates' X'X, with the traits stacked.

    The counts are of its records that follow a herd mate's, of those that agree with hers, and of
    all such pairs. `cell_weights` holds the diagonal of Σ R⁻¹ for each class cell.
    """
    by_cell = sparse.csr_array(partition.design @ columns)
    by_cell.sort_indices()
    counts = np.zeros((cell_weights.shape[1], 3, columns.shape[1]))
    starts, places = by_cell.indptr.astype(np.int64), by_cell.indices.astype(np.int64)
    for own, observed in zip(counts, partition.pattern_observed.T, strict=True):
        if by_cell.nnz:
            own[2] = _count_agreement(partition.codes, observed.copy(), starts, places, own)
    return counts, sparse.vstack(
        [by_cell.T @ by_cell.multiply(own[:, None]) for own in cell_weights.T], format="csr"
    )


def choose(counts: Floats, squares: sparse.csr_array) -> tuple[Ints, list[Floats]]:
    """Take the sums of the partitions' `screen`. Return the candidates that need a column, and their X'X by trait."""
    count = counts.shape[2]
    by_trait, needed = (
        [squares[trait * count : (trait + 1) * count] for trait in range(len(counts))],
        np.zeros(count, bool),
    )
    for own, square in zip(counts, by_trait, strict=True):
        chance, same = own[:2] / np.maximum(own[[2, 0]], 1)
        needed |= same - chance > _SHARED * (1 - chance)
        largest = np.argsort(-own[0], kind="stable")[:MOST_COLUMNS]
        values, vectors = np.linalg.eigh(_scaled(square[largest][:, largest].toarray())[0])
        needed[largest] |= (vectors[:, (values > _NEGLIGIBLE) & (values < _NEARLY_NESTED)] ** 2).sum(
            axis=1
        ) > 1e-4
    chosen = np.flatnonzero(needed)
    chosen = chosen[np.argsort(-counts[:, 0, chosen].sum(axis=0), kind="stable")[:MOST_COLUMNS]]
    return chosen, [square[chosen][:, chosen].toarray() for square in by_trait]


def _scaled(square: Floats) -> tuple[Floats, Floats]:
    scale = 1 / np.sqrt(np.where(square.diagonal() > 0, square.diagonal(), np.inf))
    return square * scale * scale[:, None], scale


def overlaps(partition: Partition, columns: sparse.csr_array, precision: Floats) -> list[Overlap]:
    """`precision` holds R⁻¹ for each pattern."""
    codes, design, records = partition.codes, partition.design, len(partition.codes)
    cells, by_cell, found = design.shape[0], design @ columns, []
    order = sparse.csc_array(
        (np.ones(records), codes[:, HERD_CELL], np.arange(records + 1)), (cells, records)
    ).tocsr()
    for diagonal in np.einsum("ptt->tp", precision):
        weights = diagonal[codes[:, PATTERN]] * (partition.weight if len(partition.weight) else 1.0)
        pairs = sparse.csr_array(
            (weights[order.indices], codes[order.indices, CLASS_CELL], order.indptr), (cells, cells)
        )
        found.append(
            Overlap(design.T @ (pairs @ np.ones(cells)), sparse.csr_array(design.T @ (pairs @ by_cell)))
        )
    return found


def contrasts(
    problem: Problem, columns: sparse.csr_array, square: Floats, overlaps: Sequence[Overlap]
) -> tuple[sparse.csr_array, Floats]:
    """Return the columns less their herd levels' means, and F with F F' a generalised inverse of their Z'X'XZ."""
    records, mixed = np.zeros(columns.shape[0]), sparse.csr_array(columns.shape)
    for rows, part in zip(problem.fixed_rows, overlaps, strict=True):
        records[rows] += part.records
        entries = part.mixed.tocoo()
        mixed += sparse.csr_array((entries.data, (rows[entries.row], entries.col)), columns.shape)
    means = sparse.csr_array(mixed.multiply(1 / np.where(records > 0, records, np.inf)[:, None]))
    scaled, scale = _scaled(square)
    values, vectors = np.linalg.eigh(scaled - (mixed.T @ means).toarray() * scale * scale[:, None])
    kept = values > _NEGLIGIBLE
    return sparse.csr_array(columns - means), scale[:, None] * (
        vectors[:, kept] / np.sqrt(values[kept])
    ) @ vectors[:, kept].T


class ContrastSolver:
    """Solves for each trait with its own columns, and links the traits as the records' mean R⁻¹ does."""

    def __init__(self, roots: Floats, precision: Floats) -> None:
        self.roots, self.columns = roots, roots.shape[0] * roots.shape[1]
        self.links = _BOOST * np.linalg.pinv(_scaled(precision)[0], hermitian=True)

    def solve(self, right: Floats) -> Floats:
        traits, count, _ = self.roots.shape
        halves = self.links @ np.einsum("tij,tit->tj", self.roots, right.reshape(traits, count, traits))
        return np.einsum("tij,tj,tu->tiu", self.roots, halves, np.eye(traits)).reshape(right.shape)


@kernel
def _count_agreement(
    codes: NDArray[np.uint32], observed: Flags, starts: Ints, columns: Ints, counts: Floats
) -> int:
    latest, compared = np.full(len(starts), -1), 0
    for r in range(len(codes)):
        if not observed[codes[r, PATTERN]]:
            continue
        cell, mate = np.int64(codes[r, CLASS_CELL]), latest[codes[r, HERD_CELL]]
        latest[codes[r, HERD_CELL]] = cell
        if mate >= 0:
            compared += 1
            for k in range(min(starts[cell + 1] - starts[cell], starts[mate + 1] - starts[mate])):
                column = np.uint64(columns[np.uint64(starts[cell] + k)])
                counts[0, column] += 1.0
                counts[1, column] += column == columns[np.uint64(starts[mate] + k)]
    return compared

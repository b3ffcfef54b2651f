"""The coarse correction Z (Z'CZ)⁻¹ Z', which removes the slowest errors.

The columns of Z are hat functions of the test date, the national fixed levels, and the mean of all
animals on each variate. Z'CZ comes from a sample of cows.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from lactara.solvers.arrays import Flags, Floats, Ints
from lactara.solvers.model import Model
from lactara.solvers.problem import Ancestry, FixedEffect, Problem

DAYS_BETWEEN_KNOTS = 180
MOST_KNOTS = 100
MOST_NATIONAL_EQUATIONS = 2400
# With a unit diagonal, a smaller pivot is rounding error: the column depends on the others.
_SMALLEST_PIVOT = 1e-10


@dataclass(frozen=True, slots=True, kw_only=True)
class CoarseColumns:
    matrix: sparse.csr_array  # (n_fixed_rows, n_columns)
    pooled: list[bool]  # per effect: whether its levels share columns


def coarse_columns(problem: Problem, held: Flags) -> CoarseColumns:
    """Return the part of Z for one trait's fixed rows, leaving out those that are `held` at zero."""
    effects, parts = problem.effects, {}
    national = sorted((i for i, e in enumerate(effects) if e.dates is None), key=lambda i: effects[i].rows)
    room = MOST_NATIONAL_EQUATIONS // problem.model.traits
    for served, index in enumerate(national):
        parts[index] = _pooled_levels(effects[index], room // (len(national) - served))
        room -= parts[index].shape[1]
    blocks = [parts[i] if i in parts else _by_date(effect) for i, effect in enumerate(effects)]
    matrix = sparse.block_diag([*blocks, sparse.csr_array((0, 0))], format="csr")
    pooled = [i not in parts or parts[i].shape[1] < effect.rows for i, effect in enumerate(effects)]
    return CoarseColumns(matrix=sparse.csr_array(matrix.multiply(~held[:, None])), pooled=pooled)


def _by_date(effect: FixedEffect) -> sparse.csr_array:
    assert effect.dates is not None
    hats = _hats(effect.dates, effect.terms)
    if effect.gains is None:
        return hats
    # When all animals rise, each herd's levels must fall by its own scale.
    return sparse.hstack(
        [hats, hats.multiply(np.repeat(effect.gains - 1, effect.terms)[:, None])], format="csr"
    )


def _hats(dates: Floats, terms: int) -> sparse.csr_array:
    if not len(dates):
        return sparse.csr_array((0, 0))
    span = np.ptp(dates)
    intervals = int(np.clip(np.ceil(span / DAYS_BETWEEN_KNOTS), 1, MOST_KNOTS))
    position = (dates - dates.min()) / max(span, 1.0) * intervals
    knot = np.minimum(position.astype(np.int64), intervals - 1)
    weights = np.column_stack([knot + 1 - position, position - knot]).ravel()
    knots = np.column_stack([knot, knot + 1]).ravel()
    hats = sparse.csr_array(
        (weights, knots, 2 * np.arange(len(dates) + 1)), shape=(len(dates), intervals + 1)
    )
    return hats if terms == 1 else sparse.csr_array(sparse.kron(hats, sparse.eye_array(terms), format="csr"))


def _pooled_levels(effect: FixedEffect, room: int) -> sparse.csr_array:
    """Give each level a column per term, pooling by the last of its keys until `room` columns suffice."""
    pool, most = np.arange(effect.levels), max(1, room // effect.terms)
    if effect.levels > most and effect.ranks is not None:
        pool = np.zeros(effect.levels, np.int64)
        for rank in effect.ranks.T.astype(np.int64):
            classes = rank.max() + 1
            bins = min(classes, max(1, most // (pool.max() + 1)))
            pool = np.unique(pool * bins + rank * bins // classes, return_inverse=True)[1]
    columns = (pool[:, None] * effect.terms + np.arange(effect.terms)).ravel()
    shape = (effect.rows, columns.max(initial=-1) + 1)
    return sparse.csr_array((np.ones(effect.rows), columns, np.arange(effect.rows + 1)), shape)


class CoarseSolver:
    """Solves with Z'CZ, leaving out the columns that depend on others."""

    def __init__(self, sampled: Floats, model: Model, transform: Floats, mean_precision: float) -> None:
        """`sampled` is the sum of the partitions' `HerdEquations.sampled_matrix`."""
        self.traits, self.fixed = model.traits, len(sampled) - model.width
        by_term = transform.reshape(model.lactations, model.traits, model.terms, transform.shape[1])
        mean = by_term.transpose(0, 2, 1, 3).reshape(transform.shape)
        side = sampled[:, self.fixed :] @ mean
        corner = mean.T @ side[self.fixed :] + mean_precision * np.eye(transform.shape[1])
        side = side[: self.fixed]
        matrix = np.block([[sampled[: self.fixed, : self.fixed], side], [side.T, corner]])
        diagonal = np.diag(matrix)
        scale = np.where(diagonal > 0, 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0)), 0.0)
        self.kept, self.root = np.zeros(0, np.int64), np.zeros((0, 0))
        if scale.any():
            matrix *= scale
            matrix *= scale[:, None]
            root, order, rank, _ = lapack.dpstrf(matrix.T, tol=_SMALLEST_PIVOT, lower=True, overwrite_a=True)
            self.kept, self.root = order[:rank] - 1, np.asfortranarray(root[:rank, :rank])
        self.scale = scale[self.kept]

    def solve(self, levels: Floats, mean: Floats) -> tuple[Floats, Floats, float]:
        """Return e = (Z'CZ)⁻¹ g in its two parts, and g'e."""
        right = np.concatenate([levels.ravel(), mean])
        solved, square = np.zeros_like(right), 0.0
        if len(self.kept):
            half = blas.dtrsv(self.root, right[self.kept] * self.scale, lower=True)
            square = float(half @ half)
            solved[self.kept] = blas.dtrsv(self.root, half, lower=True, trans=1) * self.scale
        return solved[: self.fixed].reshape(-1, self.traits), solved[self.fixed :], square


def mean_precision(ancestry: Ancestry, animals: Flags | Ints) -> float:
    """Return 1'A⁻¹1 over these animals, which include their own ancestors."""
    unexplained = 1.0 - 0.5 * (ancestry.sire >= 0) - 0.5 * (ancestry.dam >= 0)
    return float((ancestry.precision * unexplained**2)[animals].sum())

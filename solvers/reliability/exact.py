"""Error variances from the inverse of the equations, for populations small enough to factor them densely."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas, lapack

from lactara.solvers.accelerated.arrangement import prior_of
from lactara.solvers.arrays import Floats, Ints
from lactara.solvers.descent import inverse_relationship
from lactara.solvers.herds.correlated import within_lactation
from lactara.solvers.model import Model, covariance_root
from lactara.solvers.problem import CLASS_CELL, DAY, HERD_CELL, PATTERN, Partition, Problem

MOST_EQUATIONS = 24_000  # 4.6 GB
_SMALLEST_PIVOT = 1e-9


def exact_equations(problem: Problem) -> int:
    rank = covariance_root(problem.model.genetic).shape[1]
    return (len(problem.ancestry) - problem.ancestry.groups) * rank + int(
        problem.effect_starts[-1]
    ) * problem.model.traits


def exact_error_variances(problem: Problem, partitions: Sequence[Partition], weights: Floats) -> Floats:
    """Return w'C w for each animal after the groups, and each column w of `weights`.

    With a = F ã and F F' = K_G, C comes from the inverse of Z'MZ - Z'MX (X'MX)⁻ X'MZ + A⁻¹ ⊗ I,
    where M is the inverse of the covariance of a cow's tests, given her a. X'MX includes the priors
    of further random effects.
    """
    model, ancestry, root = (
        problem.model,
        problem.ancestry.without_groups(),
        covariance_root(problem.model.genetic),
    )
    animals, rank, fixed_size = len(ancestry), root.shape[1], problem.effect_starts[-1] * model.traits
    matrix = np.zeros((animals * rank,) * 2, order="F")
    fixed, mixed = np.zeros((fixed_size, fixed_size)), np.zeros((fixed_size, animals * rank))
    for partition, cows, rows in zip(partitions, problem.cows, problem.fixed_rows, strict=True):
        codes = partition.codes
        design = partition.design[codes[:, HERD_CELL]] + partition.design[codes[:, CLASS_CELL]]
        for cow, animal in enumerate(cows - problem.ancestry.groups):
            columns, x, z, precision = _cow(partition, design, model, cow)
            at, own = (
                (rows[columns, None] * model.traits + np.arange(model.traits)).ravel(),
                slice(animal * rank, (animal + 1) * rank),
            )
            z = z @ model.widen(root)
            fixed[np.ix_(at, at)] += x.T @ precision @ x
            mixed[at, own], matrix[own, own] = x.T @ precision @ z, z.T @ precision @ z

    priors = prior_of(problem).matrix(problem.effect_starts[-1]).tocoo()
    np.add.at(fixed, (priors.row, priors.col), priors.data)
    prior = inverse_relationship(ancestry).tocoo()
    for variate in range(rank):
        matrix[prior.row * rank + variate, prior.col * rank + variate] += prior.data
    if fixed.any():
        scale = 1 / np.sqrt(np.where(fixed.diagonal() > 0, fixed.diagonal(), np.inf))
        factor, order, count, _ = lapack.dpstrf(
            (fixed * scale * scale[:, None]).T, tol=_SMALLEST_PIVOT, lower=True
        )
        kept = order[:count] - 1
        mixed = linalg.solve_triangular(factor[:count, :count], mixed[kept] * scale[kept, None], lower=True)
        matrix = blas.dsyrk(-1.0, mixed, 1.0, matrix, trans=1, overwrite_c=True)
    inverse = lapack.dtrtri(linalg.cholesky(matrix, overwrite_a=True, check_finite=False), overwrite_c=True)[
        0
    ]
    canonical = weights.T @ root
    return np.array(
        [
            ((canonical @ inverse[i * rank : (i + 1) * rank, i * rank :]) ** 2).sum(axis=1)
            for i in range(animals)
        ]
    )


def _cow(
    partition: Partition, design: sparse.csr_array, model: Model, cow: int
) -> tuple[Ints, Floats, Floats, Floats]:
    """Return her fixed rows, and X, Q and M with a row for each of her observations."""
    first, last = partition.cow_start[cow : cow + 2]
    starts = partition.lactation_start[first : last + 1]
    tests, codes = slice(starts[0], starts[-1]), partition.codes[starts[0] : starts[-1]]
    seen, traits = partition.pattern_observed[codes[:, PATTERN]].ravel(), np.eye(model.traits)
    columns = np.unique(design[tests].indices)
    x = np.kron(design[tests][:, columns].toarray(), traits)[seen]
    lactations = np.eye(model.lactations)[np.repeat(partition.lactation[first:last], np.diff(starts))]
    basis = partition.basis[codes[:, DAY], : model.terms]
    q = np.einsum("rl,tu,rj->rtluj", lactations, traits, basis).reshape(-1, model.width)[seen]
    residuals = model.residuals[partition.pattern_class[codes[:, PATTERN]]]
    if len(partition.weight):
        residuals = residuals / partition.weight[tests, None, None]
    permanent = q[:, model.permanent_places]
    residual = linalg.block_diag(*residuals)
    if model.within_cow is not None:
        shares = (
            within_lactation(partition, model.within_cow, np.arange(*span)) for span in pairwise(starts)
        )
        residual += np.kron(linalg.block_diag(*shares), model.within_cow.matrix)
    covariance = residual[np.ix_(seen, seen)] + permanent @ model.permanent @ permanent.T
    return columns, x, q, np.linalg.inv(covariance)

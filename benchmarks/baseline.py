"""The field's method, for comparison: conjugate gradients on the full equations, by iteration on data.

It is written here, and is no rival's program. It is compiled and threaded, and its preconditioner
holds a single-precision block for each animal, permanent effect and fixed level. It shares only the
coded arrays and two sparse products with Lactara. It needs equally many genetic and permanent terms, and no weights.
"""

import time
from collections.abc import Callable, Iterator

import numba
import numpy as np
from numba import prange
from threadpoolctl import threadpool_limits

from lactara.solvers.arrays import Floats, Ints, Singles
from lactara.solvers.problem import Partition, Problem
from lactara.solvers.rows import add_transposed, compressed, multiply

serial = numba.njit(cache=True, fastmath=True)
threaded = numba.njit(cache=True, fastmath=True, parallel=True)
_CHUNK = 512


def time_to_accuracy(
    problem: Problem, partition: Partition, error: Callable[[Floats], float], tolerance: float
) -> tuple[int, float]:
    """Return the iterations and seconds until the true error, looked at every fifth time, is within tolerance.

    No stopping rule could know that moment. Compiling and measuring the error are not timed.
    """
    with threadpool_limits(1, "blas"):
        next(_solutions(problem, partition))
        seconds, resumed = 0.0, time.perf_counter()
        for count, genetic in enumerate(_solutions(problem, partition), 1):
            seconds += time.perf_counter() - resumed
            if count % 5 == 0 and error(genetic) <= tolerance:
                return count, seconds
            resumed = time.perf_counter()
    raise AssertionError


def _solutions(problem: Problem, partition: Partition) -> Iterator[Floats]:
    equations = _Equations(problem, partition)
    x, residual, direction, work = np.zeros((4, equations.size))
    equations.multiply(x, residual, partition.y)
    square = 1.0
    while True:
        square, before = equations.precondition(residual, work), square
        _turn(square / before, work, direction)
        equations.multiply(direction, work, partition.y[:0])
        _step(square / _dot(direction, work), direction, work, x, residual)
        yield equations.parts(x)[1]


class _Equations:
    def __init__(self, problem: Problem, partition: Partition) -> None:
        model, ancestry = problem.model, problem.ancestry
        assert model.genetic_terms == model.permanent_terms
        assert not len(partition.weight)
        self.model, self.design, self.cows = model, partition.design, problem.cows[0]
        self.pedigree = ((0,) * model.width, ancestry.sire, ancestry.dam, ancestry.precision)
        self.shapes = [
            (self.design.shape[1], model.traits),
            (len(ancestry), model.width),
            (partition.cows, model.width),
        ]
        self.ends = np.cumsum([rows * columns for rows, columns in self.shapes])
        self.size, self.priors = self.ends[-1], [np.linalg.inv(k) for k in (model.genetic, model.permanent)]
        precision = model.precisions(partition.pattern_class, partition.pattern_observed)
        offset = (
            np.repeat(partition.lactation, np.diff(partition.lactation_start)) * model.traits * model.terms
        )
        sizes = ((0,) * model.traits, (0,) * model.terms)
        self.records = (
            *sizes,
            partition.first_record,
            partition.codes,
            offset.astype(np.uint16),
            partition.basis,
            precision,
        )

        own = ancestry.precision.copy()
        for parent in (ancestry.sire, ancestry.dam):
            own += np.bincount(parent + 1, ancestry.precision / 4, len(own) + 1)[1:]
        self.others = np.setdiff1d(np.arange(len(own)), self.cows)
        self.other_scale = 1 / own[self.others]
        weights = (own[self.cows], np.ones(partition.cows))
        self.blocks = [_cow_blocks(*self.records, *pair) for pair in zip(weights, self.priors, strict=True)]
        cells, patterns = self.design.shape[0], len(precision)
        codes = partition.codes.astype(np.int64)
        counts = np.bincount((codes[:, :2] * patterns + codes[:, 3:]).ravel(), minlength=cells * patterns)
        fixed = np.tensordot(self.design.power(2).T @ counts.reshape(cells, patterns), precision, 1)
        self.fixed_blocks = np.linalg.inv(fixed + (fixed == 0) * np.eye(model.traits)).astype(np.float32)
        self.cell_totals = np.empty((numba.get_num_threads(), cells, model.traits))
        self.cells, self.compressed = np.empty((cells, model.traits)), compressed(self.design)
        self.related = np.empty(self.shapes[1])

    def parts(self, vector: Floats) -> list[Floats]:
        return [
            part.reshape(shape) for part, shape in zip(np.split(vector, self.ends), self.shapes, strict=False)
        ]

    def multiply(self, vector: Floats, out: Floats, y: Floats) -> None:
        (fixed, genetic, permanent), results = self.parts(vector), self.parts(out)
        _times_inverse_relationship(*self.pedigree, genetic, self.related)
        _times(self.related, self.priors[0], results[1])
        _times(permanent, self.priors[1], results[2])
        self.cell_totals.fill(0.0)
        multiply(self.records[0], self.compressed, fixed, self.cells)
        inputs = (y, self.cells, genetic, permanent)
        _add_records(self.pedigree[0], *self.records, self.cows, *inputs, self.cell_totals, *results[1:])
        results[0].fill(0.0)
        add_transposed(self.records[0], self.compressed, self.cell_totals.sum(axis=0), results[0])

    def precondition(self, vector: Floats, out: Floats) -> float:
        """Return vector'out."""
        parts, results = self.parts(vector), self.parts(out)
        square = _times_prior(
            self.pedigree[0], self.model.genetic, self.other_scale, self.others, parts[1], results[1]
        )
        rows = (
            np.arange(len(parts[0]), dtype=np.int32),
            self.cows,
            np.arange(len(self.cows), dtype=np.int32),
        )
        for blocks, own, part, result in zip(
            [self.fixed_blocks, *self.blocks], rows, parts, results, strict=True
        ):
            square += _times_blocks((0,) * part.shape[1], blocks, own, part, result)
        return square


@threaded
def _add_records(
    size: tuple, by_trait: tuple, by_term: tuple, first: Ints, codes: Ints, offset: Ints, basis: Floats,
    precision: Floats, cows: Ints, y: Floats, cells: Floats, genetic: Floats, permanent: Floats,
    cell_totals: Floats, genetic_totals: Floats, permanent_totals: Floats,
) -> None:  # fmt: skip
    traits, terms, threads, width = len(by_trait), len(by_term), len(cell_totals), len(size)
    for thread in prange(threads):
        curve, total, fit, own_cells = np.empty(width), np.empty(width), np.empty(traits), cell_totals[thread]
        for cow in range(thread * len(cows) // threads, (thread + 1) * len(cows) // threads):
            animal = np.uint64(cows[cow])
            for k in range(width):
                curve[k], total[k] = genetic[animal, k] + permanent[cow, k], 0.0
            for r in range(np.uint64(first[cow]), np.uint64(first[cow + 1])):
                herd, other, day, pattern, at = codes[r, 0], codes[r, 1], codes[r, 2], codes[r, 3], offset[r]
                for t in range(traits):
                    value = cells[herd, t] + cells[other, t] + (y[r, t] if len(y) else 0.0)
                    for j in range(terms):
                        value += basis[day, j] * curve[at + t * terms + j]
                    fit[t] = value
                for t in range(traits):
                    value = 0.0
                    for u in range(traits):
                        value += precision[pattern, t, u] * fit[u]
                    own_cells[herd, t] += value
                    own_cells[other, t] += value
                    for j in range(terms):
                        total[at + t * terms + j] += basis[day, j] * value
            for k in range(width):
                genetic_totals[animal, k] += total[k]
                permanent_totals[cow, k] += total[k]


@threaded
def _cow_blocks(
    by_trait: tuple, by_term: tuple, first: Ints, codes: Ints, offset: Ints, basis: Floats, precision: Floats,
    weights: Floats, prior: Floats,
) -> Singles:  # fmt: skip
    """Return (Q'R⁻¹Q + weight × prior)⁻¹ for each cow."""
    terms, span = len(by_term), len(by_trait) * len(by_term)
    out = np.empty((len(weights), len(prior), len(prior)), np.float32)
    for cow in prange(len(weights)):
        block = weights[cow] * prior
        for r in range(first[cow], first[cow + 1]):
            for i in range(span):
                for k in range(span):
                    curves = basis[codes[r, 2], i % terms] * basis[codes[r, 2], k % terms]
                    block[offset[r] + i, offset[r] + k] += (
                        curves * precision[codes[r, 3], i // terms, k // terms]
                    )
        out[cow] = np.linalg.inv(block)
    return out


@serial
def _times_inverse_relationship(
    size: tuple, sire: Ints, dam: Ints, precision: Floats, x: Floats, out: Floats
) -> None:
    sampling = np.empty(len(size))
    for i in range(len(x)):
        father, mother = np.uint64(max(sire[i], 0)), np.uint64(max(dam[i], 0))
        paternal, maternal = 0.5 * (sire[i] >= 0), 0.5 * (dam[i] >= 0)
        for k in range(len(size)):
            sampling[k] = precision[i] * (x[i, k] - paternal * x[father, k] - maternal * x[mother, k])
        for k in range(len(size)):
            out[i, k] = sampling[k]
        for k in range(len(size)):
            out[father, k] -= paternal * sampling[k]
        for k in range(len(size)):
            out[mother, k] -= maternal * sampling[k]


@threaded
def _times(rows: Floats, matrix: Floats, out: Floats) -> None:
    for chunk in prange(-(-len(rows) // _CHUNK)):
        span = slice(chunk * _CHUNK, (chunk + 1) * _CHUNK)
        np.dot(rows[span], matrix, out[span])


@threaded
def _times_blocks(size: tuple, blocks: Singles, rows: Ints, x: Floats, out: Floats) -> float:
    square = 0.0
    for n in prange(len(rows)):
        row = np.uint64(rows[n])
        for i in range(len(size)):
            value = 0.0
            for k in range(len(size)):
                value += blocks[n, i, k] * x[row, k]
            out[row, i] = value
            square += value * x[row, i]
    return square


@threaded
def _times_prior(size: tuple, genetic: Floats, scales: Floats, rows: Ints, x: Floats, out: Floats) -> float:
    square = 0.0
    for n in prange(len(rows)):
        row = np.uint64(rows[n])
        for i in range(len(size)):
            value = 0.0
            for k in range(len(size)):
                value += genetic[i, k] * x[row, k]
            out[row, i] = scales[n] * value
            square += scales[n] * value * x[row, i]
    return square


@threaded
def _dot(left: Floats, right: Floats) -> float:
    value = 0.0
    for i in prange(len(left)):
        value += left[i] * right[i]
    return value


@threaded
def _turn(share: float, solved: Floats, direction: Floats) -> None:
    for i in prange(len(solved)):
        direction[i] = share * direction[i] + solved[i]


@threaded
def _step(length: float, direction: Floats, product: Floats, x: Floats, residual: Floats) -> None:
    for i in prange(len(x)):
        x[i], residual[i] = x[i] + length * direction[i], residual[i] - length * product[i]

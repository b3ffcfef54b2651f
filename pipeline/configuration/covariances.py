"""Checks a covariance file, and cuts it to the traits and lactations that are modelled."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lactara.pipeline.configuration.covariance_file import CovarianceFile, CovarianceFunction
from lactara.pipeline.configuration.limits import MOST_COEFFICIENTS
from lactara.pipeline.errors import InputError
from lactara.solvers.arrays import Floats, Ints
from lactara.solvers.basis import Functions
from lactara.solvers.model import Model

# On the correlation scale, differences and negative eigenvalues below these are rounding.
_ASYMMETRY, _NEGATIVE_EIGENVALUE, _SINGULAR_RESIDUAL = 1e-6, 1e-9, 1e-8


class Stage(NamedTuple):
    """The days of one lactation to which a residual matrix applies."""

    low: float
    high: float
    residual: int


@dataclass(frozen=True, slots=True, kw_only=True)
class Covariances:
    traits: tuple[str, ...]
    lactations: tuple[int, ...]
    basis: Functions
    model: Model
    stages: Sequence[Sequence[Stage]]  # per lactation, in order

    @property
    def days(self) -> tuple[float, float]:
        """The first and last day that the basis and every lactation's residual classes cover."""
        low = max(self.basis.low, *(stages[0].low for stages in self.stages))
        return low, min(self.basis.high, *(stages[-1].high for stages in self.stages))

    def residual_class(self, lactation: Ints, dim: Floats) -> Ints:
        """Return the residual matrix for positions among the lactations and days within `days`."""
        found = np.zeros(len(dim), np.int32)
        for position, stages in enumerate(self.stages):
            chosen = lactation == position
            stage = np.searchsorted([stage.low for stage in stages], dim[chosen], "right") - 1
            found[chosen] = np.array([stage.residual for stage in stages])[stage]
        return found

    def coefficient_names(self, terms: int) -> list[str]:
        return [f"{trait}_l{n}_c{j}" for n in self.lactations for trait in self.traits for j in range(terms)]


def select_covariances(
    path: Path, file: CovarianceFile, traits: Sequence[str], lactations: Sequence[int]
) -> Covariances:
    basis = file.basis.functions()
    if file.basis.range and basis.low == basis.high:
        raise InputError(
            f"{path}: `basis.range` starts and ends at day {basis.low:g}. Give two different days."
        )
    if file.genetic is None:
        raise InputError(
            f"{path}: `genetic` is missing. Add it: a [genetic] table with `terms` and `matrix`."
        )
    trait_rows = [file.traits.index(trait) for trait in traits]
    lactation_rows = [file.lactations.index(lactation) for lactation in lactations]

    def function(name: str, given: CovarianceFunction | None) -> Floats:
        if given is None:
            return np.zeros((0, 0))
        shape = (len(file.lactations), len(file.traits), given.terms)
        reason = "{} lactations × {} traits × {} terms".format(*shape)
        if np.prod(shape) > MOST_COEFFICIENTS:
            raise InputError(
                f"{path}: `{name}` has {np.prod(shape):,} coefficients per animal ({reason}), and the limit is "
                f"{MOST_COEFFICIENTS}. Evaluate the traits in separate groups."
            )
        matrix = checked_matrix(f"{path}: `{name}.matrix`", given.matrix, int(np.prod(shape)), reason)
        rows = np.arange(len(matrix)).reshape(shape)[lactation_rows][:, trait_rows].ravel()
        return matrix[np.ix_(rows, rows)]

    genetic, permanent = function("genetic", file.genetic), function("permanent", file.permanent)
    if not genetic.any():
        raise InputError(
            f"{path}: `genetic.matrix` is zero for the modelled traits. Give them a genetic variance."
        )
    residuals = []
    for number, residual in enumerate(file.residual, 1):
        place = f"{path}: `residual[{number}].matrix`"
        matrix = checked_matrix(place, residual.matrix, len(file.traits), "one for each trait")
        residuals.append(matrix[np.ix_(trait_rows, trait_rows)])
        if np.linalg.eigvalsh(_correlations(residuals[-1]))[0] < _SINGULAR_RESIDUAL:
            raise InputError(f"{place} is singular. Give every trait a residual variance of its own.")
        if residual.lactation is not None and residual.lactation not in file.lactations:
            raise InputError(
                f"{path}: `residual[{number}].lactation` is {residual.lactation}, which is not in "
                f"`lactations` {file.lactations}. Correct one of them."
            )
    model = Model(
        traits=len(traits),
        lactations=len(lactations),
        genetic=genetic,
        permanent=permanent,
        residuals=np.array(residuals),
    )
    return Covariances(
        traits=tuple(traits),
        lactations=tuple(lactations),
        basis=basis,
        model=model,
        stages=[_stages(path, file, lactation) for lactation in lactations],
    )


def checked_matrix(place: str, rows: list[list[float]], order: int, reason: str) -> Floats:
    if len(rows) != order:
        raise InputError(f"{place} has {len(rows)} rows but needs {order} ({reason}). Correct its size.")
    for number, row in enumerate(rows, 1):
        if len(row) != order:
            raise InputError(
                f"{place} has {len(row)} numbers in row {number} but needs {order}. Write it in full."
            )
    matrix = np.array(rows, float)
    if (np.diag(matrix) < 0).any():
        at = int(np.diag(matrix).argmin())
        raise InputError(f"{place} has the negative variance {matrix[at, at]:g} in row {at + 1}. Correct it.")
    scaled = _correlations(matrix)
    i, j = np.unravel_index(np.abs(scaled - scaled.T).argmax(), scaled.shape)
    if abs(scaled[i, j] - scaled[j, i]) > _ASYMMETRY:
        raise InputError(
            f"{place} is not symmetric: row {i + 1}, column {j + 1} is {rows[i][j]}, but row {j + 1}, "
            f"column {i + 1} is {rows[j][i]}. Correct the one that is wrong."
        )
    matrix = (matrix + matrix.T) / 2
    if np.linalg.eigvalsh((scaled + scaled.T) / 2)[0] < -_NEGATIVE_EIGENVALUE * order:
        raise InputError(
            f"{place} has the negative eigenvalue {np.linalg.eigvalsh(matrix)[0]:.4g}, so it is no covariance "
            "matrix. Look for a slip, write it with more digits, or bend it first."
        )
    return matrix


def _correlations(matrix: Floats) -> Floats:
    deviation = np.sqrt(np.diag(matrix))
    scale = np.where(deviation > 0, deviation, 1.0)
    return matrix / np.outer(scale, scale)


def _stages(path: Path, file: CovarianceFile, lactation: int) -> list[Stage]:
    basis = file.basis.functions()
    whole = [basis.low, basis.high]
    stages = sorted(
        Stage((residual.dim or whole)[0], (residual.dim or whole)[1], index)
        for index, residual in enumerate(file.residual)
        if residual.lactation in (None, lactation)
    )
    if not stages:
        raise InputError(f"{path}: no [[residual]] applies to lactation {lactation}. Add one.")
    for before, after in pairwise(stages):
        both = f"{path}: `residual[{before.residual + 1}]` and `residual[{after.residual + 1}]`"
        if after.low <= before.high:
            raise InputError(
                f"{both} overlap on days {after.low:g} to {min(before.high, after.high):g} of lactation "
                f"{lactation}. Give each day one class; both ends of `dim` count."
            )
        if after.low > before.high + 1:
            raise InputError(
                f"{both} leave a gap on days {before.high + 1:g} to {after.low - 1:g} of lactation "
                f"{lactation}. Widen one of them."
            )
    return stages

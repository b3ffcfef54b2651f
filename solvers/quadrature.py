"""Means over a span of days, and what follows from them for a basis."""

from collections.abc import Iterable, Sequence

import numpy as np

from lactara.solvers.arrays import Floats
from lactara.solvers.basis import Functions, Spline, Wilmink

# Exact for the product of two polynomials of 24 terms.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


def quadrature(bases: Iterable[Functions], low: float, high: float) -> tuple[Floats, Floats]:
    """Return days and weights that give the mean of products of these bases' functions from `low` to `high`."""
    if low == high:
        return np.array([low], float), np.ones(1)
    breaks = [day for basis in bases for day in _breaks(basis, low)]
    edges = np.unique(np.clip([low, *breaks, high], low, high))
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (_NODES + 1)).ravel(), (half * _WEIGHTS).ravel() / (high - low)


def mean_products(basis: Functions, terms: int, low: float, high: float) -> Floats:
    """Return the mean of φφ' from `low` to `high`."""
    days, weights = quadrature([basis], low, high)
    values = basis.at(days, terms)
    return values.T @ (weights[:, None] * values)


def projection(source: Functions, source_terms: int, target: Functions, target_terms: int) -> Floats:
    """Return the T for which the target's curve of Tc is nearest to the source's of c, over the target's days."""
    days, weights = quadrature([source, target], target.low, target.high)
    old, new = (
        np.sqrt(weights)[:, None] * basis.at(days, terms)
        for basis, terms in ((source, source_terms), (target, target_terms))
    )
    old_size, new_size = (np.maximum(np.linalg.norm(values, axis=0), 1e-300) for values in (old, new))
    scaled = np.linalg.lstsq(new / new_size, old / old_size, rcond=1e-10)[0]
    # A coefficient that the source lacks must be zero, or its rounding errors would pass for a variance.
    return np.where(np.abs(scaled) > 1e-12, scaled, 0.0) * old_size / new_size[:, None]


def transformed(covariance: Floats, transform: Floats) -> Floats:
    """Return (I ⊗ T) K (I ⊗ T)': the covariance after the coefficients of every curve are multiplied by T."""
    whole = np.kron(np.eye(len(covariance) // transform.shape[1]), transform)
    product = whole @ covariance @ whole.T
    return (product + product.T) / 2


def _breaks(basis: Functions, low: float) -> Sequence[float]:
    if isinstance(basis, Wilmink):
        return [low + reach / basis.decay for reach in (4, 12, 24, 48)]
    return basis.knots if isinstance(basis, Spline) else ()

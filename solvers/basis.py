"""The functions of days in milk on which curves are regressed."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from lactara.solvers.arrays import Floats

Scale = Literal["unit", "orthonormal", "plain"]


@dataclass(frozen=True, slots=True, kw_only=True)
class Legendre:
    """Legendre polynomials P_j of x = -1 + 2 (day - low) / (high - low).

    `unit` multiplies P_j by √(2j+1), `orthonormal` by √((2j+1)/2), and `plain` by one.
    """

    scale: Scale
    low: float
    high: float

    def at(self, days: ArrayLike, terms: int) -> Floats:
        """Return the first `terms` functions at each day, with shape (n_days, terms)."""
        x = -1.0 + 2.0 * (np.atleast_1d(np.asarray(days, float)) - self.low) / (self.high - self.low)
        values = np.polynomial.legendre.legvander(x, max(terms - 1, 0))[:, :terms]
        odd = 2.0 * np.arange(terms) + 1.0
        squares = {"unit": odd, "orthonormal": odd / 2.0, "plain": np.ones(terms)}[self.scale]
        return np.ascontiguousarray(values * np.sqrt(squares))


@dataclass(frozen=True, slots=True, kw_only=True)
class Wilmink:
    """The functions 1, day and exp(-decay × day)."""

    decay: float
    low: float
    high: float

    def at(self, days: ArrayLike, terms: int) -> Floats:
        day = np.atleast_1d(np.asarray(days, float))
        return np.column_stack([np.ones(len(day)), day, np.exp(-self.decay * day)])[:, :terms].copy()


@dataclass(frozen=True, slots=True, kw_only=True)
class Spline:
    """Straight lines between knots: a coefficient is the curve's value at its knot. One term is a constant."""

    knots: tuple[float, ...]
    low: float
    high: float

    def at(self, days: ArrayLike, terms: int) -> Floats:
        day = np.atleast_1d(np.asarray(days, float))
        if terms <= 1:
            return np.ones((len(day), terms))
        if terms != len(self.knots):
            raise ValueError(f"a spline with {len(self.knots)} knots cannot have {terms} terms")
        return np.column_stack([np.interp(day, self.knots, unit) for unit in np.eye(terms)])


@dataclass(frozen=True, slots=True, kw_only=True)
class WholeLactation:
    """The constant one, for records that each stand for a whole lactation. They all count as day zero."""

    low: float = 0.0
    high: float = 0.0

    def at(self, days: ArrayLike, terms: int) -> Floats:
        return np.ones((len(np.atleast_1d(days)), terms))


Functions = Legendre | Wilmink | Spline | WholeLactation


def allowed_terms(functions: Functions) -> tuple[int, ...] | None:
    """The numbers of terms that a curve can have, or None if it can have any."""
    if isinstance(functions, Spline):
        return 1, len(functions.knots)
    return {Wilmink: (1, 2, 3), WholeLactation: (1,)}.get(type(functions))


def flat_curve(functions: Functions, terms: int) -> tuple[float, ...]:
    """The leading coefficients of a constant curve, of which the others are zero."""
    return (1.0,) * (terms if isinstance(functions, Spline) else 1)

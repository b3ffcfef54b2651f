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

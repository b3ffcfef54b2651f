"""Parametric correlation and variance functions of time (Meyer 2001)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from lactara.solvers.arrays import Floats

Family = Literal[
    "compound_symmetry",
    "autoregressive",
    "exponential",
    "gaussian",
    "cauchy",
    "hyperbolic_cosine",
    "uniform",
    "triangular",
    "damped_exponential",
    "antedependence",
]
VarianceScale = Literal["variance", "sd", "log_variance", "log_sd"]


def parameters_of(family: Family) -> tuple[str, ...]:
    """The parameters that a family needs. Any family may also have a `share`."""
    special = {
        "compound_symmetry": ("rho",),
        "autoregressive": ("rho",),
        "damped_exponential": ("theta", "kappa"),
        "antedependence": ("rho", "kappa"),
    }
    return special.get(family, ("theta",))


@dataclass(frozen=True, slots=True, kw_only=True)
class Correlation:
    """share + (1 - share) c(s, t), where the family gives c."""

    family: Family
    rho: float = 0.0
    theta: float = 0.0
    kappa: float = 1.0
    share: float = 0.0

    def between(self, first: ArrayLike, second: ArrayLike) -> Floats:
        """The times are broadcast against each other."""
        s, t = np.asarray(first, float), np.asarray(second, float)
        if self.family == "antedependence":
            s, t = self._deformed(s), self._deformed(t)
        return self.share + (1.0 - self.share) * self._at_lag(np.abs(s - t))

    def _deformed(self, time: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            logarithm = np.log(time)
        return np.expm1(self.kappa * logarithm) / self.kappa if self.kappa else logarithm

    def _at_lag(self, lag: Floats) -> Floats:
        angle = self.theta * lag
        match self.family:
            case "compound_symmetry":
                return np.where(lag == 0, 1.0, self.rho)
            case "autoregressive" | "antedependence":
                return np.power(self.rho, lag)
            case "exponential":
                return np.exp(-angle)
            case "gaussian":
                return np.exp(-angle * lag)
            case "cauchy":
                return 1.0 / (1.0 + angle * lag)
            case "hyperbolic_cosine":
                fall = np.exp(-np.pi * angle / 2.0)
                return 2.0 * fall / (1.0 + fall**2)
            case "uniform":
                return np.sinc(angle / np.pi)
            case "triangular":
                # 2 (1 - cos x) / x² is (sin(x/2) / (x/2))², which keeps its digits near zero.
                return np.sinc(angle / (2.0 * np.pi)) ** 2
            case "damped_exponential":
                return np.exp(-self.theta * lag**self.kappa)


@dataclass(frozen=True, slots=True, kw_only=True)
class VarianceCurve:
    """A factor on a variance: steps that begin at `starts`, or else a polynomial.

    The polynomial's `values` multiply 1, x, x², ... with x = -1 + 2 (time - low) / (high - low).
    The first step also holds before its start.
    """

    scale: VarianceScale = "variance"
    values: tuple[float, ...] = (1.0,)
    starts: tuple[float, ...] | None = None
    low: float = -1.0
    high: float = 1.0

    def on_scale(self, times: ArrayLike) -> Floats:
        time = np.asarray(times, float)
        if self.starts is not None:
            return np.array(self.values)[np.maximum(np.searchsorted(self.starts, time, "right") - 1, 0)]
        x = -1.0 + 2.0 * (time - self.low) / ((self.high - self.low) or 1.0)
        return np.asarray(np.polynomial.polynomial.polyval(x, self.values), float)

    def at(self, times: ArrayLike) -> Floats:
        """Return the factor on the variance. A negative SD gives a negative factor, which is no variance."""
        value = self.on_scale(times)
        if self.scale == "sd":
            return value * np.abs(value)
        with np.errstate(over="ignore"):
            return (
                value
                if self.scale == "variance"
                else np.exp(value * (2.0 if self.scale == "log_sd" else 1.0))
            )

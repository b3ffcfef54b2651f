"""The covariances of the model, and the matrices derived from them."""

from dataclasses import dataclass

import numpy as np

from lactara.solvers.arrays import Flags, Floats, Ints
from lactara.solvers.correlation import Correlation, VarianceCurve

# On the correlation scale, eigenvalues below this share of the largest are rounding error.
NEGLIGIBLE_EIGENVALUE = 1e-11


@dataclass(frozen=True, slots=True, kw_only=True)
class WithinCow:
    """Cov(s, t) = matrix × σ(s) c(s, t) σ(t) between the tests of one lactation. It adds to the residuals."""

    matrix: Floats  # (traits, traits)
    correlation: Correlation
    variance: VarianceCurve

    def between(self, first: Floats, second: Floats) -> Floats:
        """Return σ(s) c(s, t) σ(t), with the days broadcast against each other."""
        deviations = np.sqrt(self.variance.at(first)) * np.sqrt(self.variance.at(second))
        return deviations * self.correlation.between(first, second)


@dataclass(frozen=True, slots=True, kw_only=True)
class Model:
    """Var(a) = A ⊗ genetic, Var(p) = I ⊗ permanent, and Var(e) = residuals[class] / weight.

    Rows run by lactation, then trait, then term. Without a permanent effect that matrix is empty.
    """

    traits: int
    lactations: int
    genetic: Floats
    permanent: Floats
    residuals: Floats  # (n_classes, traits, traits)
    within_cow: WithinCow | None = None
    # Where the genetic terms start in the kernels' curves: at zero if they multiply the same
    # covariates as the permanent ones, and else after those.
    genetic_start: int = 0
    flat: tuple[float, ...] = (1.0,)  # the leading genetic coefficients of a constant curve

    @property
    def genetic_terms(self) -> int:
        return len(self.genetic) // (self.traits * self.lactations)

    @property
    def permanent_terms(self) -> int:
        return len(self.permanent) // (self.traits * self.lactations)

    @property
    def terms(self) -> int:
        """The number of terms in the kernels' curves, which hold both random parts."""
        return max(self.genetic_start + self.genetic_terms, self.permanent_terms)

    @property
    def width(self) -> int:
        return self.lactations * self.traits * self.terms

    @property
    def genetic_places(self) -> Ints:
        """Where the genetic coefficients lie in the kernels' curves."""
        return self._places(self.genetic_start, self.genetic_terms)

    @property
    def permanent_places(self) -> Ints:
        return self._places(0, self.permanent_terms)

    def _places(self, first: int, terms: int) -> Ints:
        return np.arange(self.width).reshape(-1, self.terms)[:, first : first + terms].ravel()

    def widen(self, matrix: Floats, *, permanent: bool = False) -> Floats:
        """Give a matrix with a row per genetic or permanent coefficient zero rows for the other terms."""
        wide = np.zeros((self.width, matrix.shape[1]))
        wide[self.permanent_places if permanent else self.genetic_places] = matrix
        return wide

    def widened_covariances(self) -> tuple[Floats, Floats]:
        """Return K_G and K_P on the kernels' curves, so that they can be added."""
        half = self.widen(self.permanent, permanent=True)
        return self.widen(self.widen(self.genetic).T), self.widen(half.T, permanent=True)

    def precisions(self, classes: Ints, observed: Flags) -> Floats:
        """Return R⁻¹ for each pair of a residual class and a pattern of observed traits."""
        both = observed[:, :, None] & observed[:, None, :]
        padded = np.where(both, self.residuals[classes], np.eye(self.traits))
        inverse = np.linalg.inv(padded) * both
        return np.ascontiguousarray((inverse + inverse.transpose(0, 2, 1)) / 2)


def covariance_root(covariance: Floats) -> Floats:
    """Return F with F F' = covariance, with as many columns as the matrix has rank."""
    deviation = np.sqrt(np.diag(covariance))
    scale = np.where(deviation > 0, deviation, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    kept = values > NEGLIGIBLE_EIGENVALUE * values.max(initial=0.0)
    return deviation[:, None] * vectors[:, kept] * np.sqrt(values[kept])


def is_well_conditioned(covariance: Floats) -> bool:
    """Whether the matrix can be inverted with ten digits to spare."""
    deviation = np.sqrt(np.diag(covariance))
    if not len(covariance) or not deviation.all():
        return False
    values = np.linalg.eigvalsh(covariance / np.outer(deviation, deviation))
    return bool(values[0] > 1e-6 * values[-1])

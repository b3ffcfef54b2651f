"""The covariances of the model, and the matrices derived from them."""

from dataclasses import dataclass

import numpy as np

from lactara.solvers.arrays import Flags, Floats, Ints

# On the correlation scale, eigenvalues below this share of the largest are rounding error.
NEGLIGIBLE_EIGENVALUE = 1e-11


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

    @property
    def genetic_terms(self) -> int:
        return len(self.genetic) // (self.traits * self.lactations)

    @property
    def permanent_terms(self) -> int:
        return len(self.permanent) // (self.traits * self.lactations)

    @property
    def terms(self) -> int:
        """The number of terms in the kernels' curves, which hold both random parts."""
        return max(self.genetic_terms, self.permanent_terms)

    @property
    def width(self) -> int:
        return self.lactations * self.traits * self.terms

    def places(self, terms: int) -> Ints:
        """Where the coefficients of a part with this many terms lie in the kernels' curves."""
        return np.arange(self.width).reshape(-1, self.terms)[:, :terms].ravel()

    def widen(self, matrix: Floats) -> Floats:
        """Give a matrix with a row per coefficient zero rows for the terms that it lacks."""
        wide = np.zeros((self.width, matrix.shape[1]))
        wide[self.places(len(matrix) // (self.traits * self.lactations))] = matrix
        return wide

    def widened_covariances(self) -> tuple[Floats, Floats]:
        """Return K_G and K_P on the kernels' curves, so that they can be added."""
        return self.widen(self.widen(self.genetic).T), self.widen(self.widen(self.permanent).T)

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

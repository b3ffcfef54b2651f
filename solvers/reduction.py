"""Covariance functions of reduced rank.

With K = BB', a reduction keeps some orthonormal directions U among the columns of B. The result is
BU (BU)', the covariance of the regression on the kept variates, so what it leaves out is a covariance too.
Rows run by lactation, then trait, then term; `gram` is the mean of φφ' over the days.
"""

import numpy as np

from lactara.solvers.arrays import Flags, Floats
from lactara.solvers.model import covariance_root

# As shares of a standard deviation, these are rounding error.
_NEGLIGIBLE_DIRECTION, _NEGLIGIBLE_ROW = 1e-7, 1e-10


def mean_variances(covariance: Floats, gram: Floats, traits: int) -> Floats:
    """Return each trait's daily variance, averaged over days and lactations."""
    shape = (len(covariance) // (traits * len(gram)), traits, len(gram))
    return np.einsum("ltjltk,jk->t", covariance.reshape(shape * 2), gram) / shape[0]


def shares_kept(covariance: Floats, reduced: Floats, gram: Floats, traits: int) -> Floats:
    """Return the share of each trait's mean variance that is left, or NaN where it had none."""
    whole = mean_variances(covariance, gram, traits)
    return np.clip(mean_variances(reduced, gram, traits) / np.where(whole > 0, whole, np.nan), 0.0, 1.0)


def leading_variates(covariance: Floats, gram: Floats, traits: int, rank: int) -> Floats:
    """Return the F of at most `rank` columns for which FF' keeps the largest mean share of the traits' variances.

    U holds the leading eigenvectors of B'WB, with W = I ⊗ diag(1 / mean variances) ⊗ gram. Neither the
    traits' units nor the choice among bases that span the same curves can change it.
    """
    root, variances = covariance_root(covariance), mean_variances(covariance, gram, traits)
    curves = root.reshape(len(root) // (traits * len(gram)), traits, len(gram), root.shape[1])
    scaled = curves / np.sqrt(np.where(variances > 0, variances, 1.0))[:, None, None]
    products = scaled.reshape(root.shape).T @ (gram @ scaled).reshape(root.shape)
    return _along(root, np.linalg.eigh(products)[1][:, ::-1][:, :rank])


def named_variates(covariance: Floats, weights: Floats) -> Floats:
    """Return F = K H (H'KH)^(-1/2), up to a rotation, for variates whose weights are the columns of H.

    A variate without variance, or one that the others determine, adds no column.
    """
    root, varying = covariance_root(covariance), have_variance(covariance, weights)
    loadings = root.T @ weights[:, varying]
    directions, lengths, _ = np.linalg.svd(loadings / np.linalg.norm(loadings, axis=0), full_matrices=False)
    return _along(root, directions[:, lengths > _NEGLIGIBLE_DIRECTION])


def have_variance(covariance: Floats, weights: Floats) -> Flags:
    """Whether h'Kh is more than rounding error, for each column h of `weights`."""
    return ((covariance @ weights) * weights).sum(axis=0) > 1e-12 * (np.diag(covariance) @ weights**2)


def _along(root: Floats, directions: Floats) -> Floats:
    """A coefficient that the variates miss must be zero, or its rounding errors would pass for a variance."""
    kept = root @ directions
    reached = np.linalg.norm(kept, axis=1) > _NEGLIGIBLE_ROW * np.linalg.norm(root, axis=1)
    return kept * reached[:, None]

"""The published two-step alternation, with dense matrices and no canonical transformation.

It covers a positive definite K_P with as many terms as K_G.
"""

import numpy as np
import polars as pl

from reference import dense


def is_national(model, curve):
    """Tell whether a fixed curve's first terms belong to c, and so are fitted in step two."""
    others = [name for name in curve["by"] if name != "lactation"]
    return (
        curve["terms"] >= model.terms(model.genetic)
        and ("lactation" in curve["by"] or len(model.lactations) == 1)
        and dense.described(model).select("animal", *others).n_unique() == len(model.cows)
    )


def two_step_rounds(model):
    """Yield the solution after each round, without end."""
    size, terms, cows = len(model.genetic), model.terms(model.genetic), len(model.cows)
    national = [is_national(model, curve) for curve in model.fixed_curves]
    values, design = dense.observed(model)[1], dense.random_design(model, terms)
    herd_design = dense.fixed_design(model, [terms if in_c else 0 for in_c in national])

    # W: every cow has a level for all k coefficients, those of lactations that she lacks included.
    per_cow = dense.described(model).unique("animal").sort(pl.col("animal"))
    levels = [
        dense.indicators(per_cow, [name for name in curve["by"] if name != "lactation"])
        for curve, in_c in zip(model.fixed_curves, national, strict=True)
        if in_c
    ]
    curve_design = np.kron(np.hstack([np.zeros((cows, 0)), *levels]), np.eye(size))

    def step_one(covariance):
        """Return the map from u to p: b and p solved together, with Var(p) = I ⊗ covariance."""
        prior = np.kron(np.eye(cows), covariance)
        squares = dense.LeastSquares(
            herd_design, design @ prior @ design.T + dense.residual_covariance(model)
        )
        return lambda curves: prior @ (design.T @ squares.fit(values - design @ curves)[1])

    # r = W c + Z a + p: one record per cow, with K_P as its residual matrix.
    step_two = dense.AnimalModel(
        model, curve_design, np.eye(cows * size), np.kron(np.eye(cows), model.permanent)
    )
    later_rounds = step_one(model.permanent)
    recorded = [model.animals.index(cow) for cow in model.cows]

    reduced = step_one(model.genetic + model.permanent)(np.zeros(cows * size))
    while True:
        fixed, genetic, groups, _ = step_two.fit(reduced)
        yield dense.Solution(model=model, genetic=genetic, groups=groups)
        curves = curve_design @ fixed + genetic[recorded].ravel()
        reduced = curves + later_rounds(curves)

"""Compares the variance in the data with the model's, which reveals pounds or percentages taken for kg."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lactara.solvers.arrays import Floats
from lactara.solvers.model import Model
from lactara.solvers.problem import DAY, HERD_CELL, PATTERN, Partition

# Pounds multiply a variance by 4.9. Covariances borrowed from another population are within 3.
FAR = 3.5
_SAMPLED_RECORDS = 50_000
_STAGES = 10
_FEWEST_DEGREES = 200


class Spread(NamedTuple):
    """Per trait: the squares within herd level and stage, their expectation, and their degrees of freedom."""

    squares: Floats
    expected: Floats
    degrees: Floats


def measure_spread(partition: Partition, model: Model) -> Spread:
    codes = partition.codes[:_SAMPLED_RECORDS].astype(np.int64)
    spells = np.searchsorted(partition.lactation_start, np.arange(len(codes)), "right") - 1
    lactation = partition.lactation[spells].astype(np.int64)
    stage = lactation * _STAGES + codes[:, DAY] * _STAGES // len(partition.basis)
    weight = partition.weight[: len(codes)] if len(partition.weight) else 1.0

    both = sum(model.widened_covariances())
    blocks = np.einsum(
        "aiaj->aij", np.reshape(both, (-1, model.terms, model.width // model.terms, model.terms))
    )
    basis = partition.basis[:, : model.terms]
    daily = np.einsum("di,aij,dj->da", basis, blocks, basis).reshape(len(basis), -1, model.traits)
    residual = np.einsum("ctt->ct", model.residuals)[partition.pattern_class[codes[:, PATTERN]]]
    variance = daily[codes[:, DAY], lactation] + (residual.T / weight).T

    spread = np.zeros((3, model.traits))
    for trait in range(model.traits):
        seen = partition.pattern_observed[codes[:, PATTERN], trait]
        if not seen.any():
            continue
        rest, classes = partition.y[: len(codes), trait][seen], (codes[seen, HERD_CELL], stage[seen])
        for level in classes * 3:
            rest = rest - (np.bincount(level, rest) / np.maximum(np.bincount(level), 1))[level]
        degrees = max(len(rest) - sum(np.count_nonzero(np.bincount(level)) for level in classes), 0)
        spread[:, trait] = rest @ rest, variance[seen, trait].mean() * degrees, degrees
    return Spread(*spread)


def spread_warnings(spreads: Sequence[Spread], traits: Sequence[str]) -> Iterator[str]:
    for trait, (squares, expected, degrees) in zip(traits, np.sum(spreads, axis=0).T, strict=True):
        if degrees >= _FEWEST_DEGREES and not 1 / FAR < squares / expected < FAR:
            yield (
                f"The variance of {trait} among herd mates is {squares / degrees:.3g} in the data, far from "
                f"the {expected / degrees:.3g} that the covariances imply. Check its unit, and whether it is a "
                "percentage that belongs in `percent` under [data]."
            )

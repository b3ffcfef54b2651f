"""Yield deviations of cows, and the daughter yield deviations and effective daughters of bulls."""

import numpy as np
import polars as pl
from scipy import linalg

from lactara.pipeline.configuration.plan import Plan
from lactara.pipeline.pedigree.numbering import Pedigree
from lactara.pipeline.proofs.definitions import Definitions
from lactara.solvers.arrays import Floats, Ints
from lactara.solvers.reliability.worker import OwnRecords

_STANDARD_TESTS = 10


class Deviations:
    """All are on the scale and base of the breeding values."""

    def __init__(
        self,
        plan: Plan,
        definitions: Definitions,
        values: pl.DataFrame,
        origin: Floats,
        pedigree: Pedigree,
        own: OwnRecords,
    ) -> None:
        """`values` has a row for each row of the pedigree. `origin` is what the base has taken from them."""
        self.definitions, self.values, self.origin, self.pedigree, self.own = (
            definitions,
            values,
            origin,
            pedigree,
            own,
        )
        self.heritabilities = standard_heritabilities(plan, definitions)
        self.sire, self.dam = pedigree.sire[pedigree.recorded], pedigree.dam[pedigree.recorded]

    def of_cows(self, value: int, cows: Ints | slice = slice(None)) -> Floats:
        """Return yield deviations, by places among the recorded cows. They are NaN where her tests say nothing."""
        published = self.values[self.definitions.names[value]].to_numpy()[self.pedigree.recorded[cows]]
        surprise = self.own.surprise[cows, value].astype(float) * self.definitions.deviations[value]
        return published + np.where(self.own.kept[cows] > 0, surprise, np.nan)

    def cow_table(self, cows: Ints) -> pl.DataFrame:
        names = self.definitions.names
        return pl.DataFrame(
            [
                self.values["animal"].gather(self.pedigree.recorded[cows]),
                *(
                    pl.Series(name, self.of_cows(value, cows), nan_to_null=True)
                    for value, name in enumerate(names)
                ),
            ]
        )

    def for_sires(self, value: int) -> tuple[Floats, Floats]:
        """Return each recorded cow's twice her deviation less her dam's value, and its weight for her sire."""
        published = self.values[self.definitions.names[value]].to_numpy()
        deviation = 2 * self.of_cows(value) - np.where(
            self.dam >= 0, published[self.dam], -self.origin[value]
        )
        reliability = self.own.reliability[:, value] * self.own.kept
        of_animals = np.zeros(len(published) + 1)
        of_animals[self.pedigree.recorded] = reliability
        weight = reliability / (4 - reliability * (1 + of_animals[self.dam]))
        return np.nan_to_num(deviation), np.where(np.isnan(deviation), 0.0, weight)

    def bull_table(self) -> pl.DataFrame:
        known = self.sire >= self.pedigree.groups
        bulls, place = np.unique(self.sire[known], return_inverse=True)
        columns = [self.values["animal"].gather(bulls)]
        for value, name in enumerate(self.definitions.names):
            deviation, weight = (part[known] for part in self.for_sires(value))
            total, effective, summed = (
                np.bincount(place, part, len(bulls))
                for part in (weight, weight * self.own.for_sire[known, 1], weight * deviation)
            )
            heritability = self.heritabilities[value] or np.nan
            columns += [
                pl.Series(f"{name}_dyd", summed / np.where(total > 0, total, np.nan), nan_to_null=True),
                pl.Series(f"{name}_edc", effective * (4 - heritability) / heritability, nan_to_null=True),
            ]
        return pl.DataFrame(columns).sort("animal")


def standard_heritabilities(plan: Plan, definitions: Definitions) -> Floats:
    """Return each value's reliability from the own records of a cow with ten even tests in every lactation.

    In a lactation model she has one record of each.
    """
    covariances, model, tests = (
        plan.covariances,
        plan.covariances.model,
        1 if plan.lactation_model else _STANDARD_TESTS,
    )
    days = plan.days[0] + (np.arange(tests) + 0.5) / tests * (plan.days[1] - plan.days[0])
    lactation = np.repeat(np.arange(model.lactations), len(days))

    def design(terms: int) -> Floats:
        parts = (np.eye(model.lactations), np.eye(model.traits), covariances.basis.at(days, terms))
        return np.einsum("lm,tu,dj->ldtmuj", *parts).reshape(
            len(lactation) * model.traits, -1 if terms else 0
        )

    genetic, permanent = design(model.genetic_terms), design(model.permanent_terms)
    every, curve = np.tile(days, model.lactations), covariances.further.residual_variance
    factors = np.ones(len(every)) if curve is None else curve.at(every)
    residual = linalg.block_diag(
        *model.residuals[covariances.residual_class(lactation, every)] * factors[:, None, None]
    )
    if model.within_cow is not None:
        shares = np.kron(np.eye(model.lactations), model.within_cow.between(days[:, None], days))
        residual += np.kron(shares, model.within_cow.matrix)
    variance = genetic @ model.genetic @ genetic.T + permanent @ model.permanent @ permanent.T + residual
    shared = genetic @ model.genetic @ definitions.weights
    explained = np.einsum("ov,ov->v", shared, np.linalg.solve(variance, shared))
    return np.divide(
        explained, definitions.deviations**2, out=np.zeros_like(explained), where=definitions.deviations > 0
    )

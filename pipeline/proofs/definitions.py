"""Every published value is w'a, for a weight vector w on an animal's coefficients. All are built here."""

from dataclasses import dataclass

import numpy as np

from lactara.pipeline.configuration.plan import Plan
from lactara.pipeline.configuration.toml_file import suggestion
from lactara.pipeline.errors import InputError
from lactara.solvers.arrays import Floats


@dataclass(frozen=True, slots=True, kw_only=True)
class Definitions:
    names: list[str]
    weights: Floats  # (genetic coefficients, values)
    deviations: Floats  # the genetic SD of each value


def define_values(plan: Plan) -> Definitions:
    covariances, publish = plan.covariances, plan.settings.publish
    model, lactations = covariances.model, np.array(covariances.lactations)
    early, late = covariances.basis.at(publish.persistency, model.genetic_terms)
    days = np.arange(publish.yield_days[0], publish.yield_days[1] + 1)
    curves = {
        "yield": covariances.basis.at(days, model.genetic_terms).sum(axis=0),
        "persistency": late - early,
    }

    values: dict[str, Floats] = {}

    def define(name: str, by_lactation: Floats, trait: int, measure: str) -> None:
        if name in values:
            raise InputError(
                f"{plan.covariance_path}: two traits would publish `{name}`. Rename one of them."
            )
        values[name] = np.einsum(
            "l,t,j->ltj", by_lactation, np.eye(model.traits)[trait], curves[measure]
        ).ravel()

    for place, trait in enumerate(covariances.traits):
        for number, alone in zip(lactations, np.eye(len(lactations)), strict=True):
            for measure in curves:
                define(f"{trait}_l{number}_{measure}", alone, place, measure)
    for place, trait in enumerate(covariances.traits):
        for measure in curves:
            define(f"{trait}_{measure}", np.array(plan.lactation_weights), place, measure)
        if len(lactations) > 1:
            later = np.where(lactations == lactations.min(), -1.0, 1 / (len(lactations) - 1))
            define(f"{trait}_maturity", later, place, "yield")
    if publish.index:
        values["index"] = _index(plan, values)
    weights = np.column_stack(list(values.values()))
    return Definitions(names=list(values), weights=weights, deviations=_deviations(weights, model.genetic))


def _index(plan: Plan, values: dict[str, Floats]) -> Floats:
    genetic = plan.covariances.model.genetic
    index = np.zeros(len(genetic))
    for name, weight in plan.settings.publish.index.items():
        place = f"{plan.path}: `publish.index` names `{name}`"
        if name not in values:
            raise InputError(
                f"{place}, which is not published. {suggestion(name, values, 'published values')}"
            )
        (deviation,) = _deviations(values[name][:, None], genetic)
        if not deviation:
            raise InputError(
                f"{place}, which has no genetic variance in this model. Remove it from the index."
            )
        index += weight * values[name] / deviation
    return index


def _deviations(weights: Floats, genetic: Floats) -> Floats:
    """Return √(w'K_G w), or zero where that is only rounding error."""
    variance = np.einsum("iv,ij,jv->v", weights, genetic, weights)
    return np.sqrt(np.where(variance > 1e-12 * (np.diag(genetic) @ weights**2), variance, 0.0))

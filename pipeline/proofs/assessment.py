"""What the partitions can say once the solutions are known: residuals, own records and reliabilities."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from lactara.pipeline.configuration.plan import Plan
from lactara.pipeline.errors import InputError
from lactara.pipeline.execution.crew import Seat
from lactara.pipeline.execution.team import DaskTeam
from lactara.pipeline.proofs.definitions import Definitions
from lactara.solvers.arrays import Floats, Singles
from lactara.solvers.herds.fit import Fit, measure_fit, summed_information
from lactara.solvers.problem import WHOLE, Partition, Problem, Solution
from lactara.solvers.reliability.approximate import Approximation, approximate_error_variances
from lactara.solvers.reliability.exact import MOST_EQUATIONS, exact_equations, exact_error_variances
from lactara.solvers.reliability.worker import OwnRecords

_SURVEYED_COWS = 1000


@dataclass(frozen=True, slots=True, kw_only=True)
class Residuals:
    moments: list[Floats]  # per partition: each cow's Q'R⁻¹e
    # Of the main records: lactation, dim, trait, records, and the sums `errors`, `squares` and `national`
    by_day: pl.DataFrame


@dataclass(frozen=True, slots=True, kw_only=True)
class Reliabilities:
    values: Singles | Floats  # (animals after the groups, values); NaN for a value without genetic variance
    own: OwnRecords
    sampling: Singles  # see `Approximation`


def check_reliability_fits(plan: Plan, problem: Problem) -> None:
    if (
        plan.settings.publish.reliability == "exact"
        and (equations := exact_equations(problem)) > MOST_EQUATIONS
    ):
        raise InputError(
            f"{plan.path}: exact reliabilities would invert {equations:,} equations, and the limit is "
            f'{MOST_EQUATIONS:,}. Set `reliability = "approximate"` under [publish], or evaluate fewer herds or traits.'
        )


def measure_residuals(plan: Plan, problem: Problem, solution: Solution, team: DaskTeam) -> Residuals:
    permanent = np.split(solution.permanent, np.cumsum([len(cows) for cows in problem.cows])[:-1])
    fits = team.call(
        _fit,
        [
            (problem.model, problem.specialised, solution.fixed[rows], solution.genetic[cows], own)
            for rows, cows, own in zip(problem.fixed_rows, problem.cows, permanent, strict=True)
        ],
    )
    sums, tables = ["records", "errors", "squares", "national"], []
    for fit in fits:
        lactation, day, trait = np.nonzero(fit.by_day[..., 0])
        keys = {
            "lactation": np.array(plan.covariances.lactations)[lactation],
            "dim": fit.days[day],
            "trait": trait,
        }
        tables.append(pl.DataFrame(keys | dict(zip(sums, fit.by_day[lactation, day, trait].T, strict=True))))
    by_day = pl.concat(tables).group_by("lactation", "dim", "trait", maintain_order=True).sum()
    if plan.lactation_model:
        by_day = by_day.with_columns(dim=0.0)
    by_day = by_day.filter(pl.col("dim") != WHOLE)
    return Residuals(moments=[fit.moments for fit in fits], by_day=by_day.sort("lactation", "dim", "trait"))


def find_reliabilities(
    problem: Problem,
    team: DaskTeam,
    definitions: Definitions,
    inbreeding: Floats,
    residuals: Residuals,
    *,
    exact: bool = False,
    with_sampling: bool = False,
) -> Reliabilities:
    found: Approximation = approximate_error_variances(
        problem,
        team,
        definitions.weights,
        inbreeding,
        residuals.moments,
        _typical_information(problem, team),
        with_sampling=with_sampling,
    )
    errors: Any = found.errors
    variances = np.where(definitions.deviations > 0, definitions.deviations**2, np.nan)
    if exact:
        errors = (
            exact_error_variances(problem, team.call(_partition, [()] * len(team)), definitions.weights)
            / variances
        )
    errors /= -(1 + inbreeding[problem.ancestry.groups :, None])
    errors += np.where(np.isnan(variances), np.nan, 1.0)
    return Reliabilities(values=np.clip(errors, 0, 1, out=errors), own=found.own, sampling=found.sampling)


def _typical_information(problem: Problem, team: DaskTeam) -> Floats:
    """The sample does not depend on how the cows are divided."""
    ends = np.cumsum([0, *map(len, problem.cows)])
    sample = np.arange(0, ends[-1], max(1, ends[-1] // _SURVEYED_COWS))
    parts = np.split(sample, np.searchsorted(sample, ends[1:-1]))
    arguments = [
        (problem.model, problem.specialised, part - first) for part, first in zip(parts, ends, strict=False)
    ]
    return np.sum(team.call(_information, arguments), axis=0) / len(sample)


def _fit(seat: Seat, *arguments: Any) -> Fit:
    seat.worker = None
    return measure_fit(seat.partition, *arguments)


def _information(seat: Seat, *arguments: Any) -> Floats:
    return summed_information(seat.partition, *arguments)


def _partition(seat: Seat) -> Partition:
    return seat.partition

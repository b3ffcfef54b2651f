"""The accelerated method, from coded arrays to solutions."""

import numpy as np

from lactara.solvers.accelerated.groups import loose_groups
from lactara.solvers.accelerated.stopping import ROUNDING, ErrorEstimate
from lactara.solvers.accelerated.system import System
from lactara.solvers.problem import Observer, Problem, Progress, Solution, Team

# With fewer cows, iterations cost so little that only the surer of the two error estimates is used.
EXTRAPOLATED_FROM = 5000


def solve_accelerated(
    problem: Problem, team: Team, *, tolerance: float, max_iterations: int, observe: Observer
) -> Solution:
    system, model = System(problem, team), problem.model
    cows, loose = np.concatenate(problem.cows), []
    if problem.ancestry.groups:
        with system.timed("groups"):
            loose = loose_groups(problem.ancestry, cows, system.middle_tests())
    estimate = ErrorEstimate(extrapolate=len(cows) >= EXTRAPOLATED_FROM)
    if loose:
        # Only a group's own prior holds it, against the information of up to all the cows.
        estimate = ErrorEstimate(extrapolate=False, smallest_eigenvalue=1 / (1 + system.information.max()))

    history, converged = [], False
    for count, iteration in enumerate(system.iterations()):
        error = estimate.after(iteration)
        if count:
            history.append(Progress(count, iteration.change, error))
            observe(history[-1])
        converged = error is not None and error <= tolerance
        if converged or count >= max_iterations or iteration.square <= ROUNDING * estimate.history[0].square:
            break
    system.settle()
    solved = system.finish()
    return Solution(
        fixed=solved.fixed,
        genetic=solved.canonical @ system.transform[model.places(model.genetic_terms)].T,
        permanent=solved.permanent,
        history=history,
        converged=converged,
        loose_groups=loose,
        seconds=system.timed.seconds,
    )

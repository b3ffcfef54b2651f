"""The likelihood as Dask tasks: of all curves jointly, or summed over all pairs of them."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from lactara.pipeline.execution.crew import Seat
from lactara.pipeline.execution.team import DaskTeam
from lactara.solvers.arrays import Floats, Ints
from lactara.solvers.reml.likelihood import Likelihood
from lactara.solvers.reml.maximise import Point
from lactara.solvers.reml.model import Curve, Records, Term
from lactara.solvers.reml.wald import Wald, wald_tests

# Unless the model file says otherwise, an analysis is joint if it is within either limit.
_JOINT_COEFFICIENTS, _JOINT_OBSERVATIONS = 12, 20_000


class Size(NamedTuple):
    equations: int
    memory: int  # bytes, while it is evaluated


def choose_parts(records: Records, terms: Sequence[Term], asked: str | None) -> list[list[Curve]]:
    small = max(len(term.index) for term in terms) <= _JOINT_COEFFICIENTS
    small |= np.isfinite(records.y).sum() <= _JOINT_OBSERVATIONS
    if len(records.curves) <= 2 or asked == "joint" or (asked is None and small):
        return [records.curves]
    return [list(pair) for pair in combinations(records.curves, 2)]


class Parts:
    """The sum over pairs is a composite likelihood. All share one set of matrices, so the pooled one is valid."""

    def __init__(
        self,
        team: DaskTeam,
        records: Records,
        terms: Sequence[Term],
        parts: list[list[Curve]],
        told: Callable[[float], None],
    ) -> None:
        """`told` hears what share of a pass over the parts is done."""
        self._team, self._told, self.count = team, told, len(parts)
        # Parts of like size run side by side.
        sizes = {
            c: int(np.isfinite(records.y[records.lactation == c.lactation, c.trait]).sum())
            for c in records.curves
        }
        parts = sorted(parts, key=lambda curves: -sum(map(sizes.__getitem__, curves)))
        team.seat(min(team.cores, len(parts)))
        team.call(_receive, [(records, terms)] * len(team))
        self._turns = [parts[first : first + len(team)] for first in range(0, len(parts), len(team))]
        self.sizes: list[Size] = []
        for number, turn in enumerate(self._turns, 1):
            orders = [*turn, *[None] * (len(team) - len(turn))]
            self.sizes += filter(None, team.call(_prepare, [(curves,) for curves in orders]))
            told(number / len(self._turns))

    def __call__(self, values: Floats) -> Point | None:
        total, score, informations = 0.0, np.zeros(len(values)), []
        for number, turn in enumerate(self._turns):
            for found in self._team.call(_evaluate, [(number, values)] * len(self._team))[: len(turn)]:
                if found is None:
                    return None
                places, point = found
                total += point.log_likelihood
                score[places] += point.score
                informations.append((places, point.information))
            self._told((number + 1) / len(self._turns))
        information = np.zeros((len(values), len(values)))
        for places, own in informations:
            information[np.ix_(places, places)] += own
        return Point(total, score, information, informations)

    def tests(self, values: Floats, effects: Sequence[Ints]) -> list[Wald]:
        """For a joint analysis only."""
        return self._team.call(_test, [(values, effects)])[0]


def _receive(seat: Seat, records: Records, terms: Sequence[Term]) -> None:
    seat.partition, seat.worker = (records, terms), []


def _prepare(seat: Seat, curves: list[Curve] | None) -> Size | None:
    if curves is None:
        return None
    records, terms = seat.partition
    seat.worker.append(likelihood := Likelihood(records, terms, curves))
    return Size(likelihood.equations, likelihood.memory)


def _evaluate(seat: Seat, turn: int, values: Floats) -> tuple[Ints, Point] | None:
    point = seat.worker[turn](values) if turn < len(seat.worker) else None
    if point is None:
        return None
    places = np.flatnonzero((point.information.diagonal() > 0) | (point.score != 0))
    return places, Point(point.log_likelihood, point.score[places], point.information[np.ix_(places, places)])


def _test(seat: Seat, values: Floats, effects: Sequence[Ints]) -> list[Wald]:
    return wald_tests(seat.worker[0], values, effects)

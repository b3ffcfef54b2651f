"""The two forms of step one of the preconditioner, behind one interface.

Each describes some fixed rows. A partition assembles its part of the matrix, cuts it up for the rows'
owners, and each owner factors the sum of the parts that it gets.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from lactara.solvers.accelerated.arrangement import Arrangement, prior_of
from lactara.solvers.accelerated.joint_levels import JointLevels
from lactara.solvers.accelerated.levels import Levels
from lactara.solvers.arrays import Flags, Floats, Ints
from lactara.solvers.block_matrix import Blocks
from lactara.solvers.herds.blocks import BAND
from lactara.solvers.herds.equations import HerdEquations
from lactara.solvers.problem import CLASS_CELL, HERD_CELL, Problem
from lactara.solvers.rows import add_rows, move_up


class StepOne(Protocol):
    def among(self, rows: Ints) -> "StepOne":
        """Describe only these rows, which ascend."""

    def assemble(self, equations: HerdEquations, by_cell: Floats) -> Any:
        """`by_cell` holds Σ R⁻¹ for each class cell."""

    def cut(self, part: Any, rows: Ints, *, last: bool = False) -> Any:
        """Return the part for these rows, which ascend. The `last` cut may overwrite the whole."""

    def levels(
        self, parts: Sequence[tuple[Any, Ints]], coarse: sparse.csr_array, specialised: bool
    ) -> Levels:
        """Each part comes with the places of its rows."""


def plan_step_one(problem: Problem, arrangement: Arrangement, pooled: Sequence[bool], held: Flags) -> StepOne:
    """An effect is `pooled` if the coarse correction does not solve for each of its levels."""
    series, starts = arrangement.series, problem.effect_starts
    if problem.joint:
        linked = problem.by_row(
            [one or other for one, other in zip(pooled, arrangement.with_herd, strict=True)]
        )
        return Joint(np.where(linked & ~held, series, -1), arrangement.position, held, prior_of(problem))
    absorbed = [
        (CLASS_CELL if effect.dates is None else HERD_CELL, slice(starts[i], starts[i + 1]))
        for i, effect in enumerate(problem.effects)
        if pooled[i] and effect.is_classes
    ]
    # The band links the free rows of a series, as if the held ones were not there.
    position = np.where(held, -BAND * (2 + np.arange(len(held))), np.cumsum(~held) + BAND * series)
    return Banded(absorbed, position, held, problem.model.traits)


@dataclass(frozen=True, slots=True)
class Banded:
    absorbed: Sequence[tuple[int, slice]]  # see `HerdEquations.band`
    position: Ints
    held: Flags  # rows that stay as they are
    traits: int

    def among(self, rows: Ints) -> "Banded":
        absorbed = [
            (cell, slice(*np.searchsorted(rows, [own.start, own.stop]))) for cell, own in self.absorbed
        ]
        return replace(self, absorbed=absorbed, position=self.position[rows], held=self.held[rows])

    def assemble(self, equations: HerdEquations, by_cell: Floats) -> Floats:
        band = equations.band(by_cell, self.absorbed, self.position)
        band[self.held] = 0.0
        return band

    def cut(self, part: Floats, rows: Ints, *, last: bool = False) -> Floats:
        if last:
            move_up(part.reshape(len(part), BAND * self.traits**2), rows)
            return part[: len(rows)]
        return part if len(rows) == len(part) else part[rows]

    def levels(
        self, parts: Sequence[tuple[Floats, Ints]], coarse: sparse.csr_array, specialised: bool
    ) -> Levels:
        if len(parts) == 1 and len(parts[0][0]) == len(self.held):
            return Levels(parts[0][0], coarse, specialised)
        band = np.zeros((len(self.held), BAND * self.traits**2))
        for part, places in parts:
            add_rows(part.reshape(-1, band.shape[1]), places, band)
        return Levels(band.reshape(-1, self.traits, BAND * self.traits), coarse, specialised)


@dataclass(frozen=True, slots=True)
class Joint:
    series: Ints  # -1 for a row that gets only its block of X'R⁻¹X
    position: Ints
    held: Flags
    prior: Blocks

    def among(self, rows: Ints) -> "Joint":
        return Joint(self.series[rows], self.position[rows], self.held[rows], self.cut(self.prior, rows))

    def assemble(self, equations: HerdEquations, by_cell: Floats) -> Blocks:
        return equations.linked_blocks(by_cell, self.series, self.position, ~self.held)

    def cut(self, part: Blocks, rows: Ints, *, last: bool = False) -> Blocks:
        return part.among(rows, len(self.held))

    def levels(
        self, parts: Sequence[tuple[Blocks, Ints]], coarse: sparse.csr_array, specialised: bool
    ) -> Levels:
        data = [part.moved(places) for part, places in parts]
        return JointLevels(data, self.prior, self.position, coarse, specialised)

"""What follows along the generations. Parents must come before their offspring."""

from typing import NamedTuple

import numpy as np

from lactara.solvers.arrays import UNKNOWN_PARENT, Floats, Ints
from lactara.solvers.compiled import kernel
from lactara.solvers.pedigree.order import checked_parents


class Generations(NamedTuple):
    longest: Ints  # the generations to an animal's most remote ancestor
    equivalent: Floats  # the sum of 1 / 2^n over all its ancestors, n generations back


def generations(sire: Ints, dam: Ints) -> Generations:
    sire, dam = checked_parents(sire, dam)
    found = Generations(np.zeros(sire.size, np.int32), np.zeros(sire.size))
    _count(sire, dam, *found)
    return found


@kernel
def _count(sire: Ints, dam: Ints, longest: Ints, equivalent: Floats) -> None:
    for animal in range(sire.size):
        for parent in (sire[animal], dam[animal]):
            if parent != UNKNOWN_PARENT:
                longest[animal] = max(longest[animal], longest[parent] + 1)
                equivalent[animal] += 0.5 * (1.0 + equivalent[parent])


@kernel
def hand_up(sire: Ints, dam: Ints, order: Ints, values: Floats, step: float) -> None:
    """Give each animal whose value is NaN the least of its offspring's, less `step`.

    `order` lists all animals, parents first.
    """
    lacking = np.isnan(values)
    for animal in order[::-1]:
        for parent in (sire[animal], dam[animal]):
            if parent != UNKNOWN_PARENT and lacking[parent] and not np.isnan(values[animal]):
                offered = values[animal] - step
                if np.isnan(values[parent]) or offered < values[parent]:
                    values[parent] = offered

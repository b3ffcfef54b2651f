"""Which process holds each equation.

A partition owns the animals whose records and recorded descendants are all its own, and the
fixed rows that only its records use, a herd's levels all or none. The driver owns the rest, and partitions hold copies
("guests") of those that they need. Only the guests' values travel during the iterations.
An animal with no recorded descendant has no equation: its solution is its parents' average.
"""

from dataclasses import dataclass

import numpy as np

from lactara.solvers.accelerated.sweeps import Family
from lactara.solvers.arrays import Flags, Ints
from lactara.solvers.compiled import kernel
from lactara.solvers.problem import Ancestry, Problem

_NOBODY, _DRIVER = -1, -2


@dataclass(frozen=True, slots=True, kw_only=True)
class Share:
    """A partition's equations."""

    family: Family
    cow_rows: Ints  # in the family
    own_levels: Flags  # among the partition's fixed rows


@dataclass(frozen=True, slots=True, kw_only=True)
class Links:
    """Where a partition's equations stand in the whole."""

    animals: Ints  # its own, by national number
    levels: Ints
    guest_animals: Ints  # by the driver's row
    guest_levels: Ints


@dataclass(frozen=True, slots=True, kw_only=True)
class Ownership:
    family: Family  # the driver's
    animals: Ints
    levels: Ints
    without_equation: Flags
    shares: list[Share]
    links: list[Links]


def divide(problem: Problem, series: Ints) -> Ownership:
    """Fixed rows of the same `series` get the same owner."""
    ancestry = problem.ancestry
    owner = np.full(len(ancestry), _NOBODY, np.int32)
    for partition, cows in enumerate(problem.cows):
        owner[cows] = partition
    _claim_ancestors(ancestry.sire, ancestry.dam, owner)
    shared = np.flatnonzero(owner == _DRIVER)
    met = [np.bincount(series[rows], minlength=len(series)) > 0 for rows in problem.fixed_rows]
    users = np.sum(met, axis=0)[series]
    shared_levels = np.flatnonzero(users != 1)

    row = np.zeros(len(ancestry) + 1, np.uint32)  # an unknown parent, -1, reads the spare last place
    shares, links = [], []
    for partition, (cows, fixed_rows) in enumerate(zip(problem.cows, problem.fixed_rows, strict=True)):
        own = np.flatnonzero(owner == partition)
        needed = np.zeros(len(ancestry) + 1, bool)
        needed[cows] = needed[ancestry.sire[own]] = needed[ancestry.dam[own]] = True
        guests = np.flatnonzero(needed[shared])
        family = _family(ancestry, shared[guests], own, row)
        own_levels = users[fixed_rows] == 1
        shares.append(Share(family=family, cow_rows=row[cows], own_levels=own_levels))
        guest_levels = np.searchsorted(shared_levels, fixed_rows[~own_levels])
        links.append(
            Links(
                animals=own,
                levels=fixed_rows[own_levels],
                guest_animals=guests + 1,
                guest_levels=guest_levels,
            )
        )
    return Ownership(
        family=_family(ancestry, shared[:0], shared, row),
        animals=shared,
        levels=shared_levels,
        without_equation=owner == _NOBODY,
        shares=shares,
        links=links,
    )


def whole_family(ancestry: Ancestry) -> Family:
    everyone = np.arange(len(ancestry))
    return _family(ancestry, everyone[:0], everyone, np.zeros(len(ancestry) + 1, np.uint32))


def _family(ancestry: Ancestry, guests: Ints, own: Ints, row: Ints) -> Family:
    """Number the guests and then the own animals in `row`, and return their family."""
    first = 1 + len(guests)
    row[guests], row[own] = np.arange(1, first), np.arange(first, first + len(own))
    sire, dam = (
        np.pad(row[parent[own]], (first, 0)).astype(np.uint32) for parent in (ancestry.sire, ancestry.dam)
    )
    return Family(sire, dam, np.pad(ancestry.precision[own], (first, 0)), first)


@kernel
def _claim_ancestors(sire: Ints, dam: Ints, owner: Ints) -> None:
    for i in range(len(owner) - 1, -1, -1):
        for parent in (sire[i], dam[i]):
            if parent >= 0 and owner[i] != _NOBODY and owner[parent] != owner[i]:
                owner[parent] = owner[i] if owner[parent] == _NOBODY else _DRIVER

"""Which fixed rows step one of the preconditioner takes together, and in which order."""

from typing import NamedTuple

import numpy as np

from lactara.solvers.arrays import Flags, Ints
from lactara.solvers.block_matrix import Blocks, joined
from lactara.solvers.problem import FixedEffect, Problem

# An effect joins its herd's factor unless a herd has more of its rows in use at one time,
# or, where no dates tell that, unless the herd would have more rows in all.
_MOST_OPEN_ROWS, _MOST_UNDATED_ROWS = 12, 150


class Arrangement(NamedTuple):
    series: Ints  # per fixed row: rows that step one or a prior links share a number
    position: Ints  # rises with the series, and within a herd with time
    with_herd: list[bool]  # per effect: whether its rows are in their herds' series


def arrange(problem: Problem) -> Arrangement:
    effects, nothing = problem.effects, np.zeros(0, np.int64)
    if not problem.joint:
        starts = [np.ones(e.rows, bool) if e.new_herd is None else e.new_herd for e in effects]
        series = np.cumsum(np.concatenate([nothing, *starts]), dtype=np.int64) - 1
        return Arrangement(series, np.arange(len(series)), [e.new_herd is not None for e in effects])

    with_herd, rows_per_herd = [], 0.0
    for effect in effects:
        with_herd.append(_joins(effect, rows_per_herd))
        if with_herd[-1] and effect.extent is not None and not effect.whole:
            rows_per_herd += effect.rows / max(len(np.unique(effect.extent.herds)), 1)
    taken = 2 + max((int(e.extent.herds.max(initial=0)) for e in effects if e.extent is not None), default=0)
    keys = [np.zeros((3, 0), np.int64)]
    for effect, joins in zip(effects, with_herd, strict=True):
        if joins and effect.extent is not None:
            # A level follows all that end before it does, so that a long one has the only long row.
            key = np.array(
                [-effect.extent.dates[:, 0], effect.extent.dates[:, 1], effect.extent.herds[:, 0] + 1]
            )
        else:
            key = np.zeros((3, effect.levels), np.int64)
            key[2] = taken + np.cumsum(_new_series(effect)) - 1
            taken += effect.levels
        keys.append(np.repeat(key, effect.terms, axis=1))
    stacked = np.hstack(keys)
    crowd = problem.by_row([-effect.levels for effect in effects])
    position = np.empty(stacked.shape[1], np.int64)
    position[np.lexsort([crowd, *stacked])] = np.arange(len(position))
    return Arrangement(np.unique(stacked[2], return_inverse=True)[1], position, with_herd)


def prior_of(problem: Problem) -> Blocks:
    """Return the inverse variance of all further random effects."""
    pairs = zip(problem.effects, problem.effect_starts, strict=False)
    return joined([e.prior.blocks(start) for e, start in pairs if e.prior is not None], problem.model.traits)


def _new_series(effect: FixedEffect) -> Flags:
    if effect.prior is not None:
        return effect.prior.links == 0
    return np.ones(effect.levels, bool) if effect.new_herd is None else effect.new_herd


def _joins(effect: FixedEffect, rows_per_herd: float) -> bool:
    if effect.extent is None or not effect.levels:
        return False
    herds, dates = effect.extent
    linked = ~_new_series(effect)[1:] & (effect.prior is not None)
    if (herds[:, 0] != herds[:, 1]).any() or (herds[1:, 0] != herds[:-1, 0])[linked].any():
        return False
    if effect.new_herd is not None:
        return True
    herd = np.unique(herds[:, 0], return_inverse=True)[1]
    first, last = np.full(herd.max() + 1, dates.max()), np.full(herd.max() + 1, dates.min())
    np.minimum.at(first, herd, dates[:, 0])
    np.maximum.at(last, herd, dates[:, 1])
    if (last == first).all():
        return rows_per_herd + effect.rows / len(first) <= _MOST_UNDATED_ROWS
    return bool(effect.terms * np.diff(dates).sum() <= _MOST_OPEN_ROWS * (last - first).sum())

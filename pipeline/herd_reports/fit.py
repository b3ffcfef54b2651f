"""Fits one herd's tests, and predicts others from them."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from scipy import sparse

from lactara.pipeline.herd_reports.national import OPEN_SHARE, Nation, Starts, find_levels, is_time
from lactara.pipeline.herd_reports.records import HERD, Tests
from lactara.pipeline.records.columns import trait_column
from lactara.pipeline.tables.distinct import distinct_rows
from lactara.solvers.arrays import Flags, Floats, Ints
from lactara.solvers.herds.refresh import refresh
from lactara.solvers.problem import Partition

_RECENT_LEVELS, _FEWEST_FORECASTS = 3, 6


@dataclass(frozen=True, slots=True, kw_only=True)
class Herd:
    """All that one report needs."""

    name: str
    code: int
    tests: Tests
    starts: Starts
    other_levels: pl.DataFrame  # the release's, of the other herds in which its cows were tested


class HerdFit:
    """A cow's curve is what her relatives say, plus her own genetic and permanent parts, which are solved anew.

    The release's solutions satisfy these equations, so without new tests they come out again.
    """

    def __init__(self, herd: Herd, nation: Nation) -> None:
        tests, self.nation, self.starts = herd.tests, nation, herd.starts
        self.tests, self.covariances = tests, tests.plan.covariances
        model, effect = self.covariances.model, tests.plan.effects[0]
        genetic, permanent = model.widened_covariances()
        self.model = replace(model, permanent=OPEN_SHARE * genetic + permanent)

        # Tests in another herd count at that herd's level in the release, and not at all if they are newer.
        keys, at_home = (
            tests.known(tests.keys(tests.rows), effect.columns),
            tests.rows[HERD].eq_missing(herd.code).to_numpy(),
        )
        others = (
            herd.other_levels.select(herd.other_levels.columns[-model.traits :])
            .to_numpy()
            .reshape(-1, model.traits)
        )
        levels = np.vstack([others, np.full(model.traits, np.nan)])[find_levels(keys, herd.other_levels)]
        levels[at_home] = 0.0
        usable = np.isfinite(self.yields(tests.rows) - levels).any(axis=1)
        self.rows, self.at_home, levels, keys = (
            tests.rows.filter(usable),
            at_home[usable],
            levels[usable],
            keys.filter(usable),
        )

        national = nation.fixed_part(tests, self.rows)
        fixed, self.borrowed = national.total, national.borrowed
        self.curves = model.widen(herd.starts.relatives.T).T
        rest = self.yields(self.rows) - levels - fixed - self.curve_part(self.rows)
        level, examples = distinct_rows(keys.filter(self.at_home), int(self.at_home.sum()))
        solved = refresh(self._partition(rest, level, len(examples)), self.model)
        self.curves = self.curves + solved.moments @ self.model.permanent
        self.genetic = herd.starts.relatives + OPEN_SHARE * solved.moments @ model.widen(model.genetic)
        # How the solver divides a level between the herd effect and a national one, such as the month, is chance.
        self.solutions = solved.levels + national.of_level[self.at_home][examples]
        self.curve_errors, self.national_times = solved.covariances, national.of_time[self.at_home][examples]
        levels[self.at_home] = solved.levels[level]
        self.residuals = self.yields(self.rows) - levels - fixed - self.curve_part(self.rows)

        self.level_keys, self.level_records = keys.filter(self.at_home)[examples], np.bincount(level)
        days = self.rows["test_date"].to_physical().to_numpy()[self.at_home]
        self.level_days = np.bincount(level, days) / self.level_records
        # Further keys, such as the lactation, divide the herd into parts that each have their own levels.
        self.divided_by = [key for key in effect.columns if key != "herd" and not is_time(tests.plan, key)]
        self.parts, part = None, np.zeros(len(examples), np.int64)
        if self.divided_by:
            self.parts = self.level_keys[self.divided_by].unique(maintain_order=True)
            part[:] = find_levels(self.level_keys[self.divided_by], self.parts)
        self.series = [self._series(trait, part >= 0) for trait in range(model.traits)]
        self.part_series = [
            [self._series(trait, part == place) for place in range(part.max() + 1)]
            for trait in range(model.traits)
        ]

    def yields(self, rows: pl.DataFrame) -> Floats:
        return (
            rows.select(rows[trait_column(trait)] for trait in self.covariances.traits)
            .to_numpy()
            .astype(float)
        )

    def lactation_places(self, rows: pl.DataFrame) -> Ints:
        numbers = np.array(self.covariances.lactations)
        return (rows["lactation"].to_numpy()[:, None] == numbers).argmax(axis=1)

    def curve_part(self, rows: pl.DataFrame) -> Floats:
        model = self.model
        curves = self.curves.reshape(-1, model.lactations, model.traits, model.terms)
        own = curves[rows["cow"].to_numpy(), self.lactation_places(rows)]
        return np.einsum("ntj,nj->nt", own, self.covariances.basis.at(rows["dim"].to_numpy(), model.terms))

    def deviation(self, rows: pl.DataFrame) -> Floats:
        """Return the expected yields less the herd's level."""
        national = self.nation.fixed_part(self.tests, rows)
        return national.total - national.of_level + self.curve_part(rows)

    def level(self, rows: pl.DataFrame) -> Floats:
        """Return the herd's level: between test days a line, and after the last the mean of the latest few.

        It is that of the row's part of the herd, or the whole herd's if that part has none.
        """
        days, part = rows["test_date"].to_physical().to_numpy(), np.full(rows.height, -1)
        if self.parts is not None:
            part = find_levels(self.tests.known(self.tests.keys(rows), self.divided_by), self.parts)
        levels = np.full((rows.height, len(self.series)), np.nan)
        for place in np.unique(part):
            chosen = part == place
            for trait, whole in enumerate(self.series):
                own = self.part_series[trait][place]
                times, values = own if place >= 0 and len(own[0]) else whole
                if len(times):
                    latest = values[-_RECENT_LEVELS:].mean()
                    levels[chosen, trait] = np.interp(days[chosen], times, values, right=latest)
        return levels

    def level_variances(self) -> Floats:
        """Return how far that forecast has missed in the herd's past, or NaN if the past is too short."""
        variances = np.full(len(self.series), np.nan)
        mean = np.full(_RECENT_LEVELS, 1 / _RECENT_LEVELS)
        for trait, parts in enumerate(self.part_series):
            misses = [
                values[_RECENT_LEVELS:] - np.convolve(values[:-1], mean, "valid")
                for _, values in parts
                if len(values) > _RECENT_LEVELS
            ]
            if sum(map(len, misses)) >= _FEWEST_FORECASTS:
                variances[trait] = np.mean(np.concatenate(misses) ** 2)
        return variances

    def spreads(self, rows: pl.DataFrame) -> tuple[Floats, Floats]:
        """Return Q C Q' and R for tests in their cows' latest lactations."""
        model, days = self.model, rows["dim"].to_numpy()
        basis = self.covariances.basis.at(days, model.terms)
        errors = self.curve_errors[rows["cow"].to_numpy()].reshape(
            -1, model.traits, model.terms, model.traits, model.terms
        )
        residual = model.residuals[self.covariances.residual_class(self.lactation_places(rows), days)]
        return np.einsum("ni,ntiuj,nj->ntu", basis, errors, basis), residual / rows["weight"].fill_null(
            1.0
        ).to_numpy()[:, None, None]

    def _series(self, trait: int, chosen: Flags) -> tuple[Floats, Floats]:
        seen = chosen & np.isfinite(self.solutions[:, trait])
        times, place = np.unique(self.level_days[seen], return_inverse=True)
        weights = self.level_records[seen]
        return times, np.bincount(place, weights * self.solutions[seen, trait]) / np.bincount(place, weights)

    def _partition(self, rest: Floats, level: Ints, levels: int) -> Partition:
        """Each test has its own day and pattern, and the last cell is empty."""
        rows, lactation, count = self.rows, self.lactation_places(self.rows), self.rows.height
        new_cow = np.diff(rows["cow"].to_numpy().astype(np.int64), prepend=-1) != 0
        starts = np.flatnonzero(new_cow | (np.diff(lactation, prepend=-1) != 0))
        codes, days = np.full((count, 4), levels, np.uint32), rows["dim"].to_numpy()
        codes[self.at_home, 0], codes[:, 2:] = level, np.arange(count)[:, None]
        return Partition(
            cow_start=np.append(np.flatnonzero(new_cow[starts]), len(starts)),
            lactation=lactation[starts],
            lactation_start=np.append(starts, count),
            codes=codes,
            y=np.ascontiguousarray(np.nan_to_num(rest)),
            weight=rows["weight"].fill_null(1.0).to_numpy(writable=True),
            days=days,
            basis=self.covariances.basis.at(days, self.model.terms),
            test_date=np.zeros(0, np.int32),
            pattern_class=self.covariances.residual_class(lactation, days),
            pattern_observed=np.isfinite(rest),
            design=sparse.eye_array(levels + 1, levels, format="csr"),
        )

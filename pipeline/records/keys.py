"""The value of each column that an effect names, for edited rows."""

import numpy as np
import polars as pl

from lactara.pipeline.configuration.plan import Plan
from lactara.pipeline.errors import InputError
from lactara.pipeline.records.columns import TIMES, Columns, label_column, number_column
from lactara.solvers.arrays import Ints

DAYS_PER_MONTH = 365.25 / 12


class Keys:
    """Looks a column up in the rows, or in `of_cows`, which holds the pedigree's columns cow by cow."""

    def __init__(
        self, plan: Plan, columns: Columns, rows: pl.DataFrame, of_cows: pl.DataFrame, cow: Ints
    ) -> None:
        self.plan, self.columns, self.rows, self.of_cows, self.cow = plan, columns, rows, of_cows, cow

    def at(self, chosen: Ints) -> "Keys":
        return Keys(self.plan, self.columns, self.rows[chosen], self.of_cows, self.cow[chosen])

    def __getitem__(self, name: str) -> pl.Series:
        """Return labels as places in their vocabulary, and classes as places among their starts."""
        classes = self.plan.settings.model.classes
        if name not in classes:
            return self._column(name, label_column(name)).alias(name)
        values = self._column(classes[name].of, number_column(classes[name].of))
        starts = np.array(classes[name].starts)
        found = pl.Series(
            name, np.searchsorted(starts, values.fill_null(0).to_numpy(), "right") - 1, pl.Int32
        )
        return pl.select(pl.when(values.is_not_null() & (found >= 0)).then(found)).to_series().alias(name)

    def covariate(self, name: str) -> pl.Series:
        values = self._column(name, number_column(name)).cast(pl.Float64)
        if values.has_nulls():
            raise InputError(
                f"{self.plan.path}: the covariate `{name}` is unknown in some records, because a date or a value "
                "of the cow's pedigree row is missing. Fill those in, or model a class of it, which may be unknown."
            )
        return values

    def _column(self, name: str, stored: str) -> pl.Series:
        if name in TIMES:
            return self.rows[name]
        if name == "age_months" and name in self.columns.derived:
            days = (
                self.rows["calving_date"].to_physical() - self.of_cows["birth_date"].to_physical()[self.cow]
            )
            return (days / DAYS_PER_MONTH).floor().cast(pl.Int32)
        if name in self.columns.derived:
            event, part = name.split("_")
            dates = self.rows[f"{event}_date"]
            return dates.dt.year() if part == "year" else dates.dt.month()
        return self.rows[stored] if stored in self.rows.columns else self.of_cows[stored][self.cow]

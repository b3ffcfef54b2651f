"""Moves a cow's test to another day of her lactation, so that her yield on that day can be predicted."""

import polars as pl

from lactara.pipeline.dataset.records.columns import label_column, number_column
from lactara.pipeline.products.herd_reports.national import herd_columns
from lactara.pipeline.products.herd_reports.records import HerdTests
from lactara.solvers.arrays import Floats, Ints
from lactara.solvers.problem import WHOLE

# So many tests must share their lactation and day, to show that a column follows from those.
_FEWEST_COINCIDENCES = 10


def on_other_days(tests: HerdTests, rows: pl.DataFrame, dim: Floats | Ints) -> pl.DataFrame:
    """The cows stay in their part of the herd. The file's other columns come from the test nearest to the day."""
    shift = pl.Series(dim - rows["dim"].to_numpy()).floor().cast(pl.Int32)
    rows = rows.with_columns(
        dim=pl.Series(dim, dtype=pl.Float64),
        test_date=(rows["test_date"].to_physical() + shift).cast(pl.Date),
        weight=pl.lit(None, pl.Float64),
    )
    labels = set(tests.columns.labels) - {"herd", *herd_columns(tests.plan)}
    known = tests.rows.filter(pl.col("dim") != WHOLE).sort("dim", maintain_order=True)
    days = rows.select("cow", "lactation", "dim").with_row_index().sort("dim")
    for name in (*map(label_column, labels), *map(number_column, tests.columns.numbers)):
        by = ["lactation"] if _follows_from_the_day(known, name) else ["cow", "lactation"]
        nearest = days.join_asof(known, on="dim", by=by, strategy="nearest", check_sortedness=False)
        rows = rows.with_columns(nearest.sort("index")[name])
    return rows


def _follows_from_the_day(known: pl.DataFrame, name: str) -> bool:
    """Whether any cow's test tells the column's value on that day, as it does for a stage or a term of a curve."""
    values = pl.col(name).n_unique()
    changes = (values.over("cow", "lactation") > 1).any()
    agrees = (values.over("lactation", "dim") == 1).all()
    coincidences = pl.struct("lactation", "dim").is_duplicated().sum()
    return bool(known.select(changes & agrees & (coincidences >= _FEWEST_COINCIDENCES)).item())

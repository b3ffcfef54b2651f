"""What the report's charts show, taken from a run's summary and its table of trends."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from markupsafe import Markup

from lactara.pipeline.report.plots import COLOURS, INK, Line, convergence_plot, trend_plot


@dataclass(frozen=True, slots=True, kw_only=True)
class Chart:
    """A drawn plot with the lines of its legend."""

    svg: Markup
    lines: list[Line]


@dataclass(frozen=True, slots=True, kw_only=True)
class Trend:
    """One measure of one trait by year. `per_year` is its slope over lactations, if it has one."""

    trait: str
    measure: str
    chart: Chart
    per_year: float | None


def convergence_chart(run: dict[str, Any]) -> Chart | None:
    """Return the errors and changes by iteration, or None if a logarithmic scale can show none of them."""
    history = run["convergence"]
    lines = [
        Line(label="Estimated error", colour=INK, values=[step["error"] for step in history], strong=True),
        Line(label="Change", colour=COLOURS[4], values=[step["change"] for step in history]),
    ]
    lines = [line for line in lines if any(value and 0 < value < math.inf for value in line.values)]
    if not lines:
        return None
    steps = [step["iteration"] for step in history]
    return Chart(svg=convergence_plot("convergence", steps, lines, run["tolerance"]), lines=lines)


def genetic_trends(run: dict[str, Any], trend: pl.DataFrame) -> list[Trend]:
    """Return a chart for each trait's yield and persistency, where `trend` has them."""
    if trend.is_empty():
        return []
    trend = trend.drop_nulls("year").sort("year")
    trends: list[Trend] = []
    for measure in ("yield", "persistency"):
        for trait in run["traits"]:
            overall = f"{trait}_{measure}"
            if overall not in trend.columns or trend[overall].null_count() == len(trend):
                continue
            lines = _lines(trend, trait, measure, run["lactations"])
            svg = trend_plot(f"trend{len(trends)}", trend["year"].to_list(), lines)
            chart = Chart(svg=svg, lines=lines)
            trends.append(Trend(trait=trait, measure=measure, chart=chart, per_year=_slope(trend, overall)))
    return trends


def _lines(trend: pl.DataFrame, trait: str, measure: str, lactations: list[int]) -> list[Line]:
    overall = trend[f"{trait}_{measure}"].to_list()
    if len(lactations) == 1:
        return [Line(label=f"Lactation {lactations[0]}", colour=INK, values=overall, strong=True)]
    return [Line(label="Over lactations", colour=INK, values=overall, strong=True)] + [
        Line(
            label=f"Lactation {lactation}",
            colour=COLOURS[place % len(COLOURS)],
            values=trend[f"{trait}_l{lactation}_{measure}"].to_list(),
        )
        for place, lactation in enumerate(lactations)
    ]


def _slope(trend: pl.DataFrame, column: str) -> float | None:
    """Return the regression of the cows' values on their year."""
    known = trend.filter(trend[column].is_finite() & (trend["cows"] > 0))
    if len(known) < 2:
        return None
    year, cows = known["year"].to_numpy().astype(float), known["cows"].to_numpy()
    year -= np.average(year, weights=cows)
    return float(np.sum(cows * year * known[column].to_numpy()) / np.sum(cows * year**2))

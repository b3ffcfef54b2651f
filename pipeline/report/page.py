"""`report.html`: a run at a glance, in one file that needs no network and no script."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl
from jinja2 import Environment, PackageLoader, StrictUndefined

from lactara.pipeline.report import wording
from lactara.pipeline.report.charts import convergence_chart, genetic_trends


def write_report(path: Path, run: dict[str, Any], trend: pl.DataFrame) -> None:
    """Write the report of a run.

    `run` is the content of `run.json`. `trend` has a row per `year`, with its number of `cows`
    and their mean of each published yield and persistency.
    """
    page = (
        _environment()
        .get_template("report.html")
        .render(run=run, convergence=convergence_chart(run), trends=genetic_trends(run, trend))
    )
    # A file name that is not valid Unicode must not cost a run its report.
    path.write_text(page, encoding="utf-8", errors="backslashreplace")


def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("lactara.pipeline.report", ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=wording.count,
        counted=wording.counted,
        figure=wording.figure,
        percent=wording.percent,
        duration=wording.duration,
        moment=wording.moment,
        signed=wording.signed,
        as_json=partial(json.dumps, indent=2, ensure_ascii=False, default=str),
    )
    return environment

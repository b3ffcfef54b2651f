"""An estimation as programs see it. Importing this loads no numerical library."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lactara.pipeline.errors import InputError

FORMAT = 1
SUMMARY, COVARIANCES, REPORT = "estimate.json", "covariances.toml", "report.html"


@dataclass(frozen=True, slots=True, kw_only=True)
class Estimate:
    """A folder of estimates, and the chief figures of its `estimate.json`, all of which is in `summary`."""

    path: Path
    converged: bool
    log_likelihood: float
    parameters: int  # of the covariances
    iterations: int
    boundary: list[str]  # the parts that ended on the edge of what is valid
    warnings: list[str]
    summary: dict[str, Any] = field(repr=False)

    @property
    def covariances(self) -> Path:
        return self.path / COVARIANCES

    @property
    def report(self) -> Path:
        return self.path / REPORT


@dataclass(frozen=True, slots=True, kw_only=True)
class ComparedModel:
    """One row of a comparison. `against` is the largest of the other models that is nested in this one."""

    name: str
    parameters: int
    log_likelihood: float
    aic: float
    bic: float
    against: str | None = None
    ratio: float | None = None  # twice the difference of the log-likelihoods
    distribution: str | None = None
    p_value: float | None = None
    remark: str | None = None


def read_estimate(folder: Path) -> Estimate:
    try:
        summary = json.loads((folder / SUMMARY).read_text("utf-8"))
        names = [name for name in Estimate.__dataclass_fields__ if name not in ("path", "summary")]
        if summary["format"] == FORMAT and {"structure", "parts", "aic", "bic"} <= set(summary):
            return Estimate(path=folder, summary=summary, **{name: summary[name] for name in names})
    except (OSError, ValueError, KeyError, TypeError):
        pass
    raise InputError(f"{folder} holds no readable {SUMMARY}. Name a folder that `lactara estimate` wrote.")

"""A release as programs see it. Importing this loads no numerical library."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import polars as pl


@dataclass(frozen=True, slots=True, kw_only=True)
class Release:
    """A finished release: its folder, and the chief figures of its `run.json`, all of which is in `run`."""

    path: Path
    converged: bool
    approximate: bool
    iterations: int
    records_read: int
    records_used: int
    records_rejected: int
    animals: int
    warnings: list[str]
    run: dict[str, Any] = field(repr=False)

    @property
    def report(self) -> Path:
        return self.path / "report.html"

    def breeding_values(self) -> "pl.DataFrame":
        return self._table("breeding_values")

    def solutions(self, effect: str = "genetic") -> "pl.DataFrame":
        """Return one of the files in `solutions/`, by its name without the ending."""
        return self._table(f"solutions/{effect}")

    def rejected(self) -> "pl.DataFrame":
        return self._table("rejected")

    def pedigree_problems(self) -> "pl.DataFrame":
        return self._table("pedigree_problems")

    def _table(self, name: str) -> "pl.DataFrame":
        import polars as pl

        return pl.read_parquet(self.path / f"{name}.parquet", glob=False, hive_partitioning=False)


def read_release(path: Path) -> Release:
    run = json.loads((path / "run.json").read_text("utf-8"))
    names = [name for name in Release.__dataclass_fields__ if name not in ("path", "run")]
    return Release(path=path, run=run, **{name: run[name] for name in names})

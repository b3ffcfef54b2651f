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
    new: bool = True  # false if an update found no new data, and returned the release that it started from

    @property
    def interim(self) -> bool:
        return bool(self.run["interim"])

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

    def changes(self) -> "pl.DataFrame | None":
        """Return each animal's changes since the release before, if this one was compared with one."""
        return self._table("changes") if self.run["changes"] else None

    def _table(self, name: str) -> "pl.DataFrame":
        import polars as pl

        return pl.read_parquet(self.path / f"{name}.parquet", glob=False, hive_partitioning=False)


def read_release(path: Path, new: bool = True) -> Release:
    run = json.loads((path / "run.json").read_text("utf-8"))
    names = [name for name in Release.__dataclass_fields__ if name not in ("path", "run", "new")]
    return Release(path=path, run=run, new=new, **{name: run[name] for name in names})

"""The deliveries of a run: found, opened, and pinned to the state in which they were found."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl

from lactara.pipeline.configuration.plan import Plan
from lactara.pipeline.errors import InputError
from lactara.pipeline.records.columns import locate_columns, require_columns
from lactara.pipeline.tables.deliveries import Delivery, FileDelivery, FrameDelivery, find_deliveries
from lactara.pipeline.tables.reader import TableReader


class Inputs:
    """Opening reads only the headers, so a missing file or column is refused before any heavy work."""

    def __init__(self, plan: Plan, records: Any = None, pedigree: Any = None) -> None:
        """`records` and `pedigree` are paths or Polars frames that replace those of the model file."""
        data = plan.settings.data
        self.deliveries: dict[str, Sequence[Delivery]] = {
            "model": [FileDelivery(plan.path, plan.path.name)],
            "covariances": [FileDelivery(plan.covariance_path, plan.settings.model.covariances)],
            "records": _deliveries(plan, "records", data.records, records),
            "pedigree": _deliveries(plan, "pedigree", data.pedigree, pedigree),
        }
        self._stamps = [(delivery, delivery.stamp()) for delivery in self._all()]
        self.records = [TableReader(d, data.columns, "columns") for d in self.deliveries["records"]]
        self.pedigree = [
            TableReader(d, data.pedigree_columns, "pedigree_columns") for d in self.deliveries["pedigree"]
        ]
        for reader in (*self.records, *self.pedigree):
            reader.require("animal")
        self.columns = locate_columns(plan, self.records, self.pedigree)
        for reader in self.records:
            if not reader.find("deleted"):
                require_columns(reader, plan, self.columns)

    def paths(self) -> list[Path]:
        return [delivery.path for delivery in self._all() if isinstance(delivery, FileDelivery)]

    def describe(self, rows: dict[str, Sequence[int]]) -> list[dict[str, Any]]:
        """Return each input with its hash and, by role, its number of rows. Call this after reading."""
        try:
            described = [
                {
                    "role": role,
                    "file": d.label,
                    "rows": rows[role][n] if role in rows else None,
                    "sha256": d.sha256(),
                }
                for role, deliveries in self.deliveries.items()
                for n, d in enumerate(deliveries)
            ]
        except OSError as error:
            raise InputError(f"{error.filename} cannot be read: {error.strerror}. Restore it.") from None
        self.check_unchanged()
        return described

    def check_unchanged(self) -> None:
        for delivery, stamp in self._stamps:
            if delivery.stamp() != stamp:
                raise InputError(f"{delivery.path} changed during the run. Run again when it is complete.")

    def _all(self) -> list[Delivery]:
        return [delivery for deliveries in self.deliveries.values() for delivery in deliveries]


def _deliveries(plan: Plan, role: str, configured: Sequence[str] | None, given: Any) -> list[Delivery]:
    if given is None:
        if configured is None:
            raise InputError(f"{plan.path}: `data.{role}` is missing. Add it: the path of the {role}.")
        return find_deliveries(configured, plan.path.parent, f"{plan.path}: `data.{role}`")
    sources, deliveries = given if isinstance(given, list | tuple) else [given], list[Delivery]()
    for number, source in enumerate(sources, 1):
        if isinstance(source, pl.DataFrame | pl.LazyFrame):
            deliveries.append(FrameDelivery(source.lazy().collect(), f"{role} frame {number}"))
        elif isinstance(source, str | os.PathLike):
            deliveries += find_deliveries([os.fspath(source)], Path(), f"`{role}`")
        else:
            raise InputError(f"`{role}` is a {type(source).__name__}. Give a path or a Polars frame.")
    if not deliveries:
        raise InputError(f"`{role}` is empty. Give a path or a Polars frame.")
    return deliveries

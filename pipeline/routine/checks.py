"""The checks that a release must pass before it is published."""

from collections.abc import Iterator
from typing import Any

import polars as pl

from lactara.pipeline.configuration.plan import Plan
from lactara.pipeline.evaluation.ingest import Ingested
from lactara.pipeline.records.reasons import WORDING

# With fewer, one mistyped row or one cow would decide a check.
FEWEST_ROWS, FEWEST_ANIMALS = 20, 30
FAULTS = [wording.text for wording in WORDING.values() if wording.remedy]


def faulty_rows(ingested: Ingested) -> pl.DataFrame:
    """Rows that are out of scope, replaced or withdrawn are no fault."""
    return ingested.account.rejected.filter(pl.col("column").is_null(), pl.col("reason").is_in(FAULTS))


def run_checks(
    plan: Plan, ingested: Ingested, run: dict[str, Any], records_before: int
) -> list[dict[str, Any]]:
    """Return each check that applies: its key under [checks], `figure`, `limit`, `finding` and whether it `passed`."""
    found = []
    for key, figure, limit, finding in _measures(plan, ingested, run, records_before):
        passed = figure >= limit if key.startswith("min") else figure <= limit
        found.append({"check": key, "figure": figure, "limit": limit, "passed": passed, "finding": finding})
    return found


def _measures(
    plan: Plan, ingested: Ingested, run: dict[str, Any], records_before: int
) -> Iterator[tuple[str, float, float, str]]:
    settings, limits, changes = plan.settings, plan.settings.checks, run["changes"]
    if not run["approximate"]:
        error = run["estimated_error"] or 0.0
        limit = limits.max_error or settings.solver.tolerance
        yield "max_error", error, limit, f"the solver's error is about {error:.2g} genetic SD"

    faulty = faulty_rows(ingested)
    shares = [(faulty.height, run["records_read"], "all records")]
    for item in run["inputs"] if changes else ():
        if item["role"] == "records" and item["file"] in changes["new_files"] and item["rows"] >= FEWEST_ROWS:
            shares.append((int((faulty["file"] == item["file"]).sum()), item["rows"], item["file"]))
    count, rows, source = max(shares, key=lambda share: share[0] / share[1])
    limit = (
        settings.edits.max_faulty_share if limits.max_rejected_share is None else limits.max_rejected_share
    )
    yield "max_rejected_share", count / rows, limit, f"{count:,} of the {rows:,} rows of {source} are faulty"
    if not changes:
        return

    lost, since = changes["data"]["records_lost"], changes["since"]
    finding = f"{lost:,} of the {records_before:,} records of {since} are gone"
    yield "max_lost_share", lost / records_before, limits.max_lost_share, finding
    if changes["animals_compared"] < FEWEST_ANIMALS:
        return
    names = dict.fromkeys([run["ranked_by"], *(f"{trait}_yield" for trait in run["traits"])])
    proofs = [(name, changes["proofs"][name]) for name in names]
    if correlations := [(own["correlation"], name) for name, own in proofs if own["correlation"] is not None]:
        lowest, name = min(correlations)
        yield (
            "min_correlation",
            lowest,
            limits.min_correlation,
            f"{name} correlates at {lowest:.4f} with {since}",
        )
    shifts = [(abs(own["shift"]), name) for name, own in proofs if own["shift"] is not None]
    if shifts and changes["same_base"]:
        largest, name = max(shifts)
        yield (
            "max_shift",
            largest,
            limits.max_shift,
            f"the mean {name} has moved by {largest:.3f} genetic SD since {since}",
        )

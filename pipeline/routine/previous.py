"""The release that a run starts from or is compared with, and whether it is fit for that."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lactara.pipeline.configuration.plan import Plan
from lactara.pipeline.errors import InputError
from lactara.pipeline.release.stored import StoredRelease

_OPERATIONAL = ("checks", "routine", "schedule")


def open_previous(plan: Plan, path: Path) -> StoredRelease:
    """Return the release, if it is whole and of this model."""
    release = StoredRelease(path)
    release.verify()
    differing = differences(plan, release, ["model", "pedigree"])
    if differing:
        raise InputError(
            f"The release {path} was made under another model than {plan.path}: "
            f"they differ in {' and '.join(differing)}."
        )
    return release


def differences(plan: Plan, release: StoredRelease, tables: Sequence[str]) -> list[str]:
    """Name the keys of these tables in which the release's model differs, or else its covariances if they do."""
    ours, theirs = settings_of(plan), release.run["configuration"]
    differing = [
        f"`{table}.{key}`"
        for table in tables
        for key in {**ours[table], **theirs[table]}
        if key not in ("covariances", "unknown") and ours[table].get(key) != theirs[table].get(key)
    ]
    return differing or ([] if plan.covariances.same_as(release.covariances) else ["the covariances"])


def settings_of(plan: Plan) -> dict[str, Any]:
    """Return the settings that bear on the results, as `run.json` would hold them."""
    return {
        key: table
        for key, table in json.loads(json.dumps(plan.resolved())).items()
        if key not in _OPERATIONAL
    }


def same_settings(plan: Plan, release: StoredRelease) -> bool:
    """Where the files lie does not count."""
    return all(
        release.run["configuration"].get(key) == table
        for key, table in settings_of(plan).items()
        if key != "data"
    )

"""The release that a run starts from or is compared with, and whether it is fit for that."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from lactara.pipeline.configuration.covariances import Covariances
from lactara.pipeline.configuration.plan import Plan
from lactara.pipeline.errors import InputError
from lactara.pipeline.release.stored import StoredRelease

_OPERATIONAL = ("checks", "routine", "schedule")


def open_previous(plan: Plan, path: Path) -> StoredRelease:
    """Return the release, if it is whole and of this model."""
    release = StoredRelease(path)
    release.verify()
    ours, theirs = settings_of(plan), release.run["configuration"]
    differing = [
        f"`{table}.{key}`"
        for table in ("model", "pedigree")
        for key in {**ours[table], **theirs[table]}
        if key not in ("covariances", "unknown") and ours[table].get(key) != theirs[table].get(key)
    ]
    if not differing and not _same_covariances(plan.covariances, release.covariances):
        differing.append("the covariances")
    if differing:
        raise InputError(
            f"The release {path} was made under another model than {plan.path}: "
            f"they differ in {' and '.join(differing)}."
        )
    return release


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


def _same_covariances(one: Covariances, other: Covariances) -> bool:
    parts = ("genetic", "permanent", "residuals")
    return (one.basis, one.stages) == (other.basis, other.stages) and all(
        np.array_equal(getattr(one.model, part), getattr(other.model, part)) for part in parts
    )

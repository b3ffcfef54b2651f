"""The releases beside a model: listing them, comparing two, and moving the pointer back."""

from contextlib import suppress
from pathlib import Path

import polars as pl

from lactara.pipeline.errors import InputError
from lactara.pipeline.release.destination import FAILED, Destination
from lactara.pipeline.release.pointer import point_to, read_pointer, releases_of
from lactara.pipeline.release.stored import StoredRelease
from lactara.pipeline.routine import handover
from lactara.pipeline.routine.changes import compare
from lactara.pipeline.routine.results import Comparison, ReleaseEntry


def list_series(model: Path) -> list[ReleaseEntry]:
    """Return the releases, oldest first."""
    if not model.is_file():
        raise InputError(f"{model} is no file. Name the model file, beside which the releases lie.")
    folder, latest, entries = releases_of(model), None, []
    with suppress(InputError):
        latest = read_pointer(folder)
    for path in folder.glob("[!.]*"):
        if path.is_dir() and path.name != FAILED:
            entries.append(_entry(path, path == latest))
    return sorted(entries, key=lambda entry: (entry.created or "", entry.path.stat().st_mtime_ns, entry.name))


def _entry(path: Path, latest: bool) -> ReleaseEntry:
    try:
        run = StoredRelease(path).run
    except InputError as error:
        return ReleaseEntry(name=path.name, path=path, kind="unreadable", latest=latest, fault=str(error))
    return ReleaseEntry(
        name=path.name,
        path=path,
        kind="interim" if run["interim"] else "approximate" if run["approximate"] else "exact",
        latest=latest,
        **{key: run[key] for key in ("created", "records_used", "animals")},
    )


def move_pointer(model: Path, name: str | None) -> Path:
    """Make the named release the latest, or else the exact one before the present latest."""
    place, folder = Destination(model, None, None, False), releases_of(model)
    with place.hold():
        handover.complete(place)
        entries = list_series(model)
        if name is None:
            read_pointer(folder)  # names a damaged one
            position = next((n for n, entry in enumerate(entries) if entry.latest), 0)
            earlier = [entry.name for entry in entries[:position] if entry.kind == "exact"]
            if not earlier:
                raise InputError(
                    f"{folder} holds no exact release before the latest. Choose one with --to NAME."
                )
            name = earlier[-1]
        if name not in (entry.name for entry in entries):
            raise InputError(
                f"{folder} holds no release {name!r}. `lactara releases list` shows their names."
            )
        release = StoredRelease(folder / name)
        release.verify()
        if release.run["approximate"]:
            raise InputError(
                f"{release.path} is approximate, so it cannot be the latest. Choose an exact release."
            )
        with place.faults():
            point_to(release.path)
    return release.path.resolve()


def compare_folders(first: Path, second: Path) -> Comparison:
    before, after = StoredRelease(first), StoredRelease(second)
    summary, table = compare(before, after)
    return Comparison(
        before=before.run["name"],
        after=after.run["name"],
        ranked_by=summary["ranked_by"],
        data=summary["data"],
        proofs=pl.DataFrame([{"value": name, **figures} for name, figures in summary["proofs"].items()]),
        movers=pl.DataFrame(summary["movers"]),
        animals=table,
    )

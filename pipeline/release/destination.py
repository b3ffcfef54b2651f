"""Where a release goes. It is written beside its place and renamed into it: whole, or not at all."""

import json
import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import NamedTuple

from polars.exceptions import PolarsError

from lactara.pipeline.errors import InputError


class Kind(NamedTuple):
    """What a folder holds, and the JSON file by which it is known."""

    noun: str
    marker: str


RELEASE = Kind("release", "run.json")


class Destination:
    def __init__(
        self, model: Path, out: Path | None, name: str | None, overwrite: bool, kind: Kind = RELEASE
    ) -> None:
        if name is not None and (not name.strip() or name.startswith(".") or set(name) & set("/\\\0")):
            raise InputError(
                f"A release cannot be called {name!r}. Give a name without slashes or a leading dot."
            )
        self.shown = out if out is not None else _in_releases(model.parent / "releases", name)
        self.path = Path(os.path.realpath(self.shown))
        self.name, self.overwrite, self.kind = name or self.path.name, overwrite, kind

    def check(self, inputs: Sequence[Path] = ()) -> None:
        """Refuse a place that cannot take the release, or whose contents must not be replaced."""
        with self._faults():
            nearest = next(folder for folder in self.path.parents if folder.exists())
            if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
                raise InputError(
                    f"Cannot write to {self.shown}: {nearest} is no writable folder. Choose another."
                )
            if not self.path.exists():
                return
            if not self.path.is_dir():
                raise InputError(f"{self.shown} is a file. Name a new folder for the {self.kind.noun}.")
            if self.path == Path.cwd() or self.path.is_mount():
                raise InputError(
                    f"A {self.kind.noun} cannot take the place of {self.path}. Name a new folder inside it."
                )
            if not any(self.path.iterdir()):
                return
            if not _is_ours(self.path / self.kind.marker) or any(
                path.resolve().is_relative_to(self.path) for path in inputs
            ):
                raise InputError(
                    f"{self.shown} holds files that are not a {self.kind.noun}. Name a new or empty folder."
                )
            if not self.overwrite:
                raise InputError(
                    f"{self.shown} already holds a {self.kind.noun}. Name another folder, or pass --overwrite."
                )

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """Yield a folder that becomes the release if the block succeeds, and is removed otherwise."""
        made = [folder for folder in self.path.parents if not folder.exists()]
        draft = self._beside("draft")
        try:
            with self._faults():
                draft.mkdir(parents=True)
                yield draft
                for path in (*draft.rglob("*"), draft):
                    _flush(path)
                self._put_in_place(draft)
        except BaseException:
            shutil.rmtree(draft, ignore_errors=True)
            for folder in made:
                with suppress(OSError):
                    folder.rmdir()
            raise

    def _put_in_place(self, draft: Path) -> None:
        self.check()
        old = self._beside("replaced")
        if self.path.exists():
            self.path.rename(old)
        try:
            draft.rename(self.path)
        except BaseException:
            if old.exists() and not self.path.exists():
                old.rename(self.path)
            raise
        _flush(self.path.parent)
        shutil.rmtree(old, ignore_errors=True)

    def _beside(self, kind: str) -> Path:
        return self.path.with_name(f".lactara-{kind}-{secrets.token_hex(6)}")

    @contextmanager
    def _faults(self) -> Iterator[None]:
        try:
            yield
        except (OSError, PolarsError) as error:
            cause = getattr(error, "strerror", None) or str(error).partition("\n")[0]
            raise InputError(
                f"Cannot write to {self.shown}: {cause}. Choose a folder that you may write to and that has room."
            ) from error


def _in_releases(folder: Path, name: str | None) -> Path:
    if name is not None:
        return folder / name
    now = f"{datetime.now(UTC):%Y-%m-%d-%H%M%S}"
    paths = (folder / (f"{now}-{number}" if number > 1 else now) for number in count(1))
    return next(path for path in paths if not os.path.lexists(path))


def _is_ours(marker: Path) -> bool:
    try:
        return "lactara" in json.loads(marker.read_bytes())["versions"]
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _flush(path: Path) -> None:
    if os.name != "posix":
        return
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)

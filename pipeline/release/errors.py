"""Why a run that has sound inputs may still publish nothing."""

from pathlib import Path

from lactara.pipeline.errors import LactaraError


class BusyError(LactaraError):
    """Another run is writing to the same place. The same command may succeed later."""


class CheckFailedError(LactaraError):
    """The results failed a check before publishing. `evidence` is the folder in which they are kept."""

    exit_status = 3

    def __init__(self, message: str, evidence: Path | None = None) -> None:
        super().__init__(message)
        self.evidence = evidence

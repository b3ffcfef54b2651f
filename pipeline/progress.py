"""How a run tells of its progress. Importing this loads no numerical library."""


class Reporter:
    """Hears of each stage as it goes. This one stays silent."""

    def begin(self, activity: str) -> None:
        """An activity starts, and the one before it has ended."""

    def advance(self, share: float | None, detail: str) -> None:
        """The activity has done this share of its work, if that can be told."""

    def end(self, outcome: str) -> None:
        """The activity has ended."""

    def warn(self, message: str) -> None:
        """Something needs the user's attention, but the run goes on."""

    def close(self) -> None:
        """The run is over, whether or not it succeeded."""

"""The faults that a user can mend. Each message gives the cause and the remedy."""


class LactaraError(Exception):
    """A run stopped for a stated reason, and left no release."""

    exit_status = 1


class InputError(LactaraError):
    """The data, the configuration or an argument is wrong."""

    exit_status = 2


class NotReadyError(InputError):
    """A delivery is still arriving, or a scheduler is down. The same command may succeed later."""


class ClusterError(LactaraError):
    """A Dask cluster or a Prefect server failed the run. The same command may succeed later."""


class NotConvergedError(LactaraError):
    """The solver stopped before its error was within the tolerance."""

    exit_status = 3

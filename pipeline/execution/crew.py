"""The partitions that one process keeps, and the threads that work on them."""

import pickle
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import dask.threaded
from threadpoolctl import ThreadpoolController


class Seat:
    """What stays with one partition from call to call."""

    store: Any = None  # its rows, while they are read and edited
    partition: Any = None  # its coded arrays
    worker: Any = None  # the solver's state


Orders = Mapping[int, tuple[Any, ...]]


class Crew:
    """Runs function(seat, *arguments) for the partitions of this process, as Dask tasks on threads."""

    def __init__(self, threads: int) -> None:
        self._seats: dict[int, Seat] = {}
        self._pool = ThreadPoolExecutor(threads, "lactara")
        # SciPy's BLAS, which the kernels call, must be loaded to be limited.
        import scipy.linalg  # noqa: F401

        # The partitions own the cores: threads inside BLAS would only contend with them.
        self._limit = ThreadpoolController().limit(limits=1, user_api="blas")

    def run(self, function: Callable[..., Any], orders: Orders) -> dict[int, Any]:
        graph = {
            ("partition", number): (partial(function, self._seats.setdefault(number, Seat()), *arguments),)
            for number, arguments in orders.items()
        }
        return dict(zip(orders, dask.threaded.get(graph, list(graph), pool=self._pool), strict=True))

    def run_pickled(self, message: bytes) -> bytes:
        """`run` for a caller in another process. Plain pickles keep arrays writable, and can be counted."""
        return pickle.dumps(self.run(*pickle.loads(message)), pickle.HIGHEST_PROTOCOL)

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)
        self._seats.clear()
        self._limit.restore_original_limits()

"""The Prefect server that a flow reports to: the configured one, or else one of our own on loopback."""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from lactara.pipeline.errors import ClusterError, InputError
from lactara.pipeline.progress import Reporter

_STARTUP_SECONDS = 120
_WITHOUT = "or pass --no-prefect to run the same steps without it"


@contextmanager
def prefect_server(reporter: Reporter) -> Iterator[None]:
    with ExitStack() as resources:
        reporter.begin("Starting Prefect")
        resources.enter_context(_without_analytics())
        from prefect.settings import get_current_settings

        address = get_current_settings().api.url
        resources.enter_context(_quiet_console())
        if address:
            _check_reachable(address)
        else:
            resources.enter_context(_embedded_server())
        reporter.end(address or "embedded server")
        yield


@contextmanager
def _without_analytics() -> Iterator[None]:
    """Prefect reads this variable when it is imported, and whenever it would send an event."""
    before = os.environ.get("DO_NOT_TRACK")
    os.environ["DO_NOT_TRACK"] = "1"
    try:
        yield
    finally:
        if before is None:
            del os.environ["DO_NOT_TRACK"]
        else:
            os.environ["DO_NOT_TRACK"] = before


@contextmanager
def _quiet_console() -> Iterator[None]:
    """Logs still reach the server, but the terminal shows only the run's own progress and messages."""
    from prefect import flow  # noqa: F401 - sets Prefect's logging up

    consoles = {handler: handler.level for handler in logging.root.handlers if handler.name == "console"}
    for handler in consoles:
        handler.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for handler, level in consoles.items():
            handler.setLevel(level)


def _check_reachable(address: str) -> None:
    from prefect import get_client

    try:
        with get_client(sync_client=True, httpx_settings={"timeout": 10}) as client:
            fault = client.api_healthcheck()
    except Exception as error:
        fault = error
    if fault is not None:
        raise InputError(
            f"Cannot reach the Prefect server at {address} ({fault}). Start it, correct PREFECT_API_URL, {_WITHOUT}."
        )


@contextmanager
def _embedded_server() -> Iterator[None]:
    from prefect import settings
    from prefect.server.api.server import SubprocessASGIServer

    private: dict[Any, Any] = {settings.PREFECT_SERVER_ANALYTICS_ENABLED: False}
    server = SubprocessASGIServer()
    try:
        with settings.temporary_settings(private):
            try:
                server.start(timeout=_STARTUP_SECONDS)
            except Exception as error:
                raise ClusterError(
                    f"Prefect's embedded server did not start ({error}). "
                    f"Check that PREFECT_HOME is a writable folder, {_WITHOUT}."
                ) from None
        with settings.temporary_settings({**private, settings.PREFECT_API_URL: server.api_url}):
            try:
                yield
            finally:
                _deliver_logs()
    finally:
        server.stop()


def _deliver_logs() -> None:
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=10)
    EventsWorker.drain_all(timeout=10)

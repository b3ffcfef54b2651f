"""The Prefect server that a flow reports to: the configured one, or else one of our own on loopback."""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from lactara.flows.embedded import EmbeddedServer
from lactara.pipeline.errors import InputError
from lactara.pipeline.progress import Reporter

_WITHOUT = "or pass --no-prefect to run the same steps without it"


class PrefectServer:
    """Making one launches the embedded server if none is configured, so make it before other slow work."""

    def __init__(self, lasting: bool = False) -> None:
        """Schedules need a `lasting` server, which the embedded one is not."""
        self._remedy = (
            "Start it, or correct PREFECT_API_URL"
            if lasting
            else f"Start it, correct PREFECT_API_URL, {_WITHOUT}"
        )
        with ExitStack() as resources:
            # Prefect reads this when it is imported, and whenever it would send analytics.
            resources.enter_context(_variable("DO_NOT_TRACK", "1"))
            try:
                from prefect.settings import get_current_settings

                settings = get_current_settings()
            except (OSError, ValueError) as error:
                cause = " ".join(line.strip() for line in str(error).splitlines()[:3])
                raise InputError(
                    f"Prefect cannot read its settings ({cause}). Correct them, {_WITHOUT}."
                ) from None
            self._address, self._embedded = settings.api.url or "", None
            if lasting and not self._address:
                raise InputError(
                    "Schedules need a lasting Prefect server, but PREFECT_API_URL is not set. Start one with "
                    "`prefect server start --host 127.0.0.1`, and set it to http://127.0.0.1:4200/api."
                )
            if not self._address:
                self._embedded = EmbeddedServer(settings.to_environment_variables(exclude_unset=True))
                resources.enter_context(closing(self._embedded))
            self._resources = resources.pop_all()

    def connect(self, reporter: Reporter) -> None:
        """Wait for the server. From then until `close`, flows report to it."""
        from prefect import settings

        reporter.begin("Starting Prefect")
        resources = self._resources
        resources.enter_context(_quiet_console())
        if self._embedded is None:
            _check_reachable(self._address, self._remedy)
        else:
            direct = os.environ.get("no_proxy", os.environ.get("NO_PROXY", ""))
            if direct != "*":  # a proxy cannot reach our loopback
                resources.enter_context(_variable("no_proxy", f"{direct},127.0.0.1".lstrip(",")))
            address = self._embedded.wait()
            resources.enter_context(settings.temporary_settings({settings.PREFECT_API_URL: address}))
            resources.callback(_deliver_logs)
        reporter.end(self._address or "embedded server")

    def close(self) -> None:
        self._resources.close()


@contextmanager
def _variable(name: str, value: str) -> Iterator[None]:
    before = os.environ.get(name)
    os.environ[name] = value
    try:
        yield
    finally:
        if before is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = before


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


def _check_reachable(address: str, remedy: str) -> None:
    from prefect import get_client

    try:
        with get_client(sync_client=True, httpx_settings={"timeout": 10}) as client:
            fault = client.api_healthcheck()
    except Exception as error:
        fault = error
    if fault is not None:
        raise InputError(f"Cannot reach the Prefect server at {address} ({fault}). {remedy}.")


def _deliver_logs() -> None:
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=10)
    EventsWorker.drain_all(timeout=10)

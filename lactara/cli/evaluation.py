"""`evaluate`."""

from pathlib import Path
from typing import Annotated

from typer import Option

import lactara
from lactara.cli.common import (
    Model,
    NoPrefect,
    Overwrite,
    Partitions,
    Quiet,
    Scheduler,
    TlsCa,
    TlsCert,
    TlsKey,
    Workers,
    app,
    say,
    tls_files,
)


@app.command()
def evaluate(
    model: Model,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The release's folder. Default: releases/NAME beside MODEL.")
    ] = None,
    name: Annotated[str | None, Option(help="The release's name. Default: DIR's, or the time.")] = None,
    overwrite: Overwrite = False,
    no_prefect: NoPrefect = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    tls_ca_file: TlsCa = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    partitions: Partitions = None,
    quiet: Quiet = False,
) -> None:
    """Run a full evaluation, and write its release."""
    release = lactara.evaluate(
        model,
        out,
        name=name,
        overwrite=overwrite,
        prefect=not no_prefect,
        workers=workers,
        scheduler=scheduler,
        tls=tls_files(tls_ca_file, tls_cert, tls_key),
        partitions=partitions,
        progress=not quiet,
    )
    say(f"Open {release.report} in a browser.", quiet)

"""The command line."""

import signal
import sys
from pathlib import Path
from typing import Annotated, Literal

import typer
from typer import Argument, Option

import lactara

app = typer.Typer(
    help="Routine genetic evaluation of dairy animals from test-day records.",
    epilog="Exit status: 0 done; 1 a cluster or server failed; 2 bad input; 3 not converged.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Model = Annotated[Path, Argument(metavar="MODEL", help="The model file, such as model.toml.")]
Folder = Annotated[Path, Argument(metavar="DIR", help="The folder to write to.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what an earlier run wrote there.")]
NoPrefect = Annotated[bool, Option("--no-prefect", help="Run the same steps without Prefect.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Show nothing but errors.")]
Workers = Annotated[int | None, Option(metavar="N", help="Use N local worker processes, not threads.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Use the Dask cluster at this address.")]
Partitions = Annotated[int | None, Option(metavar="N", help="Herd partitions. Default: one per core.")]
TlsCa = Annotated[Path | None, Option(metavar="FILE", help="For a tls:// scheduler: the authority.")]
TlsCert = Annotated[Path | None, Option(metavar="FILE", help="For a tls:// scheduler: our certificate.")]
TlsKey = Annotated[Path | None, Option(metavar="FILE", help="For a tls:// scheduler: our private key.")]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"lactara {lactara.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(
    folder: Folder, overwrite: Overwrite = False, no_prefect: NoPrefect = False, quiet: Quiet = False
) -> None:
    """Write simulated sample data to DIR, and evaluate them into DIR/release."""
    release = lactara.demo(folder, overwrite=overwrite, prefect=not no_prefect, progress=not quiet)
    _say(f"Open {release.report} in a browser.", quiet)


@app.command()
def simulate(
    folder: Folder,
    cows: Annotated[int, Option(help="Cows with records.")] = 10_000,
    traits: Annotated[int, Option(help="How many of milk, fat and protein.")] = 3,
    lactations: Annotated[int, Option(help="Lactations recorded of each cow.")] = 3,
    years: Annotated[int, Option(help="Years of recording.")] = 10,
    seed: Annotated[int, Option(help="Equal options give equal data.")] = 1,
    herd_size: Annotated[int, Option(help="Mean cows in milk per herd.")] = 60,
    sold: Annotated[float, Option(help="Share of cows that change herd.")] = 0.03,
    unknown_sires: Annotated[float, Option(help="Share of cows with an unknown sire.")] = 0.08,
    format: Annotated[Literal["parquet", "csv"], Option(help="Format of the tables.")] = "parquet",
    overwrite: Overwrite = False,
    quiet: Quiet = False,
) -> None:
    """Write a simulated population with its true values and a model that runs."""
    population = lactara.simulate(
        folder,
        cows,
        traits=traits,
        lactations=lactations,
        years=years,
        seed=seed,
        herd_size=herd_size,
        sold=sold,
        unknown_sires=unknown_sires,
        format=format,
        overwrite=overwrite,
        progress=not quiet,
    )
    _say(f"Its model is {population.model}.", quiet)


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
        tls=_tls(tls_ca_file, tls_cert, tls_key),
        partitions=partitions,
        progress=not quiet,
    )
    _say(f"Open {release.report} in a browser.", quiet)


def _tls(ca_file: Path | None, certificate: Path | None, key: Path | None) -> lactara.Tls | None:
    if ca_file is None and certificate is None and key is None:
        return None
    if ca_file is None or certificate is None:
        raise lactara.InputError("TLS needs both --tls-ca-file and --tls-cert. Give the one that is missing.")
    return lactara.Tls(ca_file=ca_file, certificate=certificate, key=key)


def _say(message: str, quiet: bool = False) -> None:
    from lactara.terminal import printable

    if not quiet:
        print(printable(message), file=sys.stderr)


def main() -> None:
    # Like Ctrl-C, a request to terminate removes the draft of a release and stops what the run started.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="lactara")
    except lactara.LactaraError as error:
        _say(f"Error: {error}")
        sys.exit(error.exit_status)
    except MemoryError:
        _say("Error: the machine ran out of memory. Use a larger one, or a cluster with --scheduler.")
        sys.exit(1)

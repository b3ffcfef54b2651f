"""The public functions. Each imports the heavy libraries only when it is called."""

import multiprocessing
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Literal, TypeAlias

from lactara.pipeline.errors import InputError
from lactara.pipeline.execution.options import Execution, Tls
from lactara.pipeline.progress import Reporter
from lactara.pipeline.release.result import Release
from lactara.pipeline.simulation.result import Population, SimulationSettings

if TYPE_CHECKING:
    import polars as pl

Location: TypeAlias = str | PathLike[str]
Table: TypeAlias = "Location | pl.DataFrame | pl.LazyFrame"

DEMO_COWS = 3000


def evaluate(
    model: Location,
    out: Location | None = None,
    *,
    records: "Table | Sequence[Table] | None" = None,
    pedigree: "Table | Sequence[Table] | None" = None,
    name: str | None = None,
    overwrite: bool = False,
    prefect: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    tls: Tls | None = None,
    partitions: int | None = None,
    progress: bool = False,
) -> Release:
    """Run a full evaluation, and return its release.

    Args:
        model: The model file.
        out: The release's folder. By default `releases/<name>` beside the model.
        records: Paths or Polars frames to read in place of the model file's records.
        pedigree: The same for the pedigree.
        name: The release's name. By default that of `out`, or else the date and time.
        overwrite: Replace a release that is already there.
        prefect: Run as a Prefect flow, on the configured server or else on an embedded one.
        workers: Use this many local processes in place of threads. A script must then call this
            function under `if __name__ == "__main__":`.
        scheduler: Use the Dask cluster at this address.
        tls: The files for a `tls://` scheduler.
        partitions: The number of herd partitions. By default one for each core.
        progress: Show progress and warnings on standard error.

    Raises:
        InputError: The data, the configuration or an argument is wrong.
        NotConvergedError: The solver did not reach its tolerance.
        ClusterError: Dask's workers or Prefect's server failed.
    """
    started = time.perf_counter()
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        raise InputError(
            'A script that passes `workers` must call evaluate under `if __name__ == "__main__":`.'
        )
    execution = Execution(workers=workers, scheduler=scheduler, partitions=partitions, tls=tls)
    from lactara.pipeline.evaluation.run import Evaluation, Request

    request = Request(
        model=Path(model),
        out=None if out is None else Path(out),
        name=name,
        overwrite=overwrite,
        records=records,
        pedigree=pedigree,
        execution=execution,
    )
    with _reporter(progress) as reporter, closing(Evaluation(request, reporter, started)) as evaluation:
        evaluation.connect()
        if prefect:
            from lactara.flows.server import prefect_server

            with prefect_server(reporter):
                from lactara.flows.evaluation import run_as_flow

                run_as_flow(evaluation)
        else:
            for stage in evaluation.stages:
                stage()
        return evaluation.release()


def simulate(
    folder: Location,
    cows: int = 10_000,
    *,
    traits: int = 3,
    lactations: int = 3,
    years: int = 10,
    seed: int = 1,
    herd_size: int = 60,
    sold: float = 0.03,
    unknown_sires: float = 0.08,
    format: Literal["parquet", "csv"] = "parquet",
    overwrite: bool = False,
    progress: bool = False,
) -> Population:
    """Write a simulated population under selection, with its true values and a model that evaluates it.

    Args:
        folder: Where the files go.
        cows: The number of cows with records.
        traits: How many of milk, fat and protein are recorded.
        lactations: How many of each cow's lactations are recorded.
        years: The years of recording.
        seed: The start of the random numbers: equal arguments give equal data.
        herd_size: The mean number of cows in milk per herd.
        sold: The share of cows that move to another herd.
        unknown_sires: The share of cows whose sire is unknown. Half as many have an unknown dam.
        format: The format of the tables.
        overwrite: Replace files of the same names.
        progress: Show progress on standard error.
    """
    settings = SimulationSettings(
        cows, traits, lactations, years, seed, herd_size, sold, unknown_sires, format
    )
    from lactara.pipeline.simulation.write import write_population

    with _reporter(progress) as reporter:
        reporter.begin("Simulating")
        population = write_population(Path(folder), settings, overwrite)
        reporter.end(
            f"{population.records:,} records of {population.cows:,} cows in {population.herds:,} herds"
        )
    return population


def demo(
    folder: Location, *, overwrite: bool = False, prefect: bool = True, progress: bool = False
) -> Release:
    """Write a small simulated population and its model to `folder`, and evaluate it into `folder/release`."""
    from lactara.pipeline.release.destination import Destination

    out = Path(folder) / "release"
    Destination(Path(folder), out, None, overwrite).check()
    population = simulate(folder, DEMO_COWS, overwrite=overwrite, progress=progress)
    return evaluate(
        population.model, out, name="demo", overwrite=overwrite, prefect=prefect, progress=progress
    )


@contextmanager
def _reporter(progress: bool) -> Iterator[Reporter]:
    reporter = Reporter()
    if progress:
        from lactara.terminal import TerminalReporter

        reporter = TerminalReporter()
    with closing(reporter):
        yield reporter

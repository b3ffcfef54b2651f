"""Evaluations."""

import multiprocessing
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from pathlib import Path

from lactara.api.common import Location, Table, reporting
from lactara.flows.server import PrefectServer
from lactara.pipeline.errors import InputError
from lactara.pipeline.execution.options import Execution, Tls
from lactara.pipeline.release.result import Release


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
    with reporting(progress) as reporter, ExitStack() as resources:
        server = resources.enter_context(closing(PrefectServer())) if prefect else None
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
        evaluation = resources.enter_context(closing(Evaluation(request, reporter, started)))
        evaluation.connect()
        if server is None:
            for stage in evaluation.stages:
                stage()
        else:
            server.connect(reporter)
            from lactara.flows.evaluation import run_as_flow

            run_as_flow(evaluation)
        return evaluation.release()

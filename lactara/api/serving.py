"""Scheduled runs."""

from contextlib import closing
from pathlib import Path

from lactara.api.common import Location, reporting
from lactara.flows.server import PrefectServer
from lactara.pipeline.execution.options import Execution


def serve(
    model: Location, *, workers: int | None = None, scheduler: str | None = None, progress: bool = False
) -> None:
    """Deploy the jobs of the model's [schedule] on the server in `PREFECT_API_URL`, and run them until interrupted.

    The other arguments are those of `evaluate`.
    """
    execution, path = Execution(workers=workers, scheduler=scheduler), Path(model)
    from lactara.pipeline.configuration.plan import read_plan
    from lactara.pipeline.routine.schedule import scheduled_jobs

    schedule = read_plan(path).settings.schedule
    scheduled_jobs(path, schedule)
    with reporting(progress) as reporter, closing(PrefectServer(lasting=True)) as server:
        server.connect(reporter)
        from lactara.flows.serving import serve_schedule

        serve_schedule(path, schedule, execution, reporter)

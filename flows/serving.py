"""Registers the scheduled jobs as Prefect deployments, and runs them as they fall due."""

from pathlib import Path
from typing import Any

from prefect import serve
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from lactara.flows import routine
from lactara.pipeline.configuration.routine_settings import ScheduleSettings
from lactara.pipeline.errors import ClusterError
from lactara.pipeline.execution.options import Execution
from lactara.pipeline.progress import Reporter
from lactara.pipeline.routine.schedule import deployment_name, scheduled_jobs


def serve_schedule(model: Path, schedule: ScheduleSettings, execution: Execution, reporter: Reporter) -> None:
    name, deployments = deployment_name(model, schedule), list[Any]()
    for job, cron in scheduled_jobs(model, schedule).items():
        flow = getattr(routine, job)
        given = {
            "model": str(model.absolute()),
            "workers": execution.workers,
            "scheduler": execution.scheduler,
        }
        reporter.begin("Deployment")
        deployments.append(
            flow.to_deployment(
                name,
                schedule=Cron(cron, timezone=schedule.timezone),
                parameters={key: value for key, value in given.items() if key in flow.parameters.properties},
                tags=["lactara"],
                entrypoint_type=EntrypointType.MODULE_PATH,
            )
        )
        reporter.end(f'{flow.name}/{name} at "{cron}", {schedule.timezone}')
    try:
        # One run at a time, since each may use the whole machine. Runs that fall due while we are down stay due.
        serve(*deployments, limit=1, pause_on_shutdown=False, print_starting_message=False)
    except Exception as error:
        cause = error.exceptions[0] if isinstance(error, ExceptionGroup) else error
        raise ClusterError(
            f"The Prefect server was lost ({cause}). Start it again, then `lactara serve`."
        ) from error

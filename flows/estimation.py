"""An estimation as a Prefect flow, with one task for each stage."""

from prefect import flow

from lactara.flows.evaluation import as_task, leave_summary
from lactara.flows.reporting import FlowReporter
from lactara.pipeline.errors import LactaraError
from lactara.pipeline.estimation.run import Estimation, Summary
from lactara.pipeline.routine.markdown import failure_summary


def run_as_flow(estimation: Estimation) -> None:
    @flow(name="lactara-estimate", flow_run_name="{folder}", persist_result=False, retries=0)
    def estimate(model: str, folder: str) -> Summary:
        estimation.reporter, summary = FlowReporter(estimation.reporter, estimation.warnings), Summary()
        try:
            for stage in estimation.stages:
                summary |= as_task(stage)()
        except LactaraError as error:
            leave_summary(failure_summary(error))
            raise
        leave_summary(
            f"# Covariances estimated\n\nConverged after {summary['iterations']} iterations on {summary['records']:,} "
            f"records, with a log-likelihood of {summary['log_likelihood']:,.4f}."
        )
        return summary

    estimate(str(estimation.brief.path.resolve()), estimation.destination.name)

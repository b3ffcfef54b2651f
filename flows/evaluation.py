"""An evaluation as a Prefect flow, with one task for each stage."""

from collections.abc import Callable
from typing import Any

from prefect import flow, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run

from lactara.pipeline.evaluation.run import Evaluation, Summary
from lactara.pipeline.progress import Reporter


class _Logged(Reporter):
    """Copies outcomes and warnings to the running task's log."""

    def __init__(self, reporter: Reporter) -> None:
        self._reporter, self._activity = reporter, ""

    def begin(self, activity: str) -> None:
        self._activity = activity
        self._reporter.begin(activity)

    def advance(self, share: float | None, detail: str) -> None:
        self._reporter.advance(share, detail)

    def end(self, outcome: str) -> None:
        get_run_logger().info("%s: %s", self._activity, outcome)
        self._reporter.end(outcome)

    def warn(self, message: str) -> None:
        get_run_logger().warning("%s", message)
        self._reporter.warn(message)


def run_as_flow(evaluation: Evaluation) -> None:
    """The arrays stay in `evaluation`: Prefect sees only paths and small summaries."""

    @flow(name="lactara-evaluate", flow_run_name="{release}", persist_result=False, retries=0)
    def evaluate(model: str, release: str) -> Summary:
        evaluation.flow_run, summary = flow_run.id, Summary()
        for stage in evaluation.stages:
            summary |= _as_task(stage)()
        return summary

    evaluation.reporter = _Logged(evaluation.reporter)
    evaluate(str(evaluation.plan.path.resolve()), evaluation.destination.name)


def _as_task(stage: Callable[[], Summary]) -> Any:
    @task(name=stage.__name__, cache_policy=NO_CACHE, persist_result=False, retries=0)
    def run() -> Summary:
        return stage()

    return run

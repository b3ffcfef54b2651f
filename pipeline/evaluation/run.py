"""One evaluation, as stages that a flow or a plain loop calls in turn."""

import json
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lactara.pipeline.configuration.plan import read_plan
from lactara.pipeline.errors import ClusterError
from lactara.pipeline.evaluation.ingest import ingest
from lactara.pipeline.evaluation.inputs import Inputs
from lactara.pipeline.evaluation.publish import Results, write_tables
from lactara.pipeline.evaluation.solve import solve, solver_warnings
from lactara.pipeline.execution.options import Execution
from lactara.pipeline.execution.team import DaskTeam, WorkerLostError, make_team
from lactara.pipeline.progress import Reporter
from lactara.pipeline.proofs.assessment import (
    Reliabilities,
    check_reliability_fits,
    find_reliabilities,
    measure_residuals,
)
from lactara.pipeline.proofs.base import find_base
from lactara.pipeline.proofs.definitions import define_values
from lactara.pipeline.release.destination import Destination
from lactara.pipeline.release.result import Release, read_release
from lactara.solvers.warm_up import warm_up

MOST_LOSSES = 3
Summary = dict[str, Any]


@dataclass(frozen=True, slots=True, kw_only=True)
class Request:
    model: Path
    out: Path | None = None
    name: str | None = None
    overwrite: bool = False
    records: Any = None
    pedigree: Any = None
    execution: Execution = Execution()  # noqa: RUF009 - it is frozen


class Evaluation:
    """Making one checks all that can be checked without reading the data. Stages return small summaries."""

    def __init__(self, request: Request, reporter: Reporter, started: float | None = None) -> None:
        self.request, self.reporter = request, reporter
        self.started = time.perf_counter() if started is None else started
        self.plan = read_plan(request.model)
        self.definitions = define_values(self.plan)
        self.inputs = Inputs(self.plan, request.records, request.pedigree)
        self.destination = Destination(request.model, request.out, request.name, request.overwrite)
        self.destination.check(self.inputs.paths())
        self.seconds = dict.fromkeys(("start", "ingest", "compile", "solve", "reliability", "publish"), 0.0)
        self.warnings: list[str] = []
        self.flow_run: str | None = None
        self._team: DaskTeam | None = None
        self._losses = 0
        self.reliabilities: Reliabilities | None = None

    @property
    def stages(self) -> list[Callable[[], Summary]]:
        return [self.ingest, self.solve, self.assess, self.publish]

    def connect(self) -> DaskTeam:
        """Return the team, starting or joining its cluster the first time."""
        if self._team is None:
            self._team = make_team(self.request.execution, self.reporter)
        return self._team

    def ingest(self) -> Summary:
        self.connect()
        self.seconds["start"] = time.perf_counter() - self.started
        self._despite_losses(self._load, loaded=False)
        self.base = find_base(self.plan, self.ingested.pedigree, self.ingested.account.cows["first_test"])
        check_reliability_fits(self.plan, self.ingested.problem)
        self._warn(self.ingested.warnings)
        return {"records_read": self.ingested.account.read, "records_used": self.ingested.account.used}

    def solve(self) -> Summary:
        self._despite_losses(self._solve, loaded=True)
        self._warn(solver_warnings(self.plan, self.ingested, self.solution))
        return {"iterations": len(self.solution.history), "converged": self.solution.converged}

    def assess(self) -> Summary:
        self._despite_losses(self._assess, loaded=True)
        team = self.connect()
        self.execution = {
            "mode": team.mode,
            "partitions": len(team),
            "processes": team.processes,
            "threads": team.cores,
            "bytes_per_iteration": self._traffic,
            "bytes_in_all": team.bytes_moved,
            "workers_lost": self._losses,
            "prefect_flow_run": self.flow_run,
        }
        self.close()
        return {"reliability": self.plan.settings.publish.reliability}

    def publish(self) -> Summary:
        self.reporter.begin("Publishing")
        with self.destination.staging() as folder:
            self._write(folder)
        self.reporter.end(str(self.destination.shown))
        return {"release": str(self.destination.path)}

    def release(self) -> Release:
        return read_release(self.destination.path)

    def close(self) -> None:
        team, self._team = self._team, None
        if team is not None:
            team.close()

    def _load(self) -> None:
        with self._timed("ingest"):
            partitions = self.request.execution.partitions
            self.ingested = ingest(self.plan, self.inputs, self.connect(), partitions, self.reporter)

    def _solve(self) -> None:
        team, problem = self.connect(), self.ingested.problem
        with self._timed("compile"):
            self.reporter.begin("Loading kernels")
            self.reporter.advance(None, "a new kind of model compiles them once, in about a minute")
            team.once_per_process(
                warm_up, problem.model, problem.records, self.plan.settings.publish.reliability != "none"
            )
            self.reporter.end("ready")
        with self._timed("solve"):
            self.solution, self._traffic = solve(self.plan, self.ingested, team, self.reporter)

    def _despite_losses(self, work: Callable[[], None], *, loaded: bool) -> None:
        """The files are the truth: after the loss of a worker, the partitions are built from them again."""
        fresh = True
        while True:
            try:
                if not fresh:
                    self.connect().reset()
                    if loaded:
                        self._load()
                return work()
            except WorkerLostError as lost:
                fresh, self._losses = False, self._losses + 1
                if self._losses > MOST_LOSSES:
                    raise ClusterError(
                        f"Dask workers were lost {self._losses} times, last the one at {lost}. "
                        "They may lack memory: read their logs, and give them more or add workers."
                    ) from None
                self._warn([f"The Dask worker at {lost} was lost, so the partitions were built again."])

    def _assess(self) -> None:
        team, problem, kind = self.connect(), self.ingested.problem, self.plan.settings.publish.reliability
        with self._timed("publish"):
            self.residuals = measure_residuals(self.plan, problem, self.solution, team)
        if kind != "none":
            self.reporter.begin("Reliabilities")
            with self._timed("reliability"):
                inbreeding = self.ingested.pedigree.inbreeding
                self.reliabilities = find_reliabilities(
                    problem, team, self.definitions, inbreeding, self.residuals, exact=kind == "exact"
                )
            self.reporter.end(kind)

    def _write(self, folder: Path) -> None:
        from lactara.pipeline.report.page import write_report

        results = Results(
            name=self.destination.name,
            plan=self.plan,
            definitions=self.definitions,
            base=self.base,
            ingested=self.ingested,
            solution=self.solution,
            residuals=self.residuals,
            reliabilities=self.reliabilities,
        )
        with self._timed("publish"):
            run, overview = write_tables(folder, results)
            run |= {"warnings": self.warnings, "execution": self.execution}
        # The report cannot state the time that it takes itself, but run.json does.
        with self._timed("publish"):
            write_report(folder / "report.html", run | {"seconds": self._seconds()}, overview)
        text = json.dumps(run | {"seconds": self._seconds()}, indent=2, allow_nan=False)
        (folder / "run.json").write_text(text + "\n", "utf-8")

    def _seconds(self) -> dict[str, float]:
        seconds = self.seconds | {"total": time.perf_counter() - self.started}
        return {stage: round(value, 3) for stage, value in seconds.items()}

    def _warn(self, warnings: list[str]) -> None:
        self.warnings += warnings
        for warning in warnings:
            self.reporter.warn(warning)

    @contextmanager
    def _timed(self, stage: str) -> Iterator[None]:
        started = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[stage] += time.perf_counter() - started

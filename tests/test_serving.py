"""The routine on a real Prefect server."""

import os
import signal

import pytest
from commands import ask, contents, free_port
from deliveries import append, deliver, hold_back_last_month

import lactara
from lactara.pipeline.release.destination import Destination

SCHEDULE = """[schedule]
name = "herds"
evaluate = "0 2 29 2 *"
update = "0 3 29 2 *"
herd_reports = "0 5 29 2 *"
timezone = "Europe/Paris"
retries = 20
retry_seconds = 1
"""


def test_a_served_update_publishes_a_delivery_and_retries_only_what_can_pass(
    processes, sample_model, tmp_path
):
    port = free_port()
    api = f"http://127.0.0.1:{port}/api"
    variables = {"PREFECT_HOME": str(tmp_path / "prefect"), "DO_NOT_TRACK": "1"}
    options = ("--host", "127.0.0.1", "--port", port, "--no-ui", "--analytics-off")
    server = processes.start("prefect", "server", "start", *options, **variables)
    month = hold_back_last_month(sample_model)
    append(sample_model, SCHEDULE)
    releases = lactara.evaluate(sample_model, name="first", prefect=False).path.parent
    server.until(lambda: ask(f"{api}/health"))
    serving = processes.start(
        "lactara", "serve", sample_model, PREFECT_API_URL=api, PREFECT_RUNNER_POLL_FREQUENCY="1", **variables
    )
    serving.until(lambda: len(ask(f"{api}/deployments/filter", {"limit": 9})) == 3)
    [schedule] = ask(f"{api}/deployments/name/lactara-update/herds")["schedules"]
    assert (schedule["schedule"]["cron"], schedule["schedule"]["timezone"]) == ("0 3 29 2 *", "Europe/Paris")

    def trigger(flow):
        deployment = ask(f"{api}/deployments/name/lactara-{flow}/herds")["id"]
        return ask(f"{api}/deployments/{deployment}/create_flow_run", {"tags": []})["id"]

    def log(run):
        return "\n".join(
            line["message"] for line in ask(f"{api}/logs/filter", {"logs": {"flow_run_id": {"any_": [run]}}})
        )

    def outcome(run):
        serving.until(
            lambda: ask(f"{api}/flow_runs/{run}")["state_type"] in ("COMPLETED", "FAILED", "CRASHED")
        )
        artifacts = ask(f"{api}/artifacts/filter", {"artifacts": {"flow_run_id": {"any_": [run]}}})
        summaries = [own["data"] for own in artifacts if own["key"] == "lactara-summary"]
        assert len(summaries) == 1, serving.messages
        return ask(f"{api}/flow_runs/{run}")["state_type"], summaries[0], artifacts

    deliver(sample_model, 2, month)
    with Destination(sample_model, None, None, False).hold():
        run = trigger("update")
        serving.until(lambda: "Trying again" in log(run))
    state, summary, artifacts = outcome(run)
    newest = lactara.list_releases(sample_model)[-1]
    assert state == "COMPLETED" and newest.latest and newest.name != "first"
    assert lactara.verify_release(newest.path).run["execution"]["prefect_flow_run"] == run
    assert newest.name in summary and f"{month.height} records added" in summary
    assert "progress" in [own["type"] for own in artifacts]
    tasks = {"flow_runs": {"id": {"any_": [run]}}}
    serving.until(lambda: len(ask(f"{api}/task_runs/filter", tasks)) == 4 and "Solving: " in log(run))

    state, summary, _ = outcome(trigger("evaluate"))
    assert state == "COMPLETED" and "No new data" in summary
    assert contents(releases) == sorted(["first", "latest.json", newest.name])
    assert outcome(trigger("herd-reports"))[0] == "COMPLETED"
    assert (sample_model.parent / "herd_reports" / month["herd"][0] / "report.html").exists()

    deliver(sample_model, 3, month.drop("animal"))
    state, summary, _ = outcome(run := trigger("update"))
    assert state == "FAILED" and "3.csv" in summary and "Trying again" not in log(run)
    os.killpg(serving.process.pid, signal.SIGINT)
    assert serving.finish() in (0, 130), serving.messages


def test_serving_needs_a_schedule_and_a_lasting_server(processes, sample_model):
    with pytest.raises(lactara.InputError, match="names no job"):
        lactara.serve(sample_model)
    append(sample_model, SCHEDULE)
    serving = processes.start("lactara", "serve", sample_model)
    assert serving.finish() == 2
    assert "prefect server start" in serving.messages

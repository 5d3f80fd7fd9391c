"""The real follower process, and a real `mlflow server`."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import psutil
import pytest

from orchestrator import open_run
from orchestrator.storage.tracking_state import TrackingState
from orchestrator.tracking import viewing
from orchestrator.tracking.client import connect
from orchestrator.tracking.store import Store, mlflow_environment
from orchestrator.tracking.tracker import Tracker
from tests.orchestrator.tracking.stores import artifact_names, journal_points, only_run, stored_points
from tests.orchestrator.written_runs import WrittenRun, bracket
from tests.support.cluster import free_port
from tests.support.processes import alive, descendants, driver, kill_tree, lines_of, wait_for
from tests.support.studies import logging_study


@contextmanager
def mlflow_server(folder, port):
    folder.mkdir()
    store = Store.at(folder / "server.db")
    connect(store)
    options = ["--backend-store-uri", store.uri, "--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    server = subprocess.Popen(
        [sys.executable, "-m", "mlflow", "server", *options],
        cwd=folder,
        env=mlflow_environment() | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"},
    )
    try:
        yield server
    finally:
        kill_tree(server.pid)
        server.wait()


def followers(pid):
    return [child for child in alive(descendants(pid)) if "orchestrator.tracking.follower" in child.cmdline()]


def test_tracking_false_starts_nothing(tmp_path):
    run = WrittenRun(tmp_path / "one", bracket(tracking=False))
    tracker = Tracker(run.folder, run.study)
    assert followers(os.getpid()) == []
    run.stop()
    assert tracker.finish() == []
    assert [path.name for path in tmp_path.iterdir()] == ["one"]


def test_the_wait_at_the_end_is_bounded(tmp_path):
    run = WrittenRun(tmp_path / "one", bracket())
    tracker = Tracker(run.folder, run.study)
    (follower,) = wait_for(lambda: followers(os.getpid()))
    follower.suspend()
    run.stop()
    behind, remedy = tracker.finish(timeout=0.1)
    assert behind.endswith("is behind: not done within 0.1 s")
    assert remedy.endswith(f"orchestrator ui {run.folder}")
    assert alive([follower]) == []


@pytest.mark.slow
def test_a_server_that_is_down_and_then_stalls_is_caught_up(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "5")
    port = free_port()
    store = Store(f"http://ann:hunter2@127.0.0.1:{port}")
    run = WrittenRun(tmp_path / "one", bracket(tracking={"uri": store.uri})).add(10, skipping=0)
    tracker = Tracker(run.folder, run.study)
    try:
        assert wait_for(lambda: TrackingState.read(run.folder).error) == "connection refused"
        (follower,) = followers(os.getpid())
        assert "hunter2" not in " ".join(follower.cmdline())
        with mlflow_server(tmp_path / "server", port) as server:
            wait_for(lambda: TrackingState.read(run.folder).error is None, 200, "the end of the outage")
            client, tracked = only_run(store)
            assert (tracked.info.status, tracked.data.metrics["calls/static"]) == ("RUNNING", 10)
            assert artifact_names(client, tracked, "plots") == {"plots/progress.png", "plots/calls.png"}

            stalled = descendants(server.pid)
            for process in stalled:
                process.suspend()
            run.add(10).stop()
            lines = tracker.finish(timeout=200)
            assert lines[0] == f"MLflow at http://ann:***@127.0.0.1:{port} is behind: timed out"

            for process in stalled:
                process.resume()
            monkeypatch.setenv("MLFLOW_HTTP_REQUEST_TIMEOUT", "100")
            viewing.view(run.folder, None, browser=False)
            client, tracked = only_run(store)
            assert tracked.info.status == "FINISHED"
            assert set(stored_points(client, tracked)) >= set(journal_points(run.folder))
            assert "report.html" in artifact_names(client, tracked)
    finally:
        tracker.abandon()
    printed = capsys.readouterr()
    assert printed.out.startswith(f"http://127.0.0.1:{port}/#/experiments/1/runs/{tracked.info.run_id}/")
    assert "hunter2" not in printed.out + printed.err + "".join(lines)


def test_the_follower_outlives_ctrl_c_and_users_files_but_not_the_driver(tmp_path):
    for name in ("evaluators", "algorithms", "mlflow"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong module')\n")
    (tmp_path / "hold").touch()
    study, folder = logging_study(tmp_path, tracking=True), tmp_path / "runs" / "one"
    with driver(
        "run", study, "--out", folder, cwd=tmp_path, env=os.environ | {"CALL_LOG": str(tmp_path)}
    ) as run:
        wait_for(lambda: TrackingState.read(folder).run_id or run.poll() is not None, what="the MLflow run")
        assert run.poll() is None, run.log()
        (follower,) = followers(run.pid)
        # What `ui` does with a live run: it finds the follower's run and makes no second one.
        assert viewing._catch_up(viewing._find(folder)) == TrackingState.read(folder)
        only_run(Store.local(folder), "plain")
        os.killpg(run.pid, signal.SIGINT)
        assert os.getpgid(follower.pid) != run.pid
        assert alive([follower])
        run.kill()
        run.wait()
    wait_for(lambda: not alive([follower]), 30, "the follower's end")
    assert not (tmp_path / "mlruns").exists()


@pytest.mark.parametrize(
    ("backend", "killed"),
    [("inline", False), ("inline", True), pytest.param("ray", False, marks=pytest.mark.slow)],
)
@pytest.mark.slow
def test_the_last_state_arrives_when_a_scheduler_signals_every_process(
    tmp_path, monkeypatch, backend, killed
):
    monkeypatch.setenv("CALL_LOG", str(tmp_path))
    (tmp_path / "hold").touch()
    # A function that runs in the driver goes on after the signal. One with a timeout has a process to end.
    overrides = () if killed else ("--set", "evaluators.stress.timeout=600")
    study, folder = (
        logging_study(tmp_path, tracking=True, backend=backend, workers=1),
        tmp_path / "runs" / "one",
    )
    store = Store.at(folder.with_name("mlflow.db"))
    with driver("run", study, "--out", folder, *overrides) as run:
        wait_for(lambda: TrackingState.read(folder).run_id and len(lines_of(tmp_path / "started")) == 2)
        for process in [psutil.Process(run.pid), *descendants(run.pid)]:
            with suppress(psutil.NoSuchProcess):
                process.terminate()
        if killed:
            wait_for(lambda: only_run(store, "plain")[1].data.tags["stop_reason"] != "running")
            assert run.poll() is None
        else:
            assert run.wait(100) == 130, run.log()
            assert "report.html" in artifact_names(*only_run(store, "plain"))
    tracked = only_run(store, "plain")[1]
    assert (tracked.info.status, tracked.data.tags["stop_reason"]) == ("KILLED", "interrupted")
    assert open_run(folder).failures == {"mass": 0, "stress": 0}

"""`orchestrator submit` against a real cluster of two nodes, with token authentication."""

import json
import subprocess
import sys
import time

import pytest

from orchestrator.journal.reader import RunRecord
from tests.support.cluster import Cluster

STUDY = """
variables: {x: {low: -1, high: 1}}
evaluators:
  model: {command: ./sim.sh, files: [../common/offset.txt], outputs: [f]}
objectives: {f: minimize}
algorithm: random
budget: {calls: 1000}
tracking: false
warm_start: [{x: 0.5, f: 9}]
"""
# A call takes long enough for the other node to get the next.
SIMULATOR = """#!/bin/sh
sleep 0.5
echo "{\\"f\\": $(cat offset.txt)}" > outputs.json
"""


@pytest.fixture
def home(tmp_path):
    """The submitter's folder, with a file in it that has the name of one of the product's packages."""
    for name, text in {
        "my study/study.yaml": STUDY,
        "my study/sim.sh": SIMULATOR,
        "common/offset.txt": "4",
    }.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    (tmp_path / "my study/sim.sh").chmod(0o755)
    (tmp_path / "my study/evaluators.py").write_text("raise SystemExit('shadowed')")
    return tmp_path


def wait_for_calls(folder, count):
    deadline = time.monotonic() + 300
    while not (folder / "journal.sqlite").exists() or len(RunRecord(folder).outcomes) < count:
        assert time.monotonic() < deadline
        time.sleep(0.5)


@pytest.mark.timeout(1200)
def test_a_job_runs_on_two_nodes_stops_and_continues_after_a_head_restart(home):
    def submit(*words, status=0, **variables):
        command = [sys.executable, "-m", "orchestrator", "submit", "--address", cluster.dashboard]
        # The address that is given wins over this one.
        environment = cluster.environment | {"RAY_ADDRESS": "127.0.0.1:1"} | variables
        done = subprocess.run(
            [*command, "--out", "runs/first", *words],
            cwd=home,
            env=environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == status, done.stderr
        assert environment["RAY_AUTH_TOKEN"] not in done.stdout + done.stderr
        return done.stdout + done.stderr

    with Cluster(jobs=True) as cluster:
        cluster.add_node()
        remote, copy = cluster.home / "runs" / "first", home / "runs" / "first"
        assert "no token that the cluster" in submit(
            "my study/study.yaml", status=2, RAY_AUTH_TOKEN="0123abcd"
        )
        assert "Submitted the job" in submit("my study/study.yaml", "--detach")
        wait_for_calls(remote, 10)
        assert "was interrupted" in submit("--stop", "--fetch", "runs/first")
        assert json.loads((copy / "result.json").read_text())["stop_reason"] == "interrupted"
        stopped = RunRecord(copy)
        assert stopped.outcomes == RunRecord(remote).outcomes
        assert {outcome.status for outcome in stopped.outcomes} == {"done"}
        assert len({outcome.worker.rpartition("/")[0] for outcome in stopped.outcomes}) == 2
        token = cluster.environment["RAY_AUTH_TOKEN"].encode()
        written = [*remote.rglob("*"), *cluster.home.glob("ray/session_latest/logs/job-*")]
        assert not any(token in path.read_bytes() for path in written if path.is_file())

        cluster.kill_all()
        cluster.start_head()
        calls = len(stopped.calls) + 3
        log = submit("my study/study.yaml", "--set", f"budget.calls={calls}")
        assert log.count("Resuming") == 1
        assert f"Results on this machine: {remote}" in log
        result = json.loads((remote / "result.json").read_text())
        assert (result["stop_reason"], result["calls"]) == ("budget", {"model": calls})
        assert result["best"][0]["outputs"] == {"f": 4}
        assert RunRecord(remote).outcomes[: len(stopped.outcomes)] == stopped.outcomes

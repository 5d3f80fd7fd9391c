"""Processes and nodes that die or join during a run on a real cluster."""

import json
import os

import pytest
import yaml

from benchmarks.scheduling.chaos import VICTIMS, survive
from orchestrator.storage.reader import RunRecord
from tests.support.cluster import Cluster
from tests.support.processes import command, driver, lines_of, wait_for
from tests.support.studies import logging_study, plain_study, recorded


@pytest.mark.slow
def test_calls_in_flight_follow_the_nodes_from_one_cpu_upwards(tmp_path, monkeypatch):
    monkeypatch.setenv("CALL_LOG", str(tmp_path))
    study, out = logging_study(tmp_path, backend="ray"), tmp_path / "run"
    (tmp_path / "hold").touch()

    def held():
        return sum(line.startswith("stress") for line in lines_of(tmp_path / "started"))

    with Cluster(head_cpus=1) as cluster:
        arguments = ("run", study, "--out", out, "--address", cluster.address)
        refused = command(*arguments, "--set", "evaluators.mass.resources.cpus=4", env=cluster.environment)
        assert refused.returncode == 2
        assert "asks for 4 CPU, and no node has that (the most: 1 CPU)" in refused.stderr

        with driver(*arguments, env=cluster.environment) as process:
            wait_for(lambda: recorded(out) == held() == 1, what="a call beside the actor on one CPU")
            node = cluster.add_node(cpus=2)
            wait_for(lambda: held() == 3, what="calls on the new node")
            cluster.kill(node)
            wait_for(lambda: len(RunRecord(out).capacity) == 3, what="the loss of the node")
            (tmp_path / "hold").unlink()
            assert process.wait(120) == 0, process.log()

    result = json.loads((out / "result.json").read_text())
    assert [workers for _, workers in RunRecord(out).capacity] == [1, 3, 1]
    assert (result["calls"], result["failures"]) == ({"mass": 10, "stress": 10}, {"mass": 0, "stress": 0})
    assert result["lost"] >= 2
    assert len(lines_of(tmp_path / "ended")) == 20


@pytest.mark.slow
def test_a_batch_run_killed_in_every_way_has_the_history_of_an_unbroken_one(tmp_path):
    report = survive(tmp_path, "batch", kills=len(VICTIMS), seed=1)
    assert report.faults == []
    assert report.kills == dict.fromkeys(VICTIMS, 1)
    assert report.lost > 0


@pytest.mark.slow
def test_a_call_that_always_takes_its_worker_down_fails_in_the_end(tmp_path):
    study = plain_study(
        evaluators={"f": {"python": "model.py:f"}}, warm_start=[{"x": 0, "y": 0}], backend="ray", workers=1
    )
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    (tmp_path / "model.py").write_text(
        "import psutil, time\n"
        "def f(design):\n"
        "    if design['x'] == 0:\n"
        "        next(p for p in psutil.Process().parents() if p.name().startswith('ray::')).kill()\n"
        "        time.sleep(60)\n"
        "    return 1\n"
    )
    assert command("run", tmp_path / "study.yaml", "--out", tmp_path / "run").returncode == 0
    result = json.loads((tmp_path / "run/result.json").read_text())
    assert (result["calls"], result["failures"], result["lost"]) == ({"f": 20}, {"f": 1}, 9)
    (failed,) = [o for o in RunRecord(tmp_path / "run").outcomes if o.status == "failed"]
    assert failed.error.startswith("its worker died 10 times: WorkerCrashedError")


@pytest.mark.slow
def test_a_program_that_the_nodes_lack_is_named_before_any_budget_is_spent(tmp_path):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin/solver-9").symlink_to("/bin/echo")
    solver = {"command": "solver-9 1", "outputs": {"f": {"regex": "(.+)"}}}
    study, out = tmp_path / "study.yaml", tmp_path / "run"
    study.write_text(yaml.safe_dump(plain_study(evaluators={"f": solver}, backend="ray")))
    with Cluster(head_cpus=0) as cluster:
        arguments = ("run", study, "--address", cluster.address, "--out")
        path = f"{tmp_path / 'bin'}{os.pathsep}{cluster.environment['PATH']}"
        only_here = cluster.environment | {"PATH": path}
        with driver(*arguments, out, env=only_here) as process:
            wait_for(lambda: "no worker yet" in process.log())
            cluster.add_node()
            assert process.wait(120) == 1
            assert "the program 'solver-9' is not on the PATH" in process.log()
        assert recorded(out) == 0
        refused = command(*arguments, tmp_path / "second", env=only_here)
        assert refused.returncode == 2 and "evaluators.f.command: on the node " in refused.stderr
        found = command(*arguments, tmp_path / "third", f"--set=evaluators.f.env.PATH={path}", env=only_here)
        assert found.returncode == 0, found.stderr

"""External programs in whole runs, on real Ray."""

import json
import signal
import sys

import pytest

from orchestrator.storage.reader import RunRecord
from tests.evaluators.studies import STUBBORN, VALUE, stubborn_processes, workshop_fixture  # noqa: F401
from tests.support.cluster import Cluster
from tests.support.processes import alive, driver, lines_of, titled, wait_for
from tests.support.studies import run


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can follow a detached process")
def test_no_simulator_survives_sigkill_of_a_worker_or_of_the_driver(workshop, tmp_path):
    log = tmp_path / "pids"
    workshop.write("stubborn.sh", STUBBORN)
    study = workshop.save(
        {"f": {"command": ["sh", "stubborn.sh", str(log)], "outputs": VALUE}}, backend="ray", workers=1
    )
    with driver("run", study, "--out", tmp_path / "run") as process:
        first = stubborn_processes(log)
        (worker,) = titled(first[0].parents(), "ray::")
        worker.kill()
        wait_for(lambda: not alive(first), 30, "the end of the killed worker's simulator")

        repeated = alive(stubborn_processes(log, 8))
        assert len(repeated) == 4
        process.kill()
        wait_for(lambda: not alive(repeated), 60, "the end of the killed driver's simulator")
    assert [outcome.status for outcome in RunRecord(tmp_path / "run").outcomes] == ["lost"]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can follow a detached process")
@pytest.mark.parametrize(("backend", "workers"), [("inline", 1), ("inline", 2), ("ray", 1)])
def test_no_simulator_survives_ctrl_c(workshop, tmp_path, backend, workers):
    log = tmp_path / "pids"
    workshop.write("stubborn.sh", STUBBORN)
    evaluators = {"f": {"command": ["sh", "stubborn.sh", str(log)], "outputs": VALUE}}
    with driver(
        "run", workshop.save(evaluators, backend=backend, workers=workers), "--out", tmp_path / "run"
    ) as process:
        simulators = stubborn_processes(log, 4 * workers)
        before = process.log()
        process.send_signal(signal.SIGINT)
        wait_for(lambda: "Ctrl-C" in process.log()[len(before) :], what="the answer to the first Ctrl-C")
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    wait_for(lambda: not alive(simulators), 30, "the end of the simulators")


@pytest.mark.slow
def test_a_prerequisite_is_paid_once_and_feeds_another_node_that_never_saw_the_study(workshop, tmp_path):
    log = tmp_path / "calls"
    workshop.write("mesh.sh", f"#!/bin/sh\necho call >> {log}\necho f = $1 > mesh\n")
    workshop.write("factor.py", "FACTOR = 2")
    workshop.write(
        "evaluators.py",
        "import ctypes\nfrom factor import FACTOR\ndef g(design, folder):\n"
        "    if design['x'] == 3:\n        ctypes.string_at(0)\n"
        "    return FACTOR * float((folder / 'mesh').read_text()[4:])",
    )
    evaluators = {
        "mesh": {"command": "./mesh.sh {{ x }}", "resources": {"mesher": 1}},
        "f": {"command": "cat mesh", "needs": "mesh", "outputs": VALUE, "resources": {"solver": 1}},
        "g": {"python": "evaluators.py:g", "needs": "mesh", "resources": {"solver": 1}},
    }
    keys = {"constraints": {"g": {"min": 3}}, "budget": {"calls": 50}, "backend": "ray"}
    study, out = (
        workshop.save(evaluators, {"x": {"low": 1, "high": 4, "type": "int"}}, **keys),
        tmp_path / "run",
    )
    with Cluster(head_cpus=0) as cluster:
        arguments = ("run", study, "--out", out, "--address", cluster.address)
        with driver(*arguments, env=cluster.environment, cwd="/") as process:
            wait_for(lambda: "Running" in process.log() or process.poll() is not None, what="the start")
            workshop.folder.rename(tmp_path / "gone")
            cluster.add_node(resources={"mesher": 1})
            cluster.add_node(resources={"solver": 1})
            assert process.wait(180) == 0, process.log()
    result, record = json.loads((out / "result.json").read_text()), RunRecord(out)
    assert result["best"][0]["outputs"] == {"f": 2, "g": 4}
    assert (result["calls"]["mesh"], len(lines_of(log)), result["failures"]["g"], result["lost"]) == (
        4,
        4,
        1,
        0,
    )
    nodes = [
        {o.worker.split("/")[1] for o in record.outcomes if record.calls[o.call].evaluator == e}
        for e in (0, 1)
    ]
    assert nodes[0].isdisjoint(nodes[1])


def test_retries_seats_and_kept_folders(workshop, tmp_path):
    # Fails if another call holds the one seat, and the first time that it sees a design.
    seat, seen = tmp_path / "seat", tmp_path / "seen"
    command = (
        f"mkdir {seat} || exit 9; sleep 0.05; rmdir {seat}; mkdir {seen}{{{{ x }}}} && exit 3; echo f = 1"
    )
    evaluators = {
        "f": {"command": command, "outputs": VALUE, "retries": 1, "max_parallel": 1, "keep": {"count": 2}}
    }
    result, record = run(workshop.save(evaluators, workers=3, budget={"calls": 10}), tmp_path / "run")
    statuses = [record.details(outcome.id)["exit_status"] for outcome in record.outcomes]
    assert (result.feasible, len(statuses), set(statuses)) == (True, 10, {0, 3})
    assert len(list((tmp_path / "run").glob("calls/f/*/design.json"))) == 2


def test_a_prerequisites_files_outlive_sigkill_of_the_driver_and_auto_counts_its_cost(workshop, tmp_path):
    log, hold = tmp_path / "meshed", tmp_path / "hold"
    solve = f"echo solving >> {hold}.log; while test -e {hold}; do sleep 0.05; done; cat mesh"
    evaluators = {
        "mesh": {"command": f"echo {{{{ x }}}} >> {log}; echo f = {{{{ x }}}} > mesh", "cost": 10},
        "f": {"command": solve, "needs": "mesh", "outputs": VALUE},
        "g": {"command": "cat mesh", "needs": "mesh", "outputs": {"g": VALUE["f"]}},
    }
    keys = {"constraints": {"g": {"min": 0.4}}, "budget": {"cost": 105}, "algorithm": "auto", "seed": 1}
    hold.touch()
    with driver("run", workshop.save(evaluators, **keys), "--out", tmp_path / "run") as process:
        wait_for(lambda: lines_of(f"{hold}.log"), what="the first solve")
        process.kill()
        process.wait()
    hold.unlink()
    result, record = run(workshop.path, tmp_path / "run", resume=True)
    assert sorted(o.status for o in record.outcomes if o.status != "done") == ["lost"]
    assert len(lines_of(log)) == len(set(lines_of(log))) == result.calls["mesh"]
    assert 105 - 12 < result.cost == 10 * result.calls["mesh"] + result.calls["f"] + result.calls["g"] <= 105
    assert result.best[0].outputs == dict.fromkeys("fg", result.best[0].variables["x"])

"""The private Ray, started for real."""

import ipaddress
import json
import os
import subprocess
import sys
from collections import Counter
from contextlib import suppress

import psutil
import pytest
import yaml

from orchestrator.storage.reader import RunRecord
from tests.support.cluster import Cluster, free_port
from tests.support.processes import alive, command, descendants, driver, lines_of, titled, wait_for
from tests.support.studies import logging_study, plain_study, recorded

# In every Python process of the run: note that it is in force, and stop any look-up or connection that would
# leave loopback before it is made.
TRIPWIRE = """
import os, sys

def note(name, text):
    with open(os.path.join(os.environ["CALL_LOG"], name), "a") as file:
        file.write(text + "\\n")

def hook(event, arguments):
    if event in ("socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    elif event == "socket.getaddrinfo":
        host = arguments[0]
    else:
        return
    if host not in (None, "localhost", "127.0.0.1", "::1"):
        note("outside", f"{event} {host} {sys.argv}")
        raise ConnectionRefusedError(host)

sys.addaudithook(hook)
note("armed", " ".join(sys.orig_argv))
"""
# Like JAX, it takes the GPU on import and holds it until its process ends.
GPU_MODEL = """
import os, psutil

holders = os.path.join(os.environ["CALL_LOG"], "holders")
with open(holders, "a") as file:
    print(os.getpid(), file=file)

def others(design):
    return sum(psutil.pid_exists(int(pid)) for pid in open(holders) if int(pid) != os.getpid())
"""


@pytest.fixture(autouse=True)
def call_log(tmp_path, monkeypatch):
    monkeypatch.setenv("CALL_LOG", str(tmp_path))


def processes_of(call_log):
    """The live processes that this test has started, however far removed."""
    found = [
        p
        for p in psutil.process_iter(["environ"])
        if (p.info["environ"] or {}).get("CALL_LOG") == str(call_log)
    ]
    return alive(found)


def internet_sockets(processes):
    sockets = []
    for process in processes:
        with suppress(psutil.Error):
            sockets += process.net_connections("inet")
    return sockets


def is_loopback(host):
    address = ipaddress.ip_address(host)
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def test_it_stays_on_loopback_and_after_sigkill_only_calls_in_flight_are_repeated(tmp_path):
    home, hooks, out = tmp_path / "home", tmp_path / "hooks", tmp_path / "run"
    home.mkdir()
    hooks.mkdir()
    (hooks / "sitecustomize.py").write_text(TRIPWIRE)
    bare = {key: value for key, value in os.environ.items() if not key.startswith(("RAY_", "MLFLOW_"))}
    environment = bare | {"HOME": str(home), "PYTHONPATH": str(hooks)}
    study = logging_study(tmp_path, backend="ray", workers=3)
    (tmp_path / "hold").touch()

    with driver("run", study, "--out", out, env=environment) as process:
        wait_for(lambda: recorded(out) == 3 and len(lines_of(tmp_path / "started")) == 6)
        family = descendants(process.pid)
        assert len(titled(family, "ray::SearchActor")) == 1
        assert len(titled(family, "ray::ray_task")) == 3
        sockets = internet_sockets([psutil.Process(process.pid), *family])
        assert sum(socket.status == psutil.CONN_LISTEN for socket in sockets) >= 5
        assert [socket for socket in sockets if not is_loopback(socket.laddr.ip)] == []
        solvers = {int(line.split()[-1]) for line in lines_of(tmp_path / "started")}
        assert {psutil.Process(pid).environ()["HOME"] for pid in solvers} == {str(home)}
        assert "token" not in process.log().lower()
        assert (home / ".ray/auth_token").stat().st_mode & 0o777 == 0o600
        process.kill()
        # Else the fixture finds it still dying, and kills the reaper that is under test.
        process.wait()
    with suppress(AssertionError):
        wait_for(lambda: not alive(family), 30)
    assert [process.cmdline()[0] for process in alive(family)] == []

    (tmp_path / "hold").unlink()
    resumed = command("resume", out, env=environment)
    assert resumed.returncode == 0, resumed.stderr
    wait_for(lambda: not processes_of(tmp_path), 20, "the end of every process of the resumed run")
    result = json.loads((out / "result.json").read_text())
    assert (result["calls"], result["lost"]) == ({"mass": 10, "stress": 10}, 3)
    starts = Counter(line.rsplit(" ", 1)[0] for line in lines_of(tmp_path / "started"))
    assert [call.split()[0] for call, times in starts.items() if times > 1] == ["stress"] * 3
    assert len(lines_of(tmp_path / "ended")) == 20

    armed = "\n".join(lines_of(tmp_path / "armed"))
    assert "default_worker.py" in armed
    assert "dashboard/dashboard.py" not in armed
    assert lines_of(tmp_path / "outside") == []
    assert not (home / "ray_bootstrap_config.yaml").exists()


def test_a_call_too_large_for_the_machine_is_refused_and_leaves_no_folder(tmp_path):
    study = logging_study(tmp_path, backend="ray", workers=2)
    refused = command(
        "run", study, "--out", tmp_path / "run", "--set", "evaluators.stress.resources.cpus=4096"
    )
    assert refused.returncode == 2
    assert "4096 CPU, and no node has that" in refused.stderr
    assert not (tmp_path / "run").exists()


def test_an_address_at_which_nothing_answers_is_a_prompt_error(tmp_path):
    study = logging_study(tmp_path, backend="ray")
    failed = command("run", study, "--out", tmp_path / "run", "--address", f"127.0.0.1:{free_port()}")
    assert failed.returncode == 1
    assert "no Ray head answers" in failed.stderr


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("del Node.start_api_server", "it has no ray._private.node.Node.start_api_server"),
        # A harmless server stands for the one that must not start.
        ("Node.start_log_monitor = Node.start_monitor", "it starts monitor.py"),
    ],
)
def test_a_ray_that_starts_its_servers_in_another_way_is_refused(tmp_path, change, cause):
    script = f"from ray._private.node import Node; {change}; from orchestrator.cli import main; main()"
    arguments = ["run", logging_study(tmp_path, backend="ray"), "--out", tmp_path / "run"]
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True)
    assert done.returncode == 1
    assert f"cannot be kept from the network, so it is not used: {cause}" in done.stderr
    assert processes_of(tmp_path) == []


@pytest.mark.slow
def test_a_gpu_has_one_process_at_a_time(tmp_path):
    (tmp_path / "model.py").write_text(GPU_MODEL)
    evaluators = {name: {"python": "model.py:others", "resources": {"gpus": 1}} for name in ("f", "g")}
    study = plain_study(
        evaluators=evaluators, constraints={"g": {"max": 0}}, backend="ray", budget={"calls": 8}
    )
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    with Cluster(head_cpus=2, num_gpus=1) as cluster:
        arguments = ("--out", tmp_path / "run", "--address", cluster.address)
        done = command("run", tmp_path / "study.yaml", *arguments, env=cluster.environment)
    assert done.returncode == 0, done.stderr
    assert RunRecord(tmp_path / "run").y.tolist() == [[0, 0]] * 4

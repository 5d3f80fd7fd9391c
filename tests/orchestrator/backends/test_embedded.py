"""The private Ray, started for real."""

import ipaddress
import json
import os
from collections import Counter
from contextlib import suppress

import psutil
import pytest

from tests.support.cluster import free_port
from tests.support.processes import alive, command, descendants, driver, lines_of, titled, wait_for
from tests.support.studies import logging_study, recorded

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


@pytest.fixture(autouse=True)
def call_log(tmp_path, monkeypatch):
    monkeypatch.setenv("CALL_LOG", str(tmp_path))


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
        process.kill()
    wait_for(lambda: not alive(family), 90, "the end of every process of the run")

    (tmp_path / "hold").unlink()
    resumed = command("resume", out, env=environment)
    assert resumed.returncode == 0, resumed.stderr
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

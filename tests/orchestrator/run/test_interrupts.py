import json
import os
import signal

import pytest

import orchestrator
from tests.support.processes import alive, descendants, driver, lines_of, wait_for
from tests.support.studies import logging_study, recorded


@pytest.fixture
def held(tmp_path, monkeypatch):
    """Calls of `stress` wait until this file is deleted."""
    monkeypatch.setenv("CALL_LOG", str(tmp_path))
    (tmp_path / "hold").touch()
    return tmp_path / "hold"


@pytest.mark.parametrize(("backend", "number"), [("inline", signal.SIGTERM), ("ray", signal.SIGINT)])
def test_the_first_signal_waits_for_the_calls_in_flight(tmp_path, held, backend, number):
    out = tmp_path / "run"
    with driver("run", logging_study(tmp_path, workers=2, backend=backend), "--out", out) as process:
        wait_for(lambda: recorded(out) == 2 and len(lines_of(tmp_path / "started")) == 4)
        # To the whole group, as a terminal sends it.
        os.killpg(process.pid, number)
        wait_for(lambda: "2 calls in flight" in process.log())
        held.unlink()
        assert process.wait(60) == 130
        assert "orchestrator resume" in process.log()
    result = json.loads((out / "result.json").read_text())
    assert (result["stop_reason"], result["calls"], result["lost"]) == (
        "interrupted",
        {"mass": 2, "stress": 2},
        0,
    )
    assert len(result["best"]) == 1
    assert len(lines_of(tmp_path / "started")) == 4


@pytest.mark.parametrize(("backend", "workers"), [("inline", 1), ("inline", 2), ("ray", 2)])
def test_the_second_signal_stops_at_once_and_the_run_resumes(tmp_path, held, backend, workers):
    out = tmp_path / "run"
    with driver("run", logging_study(tmp_path, workers=workers, backend=backend), "--out", out) as process:
        wait_for(lambda: recorded(out) == workers and len(lines_of(tmp_path / "started")) == 2 * workers)
        family = descendants(process.pid)
        process.send_signal(signal.SIGINT)
        wait_for(lambda: "Ctrl-C again" in process.log())
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
        assert "Traceback" not in process.log()
    wait_for(lambda: not alive(family), 30, "the end of every child")
    assert json.loads((out / "result.json").read_text())["stop_reason"] == "interrupted"
    held.unlink()
    result = orchestrator.resume(out, overrides=["backend=inline"], progress=False)
    assert (result.calls, result.lost) == ({"mass": 10, "stress": 10}, workers)

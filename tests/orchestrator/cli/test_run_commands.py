import json
import os
import pty
import re
import subprocess
import sys
from contextlib import suppress

import pytest

from algorithms import registry
from tests.support.processes import ORCHESTRATOR, command
from tests.support.studies import logging_study


@pytest.fixture(autouse=True)
def call_log(tmp_path, monkeypatch):
    monkeypatch.setenv("CALL_LOG", str(tmp_path))


def test_help_imports_nothing_heavy():
    shown = subprocess.run(
        [sys.executable, "-X", "importtime", *ORCHESTRATOR[1:], "--help"], capture_output=True, text=True
    )
    imported = {line.split("|")[-1].strip().split(".")[0] for line in shown.stderr.splitlines()}
    assert shown.returncode == 0
    assert "typer" in imported
    assert not imported & {"ray", "mlflow", "torch", "scipy", "pandas", "matplotlib"}


def test_list_names_every_algorithm_and_the_problems():
    listed = command("list").stdout
    assert all(name in listed for name in (*registry.NAMES, "g07", "car_side_impact"))


def test_a_run_reports_on_standard_error_in_plain_lines(tmp_path):
    study = logging_study(tmp_path, delay="150ms", name="my/part")
    done = command("run", study, cwd=tmp_path)
    (folder,) = (tmp_path / "runs").iterdir()
    best = json.loads((folder / "result.json").read_text())["best"][0]
    assert (done.returncode, done.stdout) == (0, "")
    assert re.fullmatch(r"my-part-\d{8}-\d{6}", folder.name)
    assert "\x1b" not in done.stderr
    assert re.search(
        r"\d+% \d+ of 20 calls \| .+ \| mass \d+, stress \d+ \| \d of 1 worker busy \| ", done.stderr
    )
    assert f"{best['outputs']['mass']:.6g}" in done.stderr
    assert f"margin {best['margins']['stress']:.3g}" in done.stderr
    assert "20 paid calls at a cost of 20." in done.stderr
    assert f"Results: {folder}" in done.stderr


def test_a_terminal_gets_a_panel_that_redraws(tmp_path):
    screen, terminal = pty.openpty()
    arguments = ["run", logging_study(tmp_path, delay="100ms"), "--out", tmp_path / "run"]
    process = subprocess.Popen(
        [*ORCHESTRATOR, *arguments], stderr=terminal, env=os.environ | {"TERM": "xterm"}
    )
    os.close(terminal)
    shown = b""
    with suppress(OSError):
        while piece := os.read(screen, 65536):
            shown += piece
    os.close(screen)
    assert process.wait() == 0
    assert shown.count(b"Workers") >= 2
    assert b"\x1b[2K" in shown


def test_exit_status_tells_bad_input_from_a_run_that_could_not_go_on(tmp_path):
    study = logging_study(tmp_path)
    refused = command("run", study, "--out", tmp_path / "run", "--set", "budget.cals=9")
    assert (refused.returncode, "Traceback" in refused.stderr) == (2, False)
    assert "calls" in refused.stderr
    failed = command(
        "run", study, "--out", tmp_path / "run", env=os.environ | {"CALL_LOG": "/no/such/folder"}
    )
    assert failed.returncode == 1
    assert "FileNotFoundError" in failed.stderr


def test_a_users_file_that_shadows_a_package_is_named(tmp_path):
    (tmp_path / "algorithms.py").touch()
    script = "import orchestrator; orchestrator.optimize"
    failed = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert f"{tmp_path / 'algorithms.py'} shadows" in failed.stderr


def test_the_version_is_shown():
    assert re.fullmatch(r"saea-orchestrator \d+\.\d+\S*\n", command("--version").stdout)


def test_a_run_that_was_steered_says_how_to_keep_the_change(tmp_path):
    words = "run", logging_study(tmp_path), "--out", tmp_path / "run", "--resume"
    assert command(*words, "--set", "variables.x.high=0.5").returncode == 0
    assert "came from an earlier --set" in command(*words).stderr

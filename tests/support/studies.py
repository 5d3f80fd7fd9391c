"""Small studies, and ways to look at their runs."""

from pathlib import Path

import yaml

import orchestrator
from orchestrator.storage.reader import RunRecord
from tests.support.processes import command

#: Logs each call as it starts and ends. While a file `hold` exists, calls of `stress` wait.
MODEL = """
import os, time

def log(event, name, design):
    with open(os.path.join(os.environ["CALL_LOG"], event), "a") as file:
        file.write(f"{name} {design['x']!r} {design['y']!r} {os.getpid()}\\n")

def mass(design):
    log("started", "mass", design)
    log("ended", "mass", design)
    return (design["x"] - 0.3) ** 2 + design["y"] ** 2

def stress(design):
    log("started", "stress", design)
    while os.path.exists(os.path.join(os.environ["CALL_LOG"], "hold")):
        time.sleep(0.02)
    log("ended", "stress", design)
    return 0.5 - design["x"] - design["y"]
"""


def bowl(design):
    return (design["x"] - 0.3) ** 2 + design["y"] ** 2


def plain_study(**keys):
    """A quick inline study of one objective, with any key replaced."""
    return {
        "name": "plain",
        "variables": {"x": {"low": -1, "high": 1}, "y": {"low": -1, "high": 1}},
        "evaluators": {"f": {"python": bowl}},
        "objectives": {"f": "minimize"},
        "algorithm": "random",
        "budget": {"calls": 20},
        "backend": "inline",
        "tracking": False,
        "seed": 1,
    } | keys


def logging_study(folder, delay=0, **keys):
    """The file of a study of `MODEL`, whose calls are logged in the folder that CALL_LOG names."""
    evaluators = {name: {"python": f"model.py:{name}", "delay": delay} for name in ("mass", "stress")}
    goals = {"objectives": {"mass": "minimize"}, "constraints": {"stress": {"max": 0}}}
    (folder / "model.py").write_text(MODEL)
    path = folder / "study.yaml"
    path.write_text(yaml.safe_dump(plain_study(evaluators=evaluators, **goals) | keys, sort_keys=False))
    return path


def run(study, folder, **options):
    """The result and the record of a quiet run."""
    result = orchestrator.optimize(study, out=folder, progress=False, **options)
    return result, RunRecord(Path(folder))


def run_apart(study, folder):
    """The same through the command, as Ray keeps the first token that a process has seen."""
    path = folder.with_suffix(".yaml")
    path.write_text(yaml.safe_dump(study, sort_keys=False))
    done = command("run", path, "--out", folder)
    assert done.returncode == 0, done.stderr
    return orchestrator.open_run(folder), RunRecord(folder)


def history(record):
    """What was asked and measured, call by call, without when or where."""
    final = {outcome.call: outcome for outcome in record.outcomes if outcome.status != "lost"}
    return [
        (
            record.x[call.design].tolist(),
            call.evaluator,
            call.reason,
            final[call.id].status,
            final[call.id].outputs,
        )
        for call in record.calls
    ]


def recorded(folder):
    """How many calls a run that may not have started yet has recorded."""
    return int(RunRecord(folder).charged.sum()) if (folder / "journal.sqlite").exists() else 0

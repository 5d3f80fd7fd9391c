"""A study whose calls are jobs, and a stand-in for a scheduler's commands."""

import os
import subprocess
from pathlib import Path

import yaml

from evaluators.jobs.job_folder import jobs_in
from tests.support.processes import lines_of
from tests.support.studies import plain_study

#: Logs each call as it starts and ends. While a file `hold` exists, calls wait.
SOLVER = """#!/bin/sh
echo "$1 $$" >>"$LOG/started"
while [ -e "$LOG/hold" ]; do sleep 0.1; done
sleep "${2:-0}"
echo "mesh of $1" >field.dat
echo "f = $3"
echo "$1" >>"$LOG/ended"
"""
_COMMANDS = ("sbatch", "squeue", "scancel", "qsub", "qstat", "qdel", "bsub", "bjobs", "bkill")


def job_study(folder, queue, calls=2, seconds=0, evaluator=(), **keys):
    """The file of a study of `SOLVER`, which logs its calls in the folder."""
    (folder / "solver.sh").write_text(SOLVER)
    solver = {
        "command": f"./solver.sh {{{{ call }}}} {seconds} {{{{ x }}}}",
        "env": {"LOG": str(folder)},
        "outputs": {"f": {"regex": "f = (.+)"}},
        "queue": queue,
        "max_parallel": 2,
    }
    study = plain_study(evaluators={"cfd": solver | dict(evaluator)}, budget={"calls": calls}) | keys
    (folder / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    return folder / "study.yaml"


def started_calls(folder):
    return [int(line.split()[0]) for line in lines_of(folder / "started")]


def solver_pids(folder):
    return [int(line.split()[1]) for line in lines_of(folder / "started")]


def jobs_of(run):
    return jobs_in(run / "jobs")


class StandInScheduler:
    """See stand_in_scheduler.sh. `path` is a PATH that finds its commands first."""

    def __init__(self, folder):
        self.folder = folder
        for part in ("bin", "jobs"):
            (folder / part).mkdir(parents=True)
        for name in _COMMANDS:
            (folder / "bin" / name).symlink_to(Path(__file__).with_name("stand_in_scheduler.sh"))
        self.path = f"{folder / 'bin'}{os.pathsep}{os.environ['PATH']}"

    def switch(self, name, on=True):
        (self.folder / name).touch() if on else (self.folder / name).unlink()

    def commands(self, name):
        """The time and the arguments of each use of a command."""
        rows = (line.split() for line in lines_of(self.folder / "commands"))
        return [
            (float(when), words) for when, used, *words in rows if used == name and "--test-only" not in words
        ]

    @property
    def states(self):
        return {
            path.name: "".join(path.read_text().split()[1:2]) for path in (self.folder / "jobs").iterdir()
        }

    def end(self, job_id, state):
        subprocess.run([self.folder / "bin/scancel", job_id], env=os.environ | {"ENDING": state}, check=True)

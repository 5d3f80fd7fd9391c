"""Small studies on disk, whose evaluators are built and called without a run."""

import os
import pickle
import shutil
from contextlib import suppress

import cloudpickle
import psutil
import pytest
import yaml

from evaluators.call import Call
from orchestrator.errors import InputError
from orchestrator.study import load_study
from orchestrator.study.building import build_evaluators, close_evaluators
from tests.support.processes import lines_of, wait_for

VALUE = {"f": {"regex": r"f = (\S+)"}}

#: Starts three descendants that ignore SIGTERM, of which one calls setsid and one is orphaned too.
STUBBORN = """
trap '' TERM INT HUP
child='echo $$ >> "$0"; exec sleep 600'
sh -c "$child" "$1" &
setsid sh -c "$child" "$1" &
(setsid sh -c "$child" "$1" &)
echo $$ >> "$1"
wait
"""


def stubborn_processes(log, count=4):
    """The processes of `STUBBORN`, once they all run."""
    wait_for(lambda: len(lines_of(log)) >= count, what="the simulator's children")
    found = []
    for line in lines_of(log):
        with suppress(psutil.NoSuchProcess):
            found.append(psutil.Process(int(line)))
    return found


class Workshop:
    """A study folder with a space in its path. The study minimises `f`, by default over x in [0, 1]."""

    def __init__(self, root):
        self.folder = root / "my study"
        self.folder.mkdir()
        self.path = self.folder / "study.yaml"
        self._built = []

    def write(self, name, content):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def save(self, evaluators, variables=None, **keys):
        study = {
            "variables": variables or {"x": {"low": 0, "high": 1}},
            "evaluators": evaluators,
            "objectives": {"f": "minimize"},
            "budget": {"calls": 4},
            "algorithm": "random",
            "backend": "inline",
            "tracking": False,
        }
        self.path.write_text(
            yaml.safe_dump(study | keys, sort_keys=False, default_flow_style=None, width=999)
        )
        return self.path

    def build_all(self, evaluators, variables=None, isolate=False, **options):
        self.study = load_study(self.save(evaluators, variables))
        return self.adopt(build_evaluators(self.study, isolate=isolate, **options))

    def build(self, variables=None, isolate=False, **keys):
        """The one evaluator with these keys. A command prints `f = ...` unless `outputs` says otherwise."""
        keys = {"outputs": VALUE} | keys if "command" in keys else keys
        return self.build_all({"f": keys}, variables, isolate)["f"]

    def call(self, design=None, variables=None, **keys):
        return self.build(variables, **keys)(Call(design or {"x": 0.5}))

    def refusal(self, variables=None, **keys):
        with pytest.raises(InputError) as caught:
            self.build(variables, **keys)
        return str(caught.value)

    def on_another_node(self, evaluators):
        """Copies that have been pickled, after the study's folder is gone."""
        pickled = cloudpickle.dumps(evaluators)
        self.folder.rename(self.folder.with_name("gone"))
        return self.adopt(pickle.loads(pickled))

    def adopt(self, evaluators):
        self._built.append(evaluators)
        return evaluators

    def close(self):
        for evaluators in self._built:
            close_evaluators(evaluators)


def require(program):
    """Skip where a solver is not installed, except in CI."""
    if not shutil.which(program):
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{program} is not installed")


@pytest.fixture(name="workshop")
def workshop_fixture(tmp_path):
    made = Workshop(tmp_path)
    yield made
    made.close()

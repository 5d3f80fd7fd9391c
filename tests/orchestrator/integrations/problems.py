"""Small problems with known answers, and goals that random search misses with the tests' budgets."""

import subprocess
import sys

import numpy as np
from gest_api.vocs import VOCS

#: On the box [-2, 2]^4, the least `bowl` with `wall` <= 0 is at 0.25 in each variable.
LEAST = 2.25
NAMES = [f"x{i}" for i in range(4)]


def bowl(x):
    return float(((np.asarray(x) - 1) ** 2).sum())


def wall(x):
    return float((np.asarray(x) ** 2).sum() - 0.25)


def two_bowls(x):
    """Its front is sqrt(f1) + sqrt(f2) = 2, in four variables."""
    return float((np.asarray(x) ** 2).sum()), bowl(x)


def on_the_front(values):
    """How many distinct pairs lie within 3 % of the front."""
    return int((np.sqrt(np.unique(values, axis=0)).sum(axis=1) < 2.06).sum())


def point(trial):
    return [trial.suggest_float(f"x{i}", -2, 2) for i in range(4)]


def constrained(trial):
    x = point(trial)
    trial.set_constraint("wall", wall(x))
    return bowl(x)


def vocs(**changes):
    keys = {
        "variables": {name: [-2, 2] for name in NAMES},
        "objectives": {"f": "MINIMIZE"},
        "constraints": {"g": ["LESS_THAN", 0]},
        "constants": {"scale": 1.0},
    }
    return VOCS(**keys | changes)


def simulate(point):
    x = [point[name] for name in NAMES]
    return {"f": point["scale"] * bowl(x), "g": wall(x)}


def least(results):
    return min(result["f"] for result in results if result["g"] < 0)


def in_a_script(folder, script):
    """The numbers that a script prints last. It has this file's names, and a process of its own."""
    start = f"import runpy; globals().update(runpy.run_path({__file__!r}))\n"
    done = subprocess.run([sys.executable, "-c", start + script], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return list(map(float, done.stdout.splitlines()[-1].split()))

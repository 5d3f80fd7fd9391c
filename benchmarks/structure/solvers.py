"""What the examples with cases or a coarse mesh cost with the real solvers, beside a baseline.

The goal is within 1 % of the best value of any run, and a miss counts as the budget.
Finished runs are cached until `auto` changes.
"""

import argparse
import math
import statistics
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import orchestrator
from benchmarks.cache import cached, search_version
from benchmarks.outside.problem import goal_of
from benchmarks.tables import print_table
from orchestrator.analysis.spending import Spending
from orchestrator.storage.reader import RunRecord

_EXAMPLES = Path(__file__).parents[2] / "examples"
_EVERY_CALL = "algorithm={name: auto, skip_calls: false}"
#: The cost budgets of `auto` and of the baseline. Skipping no call also leaves out the coarse mesh.
_BUDGETS = {"amplifier/corners": (700, 1620), "structure/loads": (130, 280), "diffuser/study": (120, 200)}


def progress(example: str, is_baseline: int, seed: int) -> list[list[float]]:
    """The cost spent when each feasible design was complete, and its objective."""
    overrides = [f"budget={{cost: {_BUDGETS[example][is_baseline]}}}", *[_EVERY_CALL] * is_baseline]
    overrides += [f"seed={seed}", "backend=inline", "tracking=false"]
    with tempfile.TemporaryDirectory() as folder:
        orchestrator.optimize(_EXAMPLES / f"{example}.yaml", folder, overrides=overrides, progress=False)
        run = Spending(RunRecord(Path(folder)))
    return np.column_stack([run.completed_at, run.task.minimised(run.y)])[run.feasible].tolist()


def row_of(example: str, seeds: int) -> list[str]:
    runs = [
        [
            cached(
                "structure",
                (*example.split("/"), side, seed, search_version()),
                partial(progress, example, side, seed),
            )
            for seed in range(1, seeds + 1)
        ]
        for side in (0, 1)
    ]
    best = min(value for side in runs for run in side for _, value in run)
    costs = [
        [min((c for c, value in run if value <= goal_of(best)), default=math.inf) for run in side]
        for side in runs
    ]
    medians = [
        min(statistics.median(side), most) for side, most in zip(costs, _BUDGETS[example], strict=True)
    ]
    cells = [", ".join(f"{cost:g}".replace("inf", "-") for cost in side) for side in costs]
    return [example, f"{best:.4g}", *cells, f"{medians[0] / medians[1]:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.structure.solvers", description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=_BUDGETS, default=list(_BUDGETS))
    arguments = parser.parse_args()
    head = ["example", "best value", "cost for each seed", "the baseline's", "ratio of the medians"]
    print_table([head, *(row_of(example, arguments.seeds) for example in arguments.only)])


if __name__ == "__main__":
    main()

"""What the examples with cases or a coarse mesh cost with the real solvers, beside a baseline.

The goal is within 1 % of the best value of any run. Finished runs are cached until `auto` changes.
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
#: The overrides of `auto`'s runs, and of the baseline's. Skipping no call also leaves out the coarse mesh.
_RUNS = {
    "amplifier/corners": (["budget.calls=700"], [_EVERY_CALL, "budget.calls=1620"]),
    "structure/loads": (["budget.calls=130"], [_EVERY_CALL, "budget.calls=280"]),
    "diffuser/study": (["budget.cost=120"], [_EVERY_CALL, "budget.cost=200"]),
}


def progress(example: str, overrides: list[str], seed: int) -> list[list[float]]:
    """The budget spent when each feasible design was complete, and its objective."""
    overrides = [*overrides, f"seed={seed}", "backend=inline", "tracking=false"]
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
                partial(progress, example, own, seed),
            )
            for seed in range(1, seeds + 1)
        ]
        for side, own in enumerate(_RUNS[example])
    ]
    best = min(value for side in runs for run in side for _, value in run)
    costs = [
        [min((c for c, value in run if value <= goal_of(best)), default=math.inf) for run in side]
        for side in runs
    ]
    medians = list(map(statistics.median, costs))
    cells = [", ".join(f"{cost:g}".replace("inf", "-") for cost in side) for side in costs]
    return [example, f"{best:.4g}", *cells, f"{medians[0] / medians[1]:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.structure.solvers", description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=_RUNS, default=list(_RUNS))
    arguments = parser.parse_args()
    head = ["example", "best value", "cost for each seed", "the baseline's", "ratio of the medians"]
    print_table([head, *(row_of(example, arguments.seeds) for example in arguments.only)])


if __name__ == "__main__":
    main()

"""Counts the designs that `AutoSampler` takes to reach a goal, against `auto` in a study of its own.

    python -m benchmarks.optuna_sampler

The problems are a fixed sample of the test half, and every trial counts. On a constrained problem the goal is
a feasible design within 1 % of the best known value, and on one of bbob it is 0.1 above the optimum.
"""

import argparse
import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from algorithms.arrays import Floats
from benchmarks.outside import rows, suites
from benchmarks.outside.problem import Problem, goal_of
from benchmarks.outside.product import Setup, run_product
from benchmarks.tables import print_table

_DESIGNS_A_VARIABLE, _MOST_VARIABLES, _MOST_CONSTRAINTS = 20, 7, 11
_UNIMODAL, _BBOB_PRECISION = (1, 2, 5, 8, 14), 0.1


class Reached(BaseException):
    """Ends a run from inside a call. Both tools take an Exception for a failed call."""


def goals(count: int) -> dict[str, float]:
    best = rows.best_known("test")
    small = [
        name
        for name in suites.some(list(best), "test", len(best))
        if name in suites.constrained()
        and (problem := suites.load(name)).dimension <= _MOST_VARIABLES
        and problem.outputs - 1 <= _MOST_CONSTRAINTS
        and not problem.equalities
    ]
    bbob = suites.some(suites.coco("bbob", _UNIMODAL, 5), "test", len(_UNIMODAL))
    chosen = {name: goal_of(best[name]) for name in small[:count]}
    return chosen | {name: suites.load(name).optimum + _BBOB_PRECISION for name in bbob}


def in_a_study(problem: Problem, designs: int, seed: int) -> None:
    run_product(Setup(), problem, designs, seed, False)


def in_optuna(problem: Problem, designs: int, seed: int, *, plans: bool) -> None:
    import optuna

    from orchestrator.integrations.optuna import AutoSampler

    def objective(trial: optuna.Trial) -> float:
        ranges = enumerate(zip(problem.lower, problem.upper, strict=True))
        y = problem(np.array([trial.suggest_float(f"x{i}", low, high) for i, (low, high) in ranges]))
        if np.isnan(y).any():
            return math.nan
        for index, excess in enumerate(problem.excess(y)):
            trial.set_constraint(f"g{index}", excess)
        return y[0]

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = AutoSampler(seed=seed, n_trials=designs if plans else None)
    optuna.create_study(sampler=sampler).optimize(objective, n_trials=designs)


METHODS = {
    "`auto`": in_a_study,
    "`AutoSampler()`": partial(in_optuna, plans=False),
    "`AutoSampler(n_trials=…)`": partial(in_optuna, plans=True),
}


def designs_to_goal(method: Callable[[Problem, int, int], None], name: str, goal: float, seed: int) -> float:
    """Infinite if the budget ends first."""
    problem, spent = suites.load(name), 0

    def counted(x: Floats) -> Floats:
        nonlocal spent
        spent, y = spent + 1, problem(x)
        if problem.feasible(y) and y[0] <= goal:
            raise Reached
        return y

    try:
        with warnings.catch_warnings(action="ignore"):
            method(replace(problem, function=counted), _DESIGNS_A_VARIABLE * problem.dimension, seed)
    except Reached:
        return spent
    return math.inf


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.optuna_sampler", description=__doc__)
    parser.add_argument("--problems", type=int, default=10, help="how many constrained ones")
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    chosen, seeds = goals(arguments.problems), range(1, arguments.seeds + 1)
    with threadpool_limits(1):
        counts = np.array(
            [
                [[designs_to_goal(method, name, goal, seed) for seed in seeds] for method in METHODS.values()]
                for name, goal in chosen.items()
            ]
        )
    print_table(
        [["problem", *METHODS]]
        + [
            [n, *(" ".join(f"{c:g}" for c in runs) for runs in row)]
            for n, row in zip(chosen, counts, strict=True)
        ]
    )
    # A miss counts as twice the budget, and a problem on which every run misses is left out.
    budgets = np.array([_DESIGNS_A_VARIABLE * suites.load(name).dimension for name in chosen])
    reached = np.isfinite(counts)
    logs = np.log(np.where(reached, counts, 2 * budgets[:, None, None])).mean(axis=2)[
        reached.any(axis=(1, 2))
    ]
    draws = np.random.default_rng(0).integers(len(logs), size=(2000, len(logs)))
    table = [
        [
            "method",
            "runs that reach the goal",
            f"designs over `auto`'s, on {len(logs)} problems",
            "95 % interval",
        ]
    ]
    for index, label in enumerate(METHODS):
        ratios = logs[:, index] - logs[:, 0]
        low, high = np.exp(np.quantile(ratios[draws].mean(axis=1), [0.025, 0.975]))
        share = f"{reached[:, index].sum()} of {reached[:, index].size}"
        table.append([label, share, f"{np.exp(ratios.mean()):.2f}", f"{low:.2f} to {high:.2f}"])
    print_table(table)


if __name__ == "__main__":
    main()

"""What skipping calls saves: the cost of reaching the same hypervolume with and without it."""

from dataclasses import replace

import numpy as np

from algorithms.history import Allowance, History
from benchmarks.multi.cells import Cell, score
from orchestrator.bench.simulation import problem_outputs, problem_task, simulate

#: The search that calls everything gets this many times the budget. If it falls short, that is its cost.
BUDGET_FACTOR = 3.0
FRONT_SIZE = 10


def cost_ratio(cell: Cell, seed: int, *, spread: bool = False) -> float:
    """The cell's budget, over what `skip_calls: false` spends for an answer of the same hypervolume.

    Each function is an evaluator. Costs are equal, or with `spread` run from 1 to 100 in a random order.
    """
    problem = cell.problem(seed)
    costs = np.geomspace(1, 100 if spread else 1, problem.n_obj + problem.n_ieq)
    task = problem_task(problem, np.random.default_rng(seed).permutation(costs).tolist())
    task = replace(task, front_size=FRONT_SIZE)
    outputs, budget = problem_outputs(problem), cell.designs * costs.sum()

    def volume(history: History) -> float:
        y = history.y[task.best(history.y)]
        return score(cell, task.minimised(y[task.feasible(y)]), seed)

    reached = volume(simulate(task, outputs, "auto", Allowance(cost=budget), seed=seed).history)
    if reached == 0:
        return BUDGET_FACTOR
    everything = simulate(
        task,
        outputs,
        "auto",
        Allowance(cost=BUDGET_FACTOR * budget),
        seed=seed,
        settings={"skip_calls": False},
        until=lambda history, design: bool(history.complete[design]) and volume(history) >= reached,
    )
    return budget / everything.history.spent_cost

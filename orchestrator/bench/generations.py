"""A quicker loop for the papers' evolutionary algorithms, whose runs make up to 100,000 cheap calls.

With one worker it makes the calls that `simulate` makes. It evaluates each generation as one array, and
leaves out the checks of `Search`, as these algorithms ask only for new, valid designs within the budget.
"""

import time
from collections.abc import Callable, Mapping

import numpy as np

from algorithms.base import Algorithm
from algorithms.history import Allowance, History
from algorithms.papers.multi_objective.generations import Generational
from algorithms.search import Search
from algorithms.task import Task
from evaluators.problems.base import Problem
from orchestrator.bench.simulation import Simulation


def runs_by_generations(method: type[Algorithm], allowance: Allowance) -> bool:
    """Whether `simulate_generations` can stand in for `simulate`."""
    return allowance.workers == 1 and method.ask is Generational.ask and issubclass(method, Generational)


def simulate_generations(
    task: Task,
    problem: Problem,
    method: type[Algorithm],
    allowance: Allowance,
    *,
    seed: int,
    settings: Mapping[str, object],
    after_call: Callable[[History, int], object],
) -> Simulation:
    """Run to the end of the budget. `calls` stays empty, and `own_seconds` includes `after_call`.

    The problem must have no state: it also evaluates the children that the algorithm then does not ask for.
    """
    run = Simulation(Search(task, method, method.settings_type(**settings), seed, allowance))
    algorithm, history = run.search.algorithm, run.history
    assert isinstance(algorithm, Generational)
    evaluated: dict[bytes, list[float] | None] = {}
    run.own_seconds -= time.process_time()
    while (request := algorithm.ask()) is not None:
        x = np.asarray(request.design)
        if (key := x.tobytes()) not in evaluated:
            designs, began = [x, *algorithm.queued], time.process_time()
            f = problem.evaluate(designs)[0]
            rows = zip(designs, f.tolist(), np.asarray(np.isfinite(f).all(axis=1)), strict=True)
            evaluated = {row.tobytes(): values if finite else None for row, values, finite in rows}
            run.own_seconds -= time.process_time() - began
        design = history.add(x)
        history.open_call(design, 0)
        history.close_call(design, 0, evaluated[key], ran=True)
        algorithm.tell(design, 0)
        after_call(history, design)
    run.own_seconds += time.process_time()
    run.stop_reason = run.search.stop_reason
    return run

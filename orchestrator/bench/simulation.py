"""A search on a cheap function under a simulated clock, with no journal: the loop of the benchmarks."""

import heapq
import math
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from algorithms import registry
from algorithms.arrays import Floats
from algorithms.base import Algorithm
from algorithms.history import Allowance, History, Status
from algorithms.search import Search
from algorithms.space import Space, Variable
from algorithms.task import Constraint, Objective, Source, Task
from evaluators.problems.base import EQUALITY_TOLERANCE, Problem


def problem_task(problem: Problem, costs: Sequence[float] | None = None) -> Task:
    """Outputs are f, g and h in turn: an evaluator each if the problem has constraints, else one for all."""
    variables = []
    for i, (low, high) in enumerate(zip(problem.lower.tolist(), problem.upper.tolist(), strict=True)):
        if levels := tuple(sorted(problem.choices.get(i, ()))):
            variables.append(Variable(levels[0], levels[-1], "ordered", levels=levels))
        else:
            variables.append(
                Variable(low, high, "int" if i in problem.integers else "real", sparse=i in problem.sparse)
            )
    first_g, first_h = problem.n_obj, problem.n_obj + problem.n_ieq
    count = first_h + problem.n_eq
    groups = [(k,) for k in range(count)] if count > first_g else [tuple(range(count))]
    constraints = [Constraint(k, high=0.0) for k in range(first_g, first_h)]
    constraints += [
        Constraint(k, -EQUALITY_TOLERANCE, EQUALITY_TOLERANCE, True) for k in range(first_h, count)
    ]
    prices = [1.0] * len(groups) if costs is None else costs
    sources = tuple(Source(group, cost) for group, cost in zip(groups, prices, strict=True))
    return Task(Space(variables), sources, tuple(map(Objective, range(first_g))), tuple(constraints))


def problem_outputs(problem: Problem) -> Callable[[Floats], Floats]:
    """x (D,) -> y (K,), in the order of `problem_task`."""
    return lambda x: np.concatenate(problem.evaluate(x))


@dataclass
class Simulation:
    """A finished run. `calls` has (design, evaluator, cost so far, clock) for each call as it ended."""

    search: Search
    calls: list[tuple[int, int, float, float]] = field(default_factory=list)
    own_seconds: float = 0.0
    stop_reason: str = "stopped"

    @property
    def history(self) -> History:
        """The designs and what was measured."""
        return self.search.history


def simulate(
    task: Task,
    outputs: Callable[[Floats], Floats],
    algorithm: str | type[Algorithm],
    allowance: Allowance,
    *,
    seed: int = 0,
    settings: Mapping[str, object] | None = None,
    duration: Callable[[int], float] = lambda evaluator: 1.0,
    seconds: float = math.inf,
    batch: bool = False,
    until: Callable[[History, int], bool] | None = None,
) -> Simulation:
    """Run to the end of the budget, or `until(history, design)` holds after a call on that design.

    `outputs(x)` is evaluated at each call, of which only the called evaluator's part is kept; a value that is
    not finite fails the call. `duration(evaluator)` is a call's simulated time and `seconds` the time budget.
    With `batch`, `allowance.workers` requests are made at a time, and all end before the next.
    """
    method = registry.get(algorithm) if isinstance(algorithm, str) else algorithm
    run = Simulation(Search(task, method, method.settings_type(**(settings or {})), seed, allowance))
    search, history, workers = run.search, run.history, allowance.workers
    waiting: deque[tuple[int, int]] = deque()
    running: list[tuple[float, int, int]] = []
    clock = cost = 0.0

    def tell(design: int, evaluator: int, values: Sequence[float] | None, ran: bool = True) -> None:
        began = time.process_time()
        search.tell(design, evaluator, values, ran)
        run.own_seconds += time.process_time() - began

    def start_calls() -> None:
        for _ in range(len(waiting)):
            if len(running) >= workers:
                return
            design, evaluator = waiting.popleft()
            needs = {history.status[design, need] for need in task.evaluators[evaluator].needs}
            if Status.FAILED in needs:
                tell(design, evaluator, None, ran=False)
            elif Status.PENDING in needs:
                waiting.append((design, evaluator))
            else:
                heapq.heappush(running, (clock + duration(evaluator), design, evaluator))

    while clock < seconds or running:
        if clock < seconds:
            start_calls()
            if not history.pending if batch else len(running) < workers:
                if math.isfinite(seconds):
                    history.allowance = replace(allowance, time_used=clock / seconds)
                began = time.process_time()
                orders = search.ask(requests=workers) if batch else search.ask(calls=workers - len(running))
                run.own_seconds += time.process_time() - began
                waiting.extend((order.design, e) for order in orders for e in order.evaluators)
                if not history.pending:
                    run.stop_reason = search.stop_reason
                    return run
                start_calls()
        if running:
            clock, design, evaluator = heapq.heappop(running)
            values = outputs(history.x[design].copy())[list(task.evaluators[evaluator].outputs)]
            tell(design, evaluator, values.tolist() if np.isfinite(values).all() else None)
            cost += task.evaluators[evaluator].cost
            run.calls.append((design, evaluator, cost, clock))
            if until is not None and until(history, design):
                return run
    run.stop_reason = "budget"
    return run

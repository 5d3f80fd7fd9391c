"""One run of one method on one problem, and what is kept of it."""

import math
import zlib
from dataclasses import dataclass, field

import numpy as np

from algorithms.history import Allowance, History
from benchmarks.single import problems
from benchmarks.single.problems import Case
from evaluators.problems.base import Floats
from orchestrator.bench.simulation import problem_outputs, problem_task, simulate

#: The name under which `auto` runs with `skip_calls: false`.
CALLING_EVERYTHING = "auto, calling everything"


@dataclass(frozen=True)
class Cell:
    """`budget` is in designs' worth. With `spread`, costs run from 1 to 100 in a random order."""

    method: str
    problem: str
    seed: int
    budget: int
    workers: int = 1
    spread: bool = False


@dataclass
class Trace:
    """`answers` has (designs' worth spent, simulated time, true objective) for each new feasible answer."""

    answers: list[tuple[float, float, float]] = field(default_factory=list)
    designs: int = 0
    seconds: float = 0.0

    def cost_to_solve(self, case: Case) -> float:
        """The designs' worth spent when the answer first met the target; inf if it never did."""
        return next((cost for cost, _, value in self.answers if value <= case.target), math.inf)

    def time_to_solve(self, case: Case) -> float:
        """The simulated time of that moment."""
        return next((clock for _, clock, value in self.answers if value <= case.target), math.inf)

    def gap(self, case: Case, budget: float) -> float:
        """The answer's distance from the optimum at a budget, as a share of a typical design's.

        It is 1 with no feasible answer, and goes no lower than 0.001 or the target's, at which a run stops.
        """
        values = [value for cost, _, value in self.answers if cost <= budget]
        if values and values[-1] <= case.target:
            return min(1e-3, (case.target - case.optimum) / case.typical)
        return min(1.0, (values[-1] - case.optimum) / case.typical) if values else 1.0


class Scorer:
    """Hands a method its outputs, noisy if the case is, and follows its answer: the best as measured."""

    def __init__(self, case: Case, seed: int) -> None:
        self.case, self.trace = case, Trace()
        self._seed = seed
        self._outputs = problem_outputs(case.problem)
        self._last: tuple[bytes, Floats] = (b"", np.empty(0))
        self._record = math.inf

    def outputs(self, x: Floats) -> Floats:
        """f, g and h of a design."""
        if x.tobytes() != self._last[0]:
            y = self._outputs(x)
            if self.case.noise:
                y[0] *= (
                    1
                    + self.case.noise * np.random.default_rng([self._seed, zlib.crc32(x.tobytes())]).normal()
                )
            self._last = (x.tobytes(), y)
        return self._last[1]

    def offer(self, x: Floats, measured: float, cost: float, clock: float) -> bool:
        """Take a feasible, fully measured design; returns whether the problem is now solved."""
        if not measured < self._record:
            return False
        self._record = measured
        value = float(self._outputs(x)[0]) if self.case.noise else float(measured)
        self.trace.answers.append((cost, clock, value))
        return value <= self.case.target


def run(cell: Cell) -> Trace:
    """Run one of this project's algorithms until it has solved the problem or spent the budget."""
    case = problems.case(cell.problem)
    task, scorer = problem_task(case.problem), Scorer(case, cell.seed)
    rng = np.random.default_rng([cell.seed, zlib.crc32(cell.problem.encode())])
    if cell.spread:
        task = problem_task(case.problem, rng.permutation(np.geomspace(1, 100, len(task.costs))).tolist())
    whole, calls_at_answer = float(task.costs.sum()), []

    def solved(history: History, design: int) -> bool:
        y, count = history.y[design], len(scorer.trace.answers)
        done = bool(task.feasible(y)) and scorer.offer(
            history.x[design].copy(), y[0], history.spent_cost / whole, 0
        )
        if len(scorer.trace.answers) > count:
            calls_at_answer.append(int(history.calls.sum()) - len(history.pending) - 1)
        return done

    simulation = simulate(
        task,
        scorer.outputs,
        "auto" if cell.method == CALLING_EVERYTHING else cell.method,
        Allowance(cost=cell.budget * whole, workers=cell.workers),
        seed=cell.seed,
        settings={"skip_calls": False} if cell.method == CALLING_EVERYTHING else None,
        duration=lambda evaluator: rng.uniform(0.5, 1.5),
        until=solved,
    )
    clocks = [simulation.calls[call][3] for call in calls_at_answer]
    answers = [
        (cost, clock, value) for (cost, _, value), clock in zip(scorer.trace.answers, clocks, strict=True)
    ]
    return Trace(answers, len(simulation.history), simulation.own_seconds)

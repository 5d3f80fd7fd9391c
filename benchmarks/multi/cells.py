"""One run of one method on one problem, scored and cached."""

from dataclasses import astuple, dataclass, replace
from functools import cache

import numpy as np

from algorithms.arrays import Floats
from algorithms.base import Algorithm
from algorithms.history import Allowance
from algorithms.indicators import quality as indicators
from algorithms.task import Source
from benchmarks.cache import cached, search_version
from benchmarks.multi import convex, engineering, peers
from benchmarks.multi.variants import shifted
from benchmarks.outside.simulated import FRONT_VARIANTS, on_front, simulated_methods, variant_of
from evaluators import problems
from evaluators.problems.base import Problem
from orchestrator.bench.baselines import Nsga2, Nsga3
from orchestrator.bench.simulation import problem_outputs, problem_task, simulate


@dataclass(frozen=True)
class Cell:
    """A problem, a budget in designs and an indicator. With `keep`, only that many designs are scored."""

    name: str
    designs: int
    indicator: str = "igd"
    n_obj: int = 0
    n_var: int = 0
    variant: str = ""
    keep: int = 0

    def __str__(self) -> str:
        sizes = [f"{letter} = {size}" for letter, size in (("M", self.n_obj), ("D", self.n_var)) if size]
        return ", ".join([self.name, *sizes])

    def problem(self, seed: int = 0) -> Problem:
        """The problem. A shifted or coupled variant differs with the seed."""
        if self.name in engineering.EXTENTS:
            return engineering.get(self.name)
        if self.name in convex.NAMES:
            return convex.get(self.name, self.n_obj, self.n_var, seed)
        sizes = {key: size for key, size in (("n_obj", self.n_obj), ("n_var", self.n_var)) if size}
        if self.name in peers.CONCAVE_WFG:
            return peers.from_pymoo(self.name, **sizes)
        problem = problems.get(self.name, **sizes)
        return shifted(problem, seed, coupled=self.variant == "coupled") if self.variant else problem


def measure(cell: Cell, method: str, seed: int) -> dict[str, float]:
    """The `score` of a run, and the CPU `seconds` that it took per design."""

    def compute() -> dict[str, float]:
        values, seconds = run(cell, method, seed)
        result = {"score": score(cell, values, seed), "seconds": seconds / cell.designs}
        return result | ({"whole": score(replace(cell, keep=0), values, seed)} if cell.keep else {})

    version = search_version() if method == "auto" or method in FRONT_VARIANTS else "peer"
    return cached("multi", (method, version, *astuple(cell), seed), compute)


def run(cell: Cell, method: str, seed: int) -> tuple[Floats, float]:
    """The feasible front among all the designs that a method tried, and its CPU time.

    One call gives all outputs. NSGA-II has a population of 20, and NSGA-III of 21, which fills its lattice.
    """
    problem = cell.problem(seed)
    task = problem_task(problem)
    task = replace(task, evaluators=(Source(tuple(range(len(task.owner)))),))
    baseline = {"nsga2": Nsga2, "nsga3": Nsga3}.get(method)
    simulation = simulate(
        task,
        problem_outputs(problem),
        baseline or simulated_algorithm(method),
        Allowance(calls=cell.designs),
        seed=seed,
        settings={"population": 20 + (method == "nsga3")} if baseline else None,
    )
    best = simulation.history.y[task.best(simulation.history.y)]
    return task.minimised(best[task.feasible(best)]), simulation.own_seconds


def simulated_algorithm(method: str) -> str | type[Algorithm]:
    """A built-in algorithm's name, or the class for a label of `FRONT_VARIANTS`."""
    return variant_of(simulated_methods()[on_front(method)].options) if method in FRONT_VARIANTS else method


def score(cell: Cell, values: Floats, seed: int) -> float:
    """IGD or IGD+ in raw units, or the hypervolume up to 1.1 where the front spans 0 to 1."""
    if cell.indicator == "hv":
        low, high = np.array(engineering.EXTENTS[cell.name])
        return indicators.hypervolume((values - low) / (high - low), np.full(len(low), 1.1))
    if cell.keep:
        values = values[representatives(values, cell.keep, plus=cell.indicator == "igd_plus")]
    front = (
        cell.problem(seed).front() if cell.name in convex.NAMES else _front(cell.name, cell.n_obj, cell.n_var)
    )
    return getattr(indicators, cell.indicator)(values, front)


def representatives(values: Floats, count: int, *, plus: bool) -> list[int]:
    """Rows chosen greedily for the least IGD or IGD+ to all `values`. The true front is not used."""
    if len(values) <= count:
        return list(range(len(values)))
    squares = np.zeros((len(values), len(values)), dtype=np.float32)
    for column in values.T.astype(np.float32):
        gaps = column[:, None] - column
        squares += (np.maximum(gaps, 0) if plus else gaps) ** 2
    distances = np.sqrt(squares)
    chosen = [int(distances.sum(axis=1).argmin())]
    nearest, savings = distances[chosen[0]], np.full(len(values), np.inf)
    while len(chosen) < count:
        # A row's saving only falls as others are chosen: most need no update (lazy greedy selection).
        row = int(savings.argmax())
        savings[row] = np.maximum(nearest - distances[row], 0).sum()
        if savings[row] >= savings.max():
            chosen.append(row)
            nearest, savings[row] = np.minimum(nearest, distances[row]), -1.0
    return chosen


@cache
def _front(name: str, n_obj: int, n_var: int) -> Floats:
    front = Cell(name, 0, n_obj=n_obj, n_var=n_var).problem().front
    assert front is not None
    return front()

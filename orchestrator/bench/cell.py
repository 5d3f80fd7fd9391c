"""One run of one algorithm on one problem with one seed, and how it is scored."""

import hashlib
import json
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
from threadpoolctl import threadpool_limits

from algorithms.arrays import Floats, Ints
from algorithms.base import Algorithm
from algorithms.history import Allowance, History
from algorithms.indicators import quality as indicators
from evaluators.problems.base import Problem
from evaluators.problems.catalogue import is_built_in
from orchestrator.bench.generations import runs_by_generations, simulate_generations
from orchestrator.bench.simulation import Simulation, problem_outputs, problem_task, simulate

# Scoring a front costs far more than finding the least of one objective.
_CHECKPOINTS_FOR_ONE_OBJECTIVE, _CHECKPOINTS_FOR_SEVERAL = 100, 20
_MOST_STORED_POINTS = 1_000


@dataclass(frozen=True, eq=False)
class Row:
    """A problem with its budget and indicator. `identity` describes the problem in JSON values."""

    label: str
    problem: Problem
    identity: Mapping[str, object]
    allowance: Allowance
    costs: tuple[float, ...]
    indicator: str
    reference_point: tuple[float, ...] | None = None
    published: float | None = None

    @property
    def higher_is_better(self) -> bool:
        """Whether a larger indicator is better."""
        return self.indicator == "hypervolume"

    def score(self, f: Floats) -> float | None:
        """The indicator of feasible objective values f (n, M), or None if there are none."""
        if len(f) == 0:
            return None
        if self.indicator in ("best", "error"):
            return float(f.min()) - ((self.problem.best_known or 0.0) if self.indicator == "error" else 0.0)
        if self.indicator == "hypervolume" and self.reference_point is not None:
            return indicators.hypervolume(f, self.reference_point)
        front = _reference_front(self)
        if self.indicator == "hypervolume" or front is None:
            return indicators.normalised_hypervolume(f, front)
        return (indicators.igd if self.indicator == "igd" else indicators.igd_plus)(f, front)


@dataclass(frozen=True, eq=False)
class Cell:
    """One run. `identity` describes the algorithm and all its settings in JSON values."""

    row: Row
    column: str
    method: type[Algorithm]
    settings: Mapping[str, object]
    identity: Mapping[str, object]
    seed: int
    score: Literal["archive", "population"] = "archive"
    batch: bool = False
    checkpoints: int | None = None

    @cached_property
    def description(self) -> dict[str, object]:
        """Everything that determines the result. Labels are left out, so changing one needs no new run."""
        row = self.row
        limits = {"calls": row.allowance.calls, "cost": row.allowance.cost}
        return {
            "problem": row.identity,
            "algorithm": self.identity,
            "seed": self.seed,
            "budget": {key: limit for key, limit in limits.items() if math.isfinite(limit)},
            "costs": row.costs,
            "workers": row.allowance.workers,
            "mode": "batch" if self.batch else "async",
            "indicator": row.indicator,
            "reference_point": row.reference_point,
            "score": self.score,
        } | ({"checkpoints": self.checkpoints} if self.checkpoints else {})

    @cached_property
    def key(self) -> str:
        """The name under which its result is kept."""
        return digest(self.description)

    def __str__(self) -> str:
        return f"{self.column} on {self.row.label}, seed {self.seed}"


@dataclass(frozen=True)
class CellResult:
    """`value` is None for a run that found nothing feasible.

    `curve` has (cost spent, value) as the run went on, and `points` the objectives of the final front, if it
    is small. `calls` is by evaluator, and `own_seconds` is the algorithm's part of `cpu_seconds`.
    """

    value: float | None
    curve: list[tuple[float, float | None]]
    calls: list[int]
    cost: float
    designs: int
    feasible_designs: int
    stop_reason: str
    cpu_seconds: float
    own_seconds: float
    points: list[list[float]] | None = None
    notes: list[str] = field(default_factory=list)


def run_cell(cell: Cell) -> CellResult:
    """Run to the end of the budget, on one thread."""
    began = time.process_time()
    scorer = _CheckpointScorer(cell)
    with threadpool_limits(1):
        run = _simulated(cell, scorer)
        history = run.history
        points = scorer.record(history, history.spent_cost)
    return CellResult(
        value=scorer.curve[history.spent_cost],
        curve=list(scorer.curve.items()),
        calls=history.calls.tolist(),
        cost=history.spent_cost,
        designs=len(history),
        feasible_designs=int(history.task.feasible(history.y).sum()),
        stop_reason=run.stop_reason,
        cpu_seconds=time.process_time() - began,
        own_seconds=run.own_seconds,
        points=points.tolist() if len(points) <= _MOST_STORED_POINTS else None,
        notes=list(run.search.algorithm.notes),
    )


def digest(description: object) -> str:
    """A short hash of JSON values, whatever the order of their keys."""
    return hashlib.sha256(json.dumps(description, sort_keys=True, default=str).encode()).hexdigest()[:20]


def _simulated(cell: Cell, scorer: "_CheckpointScorer") -> Simulation:
    row, method, seed, settings = cell.row, scorer.method(), cell.seed, cell.settings
    task = problem_task(row.problem, row.costs)
    # A user's function may count its calls or draw noise, so it sees only the calls that are charged.
    if is_built_in(str(row.identity["name"])) and runs_by_generations(method, row.allowance):
        run = simulate_generations(
            task,
            row.problem,
            method,
            row.allowance,
            seed=seed,
            settings=settings,
            after_call=scorer.after_call,
        )
        run.own_seconds -= scorer.seconds
        return run
    outputs, until = problem_outputs(row.problem), scorer.after_call
    return simulate(
        task, outputs, method, row.allowance, seed=seed, settings=settings, batch=cell.batch, until=until
    )


class _CheckpointScorer:
    """Scores a run at evenly spaced shares of its budget."""

    def __init__(self, cell: Cell) -> None:
        self.curve: dict[float, float | None] = {}
        #: The CPU time that scoring has taken.
        self.seconds = 0.0
        self._cell = cell
        several = cell.row.problem.n_obj > 1
        usual = _CHECKPOINTS_FOR_SEVERAL if several else _CHECKPOINTS_FOR_ONE_OBJECTIVE
        self._checkpoints = cell.checkpoints or usual
        self._passed = 0
        self._algorithm: Algorithm | None = None
        # The best designs at the latest checkpoint, and those measured since.
        self._candidates: set[int] = set()

    def method(self) -> type[Algorithm]:
        """The cell's algorithm, subclassed so that this scorer gets hold of its instance."""

        def start(algorithm: Algorithm, *arguments: Any) -> None:
            self._cell.method.__init__(algorithm, *arguments)
            self._algorithm = algorithm

        return type(self._cell.method.__name__, (self._cell.method,), {"__init__": start})

    def after_call(self, history: History, design: int) -> bool:
        """Score the run if it has passed a checkpoint. Returns False, so that the run goes on."""
        self._candidates.add(design)
        due = (self._passed + 1) / self._checkpoints - 1e-9
        if history.progress >= due:
            pending = [self._cell.row.costs[evaluator] for _, evaluator in history.pending]
            cost, limit = history.spent_cost - sum(pending), history.allowance
            share = max(cost / limit.cost, (history.spent_calls - np.count_nonzero(pending)) / limit.calls)
            if due <= share < 1:
                self._passed = int(share * self._checkpoints + 1e-6)
                self.record(history, cost)
        return False

    def record(self, history: History, cost: float) -> Floats:
        """Score the run as it stands, and return the feasible objective values that count, (n, M)."""
        began = time.process_time()
        task, designs = history.task, self._scored_designs()
        best = designs[task.best(history.y[designs])]
        self._candidates = set(best.tolist())
        f = task.minimised(history.y[best[task.feasible(history.y[best])]])
        self.curve[cost] = self._cell.row.score(f)
        self.seconds += time.process_time() - began
        return f

    def _scored_designs(self) -> Ints:
        population = getattr(self._algorithm, "final_population", None)
        if self._cell.score == "population" and population is not None:
            return np.asarray(population(), dtype=int)
        return np.array(sorted(self._candidates), dtype=int)


# A process runs many cells of a row, and some fronts take a second to build.
_fronts: dict[str, Floats] = {}
_MOST_KEPT_FRONTS = 64


def _reference_front(row: Row) -> Floats | None:
    if row.problem.front is None:
        return None
    key = digest(row.identity)
    if key not in _fronts:
        if len(_fronts) == _MOST_KEPT_FRONTS:
            del _fronts[next(iter(_fronts))]
        _fronts[key] = row.problem.front()
    return _fronts[key]

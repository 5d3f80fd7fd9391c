"""A study as a search sees it: bounds, costs and goals, without names. It defines feasibility."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Protocol, cast

import numpy as np

from algorithms.arrays import Floats, Ints, Mask
from algorithms.space import Space
from algorithms.spread import evenly_spread


@dataclass(frozen=True)
class Source:
    """An evaluator as a search sees it: the output columns it fills and the evaluators it needs first.

    `noisy` says whether a repeat gives other values; None means that the study does not say. A cheaper
    stand-in `approximates` another evaluator, and has its outputs in the same order. A formula costs nothing,
    and `reads` the measured columns that it is computed from; for any other source that is None.
    """

    outputs: tuple[int, ...]
    cost: float = 1.0
    needs: tuple[int, ...] = ()
    retries: int = 0
    noisy: bool | None = None
    approximates: int | None = None
    reads: tuple[int, ...] | None = None

    @property
    def is_formula(self) -> bool:
        """Whether it is computed, and not called."""
        return self.reads is not None


class Formulas(Protocol):
    """Computes the formulas' columns of designs x (n, D) from their measured outputs y (n, K)."""

    def __call__(self, x: Floats, y: Floats, columns: Ints) -> Floats:
        """These columns, (n, len(columns)); NaN where they are undefined or an input is unknown."""

    def branches(self, x: Floats, y: Floats, columns: Ints) -> tuple[Floats, Ints]:
        """The columns followed by their branches, (n, R), and the column (R,) that each belongs to.

        The branches of max(a, b) are a and b: the smooth functions between which it switches.
        """


@dataclass(frozen=True)
class Objective:
    """An output to improve. Values worse than `threshold` (in the output's units) are of no interest."""

    output: int
    maximize: bool = False
    threshold: float | None = None


@dataclass(frozen=True)
class Constraint:
    """low <= output <= high, tolerance included. An equality is a narrow band round its target."""

    output: int
    low: float = -math.inf
    high: float = math.inf
    equality: bool = False


@dataclass(frozen=True)
class StopRules:
    """When to end before the budget does. `target` has a value for each objective; `patience` is a cost."""

    target: tuple[float, ...] | None = None
    converged: bool = False
    patience: float | None = None


@dataclass(frozen=True)
class Task:
    """The problem to solve. Outputs `y` are (..., K) arrays in which NaN means unknown.

    Each of `series` has the columns (C, M) of one output with several cases or entries. The answer
    has at most `front_size` designs.
    """

    space: Space
    evaluators: tuple[Source, ...]
    objectives: tuple[Objective, ...]
    constraints: tuple[Constraint, ...] = ()
    stop: StopRules = StopRules()
    formulas: Formulas | None = field(default=None, compare=False)
    series: tuple[Ints, ...] = field(default=(), compare=False)
    front_size: int | None = None

    @cached_property
    def owner(self) -> Ints:
        """The evaluator of each output, (K,)."""
        owners = {output: e for e, source in enumerate(self.evaluators) for output in source.outputs}
        return np.array([owners[output] for output in range(len(owners))], dtype=int)

    @cached_property
    def costs(self) -> Floats:
        """The cost of one call of each evaluator, (E,)."""
        return np.array([source.cost for source in self.evaluators], dtype=float)

    @cached_property
    def objective_outputs(self) -> Ints:
        """The output column of each objective, (M,)."""
        return np.array([objective.output for objective in self.objectives], dtype=int)

    @cached_property
    def constraint_outputs(self) -> Ints:
        """The output column of each constraint, (J,)."""
        return np.array([constraint.output for constraint in self.constraints], dtype=int)

    @cached_property
    def judged_outputs(self) -> Ints:
        """The outputs that are an objective or a constraint, in ascending order."""
        return np.union1d(self.objective_outputs, self.constraint_outputs)

    @cached_property
    def required(self) -> tuple[int, ...]:
        """The evaluators needed to complete a design, prerequisites first."""
        return self.with_prerequisites(np.unique(self.owner[self.judged_outputs]))

    @cached_property
    def is_formula(self) -> Mask:
        """Which sources are formulas, (E,)."""
        return np.array([source.is_formula for source in self.evaluators])

    @cached_property
    def stand_ins(self) -> tuple[int, ...]:
        """The evaluators that approximate a required one."""
        required = set(self.required)
        return tuple(e for e, source in enumerate(self.evaluators) if source.approximates in required)

    @cached_property
    def useful(self) -> tuple[int, ...]:
        """The evaluators that a search may call: the required ones, and their stand-ins."""
        return self.with_prerequisites([*self.required, *self.stand_ins])

    @cached_property
    def modelled_outputs(self) -> Ints:
        """The measured columns that are judged or that a judged formula reads, and stand-ins' of those."""
        return self._with_inputs(np.isin(np.arange(len(self.owner)), self.judged_outputs))

    @cached_property
    def objective_inputs(self) -> Ints:
        """Those of `modelled_outputs` that the objectives rest on."""
        return self._with_inputs(np.isin(np.arange(len(self.owner)), self.objective_outputs))

    def _with_inputs(self, wanted: Mask) -> Ints:
        for source in map(self.evaluators.__getitem__, np.unique(self.owner[wanted])):
            wanted[list(source.reads or ())] = True
        for source in map(self.evaluators.__getitem__, self.stand_ins):
            wanted[list(source.outputs)] = wanted[list(self.evaluators[source.approximates or 0].outputs)]
        return np.flatnonzero(wanted & ~self.is_formula[self.owner])

    def computable(self, known: Mask) -> Mask:
        """Which judged formulas (K,) read only the columns that are `known` (K,)."""
        computable = np.zeros_like(known)
        for source in map(self.evaluators.__getitem__, self.required if self.formulas else ()):
            if source.reads is not None:
                computable[list(source.outputs)] = known[list(source.reads)].all()
        return computable

    def measuring(self, outputs: Iterable[int]) -> list[int]:
        """The sources of these outputs, ascending. For a formula, those that it reads, if there are any."""
        owners = set(self.owner[list(outputs)].tolist())
        behind = (self.evaluators[e].needs if self.evaluators[e].reads else (e,) for e in owners)
        return sorted({e for sources in behind for e in sources})

    @cached_property
    def signs(self) -> Floats:
        """-1 for each objective to maximise, else 1, (M,)."""
        return np.array([-1.0 if objective.maximize else 1.0 for objective in self.objectives])

    @cached_property
    def thresholds(self) -> Floats:
        """The worst minimised value of interest of each objective, (M,); inf where there is none."""
        given = [np.nan if goal.threshold is None else goal.threshold for goal in self.objectives]
        thresholds: Floats = np.where(np.isnan(given), np.inf, given * self.signs)
        return thresholds

    @cached_property
    def limits(self) -> Floats:
        """The lower and the upper limit of each constraint, (2, J)."""
        return np.array([[c.low for c in self.constraints], [c.high for c in self.constraints]])

    @cached_property
    def with_target(self) -> "Task | None":
        """The task with the target as further constraints, so that a feasible design ends the run."""
        return None if self.stop.target is None else self.no_worse_than(dict(enumerate(self.stop.target)))

    def no_worse_than(self, levels: Mapping[int, float]) -> "Task":
        """The task with a further constraint for each of these objectives, by index, in its own units."""
        limits = []
        for index, level in levels.items():
            output, maximize = self.objectives[index].output, self.objectives[index].maximize
            limits.append(Constraint(output, low=level) if maximize else Constraint(output, high=level))
        return replace(self, constraints=(*self.constraints, *limits))

    def with_prerequisites(self, evaluators: Iterable[int]) -> tuple[int, ...]:
        """These evaluators in their order, each preceded by its prerequisites."""
        ordered: dict[int, None] = {}

        def visit(evaluator: int) -> None:
            if evaluator not in ordered:
                for needed in self.evaluators[evaluator].needs:
                    visit(needed)
                ordered[evaluator] = None

        for evaluator in evaluators:
            visit(int(evaluator))
        return tuple(ordered)

    def minimised(self, y: Floats) -> Floats:
        """Objective values with lower always better, (..., M)."""
        values: Floats = y[..., self.objective_outputs] * self.signs
        return values

    def excess(self, y: Floats) -> Floats:
        """max(low - y, y - high) for each constraint, (..., J): positive when broken, NaN when unknown."""
        values = y[..., self.constraint_outputs]
        excess: Floats = np.maximum(self.limits[0] - values, values - self.limits[1])
        return excess

    def violation(self, y: Floats) -> Floats:
        """G = sum_j max(0, excess_j), (...,); NaN when a constraint is unknown."""
        total: Floats = np.maximum(self.excess(y), 0.0).sum(axis=-1)
        return total

    def complete(self, y: Floats) -> Mask:
        """Whether every objective and constraint is known, (...,)."""
        return cast(Mask, ~np.isnan(y[..., self.judged_outputs]).any(axis=-1))

    def feasible(self, y: Floats) -> Mask:
        """Whether a design is complete and breaks no constraint, (...,)."""
        holds: Mask = self.complete(y) & (self.violation(y) == 0)
        return holds

    def best(self, y: Floats) -> Ints:
        """Rows of y (n, K) that are the result: `front`, or an evenly spread choice of `front_size` of it.

        That choice is from the rows within the objectives' thresholds, or else of those nearest to them.
        """
        rows = self.front(y)
        if self.front_size is None or len(rows) <= self.front_size:
            return rows
        shortfalls = self.shortfalls(y[rows])
        if shortfalls.min() > 0:
            return rows[np.sort(np.argsort(shortfalls, kind="stable")[: self.front_size])]
        rows = rows[shortfalls <= 0]
        return rows[evenly_spread(self.minimised(y[rows]), self.front_size)]

    def shortfalls(self, y: Floats) -> Floats:
        """How far each row of y (n, K) is from meeting every threshold, as a share of the rows' range."""
        values = self.minimised(y).clip(-1e150, 1e150)
        spans = np.ptp(values, axis=0)
        shares: Floats = ((values - self.thresholds) / np.where(spans > 0, spans, 1.0)).max(axis=1)
        return shares

    def front(self, y: Floats) -> Ints:
        """The feasible rows of y (n, K) that no other dominates, else the least violating complete row.

        The front is sorted by its objectives, and of equal rows only the first is kept.
        """
        rows = np.flatnonzero(self.feasible(y))
        if len(rows) == 0:
            rows = np.flatnonzero(self.complete(y))
            return rows[np.lexsort((self.minimised(y[rows])[:, 0], self.violation(y[rows])))[:1]]
        values = self.minimised(y[rows])
        if values.shape[1] == 1:
            return rows[[values.argmin()]]
        import moocore  # On use, as one objective never needs it and it is slow to load.

        front = np.flatnonzero(moocore.is_nondominated(values))
        return rows[front[np.lexsort(values[front].T[::-1])]]

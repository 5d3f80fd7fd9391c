"""Every design of a run with what is measured, pending and spent. Algorithms read it; `Search` writes it."""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from algorithms.arrays import Floats, Ints, Mask, Rng
from algorithms.estimates import Estimates, noise_findings
from algorithms.task import Task

# Costs such as 0.1 do not add up exactly; this keeps the last affordable call affordable.
_COST_SLACK = 1e-12


class Status(IntEnum):
    """The state of one evaluator's call on one design."""

    UNKNOWN = 0
    PENDING = 1
    DONE = 2
    FAILED = 3


@dataclass(frozen=True)
class Allowance:
    """The budget of a run, and how many calls it runs at once.

    `time_used` is the share of the time budget that has been used, or None without a time budget.
    `call_seconds` is the median wall time of the latest paid calls that gave a result, rounded to a power of
    two. It is None until one has, and always in batch mode.
    """

    calls: float = math.inf
    cost: float = math.inf
    time_used: float | None = None
    workers: int = 1
    call_seconds: float | None = None


class History:
    """Row i of each array is design number i. The arrays are views: do not write to or keep them.

    A repeat of a design is a further row with the same `x`.
    """

    def __init__(self, task: Task, allowance: Allowance) -> None:
        self.task = task
        self.allowance = allowance
        #: Charged attempts of each evaluator, pending ones included, (E,).
        self.calls = np.zeros(len(task.evaluators), dtype=int)
        #: The total cost, and the number of calls that cost more than 0.
        self.spent_cost, self.spent_calls = 0.0, 0
        #: (design, evaluator) of every call that is pending.
        self.pending: dict[tuple[int, int], None] = {}
        #: How many rows, the first ones, were measured elsewhere.
        self.imported = self._off_equalities = 0
        #: The outputs (K,) of each row that lies outside the bounds since those were narrowed. In `y` they
        #: are unknown, so that no search takes such a design for its answer or its start.
        self.outside: dict[int, Floats] = {}
        #: The first row of the same design, for each row that repeats one.
        self.repeats: dict[int, int] = {}
        #: The rows that were measured to verify a design after it had been chosen.
        self.verifying: list[int] = []
        #: Which evaluators the study or a repeat has shown to be noisy, (E,).
        self.noisy: Mask = np.array([bool(source.noisy) for source in task.evaluators])
        #: What repeats have shown of the evaluators that the study leaves undeclared.
        self.findings: dict[int, bool] = {}
        self._count = 0
        self._unit_count = 0
        self._numbers: dict[bytes, int] = {}
        self._x = np.empty((0, task.space.dimension))
        self._unit = np.empty((0, task.space.dimension))
        self._y = np.empty((0, len(task.owner)))
        self._status = np.empty((0, len(task.evaluators)), dtype=np.int8)
        self._attempts = np.empty((0, len(task.evaluators)), dtype=np.int32)

    def __len__(self) -> int:
        return self._count

    @property
    def x(self) -> Floats:
        """Designs in the user's units, (n, D)."""
        return self._x[: self._count]

    @property
    def unit(self) -> Floats:
        """Designs in the unit cube, (n, D)."""
        if len(self._unit) < self._count:
            self._unit = _grown(self._unit, len(self._x))
        # Row by row: NumPy's ln may differ in the last bit with the length of the array.
        for row in range(self._unit_count, self._count):
            self._unit[row] = self.task.space.to_unit(self._x[row])
        self._unit_count = self._count
        return self._unit[: self._count]

    @property
    def y(self) -> Floats:
        """Measured outputs, NaN where unknown, (n, K)."""
        return self._y[: self._count]

    @property
    def status(self) -> Ints:
        """The `Status` of each evaluator on each design, (n, E)."""
        return self._status[: self._count]

    @property
    def attempts(self) -> Ints:
        """How often each evaluator was called on each design, (n, E)."""
        return self._attempts[: self._count]

    @property
    def complete(self) -> Mask:
        """Whether every objective and constraint of a design is measured, (n,)."""
        return self.task.complete(self.y)

    def training_y(self, rows: Ints) -> Floats:
        """`y` of these rows (m, K) for a model to learn, with the values of those `outside` the bounds."""
        y, space = self.y[rows], self.task.space
        for index in np.flatnonzero(np.isin(rows, list(self.outside))) if self.outside else ():
            # A model has no input for a fixed variable, and would take its effect for noise.
            if (self._x[rows[index]] == space.lower)[~space.free].all():
                y[index] = self.outside[int(rows[index])]
        return y

    def is_pending(self, design: int) -> bool:
        """Whether any call on the design is pending."""
        return Status.PENDING.value in self._status[design].tolist()

    def find(self, x: Floats) -> int | None:
        """The number of exactly this design, if there is one."""
        return self._numbers.get(_fingerprint(x))

    @property
    def exhausted(self) -> bool:
        """Whether every design of a finite space is in the history."""
        outside = sum(row not in self.repeats for row in self.outside)
        return len(self._numbers) - outside - self._off_equalities >= self.task.space.size

    def distinct(self, x: Floats, rng: Rng) -> Floats | None:
        """The valid design nearest to x if it is new, else a new one close by; None when none is left."""
        space = self.task.space
        x = space.snap(x)
        if self.find(x) is None:
            return x
        if self.exhausted:
            return None
        unit = space.to_unit(x)
        for step in np.geomspace(1e-4, 1.0, 40):
            moved = rng.random(space.dimension) < max(step, 2 / space.dimension)
            nearby = np.where(moved, space.from_unit(unit + step * rng.standard_normal(space.dimension)), x)
            if self.find(nearby := space.snap(nearby)) is None:
                return nearby
        others = space.grid() if space.size <= 10 * (len(self) + 10) else space.uniform(100, rng)
        return next((other for other in others if self.find(other) is None), None)

    def missing(self, design: int | None, evaluators: Iterable[int] | None = None) -> tuple[int, ...]:
        """The calls that asking for these evaluators (default: all required) would make, in order.

        Prerequisites are added, and calls that are done or pending left out. A `design` of None means a new
        one.
        """
        task = self.task
        wanted = task.required if evaluators is None else task.with_prerequisites(evaluators)
        if design is None:
            return wanted
        if design in self.outside:
            return ()
        status = self._status[design].tolist()
        return tuple(e for e in wanted if status[e] not in (Status.PENDING, Status.DONE))

    def affords(self, evaluators: Iterable[int] | None = None) -> bool:
        """Whether the budget covers one call for each entry; by default, one complete new design."""
        sources = self.task.evaluators
        costs = [sources[e].cost for e in (self.task.required if evaluators is None else evaluators)]
        has_calls = self.spent_calls + len(costs) - costs.count(0) <= self.allowance.calls
        return has_calls and self.spent_cost + sum(costs) <= self.allowance.cost * (1 + _COST_SLACK)

    @property
    def progress(self) -> float:
        """The share of the budget that is spent, by whichever limit is nearest, 0 to 1."""
        limit = self.allowance
        shares = (self.spent_calls / limit.calls, self.spent_cost / limit.cost, limit.time_used or 0.0)
        return min(1.0, max(shares))

    @property
    def designs_left(self) -> float:
        """How many complete designs the rest of the budget would buy.

        Under a time budget it is estimated from the pace so far, and infinite until there is one.
        """
        return self.affordable(self.task.required)

    def affordable(self, evaluators: Iterable[int]) -> float:
        """How often the rest of the budget would buy one call of each of these. See `designs_left`."""
        chosen, required = list(evaluators), list(self.task.required)
        costs, limit = self.task.costs, self.allowance
        paid, left = np.count_nonzero(costs[chosen]), math.inf
        if paid:
            left = min(
                (limit.calls - self.spent_calls) / paid, (limit.cost - self.spent_cost) / costs[chosen].sum()
            )
        if limit.time_used:
            weights = costs if costs[required].any() else np.ones(len(costs))
            weights = weights / weights[required].sum()
            out = sum(weights[evaluator] for _, evaluator in self.pending)
            finished, price = (
                float(self.calls @ weights) - out,
                weights[chosen].sum() / weights[required].sum(),
            )
            if finished > 1e-9 and price:
                left = min(left, (finished * (1 - limit.time_used) / limit.time_used - out) / price)
        return max(0.0, float(left))

    @property
    def has_noise(self) -> bool:
        """Whether an objective or a constraint is known to be noisy."""
        return bool(self.noisy[self.task.owner[self.task.judged_outputs]].any())

    def estimates(self, task: Task | None = None) -> Estimates:
        """What the measurements show, judged by the history's task or by this one."""
        return Estimates(task or self.task, self.y, self.repeats, self.verifying, self.imported)

    def add(self, x: Floats) -> int:
        """Append a design with nothing known, and return its number."""
        design = self._count
        if design == len(self._x):
            rows = max(64, design * 3 // 2)
            self._x, self._y = _grown(self._x, rows), _grown(self._y, rows)
            self._status, self._attempts = _grown(self._status, rows), _grown(self._attempts, rows)
        self._x[design] = x
        self._y[design] = np.nan
        if (first := self._numbers.setdefault(_fingerprint(x), design)) != design:
            self.repeats[design] = first
        self._count += 1
        return design

    def add_measured(self, x: Floats, y: Floats) -> int:
        """Append a design measured elsewhere, uncharged; y (K,) is NaN where unknown."""
        task, space = self.task, self.task.space
        if space.equalities is not None and math.isfinite(space.size) and self.find(x) is None:
            self._off_equalities += bool(space.contains(x) and (space.snap(x) != x).any())
        design = self.add(x)
        self._y[design] = y
        self.imported += design == self.imported
        unknown = np.isnan(y)
        gaps = [
            task.evaluators[e] for e in set(task.owner[task.judged_outputs[unknown[task.judged_outputs]]])
        ]
        lacking = {task.owner[k] for s in gaps for k in s.reads or () if unknown[k]}
        lacking |= {task.owner[s.outputs[0]] for s in gaps if not s.is_formula}
        # A warm start has no files from prerequisites, so they run again if a missing call needs them.
        still_to_call = {*task.with_prerequisites(lacking), *(task.owner[s.outputs[0]] for s in gaps)}
        known = [e for e in task.stand_ins if not unknown[task.owner == e].any()]
        for evaluator in (*task.required, *known):
            if evaluator not in still_to_call:
                self._status[design, evaluator] = Status.DONE
        return design

    def check_bounds(self, design: int) -> None:
        """Add a design to `outside` if that is where it lies."""
        if not self.task.space.contains(self._x[design]):
            self.outside[design] = self._y[design].copy()
            self._y[design] = np.nan

    def forget_call(self, design: int, evaluator: int) -> None:
        """Have a prerequisite that is done run again if a call needs it, as its files are gone."""
        if self._status[design, evaluator] == Status.DONE:
            self._status[design, evaluator] = Status.UNKNOWN

    def open_call(self, design: int, evaluator: int) -> None:
        """Charge a call and mark it pending."""
        self._status[design, evaluator] = Status.PENDING
        self._charge(design, evaluator, 1)
        self.pending[design, evaluator] = None

    def close_call(self, design: int, evaluator: int, values: Iterable[float] | None, ran: bool) -> None:
        """Record the values of a pending call, or None for a failure. One that never ran is refunded."""
        del self.pending[design, evaluator]
        self._status[design, evaluator] = Status.FAILED if values is None else Status.DONE
        if values is not None:
            y = self.outside.get(design, self._y[design])
            y[list(self.task.evaluators[evaluator].outputs)] = list(values)
            is_open = self.task.evaluators[evaluator].noisy is None and not self.noisy[evaluator]
            if is_open and (design in self.repeats or design in self.repeats.values()):
                self.findings = noise_findings(self.task, self.y, self.repeats, self.imported)
                self.noisy[list(self.findings)] = list(self.findings.values())
        if not ran:
            self._charge(design, evaluator, -1)

    def _charge(self, design: int, evaluator: int, calls: int) -> None:
        self._attempts[design, evaluator] += calls
        self.calls[evaluator] += calls
        if self.task.evaluators[evaluator].cost:
            self.spent_calls += calls
            # Computed from the counts, so that rounding errors do not accumulate.
            self.spent_cost = float(self.calls.dot(self.task.costs))


def _fingerprint(x: Floats) -> bytes:
    return hashlib.blake2b((np.asarray(x, dtype=float) + 0.0).tobytes(), digest_size=16).digest()


def _grown(array: Floats, rows: int) -> Floats:
    larger = np.zeros((rows, array.shape[1]), dtype=array.dtype)
    larger[: len(array)] = array
    return larger

"""Samples a run's state at a bounded number of points. Each depends only on the outcomes before it."""

import json
import math
import statistics
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from algorithms.arrays import Floats, Ints
from algorithms.estimates import noisy_evaluators
from orchestrator.storage import format as stored
from orchestrator.storage.format import OutcomeRow, unpack
from orchestrator.storage.reader import RunRecord

# A point is due when the calls have grown by 2 %, or the time by 1 % and 2 s: 430 points for 100,000
# quick calls, and about twice as many more if they take a week.
_CALL_GROWTH = 0.02
_TIME_GROWTH = 0.01
_SHORTEST_SECONDS = 2.0
# Each point sorts the front anew, so the points of a large front are further apart.
_CHEAP_FRONT_VALUES, _WIDEST_SPACING = 2_000, 40.0
_RECENT_PREDICTIONS = 20
_MOST_STEP_DIGITS = 9


@dataclass(frozen=True)
class Point:
    """The run after its first `outcomes` outcomes. NaN means not yet known.

    `best` (B,) are the rows that `Estimates.best` gives, and `feasible` says whether they are. `calls` (E,)
    are charged calls, `satisfied` (J,) the share of measured values that met each constraint, and `error`
    (K,) the median absolute error of each output's latest predictions.
    """

    outcomes: int
    step: int
    time: float
    best: Ints
    feasible: bool
    complete_designs: int
    feasible_designs: int
    calls: Ints
    failures: int
    satisfied: Floats
    error: Floats
    utilisation: float


class Trace:
    """Replays a record as it grows. `y` (n, K) is what was measured by the latest point.

    `means` and, with noise, `stderr` are the `Estimates` of that time.

    A step is a unit of the budget with which the run began: `unit` names it.
    """

    def __init__(self, record: RunRecord) -> None:
        self._record = record
        self._task = task = record.layout.task
        unit, sizes = budget_unit(record)
        # Steps are whole numbers, so costs below 1 are counted in tenths, hundredths and so on.
        digits = min(max(0, math.ceil(-math.log10(sizes[sizes > 0].min()))), _MOST_STEP_DIGITS)
        self.unit = f"{unit} x {10**digits}" if digits else unit
        self._step_sizes: list[float] = (sizes * 10**digits).tolist()
        self.y: Floats = record.imported_y.copy()
        self.means, self.stderr = self.y, np.empty((0, len(task.owner)))
        self._touched = set(range(len(self.y)))
        self._given_taken, self._rows_seen = len(self.y), 0
        self._best: Ints = np.empty(0, dtype=int)
        self._front = self._best
        self._complete: set[int] = set()
        self._feasible: set[int] = set()
        self._calls = [0] * len(task.evaluators)
        self._unapplied: list[list[tuple[int, bytes, bytes | None]]] = [[] for _ in task.evaluators]
        self._errors: list[deque[float]] = [deque(maxlen=_RECENT_PREDICTIONS) for _ in task.owner]
        self._error = np.full(len(task.owner), np.nan)
        self._measured = np.zeros(len(task.constraints))
        self._met = np.zeros(len(task.constraints))
        self._seen = self._failures = self._paid = 0
        self._spent = self._busy = 0.0
        self._time = record.legs[0].started
        self._last_step, self._next_paid, self._next_time = 0, 0.0, 0.0

    def advance(self) -> Iterator[Point]:
        """The points among the outcomes that are new since the last call, each at a step of its own."""
        record = self._record
        while self._seen < len(record.outcomes):
            self._take(record.outcomes[self._seen])
            is_due = self._paid >= self._next_paid or self._time >= self._next_time
            if is_due and round(self._spent) > self._last_step:
                point = self.latest()
                front_values = len(point.best) * len(self._task.objectives)
                spacing = min(max(1.0, front_values / _CHEAP_FRONT_VALUES), _WIDEST_SPACING)
                elapsed = self._time - record.legs[0].started
                self._last_step = point.step
                self._next_paid = self._paid * (1 + _CALL_GROWTH * spacing)
                self._next_time = self._time + max(_SHORTEST_SECONDS, elapsed * _TIME_GROWTH * spacing)
                yield point

    def latest(self) -> Point:
        """The state after all that `advance` has taken, whether or not a point is due."""
        self._apply_values()
        record, task, self.means = self._record, self._task, self.y
        touched = np.fromiter(self._touched, dtype=int)
        if record.revisions:
            self.y[touched] = record.layout.outputs.with_formulas(record.x[touched], self.y[touched])
            self.y[touched[record.outside[touched]]] = np.nan
        touched = touched[task.complete(self.y[touched])]
        self._touched.clear()
        if self._is_noisy():
            estimates = self._record.estimates_of(self.y)
            self._best, self.means, self.stderr = estimates.best, estimates.y, estimates.stderr
            self._complete = set(np.flatnonzero(task.complete(estimates.y)).tolist())
            self._feasible = set(np.flatnonzero(estimates.confirmed).tolist())
        elif len(touched):
            touched = touched[[self._record.design_of(row) == row for row in touched.tolist()]]
            self._complete.update(touched.tolist())
            self._feasible.update(touched[task.feasible(self.y[touched])].tolist())
            candidates = np.union1d(self._front, touched)
            self._front = candidates[task.front(self.y[candidates])]
            self._best = self._front[task.best(self.y[self._front])] if task.front_size else self._front
        return Point(
            outcomes=record.outcomes[self._seen - 1].id + 1 if self._seen else 0,
            step=round(self._spent),
            time=self._time,
            best=self._best,
            feasible=bool(self._feasible),
            complete_designs=len(self._complete),
            feasible_designs=len(self._feasible),
            calls=np.array(self._calls),
            failures=self._failures,
            satisfied=self._met / np.where(self._measured > 0, self._measured, np.nan),
            error=self._error.copy(),
            utilisation=utilisation(self._record, self._busy, self._time),
        )

    def _is_noisy(self) -> bool:
        record = self._record
        return bool(noisy_evaluators(self._task, self.y, record.repeats, len(record.imported_y)).any())

    def _take(self, outcome: OutcomeRow) -> None:
        self._seen += 1
        if outcome.status not in stored.CHARGED:
            return
        call = self._record.calls[outcome.call]
        self._rows_seen = max(self._rows_seen, call.design + 1)
        size = self._step_sizes[call.evaluator]
        self._calls[call.evaluator] += 1
        self._spent += size
        self._paid += size > 0
        self._busy += outcome.ended - outcome.started
        self._time = max(self._time, outcome.ended)
        self._failures += outcome.status != stored.DONE
        if outcome.outputs:
            self._unapplied[call.evaluator].append((call.design, outcome.outputs, call.expected))

    def _apply_values(self) -> None:
        task, designs = self._task, len(self._record.x)
        if len(self.y) < designs:
            self.y = np.vstack([self.y, np.full((2 * designs - len(self.y), self.y.shape[1]), np.nan)])
        is_latest = self._seen == len(self._record.outcomes)
        for row, values in islice(self._record.given.items(), self._given_taken, None):
            if row < self._rows_seen or is_latest:
                self.y[row], self._given_taken = values, self._given_taken + 1
                self._touched.add(row)
        for source, results in zip(task.evaluators, self._unapplied, strict=True):
            if not results:
                continue
            rows, packed, expected = zip(*results, strict=True)
            values = unpack(b"".join(packed)).reshape(len(rows), -1)
            self.y[np.ix_(rows, source.outputs)] = values
            self._touched.update(rows)
            alone = np.full((len(rows), self.y.shape[1]), np.nan)
            alone[:, source.outputs] = values
            excess = task.excess(alone)
            self._measured += (~np.isnan(excess)).sum(axis=0)
            self._met += (excess <= 0).sum(axis=0)
            if foreseen := [row for row, prediction in enumerate(expected) if prediction]:
                predicted = unpack(b"".join(expected[row] for row in foreseen)).reshape(len(foreseen), -1)
                for output, errors in zip(source.outputs, abs(predicted - values[foreseen]).T, strict=True):
                    self._errors[output].extend(errors[np.isfinite(errors)].tolist())
                    self._error[output] = statistics.median(self._errors[output] or [math.nan])
            results.clear()


def utilisation(record: RunRecord, busy: float, until: float) -> float:
    """`busy` seconds as a share of the worker-seconds that the run had up to a time, breaks left out."""
    total = 0.0
    for leg in record.legs:
        # A leg's recorded end can lag a worker's clock a little, so only the next leg's start bounds it.
        is_current = leg is record.legs[-1] or until < record.legs[leg.id + 1].started
        end = until if is_current else leg.ended
        changes = [(when, workers) for when, workers in record.capacity if leg.started <= when < end]
        for (when, workers), (following, _) in zip(changes, [*changes[1:], (end, 0)], strict=False):
            total += workers * (following - when)
    return min(busy / total, 1.0) if total > 0 else math.nan


def budget_unit(record: RunRecord) -> tuple[str, Floats]:
    """What the run's first budget counts, and how much of it one call of each evaluator takes, (E,)."""
    costs = record.layout.task.costs
    if not costs.any():
        return "calls", np.ones(len(costs))
    if first_study(record)["budget"].get("cost") is None:
        return "paid calls", (costs > 0).astype(float)
    return "cost", costs


def first_study(record: RunRecord) -> dict[str, Any]:
    """The study as it was stored when the run began, before any resume changed it."""
    study: dict[str, Any] = json.loads(record.legs[0].setup)["study"]
    return study

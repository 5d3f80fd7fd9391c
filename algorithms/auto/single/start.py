"""The initial design: few, spread out, and steered by cheap constraints before dear calls are made."""

from collections import deque

import numpy as np

from algorithms.arrays import Floats, Rng
from algorithms.auto.models import OutputModels
from algorithms.auto.planner import CallPlanner, Plan
from algorithms.auto.single.archive import Archive
from algorithms.auto.single.merit import RecordGain
from algorithms.auto.single.rounding import best_step
from algorithms.auto.single.subproblem import Subproblem
from algorithms.auto.single.trial import Trial

_SCREEN_SHARE = 0.1
_SCREEN_PATIENCE = 0.3
_REPAIRS = 12
_CONTRACTION = 1.0
_EXTRA = 2


class Start:
    """Samples the box. A screen is an evaluator of constraints that is cheap beside a whole design."""

    def __init__(self, archive: Archive, planner: CallPlanner, models: OutputModels, rng: Rng) -> None:
        self.archive, self.planner, self.models, self.rng = archive, planner, models, rng
        self.history, self.task, self.space = archive.history, archive.task, archive.task.space
        self._whole = planner.price(None)
        owners = self.task.owner[self.task.constraint_outputs]
        prices = np.array([planner.price(None, [owner]) for owner in owners])
        most = min(_SCREEN_SHARE * self._whole, 0.2 * planner.costs.max()) if planner.thrifty else 0.0
        self._screened = prices <= most
        self._screens = np.unique(owners[self._screened]).tolist()
        #: Designs that have had, or are having, their dear calls; and those of them that have ended well.
        self.begun = self.done = 0
        self._queue: deque[Floats] = deque()
        self._rejected: deque[tuple[int, int]] = deque(maxlen=8)
        self._repairs: dict[int, int] = {}
        self._wasted = 0.0

    @property
    def size(self) -> int:
        """Enough designs for a plane through the variables, but at most a third of the budget."""
        budget = self.history.designs_left + self.begun
        return int(max(2, min(self.space.free.sum() + _EXTRA, budget / 3)))

    def propose(self) -> Trial | None:
        """The next sample, or None if the space has no design left."""
        unit, repairs = self._repair() if self._rejected else (self._sample(), 0)
        x = self.history.distinct(self.space.from_unit(unit), self.rng)
        if x is None:
            return None
        self.begun += 1
        if repairs:
            self._repairs[len(self.history)] = repairs
        nothing = self.models.predict(unit[None], errors=False).without_models()
        return Trial(x, nothing, RecordGain(self.task, np.inf), "sample")

    def plan(self, trial: Trial) -> Plan | None:
        """Screens first; then every call, unless a screen has rejected the design."""
        plan = self.planner.plan(trial.design, trial.forecast, trial.gain, "sample")
        if plan is None or plan.reason != "initial design":
            return plan
        if trial.design is not None and self._rejects(trial):
            return None
        screens = [e for e in self._screens if e in plan.evaluators]
        return Plan(tuple(screens), "cheap check") if screens else plan

    def conclude(self, trial: Trial) -> None:
        """Count a sample that has ended, or arrange for its replacement."""
        assert trial.design is not None
        repairs = self._repairs.pop(trial.design, 0)
        if (
            self.task.complete(self.history.y[trial.design])
            and not self.archive.readings.failed(np.array([trial.design]))[0]
        ):
            self.done += 1
            self._wasted = 0.0
            return
        self.begun -= 1
        self._wasted += trial.cost
        if repairs < _REPAIRS and (self.task.excess(self.history.y[trial.design])[self._screened] > 0).any():
            self._rejected.append((trial.design, repairs + 1))

    def _rejects(self, trial: Trial) -> bool:
        broken = (self.task.excess(self.history.y[trial.design])[self._screened] > 0).any()
        patient = self._wasted + trial.cost < _SCREEN_PATIENCE * self._whole
        return bool(broken) and patient and self.history.designs_left >= 2

    def _sample(self) -> Floats:
        if not self._queue:
            count = max(self.size - self.begun, self.history.allowance.workers, 2)
            designs = self.space.to_unit(self.space.latin_hypercube(count, self.rng))
            smooth = ~self.space.discrete
            designs[:, smooth] = 0.5 + _CONTRACTION * (designs[:, smooth] - 0.5)
            self._queue.extend(designs)
        return self._queue.popleft()

    def _repair(self) -> tuple[Floats, int]:
        """A design that should pass the screens: far from the others if such are common, else the nearest."""
        design, repairs = self._rejected.popleft()
        history, models, task = self.history, self.models, self.task
        centre, rows = history.unit[design].copy(), self.archive.rows
        models.refresh(rows, centre)
        pool = self.space.to_unit(self.space.uniform(100, self.rng))
        passing = pool[
            ~(task.excess(models.predict(pool, errors=False).mean)[:, self._screened] > 0).any(axis=1)
        ]
        if len(passing) >= 3 and repairs <= 3:
            gaps = ((passing[:10, None] - history.unit[rows[-50:]]) ** 2).sum(axis=2).min(axis=1)
            return passing[gaps.argmax()], repairs
        problem = Subproblem(models, centre, 0.4 * np.sqrt(len(centre)), self.rng, only=self._screened)
        nearest = best_step(problem).unit
        errors = np.nan_to_num(models.predict(nearest[None]).error[0, task.constraint_outputs])
        margins = errors + 0.2 * np.fmax(task.excess(history.y[design]), 0.0)
        repaired = problem.solve(nearest, margins).unit
        return (repaired, repairs) if np.abs(repaired - centre).max() > 1e-9 else (pool[0], 0)

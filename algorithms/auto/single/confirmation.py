"""Keeps a fully measured answer close behind the best design that the models believe in."""

import math
from collections.abc import Container

import numpy as np

from algorithms.arrays import Ints
from algorithms.auto.single.merit import RecordGain, ViolationGain, feasible_first
from algorithms.auto.single.region import Region
from algorithms.auto.single.strategy import Strategy
from algorithms.auto.single.trial import Trial

_SHARE = 0.06
_EAGER_SHARE = 0.7
_MOST_PROSPECTS = 20


class Confirmation:
    """A prospect is a design, known in part, that would be the answer if the models are right."""

    def __init__(self, strategy: Strategy) -> None:
        self.strategy, self.archive, self.planner = strategy, strategy.archive, strategy.planner
        self.history, self.task = strategy.history, strategy.task
        self._prospects: list[tuple[float, int]] = []
        self._secured: tuple[Region, int, int] | None = None
        self._given_up: set[int] = set()
        #: While nothing is feasible: the violation and the number of the design that should come closest.
        self._closest: tuple[float, int] = (math.inf, 0)

    @property
    def kept(self) -> list[int]:
        """The design for whose missing calls budget is held back, if any."""
        self._prospects = [pair for pair in self._prospects if pair[0] < self.archive.record]
        if self._prospects:
            return [self._prospects[0][1]]
        return [self._closest[1]] if self._closest[0] < self.archive.least_violation else []

    def reserve(self) -> list[int]:
        """The calls for which budget is held back."""
        return [evaluator for design in self.kept for evaluator in self.history.missing(design)]

    def consider(self, trial: Trial) -> None:
        """Keep a concluded trial's design as a prospect if it is one."""
        design = trial.design
        assert design is not None
        measured = self.history.y[design]
        if trial.purpose == "confirm" and design != self.archive.best:
            self.planner.note_confirmation(refund=max(0.1, 1 - trial.cost / self.planner.price(None)))
        if trial.purpose == "confirm" or self.task.complete(measured):
            return
        if self.archive.readings.failed(np.array([design]))[0] or self.planner.breaks_free_constraint(design):
            return
        y = np.where(np.isnan(measured), trial.forecast.mean[0], measured)
        value, violation = float(self.task.minimised(y)[0]), float(np.fmax(self.task.excess(y), 0.0).sum())
        if violation > 0:
            self._closest = min(self._closest, (violation, design))
        elif value < self.archive.record:
            self._prospects = sorted([*self._prospects, (value, design)])[:_MOST_PROSPECTS]

    def adopt(self, ranked: Ints) -> None:
        """Look for prospects among designs, best first, that the search did not ask for."""
        rows = ranked[RecordGain(self.task, self.archive.record)(self.history.y[ranked]) > 0][:50]
        if len(rows):
            forecast = self.strategy.models_near(int(rows[0])).predict(self.history.unit[rows])
            for index, design in enumerate(rows.tolist()):
                gain = RecordGain(self.task, self.archive.record)
                self.consider(
                    Trial(self.history.x[design].copy(), forecast.row(index), gain, "improve", design)
                )

    def due(self, busy: Container[int]) -> Trial | None:
        """A confirmation, if it is time for one."""
        region, record = self.strategy.leader, self.archive.record
        ending = self.history.designs_left < 2.5
        if self.kept and not self._prospects:
            between_descents = region is None and len(self.archive.ends) > 1
            if (ending and self.history.allowance.time_used) or (
                between_descents and self.planner.confirmation_due(self.kept[0], _SHARE)
            ):
                return self._complete_closest(busy)
        value = self._prospects[0][0] if self._prospects else math.inf
        if region is None or region.merit is None or region.value >= record - region.tolerance:
            return self._complete(busy) if region is None or region.value > value else None
        feasible = region.sees_feasible
        # Several workers make a confirmation's calls side by side, so it delays the descent less.
        eager = _EAGER_SHARE * self.history.allowance.workers
        share = math.inf if ending else eager if region.settled else _SHARE
        close = value - region.value <= max(region.promise, 0.0) + region.tolerance
        if close and value < math.inf and not ending:
            return self._complete(busy) if self.planner.confirmation_due(self.kept[0], share) else None
        stamp = (region, region.centre, self.history.spent_calls if ending else 0)
        if (feasible or ending) and self._secured != stamp and self.planner.confirmation_due(None, share):
            self._secured = stamp
            if not any(trial.purpose == "confirm" for trial in region.trials) and (
                trial := region.propose(True)
            ):
                self.planner.note_confirmation()
                return trial
        if value < math.inf and self.planner.confirmation_due(self.kept[0], _SHARE):
            return self._complete(busy)
        return None

    def last(self, busy: Container[int]) -> Trial | None:
        """With no new design to come: the prospects, then any design that no measurement rules out."""
        if trial := self._complete(busy) or self._complete_closest(busy):
            return trial
        history, task, rows = self.history, self.task, self.archive.rows
        rows = rows[~task.complete(history.y[rows]) & ~self.archive.readings.failed(rows)]
        gain = RecordGain(task, self.archive.record)
        rows = rows[gain(history.y[rows]) > 0]
        open_rows = [r for r in rows.tolist() if r not in busy and r not in self._given_up]
        rows = np.array([r for r in open_rows if history.affords(history.missing(r))], dtype=int)
        if len(rows) == 0:
            return None
        forecast = self.strategy.models_near(self.strategy.home or 0).predict(history.unit[rows])
        y = np.where(np.isnan(history.y[rows]), forecast.mean, history.y[rows])
        index = int(feasible_first(task, y)[0])
        design = int(rows[index])
        self._given_up.add(design)
        return Trial(history.x[design].copy(), forecast.row(index).without_models(), gain, "confirm", design)

    def _complete(self, busy: Container[int]) -> Trial | None:
        """The best prospect that the models, with all that they have learnt since, still believe in."""
        history, gain = self.history, RecordGain(self.task, self.archive.record)
        while self.kept and self._prospects:
            design = self._prospects.pop(0)[1]
            if design in busy or not history.affords(history.missing(design)):
                continue
            forecast = self.strategy.models_near(design).predict(history.unit[[design]])
            if gain(np.where(np.isnan(history.y[design]), forecast.mean, history.y[design]))[0]:
                self.planner.note_confirmation()
                return Trial(history.x[design].copy(), forecast, gain, "confirm", design)
        return None

    def _complete_closest(self, busy: Container[int]) -> Trial | None:
        if not self.kept or self._closest[1] in busy:
            return None
        design, self._closest = self._closest[1], (math.inf, 0)
        self.planner.note_confirmation()
        forecast = self.strategy.models_near(design).predict(self.history.unit[[design]])
        gain = ViolationGain(self.task, self.archive.least_violation)
        return Trial(self.history.x[design].copy(), forecast, gain, "confirm", design)

"""Keeps a fully measured answer close behind the best design that the models believe in."""

import math
from collections.abc import Container

import numpy as np

from algorithms.arrays import Ints
from algorithms.auto.single.merit import RecordGain, feasible_first
from algorithms.auto.single.region import Region
from algorithms.auto.single.strategy import Strategy
from algorithms.auto.single.trial import Trial

_SHARE = 0.1
_EAGER_SHARE = 0.4
_SETTLED = 30.0
_MOST_PROSPECTS = 20


class Confirmation:
    """A prospect is a design, known in part, that would be the answer if the models are right."""

    def __init__(self, strategy: Strategy) -> None:
        self.strategy, self.archive, self.planner = strategy, strategy.archive, strategy.planner
        self.history, self.task = strategy.history, strategy.task
        self._prospects: list[tuple[float, Trial]] = []
        self._secured: tuple[Region, int, int] | None = None
        self._given_up: set[int] = set()

    @property
    def kept(self) -> list[int]:
        """The design for whose missing calls budget is held back, if any."""
        self._prospects = [pair for pair in self._prospects if pair[0] < self.archive.record]
        return [trial.design for _, trial in self._prospects[:1] if trial.design is not None]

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
        y = np.where(np.isnan(measured), trial.forecast.mean[0], measured)
        value = float(self.task.minimised(y)[0])
        hopeful = value < self.archive.record and not (self.task.excess(y) > 0).any()
        if hopeful and not self.archive.readings.failed(np.array([design]))[0]:
            self._prospects.append((value, trial))
            self._prospects.sort(key=lambda pair: pair[0])
            del self._prospects[_MOST_PROSPECTS:]

    def adopt(self, ranked: Ints) -> None:
        """Look for prospects among designs, best first, that the search did not ask for."""
        rows = ranked[RecordGain(self.task, self.archive.record)(self.history.y[ranked]) > 0][:50]
        if len(rows):
            models = self.strategy.start.models
            models.refresh(self.archive.rows, self.history.unit[rows[0]].copy())
            forecast = models.predict(self.history.unit[rows])
            for index, design in enumerate(rows.tolist()):
                gain = RecordGain(self.task, self.archive.record)
                self.consider(
                    Trial(self.history.x[design].copy(), forecast.row(index), gain, "improve", design)
                )

    def due(self, busy: Container[int]) -> Trial | None:
        """A confirmation, if it is time for one."""
        region, record = self.strategy.leader, self.archive.record
        value = self._prospects[0][0] if self.kept else math.inf
        if region is None or region.merit is None or region.value >= record - region.tolerance:
            worthwhile = region is None or region.value > value
            return self._complete(busy) if worthwhile and value < math.inf else None
        ending = self.history.designs_left < 2.5
        settled = record - region.value > _SETTLED * region.promise
        feasible = region.merit.penalty(region.belief) < region.promise * 3 + region.tolerance
        share = math.inf if ending else _EAGER_SHARE if settled else _SHARE
        close = value - region.value <= max(region.promise, 0.0) + region.tolerance
        if close and value < math.inf and not ending:
            return self._complete(busy) if self.planner.confirmation_due(self.kept[0], share) else None
        stamp = (region, region.centre, self.history.spent_calls)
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
        if trial := self._complete(busy):
            return trial
        history, task, rows = self.history, self.task, self.archive.rows
        rows = rows[~task.complete(history.y[rows]) & ~self.archive.readings.failed(rows)]
        gain = RecordGain(task, self.archive.record)
        rows = rows[gain(history.y[rows]) > 0]
        open_rows = [r for r in rows.tolist() if r not in busy and r not in self._given_up]
        rows = np.array([r for r in open_rows if history.affords(history.missing(r))], dtype=int)
        if len(rows) == 0:
            return None
        models = self.strategy.start.models
        models.refresh(self.archive.rows, history.unit[self.strategy.home or 0].copy())
        forecast = models.predict(history.unit[rows])
        y = np.where(np.isnan(history.y[rows]), forecast.mean, history.y[rows])
        index = int(feasible_first(task, y)[0])
        design = int(rows[index])
        self._given_up.add(design)
        return Trial(history.x[design].copy(), forecast.row(index).without_models(), gain, "confirm", design)

    def _complete(self, busy: Container[int]) -> Trial | None:
        while self.kept:
            trial = self._prospects.pop(0)[1]
            design = trial.design
            assert design is not None
            if design not in busy and self.history.affords(self.history.missing(design)):
                self.planner.note_confirmation()
                gain = RecordGain(self.task, self.archive.record)
                return Trial(trial.x, trial.forecast, gain, "confirm", design)
        return None

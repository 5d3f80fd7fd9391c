"""Completes the members of the front whose calls were skipped, so that the answer is fully measured.

A design whose skipped calls are likely to pass joins the front provisionally, and their cost is held back
from the budget. With a `front_size`, that holds only for the members that would make up the answer.
"""

from collections.abc import Container

import numpy as np

from algorithms.arrays import Floats, Ints
from algorithms.auto.multi.front import Front, FrontGain
from algorithms.auto.multi.search import FrontSearch
from algorithms.auto.planner import Gain
from algorithms.auto.reasons import Purpose
from algorithms.auto.single.candidate import Candidate
from algorithms.auto.single.verification import Verification
from algorithms.spread import evenly_spread
from algorithms.surrogates.forecast import Forecast

_MOST_EXTERNAL, _RECENTLY_DISPLACED = 200, 50


class FrontVerification(Verification):
    """While no design is feasible, it acts as the verification for one objective does."""

    def __init__(self, search: FrontSearch) -> None:
        super().__init__(search)
        self._search, self._front, self._measured = search, search.front, Front(search.whole_task)
        self._provisional: dict[int, tuple[Floats, Forecast]] = {}
        self._wanted: list[int] | None = None

    @property
    def reserved_designs(self) -> list[int]:
        front, size = self._front, self.task.front_size
        if not len(front):
            return super().reserved_designs
        if self._wanted is None:
            members = np.flatnonzero(front.useful)
            is_open = np.isin(front.rows, list(self._provisional))
            if size is not None and is_open.any():
                members = members[evenly_spread(front.values[members], size, ~is_open[members])]
            self._wanted = front.rows[members[is_open[members]]].tolist()
        return self._wanted

    def consider(self, candidate: Candidate) -> None:
        design, front, self._wanted = candidate.design, self._front, None
        assert design is not None
        values = self._search.values_of(candidate)
        if not len(front):
            super().consider(candidate)
        if values is not None and self.task.complete(self.history.y[design]):
            self._measured.offer(design, values)
        elif values is not None and design in front.rows:
            self._provisional[design] = values, candidate.forecast
            return
        if self._provisional.pop(design, None) is not None:
            self._rebuild()

    def add_external(self, ranked: Ints) -> None:
        task, y, self._wanted = self._search.whole_task, self.archive.sentinels.values(ranked), None
        self._measured.merge(ranked[task.feasible(y)], task.minimised(y[task.feasible(y)]))
        rows = ranked[~task.complete(y) & ~(task.excess(y) > 0).any(axis=1)][:_MOST_EXTERNAL]
        rows = rows[[not self.history.is_pending(row) for row in rows]] if len(rows) else rows
        if len(rows):
            forecast = self.multi_start.models_near(int(rows[0])).predict(self.history.unit[rows])
            filled = np.where(np.isnan(self.history.y[rows]), forecast.mean, self.history.y[rows])
            for i in np.flatnonzero(task.feasible(filled)).tolist():
                self._provisional[int(rows[i])] = task.minimised(filled[i]), forecast.row(i)
            self._rebuild()
        if not len(self._front):
            super().add_external(ranked)

    def due(self, busy: Container[int]) -> Candidate | None:
        history = self.history
        if not len(self._front):
            return super().due(busy)
        if not (waiting := [design for design in self.reserved_designs if design not in busy]):
            return None
        # A time budget ends without warning, and the pace is only an estimate.
        ending = history.designs_left < 2 * (len(waiting) + history.allowance.workers)
        ending = bool(history.allowance.time_used) and (ending or history.progress > 0.8)
        # A member that has lasted half the run is likely to stay.
        lasting = self.task.front_size is None and min(waiting) <= len(history) / 2
        if ending or lasting or self.planner.verification_due(waiting[-1], self.options.verification_share):
            return self.complete(busy, min(waiting) if lasting else None)
        return None

    def complete(self, busy: Container[int], first: int | None = None) -> Candidate | None:
        """The design `first`, or the one that adds most to the measured front."""
        front, measured, history = self._front, self._measured, self.history
        if not len(front):
            return super().complete(busy)
        measured.ideal, measured.scale, measured.limits = front.ideal, front.scale, front.limits
        while waiting := [design for design in self.reserved_designs if design not in busy]:
            gaps = measured.gaps(np.array([self._provisional[design][0] for design in waiting]))
            design = first if first is not None and first in waiting else waiting[gaps.argmax()]
            forecast, gain = self._provisional[design][1], FrontGain(measured, design)
            if history.affords(history.missing(design)) and self.planner.plan(
                design, forecast, gain, Purpose.VERIFY
            ):
                self.planner.note_verification()
                return Candidate(history.x[design].copy(), forecast, gain, Purpose.VERIFY, design)
            del self._provisional[design]
            self._rebuild()
        return None

    def _answer_gain(self) -> Gain:
        return FrontGain(self._measured, -1)

    def _rebuild(self) -> None:
        """A member has gone or changed, so those that it displaced may return."""
        front, provisional, self._wanted = self._front, self._provisional, None
        front.rows, front.values = self._measured.rows, self._measured.values
        if provisional:
            front.merge(np.array(list(provisional)), np.array([values for values, _ in provisional.values()]))
            kept = {*front.rows.tolist(), *list(provisional)[-_RECENTLY_DISPLACED:]}
            self._provisional = {design: entry for design, entry in provisional.items() if design in kept}

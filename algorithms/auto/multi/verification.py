"""Completes the members of the front whose calls were skipped, so that the answer is fully measured.

A design whose skipped calls are likely to pass joins the front provisionally, and their cost is held back
from the budget. With a `front_size`, that holds only for the members that would make up the answer.
"""

from collections.abc import Container

import numpy as np

from algorithms.arrays import Floats, Ints, Mask
from algorithms.auto.multi.front import Front, FrontGain
from algorithms.auto.multi.search import FrontSearch
from algorithms.auto.planner import Gain
from algorithms.auto.reasons import Purpose
from algorithms.auto.single.candidate import Candidate
from algorithms.auto.single.verification import Verification
from algorithms.operators.pareto import non_dominated
from algorithms.spread import evenly_spread
from algorithms.surrogates.forecast import Forecast

_MOST_EXTERNAL, _MOST_SORTED, _RECENTLY_DISPLACED = 200, 5_000, 50


class FrontVerification(Verification):
    """While no design is feasible, it acts as the verification for one objective does."""

    def __init__(self, search: FrontSearch) -> None:
        super().__init__(search)
        self._search, self._front, self._measured = search, search.front, Front(self.task.thresholds)
        self._provisional: dict[int, tuple[Floats, Forecast]] = {}
        self._wanted: list[int] | None = None
        #: Partly measured designs from elsewhere, and the history's length at the next look at them.
        self._external: Ints = np.empty(0, dtype=int)
        self._next_look = 0

    @property
    def reserved_designs(self) -> list[int]:
        front, size = self._front, self.task.front_size
        if not len(front):
            return super().reserved_designs
        if not self._provisional:
            return []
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
            if len(self.planner.sources) > 1:
                self._measured.offer(design, values)
            else:
                self._measured.rows, self._measured.values = front.rows, front.values
        elif values is not None and design in front.rows:
            self._provisional[design] = values, candidate.forecast
            return
        if self._provisional.pop(design, None) is not None:
            if values is None and self._provisional:
                # The models were wrong, and those like it would keep feasible designs off the front.
                rows, self._provisional = np.array(list(self._provisional)), {}
                self._admit(rows, design)
            self._rebuild()

    def add_external(self, ranked: Ints) -> None:
        task, y = self.task, self.archive.sentinels.values(ranked)
        self._measured.merge(ranked[task.feasible(y)], task.minimised(y[task.feasible(y)]))
        self._rebuild()
        rows = ranked[~task.complete(y) & ~(task.excess(y) > 0).any(axis=1)]
        self._external, self._next_look = self._likeliest(np.union1d(self._external, rows)), 0
        if not len(self._front):
            super().add_external(ranked)

    def _likeliest(self, rows: Ints) -> Ints:
        """Of very many partly measured designs, some from all along their front, then the latest."""
        values = self.task.minimised(self.history.y[rows])
        known = np.flatnonzero(~np.isnan(values).any(axis=1))[-_MOST_SORTED:]
        leading = known[non_dominated(values[known])]
        leading = rows[leading[evenly_spread(values[leading], _MOST_EXTERNAL)]]
        return np.concatenate([leading, np.setdiff1d(rows, leading)[::-1]])[:_MOST_EXTERNAL]

    def _admit_external(self) -> None:
        """Those that are predicted to be feasible join the front. The others wait for better models."""
        history, task = self.history, self.task
        if not len(self._external) or len(history) < self._next_look:
            return
        self._next_look = len(history) + 1 + (len(history) - history.imported) // 2
        rows = self._external = self._external[~task.complete(history.y[self._external])]
        if len(rows):
            self._external = rows[~self._admit(rows, int(rows[0]), wait=True)]
            self._rebuild()

    def _admit(self, rows: Ints, near: int, wait: bool = False) -> Mask:
        """Make provisional the designs that are predicted to be feasible; with `wait`, no running one."""
        history, task = self.history, self.task
        forecast = self.multi_start.models_near(near).predict(history.unit[rows])
        filled = np.where(np.isnan(history.y[rows]), forecast.mean, history.y[rows])
        joins: Mask = task.feasible(filled) & [
            not (wait and history.is_pending(row)) for row in rows.tolist()
        ]
        for i in np.flatnonzero(joins).tolist():
            self._provisional[int(rows[i])] = task.minimised(filled[i]), forecast.row(i)
        return joins

    def due(self, busy: Container[int]) -> Candidate | None:
        history = self.history
        self._admit_external()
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
        self._admit_external()
        measured.ideal, measured.scale, measured.limits = front.ideal, front.scale, front.limits
        while len(front) and (waiting := [design for design in self.reserved_designs if design not in busy]):
            gaps = measured.gaps(np.array([self._provisional[design][0] for design in waiting]))
            design = first if first is not None and first in waiting else waiting[gaps.argmax()]
            forecast, gain = self._provisional[design][1], FrontGain(self.task, measured, design)
            if history.affords(history.missing(design)) and self.planner.plan(
                design, forecast, gain, Purpose.VERIFY
            ):
                self.planner.note_verification()
                return Candidate(history.x[design].copy(), forecast, gain, Purpose.VERIFY, design)
            del self._provisional[design]
            self._rebuild()
        return None if len(front) else super().complete(busy)

    def _answer_gain(self) -> Gain:
        return FrontGain(self.task, self._measured, -1)

    def _rebuild(self) -> None:
        """A member has gone or changed, so those that it displaced may return."""
        front, provisional, self._wanted = self._front, self._provisional, None
        front.rows, front.values = self._measured.rows, self._measured.values
        if provisional:
            front.merge(np.array(list(provisional)), np.array([values for values, _ in provisional.values()]))
            kept = {*front.rows.tolist(), *list(provisional)[-_RECENTLY_DISPLACED:]}
            self._provisional = {design: entry for design, entry in provisional.items() if design in kept}

"""Completes the best partly evaluated design from time to time, so that the result is fully measured."""

import math
from collections.abc import Container

import numpy as np

from algorithms.arrays import Floats, Ints
from algorithms.auto.planner import Gain
from algorithms.auto.reasons import Purpose
from algorithms.auto.single.candidate import Candidate
from algorithms.auto.single.merit import ImprovementGain, ViolationGain, feasible_first
from algorithms.auto.single.multi_start import MultiStart
from algorithms.auto.single.trust_region import TrustRegion

_MOST_UNVERIFIED = 20


class Verification:
    """Keeps the unverified designs: those partly evaluated and predicted to beat the answer so far."""

    def __init__(self, multi_start: MultiStart) -> None:
        self.multi_start, self.archive, self.planner = multi_start, multi_start.archive, multi_start.planner
        self.history, self.task, self.options = multi_start.history, multi_start.task, multi_start.options
        target = self.task.stop.target
        self._target = -math.inf if target is None else target[0] * self.task.signs[0]
        #: The predicted violation and value of each, and its number; the best first.
        self._unverified: list[tuple[float, float, int]] = []
        self._last_attempt: tuple[TrustRegion, int, int] | None = None
        self._given_up: set[int] = set()

    @property
    def reserved_designs(self) -> list[int]:
        """The design for whose missing calls budget is held back, if any."""
        answer = (self.archive.least_violation, self.archive.best_value)
        self._unverified = [entry for entry in self._unverified if entry[:2] < answer]
        return [design for *_, design in self._unverified[:1]]

    def reserve(self) -> list[int]:
        """The calls for which budget is held back."""
        return [evaluator for design in self.reserved_designs for evaluator in self.history.missing(design)]

    def consider(self, candidate: Candidate) -> None:
        """Keep a finished candidate for verification if it is predicted to beat the answer."""
        assert candidate.design is not None
        if candidate.purpose is not Purpose.VERIFY:
            self._keep(candidate.design, candidate.forecast.mean[0])
        elif candidate.design != self.archive.best:
            self.planner.note_verification(refund=max(0.1, 1 - candidate.cost / self.planner.price(None)))

    def add_external(self, ranked: Ints) -> None:
        """Look for designs to verify among designs, best first, that the search did not ask for."""
        rows = ranked[ImprovementGain(self.task, self.archive.best_value)(self.history.y[ranked]) > 0][:50]
        if len(rows):
            forecast = self.multi_start.models_near(int(rows[0])).predict(self.history.unit[rows])
            for design, predicted in zip(rows.tolist(), forecast.mean, strict=True):
                self._keep(design, predicted)

    def due(self, busy: Container[int]) -> Candidate | None:
        """A verification, if it is time for one: of an unverified design, or of a new one that is safer."""
        region, options, history = self.multi_start.best_region, self.options, self.history
        ending = history.designs_left < 2.5 + self.task.space.dimension // 10
        violation, value, design = self._unverified[0] if self.reserved_designs else (0.0, math.inf, None)
        affordable = design is not None and self.planner.verification_due(design, options.verification_share)
        if violation > 0:
            if (ending and history.allowance.time_used) or (affordable and self.multi_start.restarts > 1):
                return self.complete(busy)
            value, affordable = math.inf, False
        lead = 0.0 if region is None else self.archive.best_value - region.value
        if region is None or value <= self._target or lead <= region.tolerance:
            # The last digits of a polished design wait for the end of the run.
            worthwhile = value < self.archive.best_value - (0.0 if region is None else region.tolerance)
            return self.complete(busy) if worthwhile or value <= self._target else None
        share = math.inf if ending else options.verification_share
        if (
            region.gain_rate < min(options.settled * region.tolerance, lead / 10)
            or region.value <= self._target
        ):
            # Several workers make a verification's calls side by side, so it delays the search less.
            share = max(share, options.eager_share * history.allowance.workers)
        if (
            value - region.value <= max(region.predicted_gain, 0.0) + region.tolerance < math.inf
            and not ending
        ):
            return self.complete(busy) if self.planner.verification_due(design, share) else None
        attempt = (region, region.centre, history.spent_calls if ending else 0)
        is_new = attempt != self._last_attempt and all(
            c.purpose is not Purpose.VERIFY for c in region.candidates
        )
        if is_new and (region.sees_feasible or ending) and self.planner.verification_due(None, share):
            self._last_attempt = attempt
            if candidate := region.propose_answer():
                self.planner.note_verification()
                return candidate
        return self.complete(busy) if affordable else None

    def complete(self, busy: Container[int]) -> Candidate | None:
        """The best unverified design that the updated models still predict to beat the answer."""
        history = self.history
        while self.reserved_designs:
            violation, _, design = self._unverified.pop(0)
            if design in busy or not history.affords(history.missing(design)):
                continue
            gain: Gain = ImprovementGain(self.task, self.archive.best_value)
            if violation > 0:
                gain = ViolationGain(self.task, self.archive.least_violation)
            forecast = self.multi_start.models_near(design).predict(history.unit[[design]])
            forecast = forecast.given(history.y[design])
            if gain(np.where(np.isnan(history.y[design]), forecast.mean, history.y[design]))[0]:
                self.planner.note_verification()
                return Candidate(history.x[design].copy(), forecast, gain, Purpose.VERIFY, design)
        return None

    def last(self, busy: Container[int]) -> Candidate | None:
        """With no new design to come: the unverified ones, then any that no measurement rules out."""
        if candidate := self.complete(busy):
            return candidate
        history, task, rows = self.history, self.task, self.archive.rows
        gain = self._answer_gain()
        rows = rows[
            ~task.complete(history.y[rows])
            & ~self.archive.sentinels.failed(rows)
            & (gain(history.y[rows]) > 0)
        ]
        left = [r for r in rows.tolist() if not (r in busy or r in self._given_up or r in history.repeats)]
        rows = np.array([r for r in left if history.affords(history.missing(r))], dtype=int)
        if len(rows) == 0:
            return None
        forecast = self.multi_start.models_near(self.multi_start.incumbent or 0).predict(history.unit[rows])
        index = int(
            feasible_first(task, np.where(np.isnan(history.y[rows]), forecast.mean, history.y[rows]))[0]
        )
        design, unmodelled = int(rows[index]), forecast.row(index).without_models()
        self._given_up.add(design)
        return Candidate(history.x[design].copy(), unmodelled, gain, Purpose.VERIFY, design)

    def _answer_gain(self) -> Gain:
        return ImprovementGain(self.task, self.archive.best_value)

    def _keep(self, design: int, predicted: Floats) -> None:
        measured = self.history.y[design]
        if self.task.complete(measured) or self.planner.breaks_free_constraint(design):
            return
        y = np.where(np.isnan(measured), predicted, measured)
        violation, value = float(np.fmax(self.task.excess(y), 0.0).sum()), float(self.task.minimised(y)[0])
        failed = self.archive.sentinels.failed(np.array([design]))[0]
        if (violation > 0 or not math.isnan(value)) and not failed:
            entry = (violation, math.inf if math.isnan(value) else value, design)
            self._unverified = sorted([*self._unverified, entry])[:_MOST_UNVERIFIED]

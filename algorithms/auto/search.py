"""`auto`: schedules each candidate's calls, and keeps the answer verified."""

import math
from collections import deque
from typing import ClassVar

import numpy as np

from algorithms.arrays import Floats, Rng
from algorithms.auto.options import Options
from algorithms.auto.planner import CallPlanner, Plan
from algorithms.auto.reasons import Purpose, Reason
from algorithms.auto.settings import AutoSettings
from algorithms.auto.single.archive import Archive
from algorithms.auto.single.candidate import Candidate
from algorithms.auto.single.multi_start import MultiStart
from algorithms.auto.single.verification import Verification
from algorithms.base import ConvergingAlgorithm, Request, Settings
from algorithms.history import History
from algorithms.surrogate_bank import SurrogateBank

# A design that breaks a formula of the variables is repaired exactly, so fewer attempts suffice.
_MOST_UNPAID, _MOST_UNPAID_WITH_FORMULAS = 2_000, 300
_MOST_TURNS = 8


class Auto(ConvergingAlgorithm):
    """The default search: one model per output, with calls chosen one by one."""

    settings_type = AutoSettings
    options: ClassVar[Options] = Options()

    def __init__(self, history: History, rng: Rng, settings: Settings, surrogates: SurrogateBank) -> None:
        super().__init__(history, rng, settings, surrogates)
        assert isinstance(settings, AutoSettings)
        options, objectives = self.options, len(self.task.objectives)
        self.planner = CallPlanner(history, options, skip_calls=settings.skip_calls)
        self.archive = Archive(history, options)
        if objectives == 1:
            self.multi_start = MultiStart(self.archive, self.planner, surrogates, rng)
            self.verification = Verification(self.multi_start)
            way = "auto: one objective, so trust regions on Gaussian processes with global restarts"
        else:
            # On use, as their libraries are slow to load and one objective never needs them.
            from algorithms.auto.multi.search import FrontSearch
            from algorithms.auto.multi.verification import FrontVerification

            self.multi_start = FrontSearch(self.archive, self.planner, surrogates, rng)
            self.verification = FrontVerification(self.multi_start)
            way = f"auto for {objectives} objectives: Gaussian processes on one part of the front at a time"
        self._candidates: dict[int, Candidate] = {}
        self._told: dict[int, None] = {}
        self._ready: deque[Candidate] = deque()
        exact = self.task.is_formula[self.task.costs == 0].all()
        self._unpaid, self._most_unpaid = 0, _MOST_UNPAID_WITH_FORMULAS if exact else _MOST_UNPAID
        chooses = settings.skip_calls and len(self.planner.sources) > 1
        self.notes.append(way + ", calling only the evaluators that may change a decision" * chooses)

    def tell(self, design: int, evaluator: int) -> None:
        self._told[design] = None

    @property
    def patience(self) -> float | None:
        """Short once a restart has ended too, as most gains then come from another basin or not at all."""
        region = self.multi_start.best_region
        is_early = self.multi_start.restarts < self.options.converged_restarts
        if region is None or is_early or len(self.task.objectives) > 1:
            return None
        leads = region.sees_feasible and region.value < self.archive.best_value - 50 * region.tolerance
        return math.inf if leads and not self.history.noisy.any() else self.options.converged_patience

    def expected(self, design: int) -> Floats | None:
        candidate = self._candidates.get(design)
        return (
            candidate.forecast.mean[0]
            if candidate is not None and candidate.forecast.modelled.any()
            else None
        )

    def ask(self) -> Request | None:
        self._process_results()
        while self._ready:
            candidate = self._ready.popleft()
            if request := self._advance(candidate):
                return request
            self._conclude(candidate)
        for _ in range(5):
            fresh = self._next_candidate()
            if fresh is None:
                return None
            if request := self._advance(fresh):
                self.multi_start.begin(fresh)
                return request
        return None

    def _process_results(self) -> None:
        if not self._told:
            return
        told, self._told = self._told, {}
        self.archive.review(np.fromiter(told, dtype=int))
        external = []
        for design in told:
            candidate = self._candidates.get(design)
            if candidate is None:
                external.append(design)
            elif not self.history.is_pending(design) and candidate not in self._ready:
                candidate.forecast = candidate.forecast.given(
                    self.archive.sentinels.values(np.array([design]))[0]
                )
                self._ready.append(candidate)
        if external:
            ranked = self.archive.add_external(np.array(external))
            self.multi_start.add_external(ranked)
            self.verification.add_external(ranked)

    def _next_candidate(self) -> Candidate | None:
        history = self.history
        if self.closing:
            return self.verification.complete(self._candidates)
        room = history.affords([*self.task.required, *self.verification.reserve()])
        if self._unpaid >= self._most_unpaid:
            if self._unpaid == self._most_unpaid:
                self.notes.append(f"auto: {self._unpaid:,} designs in a row were decided by calls of cost 0")
                self._unpaid += 1
            room = False
        if room and not history.exhausted:
            # A region that had no new design has lowered its hopes, so a further pass gets on.
            for _ in range(_MOST_TURNS):
                if candidate := self.verification.due(self._candidates):
                    return candidate
                if candidate := self.multi_start.propose():
                    return candidate
        return self.verification.last(self._candidates)

    def _advance(self, candidate: Candidate) -> Request | None:
        """The candidate's next calls, if it deserves any and the budget holds them."""
        history, planner = self.history, self.planner
        plan = self._plan(candidate)
        if plan is None:
            return None
        reserved_designs = [] if candidate.purpose is Purpose.VERIFY else self.verification.reserved_designs
        if not planner.leaves_reserve(candidate.design, plan, reserved_designs):
            return None
        price = planner.price(candidate.design, plan.evaluators)
        reason = candidate.reason if candidate.reason and price and not candidate.cost else plan.reason
        candidate.cost += price
        target = candidate.x if candidate.design is None else candidate.design
        if candidate.design is None:
            candidate.design = len(history)
        self._candidates[candidate.design] = candidate
        return Request(target, plan.evaluators, reason.value)

    def _plan(self, candidate: Candidate) -> Plan | None:
        if candidate.purpose is Purpose.SAMPLE:
            return self.multi_start.start.plan(candidate)
        purpose: Purpose = (
            Purpose.IMPROVE if candidate.purpose is Purpose.LEARN and candidate.cost else candidate.purpose
        )
        # Sequential calls save the most, but with spare workers the urgent ones run side by side.
        urgent = candidate.leads or candidate.purpose is Purpose.VERIFY
        at_once = math.ceil(self.history.allowance.workers * self.options.urgent_share) if urgent else 1
        if candidate.leads and self._room_for_all_calls:
            purpose = Purpose.SAMPLE
        plan = self.planner.plan(candidate.design, candidate.forecast, candidate.gain, purpose, at_once)
        if plan is not None and plan.reason is Reason.INITIAL_DESIGN:
            plan = Plan(plan.evaluators, Reason.PROMISING_DESIGN)
        if plan is None:
            return self.multi_start.further_calls(candidate)
        return self.multi_start.start.screened(candidate, plan)

    @property
    def _room_for_all_calls(self) -> bool:
        """Whether workers are so many that skipping calls on the exploiting steps only delays the answer."""
        costs = self.planner.costs
        return bool(2 * self.planner.price(None) <= self.history.allowance.workers * costs[costs > 0].min())

    def _conclude(self, candidate: Candidate) -> None:
        assert candidate.design is not None
        del self._candidates[candidate.design]
        if candidate.cost:
            self._unpaid = 0
        elif self._unpaid < self._most_unpaid:
            self._unpaid += 1
        self.multi_start.conclude(candidate)
        self.verification.consider(candidate)

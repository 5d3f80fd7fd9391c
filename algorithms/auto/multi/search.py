"""`auto` for several objectives: coordinate search for convergence, model-based infill for spread."""

from collections import deque

import numpy as np

from algorithms.arrays import Floats, Ints, Rng
from algorithms.auto.models import OutputModels
from algorithms.auto.multi.candidates import Candidate, CandidateTracker, Outcome
from algorithms.auto.multi.coordinate_search import CoordinateSearch
from algorithms.auto.multi.effort import Effort, effort, planned_designs, sequential_designs
from algorithms.auto.multi.incomplete_designs import IncompleteDesigns
from algorithms.auto.multi.infill import Infill, Pick
from algorithms.auto.multi.initial_sample import InitialSample
from algorithms.auto.multi.local_window import LocalWindow
from algorithms.auto.multi.share import BudgetAllocation
from algorithms.auto.planner import CallPlanner
from algorithms.auto.reasons import Purpose, Reason
from algorithms.auto.settings import AutoSettings
from algorithms.base import ConvergingAlgorithm, Request, Settings
from algorithms.history import History
from algorithms.surrogate_bank import SurrogateBank

_MODEL_SIZE = 100
_SAMPLE_SIZE = 20
_WHOLE_SAMPLES = 4
#: After this many designs in a row are rejected on predictions alone, one gets every call as a check.
_MOST_GIVEN_UP = 3


class MultiObjectiveSearch(ConvergingAlgorithm):
    """Takes designs from `InitialSample`, `CoordinateSearch` and `Infill`, and tracks their calls."""

    settings_type = AutoSettings

    def __init__(self, history: History, rng: Rng, settings: Settings, surrogates: SurrogateBank) -> None:
        super().__init__(history, rng, settings, surrogates)
        assert isinstance(settings, AutoSettings)
        self._models = OutputModels(history, surrogates, _MODEL_SIZE, "front")
        self._planner = CallPlanner(history, skip_calls=settings.skip_calls)
        self._tracker = CandidateTracker(history, self._models, self._planner)
        self._front = self._tracker.front
        self._start = InitialSample(history, rng)
        self._coordinate_search = CoordinateSearch(history, self._front, rng)
        self._window = LocalWindow(history, self._front, self._coordinate_search, self._models, rng)
        self._infill = Infill(self._planner, self._front, self._window, self._models, rng)
        self._incomplete = IncompleteDesigns(history, self._front, self._models, self._planner)
        self._share = BudgetAllocation()
        self._told: dict[int, None] = {}
        self._picks: deque[Pick] = deque()
        self._sample = np.empty((0, len(self.task.objectives)))
        self._given_up = self._ended = self._next_review = self._next_fit = 0
        self.notes.append(self._choice())

    def tell(self, design: int, evaluator: int) -> None:
        self._told[design] = None

    def expected(self, design: int) -> Floats | None:
        candidate = self._tracker.in_progress.get(design)
        if candidate is None or candidate.forecast is None or candidate.initial:
            return None
        return candidate.forecast.mean[0] if candidate.forecast.modelled.any() else None

    def ask(self) -> Request | None:
        self._process_results()
        tracker = self._tracker
        if request := tracker.follow_up():
            return request
        room = not self.history.exhausted and tracker.affords_another()
        if request := tracker.verification(urgent=self.closing or not room):
            return request
        if self.closing:
            return None
        if not room and (request := self._final_completion()):
            return request
        if self.history.exhausted or not (room or tracker.affords_another(reserve=False)):
            return None
        if (x := self._start.propose()) is not None:
            return self._initial_design(x)
        now = effort(
            self.history,
            feasible=len(self._front) > 0,
            many_position_variables=self._coordinate_search.axes is None,
        )
        return self._external_design() or self._probe(now) or self._modelled_design(now)

    def _choice(self) -> str:
        """The one line that tells the user how the search will go."""
        history, probes = self.history, effort(self.history).probes
        sequential = int(sequential_designs(history, probes=probes))
        way = f"{sequential} designs optimised on Gaussian processes, then batches screened by them"
        if sequential >= planned_designs(history):
            way = "each design optimised on Gaussian processes"
        elif sequential < _SAMPLE_SIZE:
            way = "batches screened by Gaussian processes"
        extras = {
            "probes of single variables": probes or sequential < planned_designs(history),
            "a sparse start": self.space.sparse.any(),
            "a focus within the thresholds": np.isfinite(self._front.thresholds).any(),
            "only the calls that may change a decision": self._tracker.chooses and self._planner.skip_calls,
        }
        ways = "; ".join([way, *(extra for extra, holds in extras.items() if holds)])
        return f"auto for {len(self.task.objectives)} objectives: {ways}"

    def _process_results(self) -> None:
        history, tracker, external = self.history, self._tracker, []
        news, self._told = self._told, {}
        for design in news:
            if design not in tracker.in_progress:
                external.append(design)
            elif not history.is_pending(design) and (outcome := tracker.review(design)):
                self._learn(outcome)
        if external:
            rows = np.array(external)
            tracker.add_external(rows)
            self._incomplete.add_external(rows)
            self._note_ended(rows)
            self._window.recent.extend(external)
        if len(self._front) and self._ended >= self._next_review:
            self._next_review = self._ended + min(self._ended // 20 + 1, 200)
            self._front.review(self._sample)

    def _note_ended(self, rows: Ints) -> None:
        self._ended += len(rows)
        if len(self._sample) < _SAMPLE_SIZE:
            y = self._models.sentinels.values(rows)
            self._start.note_results(int((~np.isnan(y[:, self.task.judged_outputs])).any(axis=1).sum()))
            values = self.task.minimised(y)
            self._sample = np.vstack([self._sample, values[~np.isnan(values).any(axis=1)][:_SAMPLE_SIZE]])

    def _learn(self, outcome: Outcome) -> None:
        design, candidate, values, gain = outcome
        self._note_ended(np.array([design]))
        if candidate.probe is not None:
            self._share.note_probe(
                self._coordinate_search, self._coordinate_search.learn(candidate.probe, design, values), gain
            )
            return
        self._window.recent.append(design)
        if values is not None and gain:
            self._coordinate_search.follow(design, values)
        if candidate.initial and self._planner.breaks_free_constraint(design):
            self._start.replace()
        elif candidate.purpose is Purpose.IMPROVE and not candidate.initial:
            self._share.note_modelled(gain)
            self._infill.reward(candidate.move, gain)
            y = self.history.y[design]
            informative = gain or self.task.complete(y) or (self.task.excess(y) > 0).any()
            self._given_up = 0 if informative else self._given_up + 1

    def _new_design(self, x: Floats, candidate: Candidate, reason: Reason) -> Request | None:
        new = self.history.distinct(x, self.rng)
        if new is None:
            return None
        if candidate.forecast is not None and (new != x).any():
            candidate.forecast = self._models.predict(self.space.to_unit(new)[None])
        return self._tracker.open(new, candidate, reason)

    def _initial_design(self, x: Floats) -> Request | None:
        """The first few get every call. The others stop at the first call that rules them out."""
        candidate = Candidate(Purpose.SAMPLE, initial=True)
        if self._tracker.chooses and self._planner.skip_calls and self._ended >= _WHOLE_SAMPLES:
            self._models.refresh()
            candidate = Candidate(
                Purpose.IMPROVE, self._models.predict(self.space.to_unit(x)[None]), initial=True
            )
        return self._new_design(x, candidate, Reason.INITIAL_DESIGN)

    def _external_design(self) -> Request | None:
        while found := self._incomplete.promising():
            design, forecast = found
            if design in self._tracker.in_progress:
                continue
            if request := self._tracker.open(
                design, Candidate(Purpose.VERIFY, forecast), Reason.VERIFICATION
            ):
                return request
        return None

    def _final_completion(self) -> Request | None:
        """With no room for a new design, the calls that could still better the answer."""
        history, incomplete = self.history, self._incomplete
        while True:
            design = incomplete.remaining() if history.exhausted else None
            if design is None and len(self._front) == 0 and not self._tracker.in_progress:
                design = incomplete.least_violating()
            if design is None:
                return None
            if design in self._tracker.in_progress or not history.affords(history.missing(design)):
                continue
            if request := self._tracker.open(
                design, Candidate(Purpose.VERIFY, whole=True), Reason.VERIFICATION
            ):
                return request

    def _probe(self, now: Effort) -> Request | None:
        history, coordinate_search = self.history, self._coordinate_search
        if not (
            now.probes and len(self._front) and self._share.probes_next(coordinate_search, history.progress)
        ):
            return None
        if coordinate_search.incumbent is None:
            coordinate_search.start(*self._first_incumbent())
        if (probe := coordinate_search.propose()) is None:
            return None
        candidate = Candidate(Purpose.IMPROVE, probe=probe)
        if self._tracker.chooses:
            if self._ended >= self._next_fit:
                self._next_fit, self._models.trials = self._ended + now.batch, 2
                self._models.refresh(centre=history.unit[probe.parent])
            candidate.forecast = self._models.predict(self.space.to_unit(probe.x)[None])
        return self._tracker.open(probe.x, candidate, Reason.COORDINATE_PROBE)

    def _first_incumbent(self) -> tuple[int, Floats]:
        """The best member on average; early in a sparse search the densest, as zeros hide trade-offs."""
        front, history, task = self._front, self.history, self.task
        young = len(history) < max(100, 2 * history.allowance.workers)
        if self.space.sparse.any() and young and 8 * self.space.dimension < planned_designs(history):
            rows = np.flatnonzero(task.feasible(self._models.sentinels.values(np.arange(len(history)))))
            if len(rows):
                row = int(rows[np.count_nonzero(history.x[rows], axis=1).argmax()])
                return row, task.minimised(history.y[row])
        scaled = front.scaled(front.values[front.core])
        member = front.core[(scaled.mean(axis=1) + 0.5 * scaled.max(axis=1)).argmin()]
        return int(front.rows[member]), front.values[member]

    def _modelled_design(self, now: Effort) -> Request | None:
        tracker, infill = self._tracker, self._infill
        if not self._picks and now.sequential:
            self._picks.append(
                infill.sequential(
                    now, tracker.pending_values(), np.array(list(tracker.in_progress), dtype=int)
                )
            )
        elif not self._picks:
            self._picks.extend(infill.batch(now, tracker.pending_values()))
        while True:
            pick = self._picks.popleft()
            x = self.space.from_unit(pick.unit)
            if not self._picks or self.history.find(x) is None:
                check_models = tracker.chooses and self._given_up >= _MOST_GIVEN_UP
                self._given_up *= not check_models
                candidate = Candidate(Purpose.IMPROVE, pick.forecast, move=pick.move, whole=check_models)
                return self._new_design(x, candidate, Reason.PROMISING_DESIGN)
            infill.reward(pick.move, 0.0)

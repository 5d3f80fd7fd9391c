"""Where the next design comes from with several objectives. Shapes: M objectives, all minimised."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from algorithms.arrays import Floats, Ints, Rng
from algorithms.auto.models import OutputModels
from algorithms.auto.multi.coordinate_search import CoordinateSearch, Probe
from algorithms.auto.multi.criterion import objectives
from algorithms.auto.multi.descent import Descent
from algorithms.auto.multi.front import Front, FrontGain
from algorithms.auto.multi.infill import Infill, Pick
from algorithms.auto.multi.local_window import LocalWindow
from algorithms.auto.multi.moves import Move
from algorithms.auto.multi.share import BudgetAllocation
from algorithms.auto.planner import CallPlanner, Plan
from algorithms.auto.reasons import Purpose, Reason
from algorithms.auto.single.archive import Archive
from algorithms.auto.single.candidate import Candidate
from algorithms.auto.single.multi_start import MultiStart
from algorithms.surrogate_bank import SurrogateBank

_SAMPLE_SIZE, _MOST_PENDING = 20, 1_000


@dataclass(eq=False)
class FrontCandidate(Candidate):
    """A `probe` of the coordinate search, or else a design of the infill, perhaps from a `move`."""

    probe: Probe | None = None
    move: Move | None = None


class FrontSearch(MultiStart):
    """Under constraints a descent comes first. If it finds nothing feasible, `MultiStart` goes on from there.

    Then a coordinate search leads on to the front, and the infill spreads designs along it.
    """

    def __init__(self, archive: Archive, planner: CallPlanner, bank: SurrogateBank, rng: Rng) -> None:
        super().__init__(archive, planner, bank, rng)
        history, options = self.history, self.options
        self.front = Front(self.task.thresholds)
        self._front_models = models = OutputModels(history, bank, options.front_window, "front", options)
        self._descent = Descent(archive, self._models("descent", rotates=False), rng)
        self._probes = CoordinateSearch(history, self.front, rng)
        self._window = LocalWindow(history, self.front, self._probes, models, rng)
        self._infill = Infill(planner, self.front, self._window, models, rng)
        self._share = BudgetAllocation(self._probes, options)
        self._picks: deque[Pick] = deque()
        #: The hoped-for objectives (M,) of the infill's running designs.
        self._running: dict[Candidate, Floats] = {}
        self._unchecked = self._next_review = self._next_fit = 0

    def add_external(self, ranked: Ints) -> None:
        super().add_external(ranked)
        self._window.recent.extend(ranked[::-1].tolist())

    def propose(self) -> Candidate | None:
        history, front = self.history, self.front
        if (incumbent := self.incumbent) is None or self.is_sampling:
            return super().propose()
        if len(front) and len(history) >= self._next_review:
            self._next_review = len(history) + min(len(history) // 20 + 1, 200)
            sample = self.task.minimised(self.archive.sentinels.values(np.arange(min(len(history), 200))))
            front.review(sample[~np.isnan(sample).any(axis=1)][:_SAMPLE_SIZE])
        if candidate := self._descent.propose(incumbent):
            return candidate
        if not len(front):
            if not self.regions and (region := self._descent.region) and not self._descent.is_active:
                self._open(region.centre)
            return super().propose()
        return self._probed() or self._filled_in()

    def begin(self, candidate: Candidate) -> None:
        super().begin(candidate)
        if isinstance(candidate, FrontCandidate) and candidate.probe is None:
            mean, error = objectives(self.task, candidate.forecast)
            if not np.isnan(mean).any():
                self._running[candidate] = (mean - error)[0]

    def further_calls(self, candidate: Candidate) -> Plan | None:
        """A line search needs the objectives of a poor probe as much as those of a good one."""
        task, planner, design = self.task, self.planner, candidate.design
        if design is None or candidate.reason is not Reason.COORDINATE_PROBE:
            return None
        lacking = self.history.missing(design, task.measuring(task.objective_outputs))
        if not lacking or self.archive.sentinels.failed(np.array([design]))[0]:
            return None
        breaks = (task.excess(planner.optimistic(design, candidate.forecast)) > 0).any()
        return None if breaks else Plan(lacking, Reason.COORDINATE_PROBE)

    def conclude(self, candidate: Candidate) -> None:
        design, probes = candidate.design, self._probes
        assert design is not None
        self._running.pop(candidate, None)
        values = self.values_of(candidate)
        gain = 0.0 if values is None else self.front.offer(design, values)
        if isinstance(candidate, FrontCandidate) and candidate.probe is not None:
            self._share.note_probe(probes.learn(candidate.probe, design, values), gain)
            return
        self._window.recent.append(design)
        if values is not None and gain:
            probes.follow(design, values)
        if isinstance(candidate, FrontCandidate):
            self._share.note_modelled(gain)
            self._infill.reward(candidate.move, gain)
            y = self.history.y[design]
            is_checked = gain or self.task.complete(y) or (self.task.excess(y) > 0).any()
            self._unchecked = 0 if is_checked else self._unchecked + 1
        else:
            super().conclude(candidate)

    def values_of(self, candidate: Candidate) -> Floats | None:
        """A finished candidate's objectives (M,), predicted where calls were skipped; None if infeasible."""
        rows, sentinels = np.array([candidate.design]), self.archive.sentinels
        y = sentinels.values(rows)[0]
        if np.isnan(y).any() and candidate.purpose is not Purpose.VERIFY and not sentinels.failed(rows)[0]:
            y = np.where(np.isnan(y), candidate.forecast.mean[0], y)
        return self.task.minimised(y) if self.task.feasible(y) else None

    @property
    def _batch(self) -> int:
        """How many designs a fit picks: more as the run goes on, unless the calls leave time for each."""
        history, options = self.history, self.options
        planned = len(history) + min(history.designs_left, 50 * len(history))
        picks = len(history) / options.effort(history.allowance).designs_per_pick
        picks *= max(planned / options.long_run, 1) * max(self._dimension / options.quick_fit, 1) ** 0.5
        return min(max(int(picks), 1), options.largest_batch)

    @property
    def _wants_probes(self) -> bool:
        """Limits tie variables together, so under them a probe of one is worth its cost only among many."""
        options, space, constrained = self.options, self.task.space, bool(self.task.constraints)
        is_late = len(self.history) >= options.probed_after and not constrained
        return bool(space.free_count > options.probed_beyond[constrained] or space.sparse.any() or is_late)

    def _probed(self) -> Candidate | None:
        history, probes, models = self.history, self._probes, self._front_models
        if not (self._wants_probes and self._share.probes_next(history.progress, history.designs_left)):
            return None
        if probes.incumbent is None:
            probes.start(*self._first_incumbent())
        if (probe := probes.propose()) is None:
            return None
        chooses = len(self.planner.sources) > 1
        if (chooses or history.has_noise) and len(history) >= self._next_fit:
            self._next_fit, models.trials = len(history) + max(self._batch, 3), 2
            models.refresh(centre=history.unit[probe.parent].copy())
            noise = models.noise(history.unit[probe.parent]) * history.noisy[self.task.owner]
            probes.allow_for(self.options.significance * np.sqrt(2) * noise[self.task.objective_outputs])
        forecast = models.predict(self.task.space.to_unit(probe.x)[None], errors=chooses)
        gain = FrontGain(self.task, self.front, len(history), (probe.scalarisation, probe.base))
        known = forecast if chooses else forecast.without_models()
        return FrontCandidate(
            probe.x, known, gain, Purpose.IMPROVE, reason=Reason.COORDINATE_PROBE, probe=probe
        )

    def _first_incumbent(self) -> tuple[int, Floats]:
        """The best member on average; early in a sparse search the densest, as zeros hide trade-offs."""
        front, history, task = self.front, self.history, self.task
        young = len(history) < max(100, 2 * history.allowance.workers)
        if task.space.sparse.any() and young and 8 * task.space.dimension < history.designs_left:
            rows = np.flatnonzero(task.feasible(self.archive.sentinels.values(np.arange(len(history)))))
            if len(rows):
                row = int(rows[np.count_nonzero(history.x[rows], axis=1).argmax()])
                return row, task.minimised(history.y[row])
        scaled = front.scaled(front.values[front.core])
        member = front.core[(scaled.mean(axis=1) + 0.5 * scaled.max(axis=1)).argmin()]
        return int(front.rows[member]), front.values[member]

    def _filled_in(self) -> Candidate | None:
        history, space, infill, picks = self.history, self.task.space, self._infill, self._picks
        if not picks:
            pending = np.reshape(list(self._running.values())[-_MOST_PENDING:], (-1, len(self.front.scale)))
            picks.extend(infill.batch(self._batch, pending))
        pick = picks.popleft()
        while history.find(wanted := space.from_unit(pick.unit)) is not None and picks:
            infill.reward(pick.move, 0.0)
            pick = picks.popleft()
        if (x := history.distinct(wanted, self.rng)) is None:
            return None
        if (x != wanted).any():
            pick = replace(pick, forecast=self._front_models.predict(space.to_unit(x)[None]))
        # Models that rule out design after design are put to the test.
        forecast = (
            pick.forecast.without_models() if self._unchecked >= self.options.unchecked else pick.forecast
        )
        gain = FrontGain(self.task, self.front, len(history))
        return FrontCandidate(x, forecast, gain, Purpose.IMPROVE, move=pick.move)

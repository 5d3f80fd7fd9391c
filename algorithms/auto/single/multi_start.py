"""Where the next design comes from: the initial sample, a trust region, a global probe or a restart."""

import math

import numpy as np

from algorithms.arrays import Floats, Ints, Rng
from algorithms.auto.models import OutputModels
from algorithms.auto.planner import CallPlanner, Plan
from algorithms.auto.reasons import Purpose, Reason
from algorithms.auto.single.archive import Archive
from algorithms.auto.single.candidate import Candidate
from algorithms.auto.single.global_search import GlobalSearch
from algorithms.auto.single.initial_sample import InitialSample
from algorithms.auto.single.merit import ImprovementGain, feasible_first
from algorithms.auto.single.trust_region import TrustRegion
from algorithms.surrogate_bank import SurrogateBank


class MultiStart:
    """Keeps several trust regions, and gives each design to the best one that still promises a gain.

    A global probe goes first if it promises more. A restart follows when no region does.
    """

    def __init__(self, archive: Archive, planner: CallPlanner, bank: SurrogateBank, rng: Rng) -> None:
        self.archive, self.planner, self.bank, self.rng = archive, planner, bank, rng
        self.history, self.task, self.options = archive.history, archive.task, archive.options
        self._dimension = self.task.space.free_count
        self.start = InitialSample(archive, planner, self._models("start"), rng)
        self.global_search = GlobalSearch(archive, self._models("wide", local=False), rng)
        self.regions: dict[int, TrustRegion] = {}
        #: How often every region has paused, so that a restart was due.
        self.restarts = 0
        #: The best design to work from while none is feasible.
        self._incumbent: int | None = None
        self._restarting = 0
        #: Credit for probes in designs, what a local design adds to it, and what a probe is likely to gain.
        self._probe_credit, self._probe_share, self._probe_gain = 0.0, self.options.probe_share, math.inf
        self._probe_trust = 1.0

    @property
    def incumbent(self) -> int | None:
        """The best design so far, feasible or not."""
        return self._incumbent if self.archive.best is None else self.archive.best

    @property
    def is_sampling(self) -> bool:
        """Whether too few designs of the initial sample have ended to fit models to."""
        start, size = self.start, self.start.size
        return (
            self.incumbent is None or start.begun < size or start.done < self.options.samples_awaited * size
        )

    @property
    def best_region(self) -> TrustRegion | None:
        """The region whose centre is best."""
        return min(self.regions.values(), key=_rank, default=None)

    def models_near(self, design: int) -> OutputModels:
        """Up-to-date models that are faithful round a design."""
        if self.regions:
            nearest = min(self.regions.values(), key=lambda region: self._distance(region, design))
            return nearest.refresh(design)
        self.start.models.refresh(self.archive.rows, self.history.unit[design].copy())
        return self.start.models

    def add_external(self, ranked: Ints) -> None:
        """Carry on from designs, best first, that were measured without being asked for."""
        known = np.sort((~np.isnan(self.history.y[ranked][:, self.task.judged_outputs])).sum(axis=0))
        self.start.begun += int(known[-1] + known[0]) // 2
        self.start.done += int(known[-1] + known[0]) // 2
        if len(ranked):
            self._update_incumbent(int(ranked[0]))

    def propose(self) -> Candidate | None:
        """A new design; None if the space has none left, or the regions that were asked had none."""
        start, incumbent = self.start, self.incumbent
        if incumbent is None or self.is_sampling:
            return start.propose()
        if not self.regions:
            best = start.best()
            self._open(incumbent if best is None else best)
        leader, *others = sorted(self.regions.values(), key=_rank)
        tolerance = self._tolerance(leader)
        if candidate := self._probe(leader, max(leader.gain_rate, tolerance)):
            return candidate
        active = {
            region: worth for region in others if (worth := self._worth(region, leader)) < region.gain_rate
        }
        if leader.gain_rate > tolerance and (leader.sees_feasible or leader.gain_rate > self._worth(leader)):
            active = {leader: tolerance} | active
        for region, worth in active.items():
            if not region.is_full and (candidate := region.propose(worth)):
                return candidate
        if active and not self.history.pending:
            return None
        busy = self._restarting + sum(bool(region.candidates) for region in self.regions.values())
        if busy >= self.options.regions or not self.options.restarts:
            return self.global_search.probe(leader)
        self.restarts += not active and not self._restarting
        return self.global_search.restart(incumbent)

    def begin(self, candidate: Candidate) -> None:
        """Note that a proposed design is being evaluated."""
        if candidate.region is not None:
            candidate.region.candidates.append(candidate)
        elif candidate.reason is Reason.RESTART:
            self._restarting += 1

    def further_calls(self, candidate: Candidate) -> Plan | None:
        """Calls that a design's source needs although they cannot make it the answer."""
        return None

    def conclude(self, candidate: Candidate) -> None:
        """Act on a design that will get no more calls for now."""
        design, leader = candidate.design, self.best_region
        assert design is not None
        self.archive.add(design)
        designs = max(candidate.cost / self.planner.price(None), 0.05)
        failed = bool(self.archive.sentinels.failed(np.array([design]))[0])
        if candidate.region is not None:
            candidate.region.conclude(candidate)
            self._update_incumbent(candidate.region.centre)
            self._probe_credit = min(self._probe_credit + self._probe_share * designs, 3.0 * self._dimension)
        elif candidate.purpose is Purpose.SAMPLE:
            if self.start.conclude(candidate):
                self._update_incumbent(design)
        elif candidate.reason is Reason.RESTART:
            self._restarting -= 1
            if not failed:
                self._open(design)
        elif candidate.reason is Reason.GLOBAL_PROBE and leader is not None:
            self._probe_credit += 1 - designs
            self._conclude_probe(
                leader, design, None if failed else self.planner.optimistic(design, candidate.forecast)
            )
        elif design != self.archive.best and leader is not None:
            leader.wake()

    def _tolerance(self, leader: TrustRegion) -> float:
        """The gain that a restart is worth: less as more have been made, and none if it could not finish."""
        options = self.options
        if not leader.sees_feasible:
            return leader.tolerance
        needed = max(options.restart_cost * leader.designs, options.polishing * self._dimension + 4)
        late = self.history.designs_left < needed
        return leader.tolerance * max((not late) * options.tolerance_decay**self.restarts, options.finest)

    def _worth(self, region: TrustRegion, leader: TrustRegion | None = None) -> float:
        """The gain a design at which a region would beat the best value; inf in the leader's basin."""
        best, options = self.archive.best_value, self.options
        if leader is not None:
            if self._distance(region, leader.centre) < options.same_basin * math.sqrt(self._dimension):
                return math.inf
            # Each region has its own penalty, so values compare only near feasible designs.
            if leader.sees_feasible and self.archive.best is not None:
                best = min(best, leader.value)
        horizon = min(options.horizon * (self._dimension + 5), self.history.designs_left + 1)
        return region.tolerance + max(region.value - best, 0.0) / horizon

    def _probe(self, leader: TrustRegion, to_beat: float) -> Candidate | None:
        """A global probe, if there is credit and it is expected to gain more than a local design would."""
        overdue = self._probe_credit > self._dimension / 2 + 1
        if self._probe_credit <= 0 or not (self._probe_gain > to_beat or overdue) or math.isinf(to_beat):
            return None
        if (
            leader.merit.penalty(leader.centre_outputs) > to_beat
            or self.history.designs_left < self._dimension + 5
        ):
            return None
        candidate = self.global_search.probe(leader)
        self._probe_gain = 0.0 if candidate is None else self._probe_trust * candidate.predicted_gain
        self._probe_credit = self._probe_credit - 1 if self._probe_gain > to_beat else 0.0
        return candidate if self._probe_gain > to_beat else None

    def _conclude_probe(self, leader: TrustRegion, design: int, outputs: Floats | None) -> None:
        least, most = (factor * self.options.probe_share for factor in self.options.probe_shares)
        if outputs is None or not ImprovementGain(self.task, leader.value)(outputs):
            self._probe_share = max(self._probe_share * (1 - 0.2 / self._dimension), least)
            self._probe_trust *= self.options.probe_discount
            return
        self._probe_trust = 1.0
        if leader.value - leader.merit(outputs) > leader.gain_rate:
            self._probe_share, self._probe_credit = min(2 * self._probe_share, most), self._probe_credit + 2
        leader.move_to(design, outputs)

    def _open(self, centre: int) -> None:
        """Start a local search, if need be in the place of the worst that is idle."""
        slot, ranked = len(self.regions), sorted(self.regions, key=lambda slot: _rank(self.regions[slot]))
        if slot == self.options.regions:
            idle = [slot for slot in ranked[1:] if not self.regions[slot].candidates]
            if not idle:
                return
            slot = idle[-1]
        self.regions[slot] = TrustRegion(self.archive, self._models(f"region {slot}"), self.rng, centre)

    def _distance(self, region: TrustRegion, design: int) -> float:
        return float(np.linalg.norm(self.history.unit[region.centre] - self.history.unit[design]))

    def _update_incumbent(self, design: int) -> None:
        if self.archive.best is None:
            rows = np.array([design] if self._incumbent is None else [self._incumbent, design])
            context = np.concatenate([rows, self.archive.global_sample])
            order = feasible_first(self.task, self.archive.sentinels.values(context))
            self._incumbent = int(context[order[order < len(rows)][0]])

    def _models(self, name: str, local: bool = True, rotates: bool = True) -> OutputModels:
        options = self.options
        relevance = options.relevance if local else options.global_relevance
        models = OutputModels(
            self.history, self.bank, None, name, options, relevance, local and rotates and options.rotation
        )
        models.avoids_failing_bounds = True
        return models


def _rank(region: TrustRegion) -> tuple[bool, float]:
    """Lower is better. A region that has not taken a step yet has no merit, and counts as infeasible."""
    return not region.sees_feasible, region.value if region.designs else math.inf

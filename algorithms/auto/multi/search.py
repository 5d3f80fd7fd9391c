"""Where the next design comes from with several objectives. Shapes: M objectives, all minimised."""

from dataclasses import dataclass

import numpy as np

from algorithms.arrays import Floats, Ints, Rng
from algorithms.auto.models import OutputModels
from algorithms.auto.multi.coordinate_search import CoordinateSearch, Probe
from algorithms.auto.multi.front import Front, FrontGain
from algorithms.auto.multi.infill import Infill
from algorithms.auto.options import Options
from algorithms.auto.planner import CallPlanner
from algorithms.auto.reasons import Purpose, Reason
from algorithms.auto.single.archive import Archive
from algorithms.auto.single.candidate import Candidate
from algorithms.auto.single.merit import ScalarisedTask, hoped_for
from algorithms.auto.single.multi_start import MultiStart
from algorithms.surrogate_bank import SurrogateBank

_PROBES, _DESCENT, _INFILL = range(3)
# One large gain predicts little, so a gain counts for at most this share of the front's extent.
_LARGEST_GAIN = 0.2
# A change within so many deviations of the noise is taken for none.
_NOISE_DEVIATIONS = 3.0


@dataclass(eq=False)
class FrontCandidate(Candidate):
    """A `probe` of the coordinate search, or else a design of the infill, which may be a step."""

    probe: Probe | None = None
    is_step: bool = False


class FrontSearch(MultiStart):
    """The search for one objective, on a weighted sum, finds a feasible design and leads on to the front.

    From then on it shares the designs with a coordinate search and the infill, by their recent gains.
    """

    def __init__(self, planner: CallPlanner, options: Options, bank: SurrogateBank, rng: Rng) -> None:
        history, self.whole_task = planner.history, planner.task
        scalarised = ScalarisedTask.of(planner.task)
        super().__init__(Archive(history, options, scalarised), planner, bank, rng)
        self._scalarisation, space = scalarised.scalarisation, self.task.space
        self.front = Front(self.whole_task)
        self.has_probes = space.free_count > (options.probed_beyond_constrained if self.task.constraints else options.probed_beyond) or bool(space.sparse.any())
        self._probes = CoordinateSearch(history, self.front, rng)
        models = OutputModels(history, bank, options.X_size or None, "front", options, 0.3, options.X_rot)
        models.trials = 3
        self.infill = Infill(planner, self.front, self._probes, models, rng)
        self._running: dict[Candidate, Floats] = {}
        #: The recent gain of a design from each source, and how many designs each is owed.
        self._rates, self._owed = np.array([0.01, 0.01, 0.0]), np.zeros(3)
        self._preference = np.ones(len(self.front.scale)) / len(self.front.scale)
        self._aims = self._next_review = self._next_fit = 0

    def add_external(self, ranked: Ints) -> None:
        super().add_external(ranked)
        self.infill.recent.extend(ranked[::-1].tolist())
        y = self.archive.sentinels.values(ranked)
        self.front.merge(ranked[self.task.feasible(y)], self.whole_task.minimised(y[self.task.feasible(y)]))

    def propose(self) -> Candidate | None:
        if self.is_sampling:
            return self.start.propose()
        self._review()
        if not len(self.front):
            return super().propose()
        shares = self._shares()
        self._owed += shares
        for source in np.argsort(-self._owed, kind="stable"):
            if shares[source]:
                self._owed[source] -= 1
                if candidate := (self._probed, self._descended, self._filled_in)[source]():
                    return candidate
                self._owed += shares
        return None

    def begin(self, candidate: Candidate) -> None:
        super().begin(candidate)
        hoped = self.whole_task.minimised(hoped_for(self.task, candidate.forecast))[0]
        if isinstance(candidate, FrontCandidate) and candidate.probe is None and not np.isnan(hoped).any():
            self._running[candidate] = hoped

    def conclude(self, candidate: Candidate) -> None:
        design, region = candidate.design, candidate.region
        assert design is not None
        self._running.pop(candidate, None)
        values = self.values_of(candidate)
        gain = 0.0 if values is None else self.front.offer(design, values)
        if isinstance(candidate, FrontCandidate) and candidate.probe is not None:
            self._learn(candidate.probe, design, values, gain)
            return
        self.infill.recent.append(design)
        if values is not None and gain:
            self._probes.follow(design, values)
        if isinstance(candidate, FrontCandidate):
            self.archive.add(design)
            self.infill.conclude(gain, candidate.is_step)
            self._note_gain(_INFILL, gain, 0.04)
        elif region is not None:
            before = region.value
            super().conclude(candidate)
            self._note_gain(
                _DESCENT, (before - region.value) / (1 + self._aims / 2), 1 / (self._dimension + 5)
            )
        elif candidate.purpose is not Purpose.VERIFY:
            super().conclude(candidate)

    def values_of(self, candidate: Candidate) -> Floats | None:
        """A finished candidate's objectives (M,), predicted where calls were skipped; None if infeasible."""
        rows, sentinels = np.array([candidate.design]), self.archive.sentinels
        y = sentinels.values(rows)[0]
        if candidate.purpose is not Purpose.VERIFY and not sentinels.failed(rows)[0]:
            y = np.where(np.isnan(y), candidate.forecast.mean[0], y)
        return self.whole_task.minimised(y) if self.task.feasible(y) else None

    def _review(self) -> None:
        """Renew the front's scale, and the weights with it."""
        history, front = self.history, self.front
        if len(history) >= self._next_review or (len(front) and front.is_new):
            self._next_review = len(history) + min(len(history) // 20 + 1, 200)
            sample = self.whole_task.minimised(
                self.archive.sentinels.values(np.arange(min(len(history), 20)))
            )
            front.review(sample)
            if (
                np.ptp(
                    np.log(self._scalarisation.weights.sum(axis=0) * front.scale / self._preference + 1e-30)
                )
                > 0.7
                or not self.regions
            ):
                self._aim()

    def _aim(self) -> None:
        """Weigh the objectives by the preference, or within thresholds seek the best of a useful member."""
        front, scalarisation, archive = self.front, self._scalarisation, self.archive
        scalarisation.weights, scalarisation.target = (self._preference / front.scale)[None], front.ideal
        if np.isfinite(front.thresholds).any() and len(front):
            scalarisation.weights = (np.eye(len(front.scale)) + 0.03) / front.scale
            scalarisation.target = front.values[self.rng.choice(front.core)]
        archive.best_value = np.inf
        archive.review(front.rows)
        for region in self.regions.values():
            region.wake()

    def _shares(self) -> Floats:
        """The share of the designs for the probes, the descent and the infill, (3,)."""
        options, probes, space = self.options, self._probes, self.task.space
        descends = options.descent and space.free_count <= options.most_descended and not space.sparse.any()
        left = max(1 - self.history.progress / options.spreading_from, 0.0)
        early = (1 + options.convergence_weight * left) * (left > 0)
        usable = np.array([self.has_probes, descends, True])
        shares = self._rates * [early, early, 1.0] * usable + 1e-300 * usable
        shares, least = shares / shares.sum(), np.array(options.least_shares)
        if left > 0:
            # Some probes pay only after a run of others that gain nothing.
            least[_PROBES] = max(least[_PROBES], probes.wanted_share)
        shares = np.maximum(shares, least * usable)
        normalised: Floats = shares / shares.sum()
        return normalised

    def _note_gain(self, source: int, gain: float, weight: float) -> None:
        self._rates[source] += weight * (
            min(max(np.nan_to_num(gain), 0.0), _LARGEST_GAIN) - self._rates[source]
        )

    def _descended(self) -> Candidate | None:
        """A step of the trust region, which turns to other weights once it gains little."""
        front, region = self.front, self.best_region
        if region is not None and region.gain_rate < self.options.front_tolerance:
            self._aims += 1
            self._preference = 0.98 * self.rng.dirichlet(np.full(len(front.scale), 0.3)) + 0.02 / len(
                front.scale
            )
            self._aim()
        scores = self._scalarisation(front.values)
        best = int(front.rows[scores.argmin()])
        if region is None:
            self._open(best)
            region = self.regions[0]
        elif scores.min() < region.value and best != region.centre:
            y = self.history.y[best]
            region.move_to(
                best, np.where(np.isnan(y), region.models.predict(self.history.unit[[best]]).mean[0], y)
            )
        self.regions = {0: region}
        if len(region.candidates) >= 2 * self._dimension + 2:
            return None
        candidate = region.propose(self.options.front_tolerance)
        if candidate is None:
            self._note_gain(_DESCENT, 0.0, 0.2)
        return candidate

    def _filled_in(self) -> Candidate | None:
        pending = np.array(list(self._running.values())[-1000:]).reshape(-1, len(self.front.scale))
        unit, is_step = self.infill.propose(pending)
        x = self.history.distinct(self.task.space.from_unit(unit), self.rng)
        if x is None:
            return None
        forecast = self.infill.models.predict(self.task.space.to_unit(x)[None])
        return FrontCandidate(
            x, forecast, FrontGain(self.front, len(self.history)), Purpose.IMPROVE, is_step=is_step
        )

    def _probed(self) -> Candidate | None:
        history, models = self.history, self.infill.models
        if (probe := self._probes.propose()) is None:
            return None
        chooses = len(self.planner.sources) > 1
        if (chooses or history.has_noise) and len(history) >= self._next_fit:
            self._next_fit = len(history) + 3 + len(history) // 30
            models.refresh(centre=history.unit[probe.parent].copy())
        forecast = models.predict(self.task.space.to_unit(probe.x)[None], errors=chooses)
        gain = FrontGain(self.front, len(history), probe.scalarisation)
        known = forecast if chooses else forecast.without_models()
        return FrontCandidate(
            probe.x, known, gain, Purpose.IMPROVE, reason=Reason.COORDINATE_PROBE, probe=probe
        )

    def _learn(self, probe: Probe, design: int, values: Floats | None, front_gain: float) -> None:
        probes = self._probes
        if values is not None and self.history.has_noise:
            noise = self.infill.models.noise(self.history.unit[design])[self.task.objective_outputs]
            values = np.where(
                np.abs(values - probe.base) > _NOISE_DEVIATIONS * 2**0.5 * noise, values, probe.base
            )
        gain = probes.learn(probe, design, values)
        # The first incumbent may have fallen behind. Later ones start behind, and each serves less of the front.
        counts = bool(front_gain or probes.has_unprobed_variables or len(probes.pareto_set))
        self._note_gain(_PROBES, counts * gain / (1 + len(probes.pareto_set) / 2), 0.1)

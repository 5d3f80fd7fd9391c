"""Where the next design comes from: the initial design, a trust region, a global probe or a new start."""

import math

import numpy as np

from algorithms.arrays import Ints, Rng
from algorithms.auto.models import OutputModels
from algorithms.auto.planner import CallPlanner
from algorithms.auto.single.archive import Archive
from algorithms.auto.single.merit import Merit, feasible_first
from algorithms.auto.single.region import Region
from algorithms.auto.single.scout import Scout
from algorithms.auto.single.start import Start
from algorithms.auto.single.trial import Trial
from algorithms.surrogates.bank import SurrogateBank

_MOST_REGIONS = 6
_FIRST_RADIUS = 0.15
_RESTART_RADIUS = 0.1
_PROBE_SHARE = 0.25
_WINDOW = 1.0


class Strategy:
    """Descends from the best start; then shares the budget between probes and new descents."""

    def __init__(self, archive: Archive, planner: CallPlanner, bank: SurrogateBank, rng: Rng) -> None:
        self.archive, self.planner, self.bank, self.rng = archive, planner, bank, rng
        self.history, self.task = archive.history, archive.task
        self._dimension = max(int(self.task.space.free.sum()), 1)
        features = self.task.space.features(np.zeros((1, self.task.space.dimension))).shape[1]
        self._window = int(_WINDOW * min(max(min(16 + 7 * features, 110), 2.2 * features + 10), 500))
        self.start = Start(archive, planner, self._models("start"), rng)
        self.scout = Scout(archive, self._models("wide"), rng)
        self.regions: dict[int, Region] = {}
        #: The best design to work from while none is feasible, and the merit of the descent that led there.
        self._home: int | None = None
        self._merit: Merit | None = None
        self._seeds: list[tuple[int, float]] = []
        self._restarting = 0
        self._polished: int | None = None
        self._polished_at = 0.0
        self._rough = False
        self._probe_credit = 0.0
        self._probe_share = _PROBE_SHARE

    @property
    def home(self) -> int | None:
        """The best design so far, feasible or not."""
        return self._home if self.archive.best is None else self.archive.best

    @property
    def leader(self) -> Region | None:
        """The region whose centre is best."""
        return min(self.regions.values(), key=lambda region: region.value, default=None)

    def adopt(self, ranked: Ints) -> None:
        """Carry on from designs, best first, that were measured without being asked for."""
        known = np.sort((~np.isnan(self.history.y[ranked][:, self.task.judged_outputs])).sum(axis=0))
        self.start.begun += int(known[-1] + known[0]) // 2
        self.start.done += int(known[-1] + known[0]) // 2
        if len(ranked):
            self._consider_home(int(ranked[0]))

    def propose(self) -> Trial | None:
        """A new design, or None when the space has none left."""
        start = self.start
        if self.home is None or start.begun < start.size or start.done < min(start.size, start.begun) * 0.7:
            return start.propose()
        if not self.regions and not self.archive.ends:
            self._open(self._best_start(), _FIRST_RADIUS * math.sqrt(self._dimension))
        for _ in range(3):
            while self._seeds and len(self.regions) < _MOST_REGIONS:
                self._open(*self._seeds.pop())
            if not self.regions and self._polish_due():
                self._polished, self._polished_at = self.home, self.history.progress
                self._open(self.home, 0.01, precise=True)
            for region in sorted(self.regions.values(), key=lambda region: region.value):
                if len(region.trials) < self._dimension + 2 and (trial := region.propose()):
                    return trial
            if not self._close_ended():
                break
        if self._probe_credit > 0 or len(self.regions) + self._restarting >= _MOST_REGIONS:
            return self.scout.probe(self.home, self._merit if self.archive.best is not None else None)
        return self.scout.restart(self.home)

    def begin(self, trial: Trial) -> None:
        """Note that a proposed design is being evaluated."""
        if trial.region is not None:
            trial.region.trials.append(trial)
        self._restarting += trial.reason == "new start"

    def conclude(self, trial: Trial) -> None:
        """Act on a design that will get no more calls for now."""
        design = trial.design
        assert design is not None
        self.archive.add(design)
        effort = max(trial.cost / self.planner.price(None), 0.05)
        failed = bool(self.archive.readings.failed(np.array([design]))[0])
        if trial.region is not None:
            trial.region.conclude(trial)
            self._probe_credit = min(self._probe_credit + self._probe_share * effort, 3.0 * self._dimension)
        elif trial.purpose == "sample":
            self.start.conclude(trial)
            if not failed and self.task.complete(self.history.y[design]):
                self._consider_home(design)
        elif trial.reason == "new start":
            self._restarting -= 1
            self._probe_credit += self._probe_share * effort
            if not failed:
                self._seeds.append((design, _RESTART_RADIUS * math.sqrt(self._dimension)))
        elif trial.reason == "global probe":
            self._probe_credit = max(self._probe_credit - effort, -1.0)
            if not failed and trial.gain(self.planner.hopeful(design, trial.forecast)[None])[0] > 0:
                self._probe_share = min(2 * self._probe_share, 4.0)
                self._seeds = [*self._seeds[-3:], (design, 0.05)]
            else:
                self._probe_share = max(self._probe_share * (1 - 0.2 / self._dimension), _PROBE_SHARE / 2)

    def _best_start(self) -> int:
        assert self.home is not None
        return self.home

    def _polish_due(self) -> bool:
        if self.home == self._polished:
            return False
        late = self.history.designs_left < 4 * self._dimension + 10
        return self._rough or late or len(self.archive.ends) >= 4

    def _open(self, centre: int, radius: float, precise: bool = False) -> None:
        slot = min(set(range(_MOST_REGIONS)) - set(self.regions))
        models = self._models(f"region {slot}")
        self.regions[slot] = Region(self.archive, models, self.rng, centre, radius, precise)

    def _close_ended(self) -> bool:
        ended = [slot for slot, region in self.regions.items() if region.ended]
        for slot in ended:
            region = self.regions.pop(slot)
            self.archive.ends.append(self.history.unit[region.centre].copy())
            self._consider_home(region.centre)
            if region.value <= self.archive.record + 10 * region.tolerance or region.noisy:
                self._merit, self._rough = region.merit, region.noisy and not region.precise
            if region.precise:
                self._polished = self.home
        return bool(ended)

    def _consider_home(self, design: int) -> None:
        if self.archive.best is None:
            rows = np.array([design] if self._home is None else [self._home, design])
            context = np.concatenate([rows, self.archive.landmarks])
            order = feasible_first(self.task, self.archive.readings.values(context))
            self._home = int(context[order[order < len(rows)][0]])

    def _models(self, name: str) -> OutputModels:
        models = OutputModels(self.history, self.bank, self._window, name)
        models.respects_walls = True
        return models

"""Moves one design, the anchor, onto the front by probes of single variables, and then the next elsewhere.

With many variables a model needs hundreds of designs to see what three probes show of one variable. A probe
that trades one objective for another marks its variable as a way along the front. While such variables are
few they are left alone, and a probe is kept if it is better in nearly every objective. When they are many,
they must be balanced against one another, and all variables are searched under an `Aim` that steers.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from algorithms.arrays import Floats, Mask, Rng
from algorithms.auto.multi.aim import Aim
from algorithms.auto.multi.cloud import Cloud
from algorithms.auto.multi.front import Front
from algorithms.auto.multi.profiles import Profiles
from algorithms.auto.multi.sweep import Sweep
from algorithms.auto.multi.trades import FLAT, TOLERATED_LOSS, Trades, exchange
from algorithms.auto.multi.trail import Trail
from algorithms.history import History

_IDLE_VISITS = 8
_CLOUD_DESIGNS_A_VARIABLE = 40
_MOST_CLOUD_VARIABLES = 100


@dataclass(frozen=True)
class Probe:
    """The design x (D,), made from the design `parent`, whose objectives are `base` (M,).

    `change` is the one variable that differs, or says why several do. `aim` is what it will be judged by.
    """

    x: Floats
    parent: int
    base: Floats
    aim: Aim
    change: int | Literal["merge", "move", "coupling", "cloud"]


class Descent:
    """Proposes probes and learns from their results, in any order."""

    def __init__(self, history: History, front: Front, rng: Rng) -> None:
        self._history, self._front, self._rng = history, front, rng
        self._space = space = history.task.space
        self.anchor: int | None = None
        self.sweep, self.trail = Sweep(history, rng), Trail(history, front, rng)
        self._trades = Trades(space.dimension, front)
        self.profiles = Profiles(space.dimension, len(front.scale))
        self.cloud: Cloud | None = None
        self._values = np.empty(0)
        self._aim = Aim(self._values, self._values, steers=False)
        self._unmerged: dict[int, float] = {}
        self._merging = self._pruning = False
        self._coupled, self._summed_rise, self._next_cloud = np.empty(0, dtype=int), 0.0, 0

    @property
    def trades(self) -> Mask:
        """The variables that lead along the front, (D,)."""
        return self._trades.strong

    @property
    def axes(self) -> Mask | None:
        """`trades`, or None if they are too many to tell where on the front a design lies."""
        return None if self._trades.many else self.trades

    @property
    def surveying(self) -> bool:
        """Whether some variable has never been probed."""
        return bool(self.sweep.unvisited.any())

    def start(self, row: int, values: Floats, target: Floats | None = None) -> None:
        """Make a design the anchor. By default it aims to gain alike in all objectives."""
        self._pruning = self.anchor is None and bool(self._space.sparse.any())
        self.anchor, self._values = row, values
        self._aim = Aim(values if target is None else target, self._front.scale, self.axes is None)
        self._unmerged.clear()
        self.sweep.restart()

    def follow(self, row: int, values: Floats) -> None:
        """Move to a better design found by other means, unless that would undo a move along the front."""
        if self.anchor is None or self._pruning:
            return
        if self._aim.steers:
            better = self._aim.rise(values, self._values) < 0
        else:
            away = np.abs(np.subtract(*self._history.unit[[row, self.anchor]]))[self._held].max(initial=0.0)
            better = bool((values <= self._values).all() and away < 0.1)
        if better:
            self.anchor, self._values = row, values

    def propose(self) -> Probe | None:
        """The next probe; None while every variable has one out."""
        assert self.anchor is not None
        if probe := self._cloud_point() or self._way_out() or self._merge():
            return probe
        found = self.sweep.propose(self.anchor, self._held)
        return found and self._probe(found[1], found[0])

    def learn(self, probe: Probe, row: int, values: Floats | None) -> float:
        """Take a probe's objectives, or None if it is infeasible or failed. Returns its scaled gain."""
        if isinstance(probe.change, int):
            return self._learn_line(probe, probe.change, row, values)
        if probe.change == "cloud" and self.cloud is not None:
            level = np.inf if values is None else float(probe.aim.level(values))
            self.cloud.learn(self._history.unit[row, self._coupled], level)
        elif probe.change != "cloud":
            self._merging = False
        if values is None:
            return 0.0
        if probe.change == "move":
            last, kept = self._history.x[probe.parent], np.flatnonzero(~self.trades)
            self.start(row, values)
            # One design tells whether the last anchor's values serve here better than the trail's.
            self._unmerged = dict(zip(kept.tolist(), last[kept].tolist(), strict=True))
        elif (
            probe.change == "coupling"
            and abs(probe.aim.rise(values, probe.base) / self._summed_rise - 1) > 0.1
        ):
            self.cloud = Cloud(self._history.unit[self.anchor, self._coupled], self._rng)
        elif gain := self._gain(values, self._values):
            self.anchor, self._values = row, values
            return gain * (probe.change == "cloud")
        return 0.0

    @property
    def _held(self) -> Mask:
        """The variables that keep the anchor at the place it was moved to."""
        return self.trades & (
            len(self.trail) > 0 and not self._aim.steers and (self._space.free > self.trades).any()
        )

    def _gain(self, values: Floats, base: Floats, *, slide: bool = False) -> float:
        """The fall in level. Unless the aim steers or a `slide` is allowed, no objective may lose much."""
        gain = -self._aim.rise(values, base)
        won, lost = exchange((values - base) / self._front.scale)
        return gain if gain > FLAT and (slide or self._aim.steers or lost <= TOLERATED_LOSS * won) else 0.0

    def _learn_line(self, probe: Probe, variable: int, row: int, values: Floats | None) -> float:
        assert self.anchor is not None
        if probe.aim is not self._aim:
            self.sweep.set_aside(variable)
            return 0.0
        gain, rise, value = 0.0, None, float(self._history.x[row, variable])
        if values is not None:
            if not self._space.label[variable]:
                start, end = self._history.unit[[probe.parent, row], variable]
                self.profiles.note(variable, start, end, values - probe.base)
            trade = self._trades.note(variable, values - probe.base)
            if self._trades.many != self._aim.steers:
                self.sweep.set_aside(variable)
                self.sweep.recall(self.trades)
                self.start(self.anchor, self._values)
                return 0.0
            if trade and not self._aim.steers:
                self.sweep.set_aside(variable, for_long=True)
                return 0.0
            gain, rise = self._gain(values, probe.base, slide=True), self._aim.rise(values, probe.base)
            rise *= abs(rise) > FLAT
        gain = self.sweep.record(variable, probe.parent, row, rise, gain)
        if gain and values is not None:
            if self._pruning and value == 0:
                self.sweep.set_aside(variable)
            if probe.parent == self.anchor and not self._merging:
                self.anchor, self._values = row, values
                self._unmerged.pop(variable, None)
            else:
                self._unmerged[variable] = value
        return gain

    def _way_out(self) -> Probe | None:
        """When single variables have no more to give: a test for coupling, or a move along the front."""
        sweep, idle = self.sweep, self.sweep.idle_visits >= _IDLE_VISITS
        if self.surveying or self._merging or self._unmerged or self.cloud is not None:
            return None
        if idle and (probe := self._coupling_test()):
            return probe
        swept = self._aim.steers and sweep.visits >= max(self._space.free.sum(), _IDLE_VISITS)
        return self._move() if swept or (idle and not sweep.rugged.any()) else None

    def _move(self) -> Probe | None:
        assert self.anchor is not None
        front, axes = self._front, self.axes
        self.trail.add(self.anchor, self._values)
        place = self.trail.open_place(axes)
        if axes is None:
            aim = Aim(front.ideal + place * front.scale, front.scale, steers=True)
            member = int(aim.level(front.values).argmin())
            self.start(int(front.rows[member]), front.values[member], aim.target)
            return None
        self.sweep.idle_visits = 0
        if probe := self._joint(self._space.from_unit(self.trail.at(place[None], axes)[0]), "move"):
            return probe
        member = self._rng.choice(front.core[-10:])
        self.start(int(front.rows[member]), front.values[member])
        return None

    def _coupling_test(self) -> Probe | None:
        """Setbacks of several kinked variables at once. If they do not add up, there may be a ridge."""
        history, space, sweep = self._history, self._space, self.sweep
        x = history.x[self.anchor].copy()
        inner = space.free & ~space.discrete & ~(space.sparse & (x == 0))
        inner &= self._aim.steers | ~self.trades
        kinked = inner & sweep.kinked & (space.lower < x) & (x < space.upper)
        tested, count = [v for v in sweep.setbacks if kinked[v]], np.count_nonzero(inner)
        affordable = count <= min(_MOST_CLOUD_VARIABLES, history.designs_left / _CLOUD_DESIGNS_A_VARIABLE)
        if len(tested) < max(2, count / 3) or not affordable or len(history) < self._next_cloud:
            return None
        x[tested], rises = np.array([sweep.setbacks[v] for v in tested]).T
        self._coupled, self._summed_rise = np.flatnonzero(inner), float(rises.sum())
        self._next_cloud = len(history) * 5 // 4
        return self._joint(x, "coupling")

    def _cloud_point(self) -> Probe | None:
        if self.cloud is not None and self.cloud.spent:
            self.cloud, self._next_cloud = None, 3 * len(self._history)
        if self.cloud is None:
            return None
        unit = self._history.unit[self.anchor].copy()
        unit[self._coupled] = self.cloud.propose()
        x = self._space.from_unit(unit)
        return self._probe(x, "cloud") if self._history.find(x) is None else None

    def _merge(self) -> Probe | None:
        """The anchor with the gains of probes that started from an earlier one."""
        if self._merging:
            return None
        if self._pruning and not self.surveying and not self._unmerged:
            # Some variables pay only when they go to 0 together.
            self._pruning = False
            self._unmerged = dict.fromkeys(np.flatnonzero(self._space.sparse & ~self.trades).tolist(), 0.0)
        if not self._unmerged:
            return None
        x = self._history.x[self.anchor].copy()
        x[list(self._unmerged)] = list(self._unmerged.values())
        self._unmerged = {}
        return self._joint(x, "merge")

    def _joint(self, x: Floats, change: Literal["merge", "move", "coupling"]) -> Probe | None:
        """A probe of several variables, if it is new. Only one is out at a time."""
        self._merging = self._history.find(x) is None
        return self._probe(x, change) if self._merging else None

    def _probe(self, x: Floats, change: int | Literal["merge", "move", "coupling", "cloud"]) -> Probe:
        assert self.anchor is not None
        return Probe(x, self.anchor, self._values, self._aim, change)

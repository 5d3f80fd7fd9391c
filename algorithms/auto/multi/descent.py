"""Moves one design, the anchor, towards the front one variable at a time, and finds the trade-off variables.

With many variables a model needs hundreds of designs to see what three probes show of one variable. A probe
is kept if it is better in nearly every objective; one that trades an objective for another marks its variable
as a way along the front. Probes of different variables run side by side, and their gains are then merged.
"""

from dataclasses import dataclass

import numpy as np

from algorithms.arrays import Floats, Rng
from algorithms.auto.multi.front import Front
from algorithms.auto.multi.line import WIDE, Line
from algorithms.history import History

#: The most that a step may lose in some objectives for each unit gained in the others.
_TOLERATED_LOSS = 0.1
_FLAT = 1e-9
_SMOOTH, _EXACT = 0.1, 1e-4
_MOST_PLACES = 150
_LONGEST_WAIT = 8.0


@dataclass(frozen=True)
class Probe:
    """The design x (D,): the design `parent`, whose objectives are `base` (M,), with one variable changed (None: several)."""

    x: Floats
    parent: int
    base: Floats
    variable: int | None


class Descent:
    """Proposes probes and learns from their results, in any order."""

    def __init__(self, history: History, front: Front, rng: Rng) -> None:
        self._history, self._front, self._rng = history, front, rng
        self._space = space = history.task.space
        self.anchor: int | None = None
        self._values = self._weights = np.empty(0)
        #: Which variables traded one objective for another when last probed, (D,).
        self.trades = np.zeros(space.dimension, dtype=bool)
        self._lines: dict[int, Line] = {}
        self._steps = np.full(space.dimension, WIDE)
        self._due = np.where(space.free, rng.random(space.dimension), np.inf)
        self._waits = np.ones(space.dimension)
        self._visit_gains: dict[int, float] = {}
        self._unvisited = space.free.copy()
        self._untried_ends = [2] * space.dimension
        self._busy: set[int] = set()
        self._unmerged: dict[int, float] = {}
        self._merging = False
        self._idle_visits = 0
        self._prune = False
        self._rugged = np.zeros(space.dimension, dtype=bool)

    @property
    def rugged(self) -> bool:
        """Whether some variable has several valleys, where gains come rarely but can be large."""
        return bool(self._rugged.any())

    @property
    def surveying(self) -> bool:
        """Whether some variable has never been probed."""
        return bool(self._unvisited.any())

    def start(self, row: int, values: Floats) -> None:
        """Make a design the anchor, and forget what was measured round the last."""
        self._prune = self.anchor is None and bool(self._space.sparse.any())
        self.anchor, self._values, self._weights = row, values, 1 / self._front.scale
        self._lines.clear()
        self._unmerged.clear()
        self._visit_gains.clear()
        self._rugged[:], self._idle_visits = False, 0

    def follow(self, row: int, values: Floats) -> None:
        """Move to a design found by other means if it dominates the anchor."""
        if self.anchor is not None and (values <= self._values).all() and not self._prune:
            self.anchor, self._values = row, values

    def propose(self) -> Probe | None:
        """The next probe; None while every variable has one out."""
        assert self.anchor is not None
        if self._idle_visits >= 8 and not (self.rugged or self.surveying):
            member = self._rng.choice(self._front.core[-10:])
            last, kept = self._history.x[self.anchor], np.flatnonzero(~self.trades)
            self.start(int(self._front.rows[member]), self._front.values[member])
            # One design tells whether what was gained at the last anchor holds here too.
            self._unmerged = dict(zip(kept.tolist(), last[kept].tolist(), strict=True))
        if (probe := self._merge()) is not None:
            return probe
        for _ in range(8):
            variable = next((v for v in self._visit_gains if v not in self._busy), None)
            if variable is None:
                due = self._due.copy()
                due[list(self._busy)] = np.inf
                variable = int(due.argmin())
                if np.isinf(due[variable]):
                    return None
                self._visit_gains[variable] = 0.0
            if (x := self._next_design(variable)) is not None:
                self._busy.add(variable)
                return Probe(x, self.anchor, self._values, variable)
            self._leave(variable, WIDE)
        return None

    def learn(self, probe: Probe, row: int, values: Floats | None) -> float:
        """Take a probe's objectives, or None if it is infeasible or failed. Returns the scaled gain."""
        if probe.variable is None:
            self._merging = False
            if values is not None and self.improves(values, self._values):
                self.anchor, self._values = row, values
            return 0.0
        variable = probe.variable
        self._busy.discard(variable)
        gain = 0.0
        if values is not None:
            change = (values - probe.base) / self._front.scale
            won, lost = -change[change < 0].sum(), change[change > 0].sum()
            if min(won, lost) > max(_TOLERATED_LOSS * max(won, lost), _FLAT):
                self.trades[variable], self._waits[variable] = True, _LONGEST_WAIT
                self._leave(variable, WIDE)
                return 0.0
            gain = float(max(won - lost, 0.0)) / len(values) if won > _FLAT else 0.0
        gain = self._record(variable, probe, row, values, gain)
        if gain and values is not None:
            if probe.parent == self.anchor and not self._merging:
                self.anchor, self._values = row, values
                self._unmerged.pop(variable, None)
            else:
                self._unmerged[variable] = float(self._history.x[row, variable])
        return gain

    def improves(self, values: Floats, base: Floats) -> bool:
        """Whether objectives (M,) are better than `base` at next to no loss in any."""
        change = (values - base) / self._front.scale
        return bool(change[change > 0].sum() < -_TOLERATED_LOSS * change[change < 0].sum())

    def _record(self, variable: int, probe: Probe, row: int, values: Floats | None, gain: float) -> float:
        """Put a result on its line, and end the visit once the line has told enough. Returns the new gain."""
        line, unit = self._lines.get(variable), self._history.unit
        origin = None if line is None else line.level(unit[probe.parent, variable])
        place = float(unit[row, variable])
        if line is None or origin is None or line.level(place) is not None:
            self._leave(variable, self._steps[variable])
            return 0.0
        if values is None:
            rise = 2 * (max(line.levels) - min(line.levels)) or 0.01
        else:
            rise = float((values - probe.base) @ self._weights)
        if gain and rise < 0 and origin > min(line.levels):
            # Part or all of the gain is that of an earlier probe, which may still wait to be merged.
            gain *= max(0.0, (origin + rise - min(line.levels)) / rise)
        line.add(place, origin + (rise if abs(rise) > _FLAT else 0.0))
        self._visit_gains[variable] = self._visit_gains.get(variable, 0.0) + gain
        if self._prune and gain and self._history.x[row, variable] == 0:
            self._leave(variable, WIDE)
        elif len(line) >= 4:
            if self._rugged[variable] or line.rugged:
                self._rugged[variable] = len(line) < _MOST_PLACES
                if not gain:
                    self._leave(variable, None if self._rugged[variable] else WIDE)
            elif line.misfit < _SMOOTH:
                moved = abs(place - unit[probe.parent, variable]) * bool(gain)
                self._due[variable] += 2.0 * (line.misfit <= _EXACT)
                self._leave(variable, moved if line.misfit > _EXACT and moved > 1e-6 else WIDE)
            elif not gain:
                settled = len(line) >= 6 and line.bracket > 1e-6
                self._leave(variable, line.bracket / 2 if settled else None if len(line) < 6 else WIDE)
        return gain

    def _leave(self, variable: int, step: float | None) -> None:
        """End a visit. With a step, the next starts afresh, as other variables will have moved the valley."""
        gain = self._visit_gains.pop(variable, 0.0)
        self._idle_visits = 0 if gain > 1e-4 else self._idle_visits + 1
        self._waits[variable] = 1.0 if gain else min(1.5 * self._waits[variable], _LONGEST_WAIT)
        self._due[variable] += self._waits[variable]
        self._unvisited[variable] = False
        if step is not None:
            self._lines.pop(variable, None)
            self._steps[variable], self._rugged[variable] = step, False

    def _next_design(self, variable: int) -> Floats | None:
        history, space = self._history, self._space
        x, unit = history.x[self.anchor].copy(), history.unit[self.anchor].copy()
        line = self._lines.get(variable)
        if line is None or line.level(unit[variable]) is None:
            line = self._lines[variable] = Line(float(unit[variable]))
            if space.sparse[variable] and x[variable] != 0 and self._unvisited[variable]:
                x[variable] = 0.0
                if history.find(x) is None:
                    return x
        if self._untried_ends[variable] and not self._unvisited[variable] and not space.sparse[variable]:
            # Some variables act only near a bound, where random probes seldom fall.
            self._untried_ends[variable] -= 1
            end = self._untried_ends[variable]
            x[variable] = (space.lower, space.upper)[end][variable]
            if line.level(end) is None and history.find(x) is None and self._steps[variable] == WIDE and not self._rugged[variable]:
                return x
        for attempt in range(6):
            drawn = attempt > 0 or space.label[variable]
            unit[variable] = self._rng.random() if drawn else line.propose(self._steps[variable], self._rng)
            x[variable] = space.from_unit(unit)[variable]
            place = space.to_unit(x)[variable] if space.discrete[variable] else unit[variable]
            if line.level(place) is None and history.find(x) is None:
                return x
        return None

    def _merge(self) -> Probe | None:
        """The anchor with the gains of probes that started from an earlier one."""
        assert self.anchor is not None
        if self._merging:
            return None
        if self._prune and not self.surveying and not self._unmerged:
            # Some variables pay only when they go to 0 together.
            self._prune = False
            self._unmerged = dict.fromkeys(np.flatnonzero(self._space.sparse & ~self.trades).tolist(), 0.0)
        if not self._unmerged:
            return None
        x, variables = self._history.x[self.anchor].copy(), tuple(self._unmerged)
        x[list(variables)] = list(self._unmerged.values())
        self._unmerged = {}
        self._merging = self._history.find(x) is None
        return Probe(x, self.anchor, self._values, None) if self._merging else None

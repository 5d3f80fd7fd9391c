"""Cycles through the variables of one design, with a short line search on each.

Variables that improved at their last visit are revisited sooner. Probes of different variables may be pending
at once.
"""

import numpy as np

from algorithms.arrays import Floats, Mask, Rng
from algorithms.history import History
from algorithms.solvers.line_search import FULL_RANGE, LineSearch

# Misfits of a parabola, as shares of the range of scores.
_SMOOTH, _EXACT = 0.1, 1e-4
_MOST_POINTS = 150
_LONGEST_WAIT = 8.0
#: A sweep that gains less of the front's scale than this is idle.
_IDLE_SWEEP = 0.01


class Sweep:
    """The state of every variable's search. Masks have the shape (D,)."""

    def __init__(self, history: History, rng: Rng) -> None:
        self._history, self._rng = history, rng
        self._space = space = history.task.space
        self.unvisited = space.free.copy()
        #: Variables with several local minima, where gains come rarely but can be large.
        self.multimodal = np.zeros(space.dimension, dtype=bool)
        #: Visits since `restart`, and how many of the latest in a row gained next to nothing.
        self.visits = self.idle_visits = 0
        #: The largest difference between two scores that may be noise.
        self.noise = 0.0
        self._lines: dict[int, LineSearch] = {}
        self._steps = np.full(space.dimension, FULL_RANGE)
        self._due = np.where(space.free, rng.random(space.dimension), np.inf)
        self._waits = np.ones(space.dimension)
        self._visit_gains: dict[int, float] = {}
        self._untried_ends = [2] * space.dimension
        self._busy: set[int] = set()

    def restart(self) -> None:
        """Forget what was measured round the last design."""
        self._lines.clear()
        self._visit_gains.clear()
        self.multimodal[:], self.visits, self.idle_visits = False, 0, 0

    def propose(self, row: int, held: Mask) -> tuple[int, Floats] | None:
        """A variable that is not `held`, and the design `row` with a new value of it; or None."""
        for _ in range(8):
            variable = next((v for v in self._visit_gains if v not in self._busy), None)
            if variable is None:
                due = np.where(held, np.inf, self._due)
                due[list(self._busy)] = np.inf
                variable = int(due.argmin())
                if np.isinf(due[variable]):
                    return None
                self._visit_gains[variable] = 0.0
            if (x := self._next_design(row, variable)) is not None:
                self._busy.add(variable)
                return variable, x
            self._leave(variable, FULL_RANGE)
        return None

    def set_aside(self, variable: int, *, for_long: bool = False) -> None:
        """Stop probing a variable for now."""
        self._busy.discard(variable)
        if for_long:
            self._waits[variable] = _LONGEST_WAIT
        self._leave(variable, FULL_RANGE)

    def recall(self, variables: Mask) -> None:
        """Bring back variables that were set aside for long."""
        self._due[variables], self._waits[variables] = self._due.min() + 0.5, 1.0

    def record(self, variable: int, parent: int, row: int, increase: float | None, gain: float) -> float:
        """Add a probe to its line search, and end the visit once that has converged or stalled.

        `increase` is its score minus its parent's, or None if it is infeasible or failed. Returns the part of
        `gain` that is new.
        """
        self._busy.discard(variable)
        line, (start, position) = (
            self._lines.get(variable),
            self._history.unit[[parent, row], variable].tolist(),
        )
        origin = None if line is None else line.score(start)
        if line is None or origin is None or line.score(position) is not None:
            self._leave(variable, self._steps[variable])
            return 0.0
        if increase is None:
            increase = 2 * (max(line.scores) - min(line.scores)) or 0.01
        if gain and increase < 0 and origin > min(line.scores):
            # Part or all of the gain is that of an earlier probe, which may still wait to be merged.
            gain *= max(0.0, (origin + increase - min(line.scores)) / increase)
        line.add(position, origin + increase)
        self._visit_gains[variable] = self._visit_gains.get(variable, 0.0) + gain
        if len(line) >= 4:
            self._judge(variable, line, abs(position - start) * bool(gain))
        return gain

    def _judge(self, variable: int, line: LineSearch, moved: float) -> None:
        if self.multimodal[variable] or line.multimodal:
            self.multimodal[variable] = len(line) < _MOST_POINTS
            if not moved:
                self._leave(variable, None if self.multimodal[variable] else FULL_RANGE)
        elif line.misfit < _SMOOTH:
            self._due[variable] += 2.0 * (line.misfit <= _EXACT)
            self._leave(variable, moved if line.misfit > _EXACT and moved > 1e-6 else FULL_RANGE)
        elif not moved:
            settled = len(line) >= 6 and line.bracket > 1e-6
            self._leave(variable, line.bracket / 2 if settled else None if len(line) < 6 else FULL_RANGE)

    def _leave(self, variable: int, step: float | None) -> None:
        """End a visit. With a step, the next starts afresh, as other variables will have changed."""
        gain = self._visit_gains.pop(variable, 0.0)
        self.visits += 1
        self.idle_visits = 0 if gain * len(self._due) > _IDLE_SWEEP else self.idle_visits + 1
        self._waits[variable] = 1.0 if gain else min(1.5 * self._waits[variable], _LONGEST_WAIT)
        self._due[variable] += self._waits[variable]
        self.unvisited[variable] = False
        if step is not None:
            self._lines.pop(variable, None)
            self._steps[variable], self.multimodal[variable] = step, False

    def _next_design(self, row: int, variable: int) -> Floats | None:
        history, space = self._history, self._space
        x: Floats = history.x[row].copy()
        unit = history.unit[row].copy()
        line = self._lines.get(variable)
        if line is None or line.score(unit[variable]) is None:
            line = self._lines[variable] = LineSearch(float(unit[variable]), self.noise)
            if space.sparse[variable] and x[variable] != 0 and self.unvisited[variable]:
                x[variable] = 0.0
                if history.find(x) is None:
                    return x
        if self._untried_ends[variable] and not self.unvisited[variable] and not space.sparse[variable]:
            # Some variables act only near a bound, where random probes seldom fall.
            self._untried_ends[variable] -= 1
            end = self._untried_ends[variable]
            x[variable] = (space.lower, space.upper)[end][variable]
            at_a_loss = self._steps[variable] == FULL_RANGE and not self.multimodal[variable]
            if at_a_loss and line.score(end) is None and history.find(x) is None:
                return x
        for attempt in range(6):
            drawn = attempt > 0 or space.label[variable]
            unit[variable] = self._rng.random() if drawn else line.propose(self._steps[variable], self._rng)
            x[variable] = space.from_unit(unit)[variable]
            position = space.to_unit(x)[variable] if space.discrete[variable] else unit[variable]
            if line.score(position) is None and history.find(x) is None:
                return x
        return None

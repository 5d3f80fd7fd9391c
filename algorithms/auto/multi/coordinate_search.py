"""Coordinate search: moves one design, the incumbent, onto the front, then restarts elsewhere on it.

A probe changes one variable. With many variables, three probes show what a model would need hundreds of
designs to learn. A variable whose probe trades one objective for another is a position variable. If there are
few of those they are held fixed, and a probe is accepted if it is better in nearly every objective. If there
are many, all variables are searched under a Chebyshev `Scalarisation`.
"""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from algorithms.arrays import Floats, Mask, Rng
from algorithms.auto.multi.front import Front
from algorithms.auto.multi.pareto_set_model import ParetoSetModel
from algorithms.auto.multi.separable_model import SeparableModel
from algorithms.auto.multi.sweep import Sweep
from algorithms.auto.multi.variable_analysis import (
    ROUNDING_LEVEL,
    TOLERATED_LOSS,
    VariableAnalysis,
    gain_and_loss,
)
from algorithms.auto.scalarisation import Scalarisation
from algorithms.history import History

_IDLE_VISITS = 8


class JointChange(Enum):
    """Why a probe changes several variables at once."""

    MERGE = auto()
    MOVE_ALONG_FRONT = auto()


@dataclass(frozen=True)
class Probe:
    """A design x (D,) derived from the design `parent`, whose objectives are `base` (M,).

    `change` is the one variable that differs, or the reason why several do. The probe is compared with its
    parent under `scalarisation`.
    """

    x: Floats
    parent: int
    base: Floats
    scalarisation: Scalarisation
    change: int | JointChange


class CoordinateSearch:
    """Proposes probes and learns from their results, in any order."""

    def __init__(self, history: History, front: Front, rng: Rng) -> None:
        self._history, self._front, self._rng = history, front, rng
        self._space = space = history.task.space
        self.incumbent: int | None = None
        self.sweep, self.pareto_set = Sweep(history, rng), ParetoSetModel(history, front, rng)
        self._analysis = VariableAnalysis(space.dimension, front)
        self.separable_model = SeparableModel(space.dimension, len(front.scale))
        self._values = np.empty(0)
        self._scalarisation = Scalarisation(self._values, self._values, chebyshev=False)
        self._unmerged: dict[int, float] = {}
        self._merging = self._pruning = False

    @property
    def position_variables(self) -> Mask:
        """The variables that set a design's position on the front, (D,)."""
        return self._analysis.position_variables

    @property
    def axes(self) -> Mask | None:
        """`position_variables`, or None if they are too many to tell where on the front a design lies."""
        return None if self._analysis.has_many_position_variables else self.position_variables

    @property
    def has_unprobed_variables(self) -> bool:
        """Whether some variable has never been probed."""
        return bool(self.sweep.unvisited.any())

    def allow_for(self, noise: Floats) -> None:
        """Ignore changes of the objectives up to this size (M,), those already seen too."""
        self._analysis.noise = noise
        self.sweep.noise = float(np.linalg.norm(noise / self._front.scale)) / len(noise)

    def start(self, row: int, values: Floats, target: Floats | None = None) -> None:
        """Make a design the incumbent. By default all objectives are to improve equally."""
        self._pruning = self.incumbent is None and bool(self._space.sparse.any())
        self.incumbent, self._values = row, values
        self._scalarisation = Scalarisation(
            values if target is None else target, self._front.scale, self.axes is None
        )
        self._unmerged.clear()
        self.sweep.restart()

    def follow(self, row: int, values: Floats) -> None:
        """Move to a better design found by other means, unless that would undo a move along the front."""
        if self.incumbent is None or self._pruning:
            return
        if self._scalarisation.chebyshev:
            better = self._scalarisation.increase(values, self._values) < 0
        else:
            away = np.abs(np.subtract(*self._history.unit[[row, self.incumbent]]))[self._held].max(
                initial=0.0
            )
            better = bool((values <= self._values).all() and away < 0.1)
        if better:
            self.incumbent, self._values = row, values

    def propose(self) -> Probe | None:
        """The next probe; None while every variable has one pending."""
        assert self.incumbent is not None
        if probe := self._escape_stagnation() or self._merge():
            return probe
        found = self.sweep.propose(self.incumbent, self._held)
        return found and self._probe(found[1], found[0])

    def learn(self, probe: Probe, row: int, values: Floats | None) -> float:
        """Take a probe's objectives, or None if it is infeasible or failed. Returns its scaled gain."""
        if isinstance(probe.change, int):
            return self._learn_line(probe, probe.change, row, values)
        self._merging = False
        if values is None:
            return 0.0
        if probe.change is JointChange.MOVE_ALONG_FRONT:
            last, kept = self._history.x[probe.parent], np.flatnonzero(~self.position_variables)
            self.start(row, values)
            # One more design tests the last incumbent's values against the interpolated ones.
            self._unmerged = dict(zip(kept.tolist(), last[kept].tolist(), strict=True))
        elif self._gain(values, self._values):
            self.incumbent, self._values = row, values
        return 0.0

    @property
    def _held(self) -> Mask:
        """The position variables that stay fixed, so that the incumbent keeps its place on the front."""
        return self.position_variables & (
            len(self.pareto_set) > 0
            and not self._scalarisation.chebyshev
            and (self._space.free > self.position_variables).any()
        )

    def _gain(self, values: Floats, base: Floats, *, slide: bool = False) -> float:
        """The fall in score; 0 if an objective gets much worse, unless Chebyshev or `slide` is set."""
        gain = -self._scalarisation.increase(values, base)
        won, lost = gain_and_loss(self._analysis.significant(values - base) / self._front.scale)
        return (
            gain
            if gain > ROUNDING_LEVEL
            and won > 0
            and (slide or self._scalarisation.chebyshev or lost <= TOLERATED_LOSS * won)
            else 0.0
        )

    def _learn_line(self, probe: Probe, variable: int, row: int, values: Floats | None) -> float:
        assert self.incumbent is not None
        if probe.scalarisation is not self._scalarisation:
            self.sweep.set_aside(variable)
            return 0.0
        gain, increase, value = 0.0, None, float(self._history.x[row, variable])
        if values is not None:
            if not self._space.label[variable]:
                start, end = self._history.unit[[probe.parent, row], variable]
                self.separable_model.note(variable, start, end, values - probe.base)
            is_trade_off = self._analysis.note(variable, values - probe.base)
            if self._analysis.has_many_position_variables != self._scalarisation.chebyshev:
                self.sweep.set_aside(variable)
                self.sweep.recall(self.position_variables)
                self.start(self.incumbent, self._values)
                return 0.0
            if is_trade_off and not self._scalarisation.chebyshev:
                self.sweep.set_aside(variable, for_long=True)
                return 0.0
            gain, increase = (
                self._gain(values, probe.base, slide=True),
                self._scalarisation.increase(values, probe.base),
            )
            increase *= abs(increase) > ROUNDING_LEVEL
        gain = self.sweep.record(variable, probe.parent, row, increase, gain)
        if gain and values is not None:
            if self._pruning and value == 0:
                self.sweep.set_aside(variable)
            if probe.parent == self.incumbent and not self._merging:
                self.incumbent, self._values = row, values
                self._unmerged.pop(variable, None)
            else:
                self._unmerged[variable] = value
        return gain

    def _escape_stagnation(self) -> Probe | None:
        """When single variables stop improving, move along the front."""
        sweep, idle = self.sweep, self.sweep.idle_visits >= _IDLE_VISITS
        if self.has_unprobed_variables or self._merging or self._unmerged:
            return None
        swept = self._scalarisation.chebyshev and sweep.visits >= max(self._space.free.sum(), _IDLE_VISITS)
        return self._move() if swept or (idle and not sweep.multimodal.any()) else None

    def _move(self) -> Probe | None:
        assert self.incumbent is not None
        front, axes = self._front, self.axes
        self.pareto_set.add(self.incumbent, self._values)
        position = self.pareto_set.least_covered_position(axes)
        if axes is None:
            scalarisation = Scalarisation(front.ideal + position * front.scale, front.scale, chebyshev=True)
            member = int(scalarisation.score(front.values).argmin())
            self.start(int(front.rows[member]), front.values[member], scalarisation.target)
            return None
        self.sweep.idle_visits = 0
        if probe := self._joint(
            self._space.from_unit(self.pareto_set.at(position[None], axes)[0]), JointChange.MOVE_ALONG_FRONT
        ):
            return probe
        member = self._rng.choice(front.core[-10:])
        self.start(int(front.rows[member]), front.values[member])
        return None

    def _merge(self) -> Probe | None:
        """The incumbent combined with the improving probes of earlier incumbents."""
        if self._merging:
            return None
        if self._pruning and not self.has_unprobed_variables and not self._unmerged:
            # Some variables pay only when they go to 0 together.
            self._pruning = False
            self._unmerged = dict.fromkeys(
                np.flatnonzero(self._space.sparse & ~self.position_variables).tolist(), 0.0
            )
        if not self._unmerged:
            return None
        x = self._history.x[self.incumbent].copy()
        x[list(self._unmerged)] = list(self._unmerged.values())
        self._unmerged = {}
        return self._joint(x, JointChange.MERGE)

    def _joint(self, x: Floats, change: JointChange) -> Probe | None:
        """A probe of several variables, if it is new. Only one is pending at a time."""
        self._merging = self._history.find(x) is None
        return self._probe(x, change) if self._merging else None

    def _probe(self, x: Floats, change: int | JointChange) -> Probe:
        assert self.incumbent is not None
        return Probe(x, self.incumbent, self._values, self._scalarisation, change)

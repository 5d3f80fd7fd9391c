"""The stop rules: a target that is met, a search that has converged, and patience that has run out."""

import math
from enum import StrEnum

import numpy as np

from algorithms.arrays import Floats
from algorithms.base import Algorithm, ConvergingAlgorithm
from algorithms.history import History
from algorithms.task import Task

#: Repeats are tested after each result, and any test may pass by luck, so ending them early takes more.
EARLY_CONFIDENCE = 0.998
# A gain resets `patience` if it shows in the digits that a summary prints.
_VISIBLE_GAIN = 1e-6
# Gains that are worth their cost, as a share of the objective, and of the extent of a front.
_WORTHWHILE_GAIN, _WORTHWHILE_FRONT_GAIN = 1e-3, 1e-2
# A search that cannot judge itself has converged once it has doubled its spending without such a gain, and
# has had this many designs for each variable.
_GENERAL_PATIENCE, _DESIGNS_A_VARIABLE = 1.0, 15


class SearchEnd(StrEnum):
    """Why a search asks for nothing more."""

    BUDGET = "budget"
    SPACE_EXHAUSTED = "space exhausted"
    ALGORITHM_FINISHED = "algorithm finished"
    STALLED = "stalled"
    TARGET = "target"
    CONVERGED = "converged"
    NO_PROGRESS = "no progress"


class Gains:
    """Keeps `cost`, what had been spent at the last gain of more than a `share`. Small gains add up.

    A gain is a smaller violation until a design is feasible, and then a feasible design that no earlier gain
    dominates, give or take the share (epsilon-dominance; Laumanns et al., 2002).
    """

    def __init__(self, task: Task, share: float) -> None:
        self._task, self._share = task, share
        self.cost = 0.0
        self._violation = math.inf
        self._front = np.empty((0, len(task.objectives)))
        self._low, self._high = np.full((2, len(task.objectives)), [[math.inf], [-math.inf]])

    @property
    def feasible(self) -> bool:
        """Whether any design was."""
        return len(self._front) > 0

    def add(self, y: Floats, cost: float, noise: Floats | float) -> None:
        """Take the outputs (K,) of a complete design. A gain must also exceed the objectives' `noise`."""
        values, violation = self._task.minimised(y), float(self._task.violation(y))
        self._low, self._high = np.minimum(self._low, values), np.maximum(self._high, values)
        if violation > 0:
            if not self.feasible and violation < (1 - self._share) * self._violation:
                self._violation, self.cost = violation, cost
            return
        front = self._front
        # An objective with a large constant part is judged by how much it varies.
        scale = (
            np.ptp(front, axis=0) if len(front) > 1 else np.minimum(np.abs(values), self._high - self._low)
        )
        if not (front <= values + np.maximum(self._share * scale, noise)).all(axis=1).any():
            self._front, self.cost = np.vstack([front[(front < values).any(axis=1)], values]), cost


class Stopping:
    """Follows the results, and says which of the task's stop rules is met."""

    def __init__(self, history: History, algorithm: Algorithm) -> None:
        self._history, self._algorithm, self._rules = history, algorithm, history.task.stop
        task = history.task
        self._visible = Gains(task, _VISIBLE_GAIN)
        self._worthwhile = Gains(
            task, _WORTHWHILE_FRONT_GAIN if len(task.objectives) > 1 else _WORTHWHILE_GAIN
        )
        self._measured_on_target = False
        #: The cost of the calls that have ended, without those of verification, which can bring no gain.
        self._cost = 0.0

    def review(self, design: int, noise: Floats | float = 0.0) -> None:
        """Take note of a design on which a call has ended."""
        history, task, rules = self._history, self._history.task, self._rules
        if rules.target is None and rules.patience is None and not rules.converged:
            return
        y = history.y[design]
        ended = history.calls - history.attempts[history.verifying].sum(axis=0)
        pending = [evaluator for row, evaluator in history.pending if row not in history.verifying]
        self._cost = float(ended @ task.costs - task.costs[pending].sum())
        if task.complete(y) and design not in history.repeats and design not in history.verifying:
            self._visible.add(y, self._cost, noise)
            self._worthwhile.add(y, self._cost, noise)
            self._measured_on_target |= task.with_target is not None and bool(task.with_target.feasible(y))

    def count_from_now(self) -> None:
        """Treat this moment as that of the last gain."""
        self._visible.cost = self._worthwhile.cost = self._cost

    def rule(self) -> SearchEnd | None:
        """The rule that is met now. A later gain may lift it again."""
        rules = self._rules
        if rules.target is not None and self._on_target():
            return SearchEnd.TARGET
        if rules.patience is not None and self._cost - self._visible.cost >= rules.patience * (1 - 1e-9):
            return SearchEnd.NO_PROGRESS
        return SearchEnd.CONVERGED if rules.converged and self._converged() else None

    def _on_target(self) -> bool:
        history, task = self._history, self._history.task
        if not history.has_noise:
            return self._measured_on_target
        if not history.verifying:
            return False
        estimates = history.estimates(task.with_target)
        return bool((estimates.verified & (estimates.excess(EARLY_CONFIDENCE) <= 0).all(axis=1)).any())

    def _converged(self) -> bool:
        task, algorithm, gains = self._history.task, self._algorithm, self._worthwhile
        if not gains.feasible:
            return False
        patience = algorithm.patience if isinstance(algorithm, ConvergingAlgorithm) else None
        if patience is None:
            designs = _DESIGNS_A_VARIABLE * (int(task.space.free.sum()) + 1)
            if self._cost < designs * task.costs[list(task.required)].sum():
                return False
            patience = _GENERAL_PATIENCE
        return patience < math.inf and self._cost > (1 + patience) * gains.cost

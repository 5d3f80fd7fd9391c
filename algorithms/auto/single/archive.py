"""The best design so far, and bounded subsets of the history for training models."""

import math
from collections import deque

import numpy as np

from algorithms.arrays import Ints
from algorithms.auto.options import Options
from algorithms.auto.sentinels import SentinelFilter
from algorithms.auto.single.merit import feasible_first
from algorithms.history import History
from algorithms.task import Task

_LATEST = 500
_GLOBAL_SAMPLE_SIZE = 400
_NEIGHBOURS = 300


class Archive:
    """`best` is the best feasible complete design (or None), and `best_value` its minimised objective."""

    def __init__(self, history: History, options: Options, task: Task | None = None) -> None:
        self.history, self.task, self.options = history, task or history.task, options
        self.sentinels = SentinelFilter(history)
        self.best: int | None = None
        self.best_value = math.inf
        #: The least violation of any complete design.
        self.least_violation = math.inf
        self._global_sample: deque[int] = deque(maxlen=_GLOBAL_SAMPLE_SIZE)
        self._unsorted: deque[int] = deque(maxlen=_GLOBAL_SAMPLE_SIZE)
        self._near_best = np.empty(0, dtype=int)
        self._neighbours_collected_at = 0

    def review(self, designs: Ints) -> None:
        """Take note of designs that have new values."""
        y = self.history.y[designs]
        violations = self.task.violation(y[self.task.complete(y)])
        self.least_violation = float(violations.min(initial=self.least_violation))
        values = np.where(self.task.feasible(y), self.task.minimised(y)[:, 0], np.inf)
        if len(values) and values.min() < self.best_value:
            self.best, self.best_value = int(designs[values.argmin()]), float(values.min())

    def add(self, design: int) -> None:
        """Offer a design that has had its calls to the global sample."""
        self._unsorted.append(design)

    def add_external(self, designs: Ints) -> Ints:
        """Take in designs that the search did not ask for; returns those that worked, best first."""
        designs = designs[~self.sentinels.failed(designs)]
        designs = designs[~np.isnan(self.history.y[designs]).all(axis=1)]
        ranked = designs[feasible_first(self.task, self.history.y[designs])]
        self._unsorted.extend(ranked[:: 1 + len(ranked) // _GLOBAL_SAMPLE_SIZE][::-1].tolist())
        if len(ranked) > _LATEST // 2:
            self._collect_neighbours(int(ranked[0]) if self.best is None else self.best, designs)
        return ranked

    @property
    def rows(self) -> Ints:
        """The training pool of local models: the latest designs, the global sample, those near the best."""
        count = len(self.history)
        latest = np.arange(max(0, count - _LATEST), count)
        if count <= _LATEST:
            return latest
        rows = np.union1d(np.concatenate([self._near_best, self.global_sample]), latest)
        if self.best is not None and count > self._neighbours_collected_at + _LATEST // 5:
            self._collect_neighbours(self.best, rows)
        return rows

    @property
    def global_sample(self) -> Ints:
        """Designs without their close repeats, for models of the whole box; the best is among them."""
        history = self.history
        while self._unsorted:
            design, kept = self._unsorted.popleft(), np.array(self._global_sample, dtype=int)
            near = kept[
                ((history.unit[kept] - history.unit[design]) ** 2).sum(axis=1)
                < self.options.spacing**2 * self.task.space.free_count
            ]
            if not len(near) or (np.isnan(history.y[near]).all(axis=0) & ~np.isnan(history.y[design])).any():
                self._global_sample.append(design)
        return np.unique(
            np.array([*self._global_sample, *([] if self.best is None else [self.best])], dtype=int)
        )

    @property
    def objective_spread(self) -> float:
        """How much the objective typically differs between far-apart designs."""
        values = self.task.minimised(self.sentinels.values(self.global_sample))[:, 0]
        values = np.sort(values[~np.isnan(values)])
        return float(values[3 * len(values) // 4] - values[0]) if len(values) else 0.0

    def _collect_neighbours(self, design: int, rows: Ints) -> None:
        distances = ((self.history.unit[rows] - self.history.unit[design]) ** 2).sum(axis=1)
        self._near_best = rows[np.argsort(distances, kind="stable")[:_NEIGHBOURS]]
        self._neighbours_collected_at = len(self.history)

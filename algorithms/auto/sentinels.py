"""Treats sentinel values such as 1e50 as failures, so that models do not learn them as numbers."""

import numpy as np

from algorithms.arrays import Floats, Ints, Mask
from algorithms.history import History, Status

_SENTINEL_SIZE = 1e30
_SAMPLE = 500


class SentinelFilter:
    """Reads the history's outputs, leaving out the huge values by which simulators say "no result"."""

    def __init__(self, history: History) -> None:
        self.history = history
        task = history.task
        self._ceiling = np.full(len(task.owner), _SENTINEL_SIZE)
        self._reviewed_at = -1
        #: Which evaluators have failed or given a sentinel, (E,).
        self.can_fail = np.zeros(len(task.evaluators), dtype=bool)
        # A stand-in may fail on a design that works.
        self._counts = np.isin(np.arange(len(task.evaluators)), task.required)

    def values(self, rows: Ints) -> Floats:
        """Outputs (m, K) of these designs, NaN where unknown or a sentinel."""
        y = self.history.y[rows]
        return np.where(self._is_sentinel(y), np.nan, y)

    def failed(self, rows: Ints) -> Mask:
        """Whether a call on each design failed or gave a sentinel, (m,)."""
        crashed = (self.history.status[rows] == Status.FAILED.value) & self._counts
        absurd = self._is_sentinel(self.history.y[rows]) & self._counts[self.history.task.owner]
        failed: Mask = crashed.any(axis=1) | absurd.any(axis=1)
        return failed

    def with_failure(self, rows: Ints) -> Floats:
        """`values` plus a column: 1 for a failure, 0 if all evaluators that can fail worked, else NaN."""
        y, status = self.history.training_y(rows), self.history.status[rows]
        owner, sentinel_mask = self.history.task.owner, self._is_sentinel(y)
        self.can_fail |= (status == Status.FAILED.value).any(axis=0)
        self.can_fail[owner[sentinel_mask.any(axis=0)]] = True
        self.can_fail &= self._counts
        worked = (status[:, self.can_fail] == Status.DONE.value).all(axis=1)
        label = np.where(self.failed(rows), 1.0, np.where(worked, 0.0, np.nan))
        return np.column_stack([np.where(sentinel_mask, np.nan, y), label])

    def _is_sentinel(self, y: Floats) -> Mask:
        count = len(self.history)
        if count > 1.1 * self._reviewed_at:
            self._reviewed_at = count
            self._review(self.history.y[:: 1 + count // _SAMPLE])
        huge: Mask = np.abs(y) >= self._ceiling
        return huge

    def _review(self, y: Floats) -> None:
        """A sentinel is absurdly large, or is the largest value, bad, and far from all the others."""
        task = self.history.task
        self._ceiling[:] = np.inf
        self._ceiling[np.setdiff1d(task.modelled_outputs, task.judged_outputs)] = _SENTINEL_SIZE**3
        sizes = np.nan_to_num(np.abs(y))
        largest = sizes.max(axis=0, initial=0.0)
        runner_up = np.where(sizes < largest, sizes, 0.0).max(axis=0, initial=0.0)
        for output in task.judged_outputs.tolist():
            size, top = sizes[:, output], largest[output]
            usual = size[(size > 0) & (size < _SENTINEL_SIZE)]
            # An output may be huge by nature; then its values differ, and none is of a usual size.
            if top < _SENTINEL_SIZE or len(usual) or len(np.unique(size[size > 0])) <= 2:
                self._ceiling[output] = max(
                    _SENTINEL_SIZE, 1e6 * float(np.median(usual)) if len(usual) else 0.0
                )
            gap = 30 if np.count_nonzero(size == top) > 1 else 1e9
            apart = gap * runner_up[output] < top < _SENTINEL_SIZE and len(np.unique(usual)) > 3
            # Where the other values span many decades too, the output is long-tailed by nature.
            if apart and runner_up[output] < 1e6 * np.median(size[(size > 0) & (size < top)]):
                value = y[size.argmax(), output]
                worst = any(o.output == output and (value < 0) == o.maximize for o in task.objectives)
                if worst or any(
                    c.output == output and not c.low <= value <= c.high for c in task.constraints
                ):
                    self._ceiling[output] = top

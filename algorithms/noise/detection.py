"""Finds out whether evaluators that the study leaves undeclared are noisy, by one repeat of each."""

import numpy as np

from algorithms.arrays import Mask
from algorithms.auto.models import RECENT_DESIGNS, OutputModels
from algorithms.auto.single.merit import feasible_first
from algorithms.base import Repeat, RepeatReason, Request
from algorithms.estimates import own_repeats
from algorithms.history import History, Status
from algorithms.surrogate_bank import SurrogateBank

_MODEL_SIZE, _MOST_OUTPUTS = 60, 500
# Models suggest noise if they leave this share of an output's spread unexplained.
_SUSPECT = 2e-3
# Early models explain little, so the first look waits for this share of the budget, or so many designs.
_FIRST_SHARE, _FIRST_DESIGNS_A_VARIABLE = 0.3, 10
_LOOK_GROWTH = 1.3


class Detection:
    """Looks at the models from time to time, and repeats a call if they suggest noise."""

    def __init__(self, history: History, bank: SurrogateBank) -> None:
        self.history, self.task, self._bank = history, history.task, bank
        judged = self.task.owner[self.task.judged_outputs]
        self._undeclared = np.array(
            [s.noisy is None and e in judged for e, s in enumerate(self.task.evaluators)]
        )
        self._suspects = np.zeros_like(self._undeclared)
        self._looked_at = 0

    def ask(self, ending: bool) -> Request | None:
        """A repeat that tests an evaluator. `ending` says that there may be no later chance."""
        history = self.history
        if not self._undeclared.any():
            return None
        if self._is_due(ending) and self._untested().any():
            self._looked_at = len(history)
            self._suspects |= self._suspected(ending)
        # Where one evaluator has turned out to be noisy, others probably are.
        if self._suspects.any() and (history.noisy & self._undeclared).any():
            self._suspects = self._undeclared.copy()
        if not self._suspects.any():
            return None
        for evaluator in np.flatnonzero(self._suspects & self._untested()).tolist():
            done = np.flatnonzero(history.status[:, evaluator] == Status.DONE)
            done = done[~np.isin(done, list(history.outside))]
            is_first = [history.repeats.get(row, -1) < history.imported for row in done.tolist()]
            # Values from elsewhere may have been rounded, or made by another solver.
            rows = done[
                (history.attempts[done, evaluator] > 0)
                & (done >= history.imported)
                & np.array(is_first, dtype=bool)
            ]
            if len(rows) == 0 and not any(e == evaluator for _, e in history.pending):
                # Only a warm start has values, so one of its designs is measured twice.
                rows = done[:1] if history.calls[evaluator] < 2 else rows
            calls = self.task.with_prerequisites([evaluator])
            if len(rows) and history.affords(calls):
                return Repeat(history.x[rows[-1]].copy(), calls, RepeatReason.NOISE_TEST)
        return None

    def _is_due(self, ending: bool) -> bool:
        history = self.history
        if ending:
            return len(history) > self._looked_at + history.allowance.workers
        first_look = _FIRST_DESIGNS_A_VARIABLE * (self.task.space.dimension + 2)
        is_early = history.progress < _FIRST_SHARE and len(history) < first_look
        return not is_early and len(history) > _LOOK_GROWTH * self._looked_at

    def _untested(self) -> Mask:
        history = self.history
        again, before = history.status[own_repeats(history.repeats, history.imported)]
        tested = (np.isin(again, (Status.PENDING, Status.DONE)) & (before == Status.DONE)).any(axis=0)
        given_up = (again == Status.FAILED).sum(axis=0) >= 2
        untested: Mask = self._undeclared & ~history.noisy & ~tested & ~given_up
        return untested

    def _suspected(self, ending: bool) -> Mask:
        history, task = self.history, self.task
        suspect = np.zeros(len(task.owner), dtype=bool)
        # A warm start that contradicts itself could meet a stop rule before any model has been fitted.
        for row, first in history.repeats.items() if ending and not history.calls.any() else ():
            suspect |= np.abs(history.y[row] - history.y[first]) > 0
        models = OutputModels(history, self._bank, _MODEL_SIZE, "detection")
        rows = np.arange(len(history))[-RECENT_DESIGNS:]
        y = models.sentinels.values(rows)
        if (~np.isnan(y)).any():
            centre = history.unit[rows[feasible_first(task, y)[0]]].copy()
            models.refresh(rows, centre)
            noise = models.noise(centre)
            outputs = np.flatnonzero(models.counts > task.space.dimension + 3)
            for output in outputs[:: 1 + len(outputs) // _MOST_OUTPUTS]:
                low, high = np.nanquantile(y[:, output], [0.1, 0.9])
                suspect[output] |= noise[output] > _SUSPECT * (high - low) > 0
        return np.isin(np.arange(len(task.evaluators)), task.owner[suspect])

"""Measures how long a call typically takes, so that the search can adapt its own effort."""

import math
from collections import deque
from collections.abc import Iterable
from statistics import median

from orchestrator.storage.format import DONE, CallRow, OutcomeRow
from orchestrator.storage.reader import RunRecord

_RECENT_CALLS = 50
# A clock may show no time for a call, or be set back during one.
_LEAST_SECONDS = 1e-6


class CallTimes:
    """The source of `Allowance.call_seconds`.

    It depends only on the journal's outcomes and their order, so a replay finds the value that each query
    had without its being stored. Changing the rule makes earlier runs replay with other values.
    """

    def __init__(self, record: RunRecord) -> None:
        # Batch mode is repeatable for a seed, so no clock may reach its search.
        timed = record.study.mode != "batch"
        self._is_timed = [timed and source.cost > 0 for source in record.layout.task.evaluators]
        self._seconds: deque[float] = deque(maxlen=_RECENT_CALLS)

    def add(self, call: CallRow, outcome: OutcomeRow) -> None:
        """Take the next outcome. Only a paid call that gave a result counts."""
        if outcome.status == DONE and self._is_timed[call.evaluator]:
            self._seconds.append(outcome.ended - outcome.started)

    def add_recorded(self, record: RunRecord, outcomes: Iterable[OutcomeRow]) -> None:
        """Take the next outcomes from a journal."""
        for outcome in outcomes:
            self.add(record.calls[outcome.call], outcome)

    def typical(self) -> float | None:
        """The median of the latest calls' seconds, rounded to a power of two; None before the first."""
        if not self._seconds:
            return None
        return 2.0 ** round(math.log2(max(median(self._seconds), _LEAST_SECONDS)))

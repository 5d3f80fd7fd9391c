"""What a run has spent, attempt by attempt, and when each design was complete."""

from functools import cached_property

import numpy as np

from algorithms.arrays import Floats
from orchestrator.analysis.formatting import amount
from orchestrator.analysis.trace import budget_unit
from orchestrator.storage import format as stored
from orchestrator.storage.reader import RunRecord


class Spending:
    """`row`, `evaluator`, `done`, `charged` and `spent` have an entry for each attempt.

    `spent` is the budget used once that attempt had ended, in `unit`, and `total` is all that was used.
    `y` has each design's values, which are means where it has repeats. `complete` and `feasible` judge those
    values alone, whatever their uncertainty.
    """

    def __init__(self, record: RunRecord) -> None:
        self.record, self.layout, self.task = record, record.layout, record.layout.task
        outcomes = record.outcomes
        self.calls = [record.calls[outcome.call] for outcome in outcomes]
        self.row = np.array([call.design for call in self.calls], dtype=int)
        self.evaluator = np.array([call.evaluator for call in self.calls], dtype=int)
        self.done = np.array([outcome.status == stored.DONE for outcome in outcomes], dtype=bool)
        self.charged = np.array([outcome.status in stored.CHARGED for outcome in outcomes], dtype=bool)
        #: The study's evaluator of each attempt. A formula has none, and is no call.
        self.called = self.layout.evaluator_of[self.evaluator]
        self.charged &= ~self.task.is_formula[self.evaluator]
        self.unit, self.unit_sizes = budget_unit(record)
        self.spent = np.cumsum(self.unit_sizes[self.evaluator] * self.charged)
        self.total = float(self.spent[-1]) if outcomes else 0.0
        self.estimates, self.y = record.estimates, record.estimates.y
        self.complete, self.feasible = self.task.complete(self.y), self.task.feasible(self.y)

    @cached_property
    def completed_at(self) -> Floats:
        """The budget used when each design got its last objective or constraint, (n,); 0 if imported."""
        judged = self.task.judged_outputs
        counts = self.done & np.isin(self.evaluator, [*self.task.owner[judged], *self.task.measuring(judged)])
        spent = np.zeros(len(self.y))
        np.maximum.at(spent, self.row[counts], self.spent[counts])
        return spent

    def share(self, spent: float) -> str:
        """ "194 of 400 paid calls", or "a cost of 80 of 900"."""
        share = f"{amount(spent)} of {amount(self.total)}"
        return f"a cost of {share}" if self.unit == "cost" else f"{share} {self.unit}"

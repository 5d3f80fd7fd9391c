"""Detects an evaluator whose calls keep failing, so that the run stops before the budget is wasted."""

from dataclasses import dataclass
from itertools import chain

from evaluators.call import Outcome
from orchestrator.execution.messages import unlimited
from orchestrator.storage.format import DONE
from orchestrator.storage.reader import RunRecord
from orchestrator.study.cases import case_label

_FEWEST_EARLY_FAILURES, _MOST_EARLY_FAILURES = 5, 12
# Once an evaluator has worked, it takes many failures in a row to tell an outage, such as of a licence
# server, from a region of designs that fail.
_FAILURES_AFTER_SUCCESS = 100
_MOST_UNDEFINED = 30
_ERROR_DETAILS = ("traceback", "stdout", "stderr")


@dataclass(eq=False)
class _Streak:
    evaluator: int
    what: str
    #: The length at which it trips if it has never worked.
    early_limit: float
    has_worked: bool = False
    length: int = 0
    first_error: str = ""


class CircuitBreaker:
    """Counts the consecutive failures of each evaluator, of each of its cases, and of each formula.

    A resume resets them, as the cause may be fixed.
    """

    def __init__(self, record: RunRecord) -> None:
        layout, budget, task = record.layout, record.study.budget, record.layout.task
        paid = [cost for cost in task.costs[list(task.required)].tolist() if cost] or [1.0]
        designs = min(unlimited(budget.calls) / len(paid), unlimited(budget.cost) / sum(paid))
        limit = min(_MOST_EARLY_FAILURES, max(_FEWEST_EARLY_FAILURES, designs / 5))
        if len(record.imported_y):
            # A search that goes on from a warm start may begin at the edge of a region that fails.
            limit = _MOST_EARLY_FAILURES
        # A formula may well be defined on a small part of the box only.
        formula_limit = min(_MOST_UNDEFINED, max(limit, designs / 2))
        self._evaluators = [
            _Streak(e, f"calls of evaluator '{name}' failed", limit)
            for e, name in enumerate(layout.evaluator_names)
        ]
        #: The streaks that an outcome of each source counts towards.
        self._streaks: list[list[_Streak]] = []
        for number, source in enumerate(layout.sources):
            if number in task.useful and number not in task.required:
                # The search gives up on a stand-in by itself, and the run can go on without it.
                self._streaks.append([])
            elif not task.is_formula[number]:
                whole = self._evaluators[layout.evaluator_of[number]]
                what = f"{whole.what} in the case {case_label(source.case)}"
                of_case = _Streak(whole.evaluator, what, limit)
                self._streaks.append([whole, of_case] if source.case else [whole])
            else:
                # A formula of the variables alone wastes no call.
                read = layout.evaluator_of[list(task.evaluators[number].needs[:1])].tolist()
                self._streaks.append(
                    [
                        _Streak(e, f"values of the formula '{source.label}' failed", formula_limit)
                        for e in read
                    ]
                )
        self._tripped: set[_Streak] = set()
        for worked in {record.calls[o.call].evaluator for o in record.outcomes if o.status == DONE}:
            self.succeeded(worked)

    @property
    def tripped(self) -> set[int]:
        """The evaluators with too many failures in a row. One is cleared if a call in flight succeeds."""
        return {streak.evaluator for streak in self._tripped}

    def succeeded(self, source: int) -> None:
        """A call was done."""
        for streak in self._streaks[source]:
            streak.has_worked, streak.length = True, 0
            self._tripped.discard(streak)

    def failed(self, source: int, outcome: Outcome) -> None:
        """A call failed or timed out."""
        for streak in self._streaks[source]:
            streak.length += 1
            if streak.length == 1:
                evidence = [outcome.details.get(key) for key in _ERROR_DETAILS]
                streak.first_error = "\n".join(
                    str(part).rstrip() for part in [outcome.error, *evidence] if part
                )
            if streak.length >= (_FAILURES_AFTER_SUCCESS if streak.has_worked else streak.early_limit):
                self._tripped.add(streak)

    def computed(self, source: int, error: str | None) -> None:
        """A formula had a value, or this error."""
        if error is None:
            self.succeeded(source)
        else:
            self.failed(source, Outcome("failed", error=error))

    def diagnosis(self) -> str | None:
        """For a stopped run: the error of an evaluator that tripped the breaker or never succeeded."""
        for streak in chain(self._evaluators, *self._streaks):
            if streak in self._tripped or (streak.length and not streak.has_worked):
                which = "The last" if streak.has_worked else "All"
                return f"{which} {streak.length} {streak.what}. The first error: {streak.first_error}"
        return None

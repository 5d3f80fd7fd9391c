"""Sets the computing effort per design: high for a small budget, and low for a large one."""

import math
from dataclasses import dataclass

from algorithms.history import History
from algorithms.task import Task

#: Up to this budget all designs are sequential. With n times the budget, 1/n as many are.
_SEQUENTIAL_BUDGET, _SEQUENTIAL_BUDGET_WITH_PROBES = 300, 100
_SEQUENTIAL_WHILE_UNSURE, _FEWEST_MENTIONED = 100, 20
#: Beyond this, a sequential design would take more than a tenth of a second.
_MOST_SEQUENTIAL_WORK = 800
#: The most variables at which sequential infill beats probes: in any study, and in one with constraints or
#: many position variables.
_FEW, _MODERATE = 12, 40


@dataclass(frozen=True)
class Effort:
    """`sequential` designs are each optimised on the models; others are screened, `batch` to a fit.

    `steps` bounds the parameter steps of a fit, and `probes` says whether single variables are probed.
    """

    sequential: bool
    batch: int
    steps: int
    probes: bool


def planned_designs(history: History) -> float:
    """How many designs the whole run will have measured; infinite while a time budget has no pace yet."""
    required = list(history.task.required)
    return float(history.calls[required].mean()) + history.designs_left


def sequential_designs(history: History, *, probes: bool) -> float:
    """How many of the first designs are chosen by sequential infill."""
    if _work(history.task) > _MOST_SEQUENTIAL_WORK:
        return 0.0
    budget, planned = (
        _SEQUENTIAL_BUDGET_WITH_PROBES if probes else _SEQUENTIAL_BUDGET,
        planned_designs(history),
    )
    return max(min(2 * budget, budget**2 / max(planned, 1)), math.isinf(planned) * _SEQUENTIAL_WHILE_UNSURE)


def effort(history: History, *, many_position_variables: bool = False) -> Effort:
    """The effort that suits the budget, the designs made so far, and what they have shown."""
    task, made, work = history.task, len(history), _work(history.task)
    few = _MODERATE if task.constraints or many_position_variables else _FEW
    probes = bool(task.space.free.sum() > few or task.space.sparse.any())
    if made < sequential_designs(history, probes=probes):
        return Effort(sequential=True, batch=1, steps=3 if work <= 200 else 1, probes=probes)
    return Effort(sequential=False, batch=min(max(made // 30, work // 300, 3), 40), steps=1, probes=True)


def described(history: History) -> str:
    """How the designs will be chosen, for the run's first line."""
    probes = effort(history).probes
    sequential = int(sequential_designs(history, probes=probes))
    if sequential >= planned_designs(history):
        return "each design optimised on Gaussian processes" + "; probes of single variables" * probes
    way = f"{sequential} designs optimised on Gaussian processes, then batches screened by them"
    if sequential < _FEWEST_MENTIONED:
        way = "batches screened by Gaussian processes"
    return f"{way}; probes of single variables"


def _work(task: Task) -> int:
    """What a fit of all the models costs: their number times their variables, of which 100 count at most."""
    return len(task.judged_outputs) * min(int(task.space.free.sum()), 100)

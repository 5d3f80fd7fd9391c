"""How much thought a design gets: much when the budget holds few, little when it holds many."""

import math
from dataclasses import dataclass

from algorithms.history import History

#: Up to this budget every design is careful. Of a budget n times as large, an n-th as many are.
_CAREFUL_BUDGET, _CAREFUL_BUDGET_BESIDE_PROBES = 300, 100
_CAREFUL_WHILE_UNSURE = 100
#: Variables that careful designs handle better than probes do: in any study, and in one that probes suit ill.
_FEW, _MODERATE = 12, 40


@dataclass(frozen=True)
class Effort:
    """`careful` designs are each optimised on the models; others are screened, `batch` to a fit of the models.

    `steps` bounds the parameter steps of a fit, and `probes` says whether single variables are probed.
    """

    careful: bool
    batch: int
    steps: int
    probes: bool


def planned_designs(history: History) -> float:
    """How many designs the whole run will have measured; infinite while a time budget has no pace yet."""
    required = list(history.task.required)
    return float(history.calls[required].mean()) + history.designs_left


def careful_designs(history: History, *, probes: bool) -> float:
    """How many of the first designs are careful."""
    budget, planned = _CAREFUL_BUDGET_BESIDE_PROBES if probes else _CAREFUL_BUDGET, planned_designs(history)
    return _CAREFUL_WHILE_UNSURE if math.isinf(planned) else min(2 * budget, budget**2 / max(planned, 1))


def effort(history: History, *, feasible: bool = True, many_trades: bool = False) -> Effort:
    """The effort that suits the budget, the designs made so far, and what they have shown."""
    task, made = history.task, len(history)
    variables = int(task.space.free.sum())
    probes = variables > (_MODERATE if task.constraints or many_trades else _FEW) or bool(
        task.space.sparse.any()
    )
    if made >= careful_designs(history, probes=probes) and (feasible or made >= _CAREFUL_WHILE_UNSURE):
        return Effort(careful=False, batch=min(max(made // 30, 3), 40), steps=1, probes=True)
    steps = 3 if variables * len(task.judged_outputs) <= 200 else 1
    return Effort(careful=True, batch=1, steps=steps, probes=probes)

"""How much thought a design gets: much when the budget holds few, little when it holds many."""

import math
from dataclasses import dataclass

from algorithms.history import History
from algorithms.auto.multi.knobs import K

CAREFUL_BUDGET = 300


@dataclass(frozen=True)
class Effort:
    """`careful` designs are each optimised on the models; others are screened, `batch` to a fit of the models."""

    careful: bool
    batch: int
    steps: int
    probes: bool


def planned_designs(history: History) -> float:
    """How many designs the whole run will have measured; infinite while a time budget has no pace yet."""
    required = list(history.task.required)
    return float(history.calls[required].mean()) + history.designs_left


def effort(history: History, *, feasible: bool = True) -> Effort:
    """The effort that suits the budget and the designs made so far."""
    made, planned = len(history), planned_designs(history)
    work = history.task.space.dimension * len(history.task.judged_outputs)
    if made <= 2 * CAREFUL_BUDGET and (planned <= K("careful", CAREFUL_BUDGET) or ((math.isinf(planned) or not feasible) and made < 100)):
        return Effort(True, 1, K("steps", 3) if work <= 200 else 1, history.task.space.dimension > K("few", 12))
    return Effort(False, int(min(max(made / K("batch", 30), 3), 40)), 1, True)

"""Checks that a study with noisy evaluators can verify an answer."""

from typing import TYPE_CHECKING

import numpy as np

from algorithms.estimates import FEWEST_REPEATS
from algorithms.history import Allowance, History
from orchestrator.study.layout import Layout

if TYPE_CHECKING:
    from orchestrator.study.study import Study

_FEWEST_SEARCHED = 2
_COMFORTABLE_DESIGNS = 20


def check_noise(study: "Study") -> list[str]:
    """Raise InputError if the budget cannot verify any design; return notes on what makes it unlikely."""
    if not any(spec.noisy for spec in study.evaluators.values()):
        return []
    layout, budget = Layout(study), study.budget
    task = layout.task
    history = History(task, Allowance(budget.calls or np.inf, budget.cost or np.inf))
    outputs = [k for k in task.judged_outputs.tolist() if history.noisy[task.owner[k]]]
    if not outputs:
        return []
    name = layout.sources[task.owner[outputs[0]]].name
    repeat = task.with_prerequisites(task.owner[outputs])
    least = [*task.required * (0 if study.warm_start else _FEWEST_SEARCHED), *repeat * FEWEST_REPEATS]
    if not history.affords(least):
        costs = task.costs[least]
        key, needed = ("calls", np.count_nonzero(costs))
        if needed <= history.allowance.calls:
            key, needed = "cost", costs.sum()
        raise study.fail(
            ("budget", key),
            f"too small to verify any design: {name} is noisy, so the answer takes {FEWEST_REPEATS} repeats "
            f"after the search. Give at least {needed:g}",
        )
    notes = [
        f"{layout.output_names[c.output]} is noisy, so repeats can show that it equals its value only if its "
        "`tolerance` is well above the noise"
        for c in task.constraints
        if c.equality and c.output in outputs
    ]
    if history.designs_left < _COMFORTABLE_DESIGNS:
        notes.append(
            f"{name} is noisy and the budget buys {int(history.designs_left)} designs, repeats included, so "
            "it may be too small to verify an answer"
        )
    return notes

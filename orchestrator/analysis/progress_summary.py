"""Summarises a run's progress: budget, best so far, calls, busy workers and time left."""

import time
from dataclasses import dataclass

import numpy as np

from algorithms.arrays import Ints
from orchestrator.analysis.formatting import amount, counted, duration, pairs, printable, shown, with_error
from orchestrator.storage.format import StopReason
from orchestrator.storage.reader import RunRecord

_MOST_EVALUATORS = 16
_MOST_UNVERIFIED = 500


@dataclass(frozen=True)
class ProgressSummary:
    """`share` is the part of the budget that is spent, by the limit nearest to its end. The rest is text."""

    share: float
    budget: str
    best: str
    calls: str
    workers: str
    time_left: str


def progress_summary(record: RunRecord) -> ProgressSummary:
    """What the progress display shows."""
    budget, leg = record.study.budget, record.legs[-1]
    seconds = record.seconds + (
        max(0.0, time.time() - leg.ended) if record.stop_reason == StopReason.RUNNING else 0.0
    )
    paid = int(record.charged[record.layout.task.costs > 0].sum())
    limits, shares = [], [0.0]
    if budget.calls is not None:
        limits.append(f"{paid:,} of {budget.calls:,} calls")
        shares.append(paid / budget.calls)
    if budget.cost is not None:
        limits.append(f"cost {amount(record.cost)} of {amount(budget.cost)}")
        shares.append(record.cost / budget.cost)
    if budget.time is not None:
        limits.append(f"{duration(seconds)} of {duration(budget.time)}")
        shares.append(seconds / budget.time)
    share = min(1.0, max(shares))
    calls = record.layout.by_evaluator(record.charged)
    capacity = record.capacity[-1][1] if record.capacity else 0
    return ProgressSummary(
        share=share,
        budget=", ".join(limits),
        best=printable(_best(record)),
        calls=printable(pairs(calls, _MOST_EVALUATORS, " ")),
        workers=f"{len(record.in_flight())} of {counted(capacity, 'worker')} busy",
        time_left=f"about {duration(seconds * (1 - share) / share)} left" if share else "time left unknown",
    )


def _best(record: RunRecord) -> str:
    """The best verified design, and beside it the best that still lacks calls or repeats."""
    task, estimates = record.layout.task, record.estimates
    best = estimates.best
    is_shown = len(best) > 0 and bool(estimates.confirmed[best[0]])
    waiting = _unverified(record, best if is_shown else best[:0])
    if len(best) == 0:
        return f"no complete design yet{waiting}"
    y = estimates.y[best[0]]
    if not task.feasible(y):
        return f"nothing feasible yet, least violation {float(task.violation(y)):.3g}{waiting}"
    if not is_shown:
        return f"nothing verified yet{waiting}"
    if len(task.objectives) > 1:
        return f"a front of {counted(len(best), 'design')}{waiting}"
    output = task.objectives[0].output
    value = with_error(float(y[output]), float(estimates.stderr[best[0], output]))
    return f"best {record.layout.output_names[output]} = {value}{waiting}"


def _unverified(record: RunRecord, best: Ints) -> str:
    """Of the designs that no value rules out and that would better these: the best value, or their number."""
    task, estimates = record.layout.task, record.estimates
    values = task.minimised(estimates.y)
    possible = ~(task.excess(estimates.y) > 0).any(axis=1) & ~np.isnan(values).any(axis=1)
    # A design that got only its free calls is one that the search has turned down.
    possible &= ~np.isnan(estimates.y[:, task.costs[task.owner] > 0]).all(axis=1)
    rows = np.flatnonzero(possible & ~estimates.confirmed)
    chosen = rows[np.isin(rows, estimates.first[record.verifying])]
    if len(chosen) or (estimates.noisy.any() and len(best)):
        # The search's lucky values would always seem better than the designs that it has chosen.
        rows = chosen
    elif len(task.objectives) == 1:
        # The search passed over the earlier ones when it verified the best.
        rows = rows[rows > best.max(initial=-1)]
    rows = np.setdiff1d(rows, record.failed)[-_MOST_UNVERIFIED:]
    rows = rows[~(values[best][:, None] <= values[rows]).all(axis=2).any(axis=0)]
    if len(rows) == 0:
        return ""
    if len(task.objectives) > 1:
        return f"; {counted(len(rows), 'design')} still to verify"
    value = estimates.y[rows[values[rows].argmin()], task.objectives[0].output]
    return f"; {shown(float(value))} still to verify"

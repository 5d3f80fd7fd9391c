"""The closing summary of a run."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from algorithms.arrays import Ints
from algorithms.estimates import noise_findings
from algorithms.task import Constraint
from orchestrator.analysis.formatting import amount, counted, duration, pairs, printable, shown
from orchestrator.analysis.jobs_text import detached_lines
from orchestrator.analysis.noise_text import (
    broken_limits,
    count_text,
    finding_texts,
    output_text,
    verification_text,
)
from orchestrator.analysis.outlook import main_curve, outlook
from orchestrator.analysis.progress_summary import progress_summary
from orchestrator.analysis.result import Result, Solution, result_of
from orchestrator.analysis.spending import Spending
from orchestrator.storage import format as stored
from orchestrator.storage.folder import BEST, HANDOVER, handover_bytes
from orchestrator.storage.format import StopReason
from orchestrator.storage.reader import RunRecord

_MOST_ROWS, _CURVE_POINTS = 40, 20
_BYTES_WORTH_A_MENTION = 10**8
_HEADLINES = {
    StopReason.BUDGET: "spent its budget",
    StopReason.SPACE_EXHAUSTED: "ended with the space exhausted",
    StopReason.ALGORITHM_FINISHED: "ended, as its algorithm has nothing more to ask",
    StopReason.STALLED: "ended, as its free evaluators passed no design worth a paid call",
    StopReason.TARGET: "reached its target",
    StopReason.CONVERGED: "converged",
    StopReason.NO_PROGRESS: "ended, as it made no progress within its patience",
    StopReason.INTERRUPTED: "was interrupted",
    StopReason.ERROR: "stopped on an error",
    StopReason.KILLED: "was killed",
    StopReason.PAUSED: "is paused",
    StopReason.RUNNING: "is running",
}


def skipped_calls(record: RunRecord) -> Ints:
    """For each paid evaluator, (E,), on how many designs the search asked for paid calls, but not for it.

    This is no saving: a search that called everything would have tried other designs, and fewer.
    """
    task = record.layout.task
    called = np.zeros((len(record.x), len(task.costs)), dtype=bool)
    for call in filter(record.is_current, record.calls):
        called[record.design_of(call.design), call.evaluator] = True
    paid = task.costs > 0
    wanted = paid & np.isin(np.arange(len(paid)), task.required)
    # A warm start's designs came with values of their own.
    chosen = called[:, paid].any(axis=1) & ~record.imported
    skipped: Ints = (~called[chosen]).sum(axis=0) * wanted
    return skipped


def summary_lines(record: RunRecord, result: Result) -> list[str]:
    """The best design with its margins, the calls made and skipped, and where the results are."""
    spending = Spending(record)
    headline = _HEADLINES[StopReason(result.stop_reason)]
    lines = [
        f"{result.name} {headline}: {counted(result.designs, 'design')} in {duration(result.seconds)}.",
        "",
        *_answer(record, result_of(record, by_column=True)),
        "",
        outlook(spending, main_curve(spending, _CURVE_POINTS)),
        *_early_end(record),
        *_noise_found(record),
        *_outside(record),
        "",
        *_calls(record, result),
        "",
        f"Results: {result.folder}",
    ]
    if result.best and (files := result.folder / BEST / str(result.best[0].design)).is_dir():
        lines.append(f"Files of the best: {files if len(result.best) == 1 else files.parent}")
    if record.stop_reason != StopReason.RUNNING:
        lines += detached_lines(record)
    if (held := handover_bytes(result.folder)) >= _BYTES_WORTH_A_MENTION:
        lines.append(
            f"{HANDOVER}/ holds {held / 1e9:.1f} GB of prerequisites' files, in case the run goes on."
        )
    if result.stop_reason in (StopReason.INTERRUPTED, StopReason.ERROR, StopReason.KILLED):
        lines.append(f"Continue with: orchestrator resume {result.folder}")
    return [printable(line) for line in lines]


def _answer(record: RunRecord, result: Result) -> list[str]:
    if not result.best:
        return ["No design has every objective and constraint measured.", *_never_met(record)]
    solution = next((solution for solution in result.best if solution.knee), result.best[0])
    objectives = [record.layout.output_names[k] for k in record.layout.task.objective_outputs]
    origin = f"design {solution.design}{', imported' if solution.imported else ''}"
    if broken := _constraints(record, broken_limits(solution)):
        lines = [f"No feasible design was found. The least violating ({origin}) breaks {broken}:"]
    elif not result.feasible:
        in_doubt = _constraints(record, solution.in_doubt)
        lines = [f"No design is shown to be feasible. In doubt at {origin}: {in_doubt}."]
    elif len(objectives) == 1:
        lines = [f"Best design ({origin}):"]
    else:
        values = {name: [other.outputs[name] for other in result.best] for name in objectives}
        spans = [(name, f"{shown(min(row))} to {shown(max(row))}") for name, row in values.items()]
        front = f"The front has {counted(len(result.best), 'design')}:"
        lines = [front, *_table(spans), *_front_details(record, result), f"Its knee ({origin}):"]
    lines += _table([(name, output_text(solution, name), count_text(solution, name)) for name in objectives])
    lines += ["Variables:", *_table([(name, shown(value)) for name, value in solution.variables.items()])]
    return [*lines, *_margins(record, solution), *filter(None, [verification_text(solution)])]


def _front_details(record: RunRecord, result: Result) -> list[str]:
    """The designs of an answer that was asked to be short, and whether it misses the thresholds."""
    task, best = record.layout.task, result.best
    names = [record.layout.output_names[k] for k in task.objective_outputs]
    rows = [(f"design {one.design}", *(f"{n} {shown(one.outputs[n])}" for n in names)) for one in best]
    lines = ["Its designs:", *_table(rows)] if task.front_size and 1 < len(best) <= _MOST_ROWS else []
    if task.shortfalls(record.estimates.y[record.estimates.best]).min() > 0:
        limited = ", ".join(
            name for name, limit in zip(names, task.thresholds, strict=True) if limit < math.inf
        )
        lines.append(f"No design found meets the thresholds, which are on {limited}.")
    return lines


def _constraints(record: RunRecord, columns: Sequence[str]) -> str:
    """The names of the constraints that these columns belong to."""
    layout, wanted = record.layout, set(columns)
    named = zip(layout.constraint_names, layout.task.constraint_outputs, strict=True)
    return ", ".join(dict.fromkeys(name for name, column in named if layout.output_names[column] in wanted))


def _early_end(record: RunRecord) -> list[str]:
    """Why budget is left, or that a target was missed."""
    reason, stop = record.stop_reason, record.study.stop
    if reason == StopReason.NO_PROGRESS:
        return [
            f"Nothing was gained for a cost of {amount(stop.patience or 0)}. To go on, raise stop.patience."
        ]
    if reason == StopReason.CONVERGED:
        return ["To spend the rest of the budget, resume with --set stop.converged=false."]
    if reason != StopReason.BUDGET:
        return []
    is_short = bool(record.verifying) and progress_summary(record).share < 1
    lines = ["The rest of the budget would not verify a better design, and was saved."] * is_short
    return lines + ["The target was not reached."] * (stop.target is not None)


def _outside(record: RunRecord) -> list[str]:
    count = int((record.outside & record.estimates.distinct).sum())
    return [f"Outside the new bounds, and so ruled out: {counted(count, 'design')}."] * bool(count)


def _noise_found(record: RunRecord) -> list[str]:
    findings = noise_findings(record.layout.task, record.y, record.repeats, len(record.imported_y))
    return finding_texts(record.layout, findings)[:_MOST_ROWS]


def _never_met(record: RunRecord) -> list[str]:
    task, names = record.layout.task, record.layout.output_names
    least = np.fmin.reduce(task.excess(record.y), axis=0, initial=np.nan)
    misses = {
        names[k]: float(miss) for k, miss in zip(task.constraint_outputs, least, strict=True) if miss > 0
    }
    return [f"Never met, with the smallest miss: {pairs(misses, _MOST_ROWS, ' by ')}."] if misses else []


def _margins(record: RunRecord, solution: Solution) -> list[str]:
    """For a constraint with cases or entries, the one that limits it."""
    layout, rows = record.layout, []
    for index in layout.limiting(record.estimates.y[solution.design]).values():
        constraint = layout.task.constraints[index]
        name = layout.output_names[constraint.output]
        margin = solution.margins[name]
        verdict = f"margin {margin:.3g}" if margin >= 0 else f"BROKEN by {-margin:.3g}"
        if name in solution.in_doubt:
            verdict = f"IN DOUBT, margin {margin:.3g}"
        value, count = output_text(solution, name), count_text(solution, name)
        rows.append((name, value, limits_text(constraint), verdict, count))
    return ["Constraints:", *_table(rows)] if rows else []


def limits_text(constraint: Constraint) -> str:
    """A constraint's limits in words, such as "<= 250"."""
    low, high = constraint.low, constraint.high
    if constraint.equality:
        return f"= {shown((low + high) / 2)} +/- {shown((high - low) / 2)}"
    if math.isinf(low):
        return f"<= {shown(high)}"
    return f">= {shown(low)}" if math.isinf(high) else f"{shown(low)} to {shown(high)}"


def _calls(record: RunRecord, result: Result) -> list[str]:
    costs = [spec.cost for spec in record.study.evaluators.values()]
    skipped, rows = skipped_calls(record), []
    for (name, calls), cost in zip(result.calls.items(), costs, strict=True):
        failed = f"{result.failures[name]:,} failed" if result.failures[name] else ""
        rows.append((name, f"{calls:,}", f"cost {amount(calls * cost)}" if cost else "free", failed))
    paid = sum(calls for calls, cost in zip(result.calls.values(), costs, strict=True) if cost)
    total = f"{counted(paid, 'paid call')} at a cost of {amount(result.cost)}"
    if skipped.any():
        total += f"; {counted(int(skipped.sum()), 'call')} skipped"
    lines = ["Calls:", *_table(rows), f"{total}."]
    if result.lost:
        lines.append(
            f"{counted(result.lost, 'attempt')} lost with a worker, a job or the driver, not charged."
        )
    failed_calls = [o for o in record.outcomes if o.status in (stored.FAILED, stored.TIMED_OUT)]
    for error, times in Counter(outcome.error or outcome.status for outcome in failed_calls).most_common(1):
        lines.append(f"Commonest failure ({counted(times, 'call')}): {error.strip().splitlines()[0][:200]}")
    return lines


def _table(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows[:_MOST_ROWS], strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows[:_MOST_ROWS]]
    return lines + ([f"  and {len(rows) - _MOST_ROWS} more"] if len(rows) > _MOST_ROWS else [])

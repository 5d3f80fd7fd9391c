"""When a run reached its answer, and whether more budget is likely to help."""

from dataclasses import dataclass

import numpy as np

from algorithms.arrays import Floats
from orchestrator.analysis.formatting import counted
from orchestrator.analysis.spending import Spending
from orchestrator.storage.format import StopReason

_LATE = 0.75
# A gain counts if it is this share of the value, or of all that was gained.
_SHARE_OF_VALUE, _SHARE_OF_GAIN = 1e-3, 1e-2
# After a warm start at the optimum, all that is gained is rounding.
_ROUNDING = 1e-7
_CURVE_WORK, _FEWEST_POINTS = 2e7, 4
# With fewer designs than these, with noise and without, a lull says nothing.
_DESIGNS_A_VARIABLE, _FEWEST_A_VARIABLE = 15, 4
_LARGEST = 1e150


@dataclass(frozen=True)
class Curve:
    """A best-so-far curve: each `value` (r,) was a new best when `spent` (r,) had been used."""

    name: str
    spent: Floats
    value: Floats

    @classmethod
    def of(cls, name: str, spent: Floats, value: Floats, sign: float = 1.0) -> "Curve":
        """The records among values in any order. With `sign` -1, higher is better."""
        order = np.lexsort((value * sign, spent))
        lowest = np.minimum.accumulate(value[order] * sign)
        records = order[np.concatenate([[True], lowest[1:] < lowest[:-1]])]
        return cls(name, spent[records], value[records].clip(-_LARGEST, _LARGEST))


def outlook(run: Spending, curve: Curve | None) -> str:
    """Two sentences, going by how much the last quarter of the spending improved the result."""
    if curve is None or run.total == 0:
        lack = "no design is complete" if curve is None else "nothing has been spent"
        return f"It is too early to say whether more budget would help: {lack}."
    if run.estimates.noisy[run.task.judged_outputs].any():
        return _under_noise(run)
    last = curve.value[-1]
    negligible = min(_SHARE_OF_VALUE * abs(last), _SHARE_OF_GAIN * abs(last - curve.value[0]))
    negligible = max(negligible, _ROUNDING * abs(last))
    close = curve.spent[abs(curve.value - last) <= negligible][0]
    subject = "answer" if run.feasible.any() else "least violation"
    reached = f"The {subject} was reached after {run.share(curve.spent[-1])}."
    if close < curve.spent[-1]:
        reached = f"The {subject} was reached, to within {_SHARE_OF_VALUE:.1%}, after {run.share(close)}."
    earlier = curve.value[curve.spent <= _LATE * run.total]
    if len(earlier) == 0:
        kind = "feasible" if run.feasible.any() and run.task.constraints else "complete"
        return (
            f"{reached} More budget is likely to help: the first {kind} design came only in the last quarter."
        )
    gain = abs(last - earlier[-1])
    if gain > negligible and run.record.stop_reason != StopReason.SPACE_EXHAUSTED:
        relative = f", or {100 * gain / abs(earlier[-1]):.3g}%" if gain < 9 * abs(earlier[-1]) else ""
        change = f"the last quarter of the run improved {curve.name} by {gain:.3g}{relative}"
        return f"{reached} More budget is likely to help: {change}."
    change = f"improved {curve.name} by only {gain:.3g}" if gain else f"did not improve {curve.name}"
    if run.record.stop_reason == StopReason.SPACE_EXHAUSTED:
        return f"{reached} More budget cannot help: every design has been tried."
    tried = int((run.estimates.distinct & ~run.record.imported).sum())
    if tried < _FEWEST_A_VARIABLE * (run.task.space.free.sum() + 1):
        lull = f"the last quarter of the run {change}, but it tried only {counted(tried, 'design')}"
        return f"{reached} It is too early to say whether more budget would help: {lull}."
    return f"{reached} More budget is unlikely to help: the last quarter of the run {change}."


def _under_noise(run: Spending) -> str:
    """Lucky values make a best-so-far curve meaningless, so this goes by the verification."""
    estimates = run.estimates
    best = estimates.best
    if not estimates.confirmed[best].any():
        if any(c.equality and estimates.noisy[c.output] for c in run.task.constraints):
            return "No answer is verified. More budget helps only if noisy equalities have wide tolerances."
        if estimates.infeasible[best].any():
            return "No answer is verified. More budget may help, if any design is feasible."
        return (
            "No answer is verified yet. More budget is likely to help: it buys the repeats that verify one."
        )
    chosen = min(row for row in run.record.verifying if estimates.first[row] == best.max())
    reached = f"The answer was reached after {run.share(run.completed_at[chosen])}, and then verified."
    columns = run.task.constraint_outputs
    noise = estimates.stderr[best][:, columns] * np.sqrt(estimates.count[best][:, columns])
    if len(best) > 1:
        return f"{reached} More budget is likely to help: it verifies more designs of the front."
    if (tried := int(estimates.distinct.sum())) < _DESIGNS_A_VARIABLE * (run.task.space.free.sum() + 1):
        return (
            f"{reached} More budget is likely to help: the search has tried only {counted(tried, 'design')}."
        )
    if (-run.task.excess(run.y[best]) < 3 * noise).any():
        return f"{reached} More budget is likely to help a little: more repeats allow narrower margins."
    return f"{reached} More budget is unlikely to help, unless a better optimum lies elsewhere."


def main_curve(run: Spending, points: int = 80) -> Curve | None:
    """The objective, the hypervolume at up to so many `points`, or, with nothing feasible, the violation."""
    task = run.task
    if not run.complete.any():
        return None
    if not run.feasible.any():
        return violation_curve(run)
    if len(task.objectives) > 1:
        if (shortfalls := task.shortfalls(run.y[run.feasible])).min() > 0:
            return Curve.of("the distance from the thresholds", run.completed_at[run.feasible], shortfalls)
        return _volume_curve(run, points)
    output = task.objectives[0].output
    name, values = run.layout.output_names[output], run.y[run.feasible, output]
    return Curve.of(name, run.completed_at[run.feasible], values, task.signs[0])


def violation_curve(run: Spending) -> Curve:
    """The least violation so far."""
    violation = run.task.violation(run.y[run.complete])
    return Curve.of("the least violation", run.completed_at[run.complete], violation)


def _volume_curve(run: Spending, points: int) -> Curve:
    # Imported late, as one objective never needs it and it is slow to load.
    from algorithms.indicators.scaled_hypervolume import ScaledHypervolume

    task, y, times = run.task, run.y, run.completed_at
    best = task.front(y)
    latest = task.minimised(y[best])
    # A front of one design has no range by which to scale the hypervolume.
    worst = latest.max(axis=0) if len(latest) > 1 else np.median(task.minimised(y[run.feasible]), axis=0)
    scale = ScaledHypervolume(task, latest.min(axis=0), worst)
    # Each point sorts a front, so a large one gets few. The points that the outlook quotes are always there.
    count = int(np.clip(_CURVE_WORK / (latest.size * latest.shape[1] ** 2), _FEWEST_POINTS, points))
    first, last = times[run.feasible].min(), times[best].max()
    wanted = [*np.linspace(first, last, count), _LATE * run.total]
    # Each point lies where a call ended, so that no fraction of a call is quoted.
    ends = np.append(0.0, run.spent)
    spent = np.unique(np.clip(ends[np.searchsorted(ends, wanted, "right") - 1], first, last))
    front, volumes = np.empty(0, dtype=int), []
    for since, until in zip([-1.0, *spent[:-1]], spent, strict=True):
        rows = np.union1d(front, np.flatnonzero(run.feasible & (times > since) & (times <= until)))
        front = best if until == last else rows[task.front(y[rows])]
        volumes.append(scale.volume(task.minimised(y[front])))
    return Curve.of("the hypervolume", spent, np.array(volumes), -1.0)

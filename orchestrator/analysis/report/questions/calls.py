"""Report section: which evaluators were called on which designs, and why?"""

from collections import Counter

import numpy as np
from matplotlib.colors import to_rgba_array
from matplotlib.ticker import MaxNLocator

from algorithms.arrays import Ints
from orchestrator.analysis.formatting import amount, counted, duration
from orchestrator.analysis.report import drawing
from orchestrator.analysis.report.data import ReportData
from orchestrator.analysis.report.drawing import GREY, RED, short
from orchestrator.analysis.report.parts import Answer, Cell, Grid, Picture, listed, percent
from orchestrator.analysis.summary import skipped_calls

_MOST_COLUMNS, _MOST_DRAWN, _MOST_COLOURED, _MOST_REASONS = 700, 40, 9, 30


def answer(data: ReportData) -> Answer:
    """The calls by evaluator, by design and by reason."""
    calls = picture(data)
    if calls is None:
        return Answer("No call has ended.")
    result, skipped = data.result, skipped_calls(data.record)
    paid = int(data.record.charged[data.task.costs > 0].sum())
    # A design counts once something was paid for it.
    designs = np.unique(data.design[data.charged & (data.task.costs[data.evaluator] > 0)])
    text = f"The run made {counted(paid, 'paid call')} on {counted(len(designs), 'design')}"
    text += f", at a cost of {amount(result.cost)}."
    if skipped.any():
        text += f" It skipped {counted(int(skipped.sum()), 'call')} on those designs."
    if others := len(np.unique(data.design[data.charged])) - len(designs):
        text += f" {counted(others, 'other design')} had free calls alone."
    note = (
        "Skipped calls are not a measure of cost saved, as a search that called everything would have tried "
        "fewer designs. For every call and its reason: orchestrator export DIR --table calls"
    )
    return Answer(
        text, [calls, _evaluators(data, designs, data.layout.by_evaluator(skipped)), _reasons(data)], note
    )


def picture(data: ReportData) -> Picture | None:
    """Evaluators against designs, coloured by the reason for each call."""
    attempts = np.flatnonzero(data.charged)
    if len(attempts) == 0:
        return None
    given = [data.calls[attempt].reason for attempt in attempts]
    common = dict(Counter(given).most_common(_MOST_COLOURED))
    reasons = [reason for reason in dict.fromkeys(given) if reason in common]
    key = [*zip(reasons, drawing.colours(len(reasons)), strict=True), ("other", GREY), ("failed", RED)]
    numbers = {reason: number for number, reason in enumerate(reasons)}
    kind = np.where(
        data.done[attempts], [numbers.get(reason, len(reasons)) for reason in given], len(key) - 1
    )

    sources = data.layout.sources[: min(data.layout.outputs.called, _MOST_DRAWN)]
    names, design = [source.label for source in sources], data.design[attempts]
    first, width = design.min(), -(-(np.ptp(design) + 1) // _MOST_COLUMNS)
    column, row = (design - first) // width, data.evaluator[attempts]
    counts = np.zeros((len(names), column.max() + 1, len(key)))
    drawn = row < len(names)
    np.add.at(counts, (row[drawn], column[drawn], kind[drawn]), 1)
    image = to_rgba_array([colour for _, colour in key])[counts.argmax(axis=-1)]
    image[..., 3] = np.minimum(counts.sum(axis=-1) / width, 1) ** 0.5

    figure, (axes,) = drawing.panels(1, 1.3 + 0.24 * len(names))
    extent = (first - 0.5, first + image.shape[1] * width - 0.5, len(names) - 0.5, -0.5)
    axes.imshow(image, aspect="auto", interpolation="nearest", extent=extent)
    axes.hlines(np.arange(len(names) + 1) - 0.5, *extent[:2], color="white", linewidth=3)
    axes.set_yticks(range(len(names)), [short(name) for name in names])
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    axes.set_xlabel("design")
    axes.grid(False)
    drawing.legend(figure, [key[number] for number in np.unique(counts.argmax(axis=-1)[counts.any(axis=-1)])])
    caption = "A mark for each call, in the colour of its reason. White is a call that was not made."
    if width > 1:
        caption += f" Each column stands for {width} designs: the commonest reason, paler for fewer calls."
    if not drawn.all():
        caption += f" Only the first {len(names)} evaluators are shown."
    return Picture(figure, caption)


def _evaluators(data: ReportData, designs: Ints, skipped: dict[str, int]) -> Grid:
    rows: list[list[str | Cell]] = []
    for evaluator, (name, calls) in enumerate(data.result.calls.items()):
        own, cost = data.charged & (data.called == evaluator), data.record.study.evaluators[name].cost
        reached = int(np.isin(designs, data.design[own]).sum())
        typical = _call_time(float(np.median((data.ended - data.started)[own]))) if calls else ""
        share = Cell(percent(reached / len(designs)), bar=reached / len(designs)) if len(designs) else Cell()
        rows.append(
            [
                name,
                f"{calls:,}",
                f"{skipped[name]:,}",
                share,
                typical,
                amount(cost),
                amount(calls * cost),
            ]
        )
    header = ["Evaluator", "Calls", "Skipped", "Share of designs", "Median time", "Cost a call", "Cost"]
    return Grid("By evaluator", header, rows, folded=len(rows) > _MOST_DRAWN)


def _call_time(seconds: float) -> str:
    if seconds < 1e-3:
        return "<1 ms"
    return duration(seconds) if seconds >= 1 else f"{1000 * seconds:.0f} ms"


def _reasons(data: ReportData) -> Grid:
    by_reason: dict[str, Counter[int]] = {}
    for attempt in np.flatnonzero(data.charged):
        call = data.calls[attempt]
        by_reason.setdefault(call.reason, Counter())[call.evaluator] += 1
    rows: list[list[str | Cell]] = []
    costs = {
        reason: sum(data.task.costs[evaluator] * count for evaluator, count in calls.items())
        for reason, calls in by_reason.items()
    }
    for reason in sorted(costs, key=lambda reason: -costs[reason])[:_MOST_REASONS]:
        calls, cost = by_reason[reason], costs[reason]
        names = list(dict.fromkeys(data.layout.sources[source].name for source, _ in calls.most_common()))
        share = cost / (data.result.cost or 1)
        rows.append(
            [reason, listed(names, 4), f"{calls.total():,}", amount(cost), Cell(percent(share), bar=share)]
        )
    header = ["Reason", "Evaluators", "Calls", "Cost", "Share of the cost"]
    return Grid("By reason", header, rows, len(by_reason) - len(rows), 2)

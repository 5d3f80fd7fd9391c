"""Report section: what did each worker do, and when?"""

import math
import re

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba_array

from algorithms.arrays import Floats, Ints
from orchestrator.analysis.formatting import counted, duration
from orchestrator.analysis.report import drawing
from orchestrator.analysis.report.data import ReportData
from orchestrator.analysis.report.drawing import BLUE, GREY, INK, RED, short
from orchestrator.analysis.report.parts import Answer, Cell, Grid, Picture, percent
from orchestrator.analysis.trace import utilisation
from orchestrator.storage.format import StopReason
from orchestrator.storage.reader import RunRecord

_MOST_BARS, _MOST_LANES, _MOST_NAMED, _MOST_ROWS = 3_000, 256, 32, 200
_MOMENTS, _INTERVALS = 1_300, 250
_UNITS = (("days", 86_400), ("hours", 3_600), ("minutes", 60), ("seconds", 1))


class _Timeline:
    """The charged `attempts` (a,), each with its `lane` among `workers`. Time between legs is left out."""

    def __init__(self, data: ReportData) -> None:
        self.attempts = np.flatnonzero(data.charged)
        names = [data.record.outcomes[attempt].worker or "unnamed" for attempt in self.attempts]
        self.workers = sorted(set(names), key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(12), name))
        numbers = {name: number for number, name in enumerate(self.workers)}
        self.lane = np.array([numbers[name] for name in names])
        self.started = _running_time(data.record, data.started[self.attempts])
        self.ended = self.started + np.maximum(data.ended - data.started, 0)[self.attempts]
        self.length = max(data.record.seconds, float(self.ended.max()), 1e-3)


def answer(data: ReportData) -> Answer:
    """A timeline of the calls, and how busy the workers were."""
    if not data.charged.any():
        return Answer("No call has ended.")
    record, timeline = data.record, _Timeline(data)
    busy = float((data.ended - data.started)[data.charged].sum())
    share = utilisation(record, busy, float(data.ended[data.charged].max()))
    text = f"{counted(len(timeline.workers), 'worker')} did {duration(busy)} of work"
    text += f" in {duration(record.seconds)}"
    text += "." if math.isnan(share) else f", which used {percent(share)} of the capacity."
    text += f" The search took {duration(sum(ask.seconds for ask in record.asks()))} to choose the calls."
    if record.stop_reason == StopReason.RUNNING:
        text += f" Not shown: {counted(len(record.pending), 'pending call')}."
    return Answer(text, [_picture(data, timeline), _table(timeline)])


def _running_time(record: RunRecord, times: Floats) -> Floats:
    starts = np.array([leg.started for leg in record.legs])
    before = np.cumsum([0.0, *(leg.ended - leg.started for leg in record.legs)])
    leg = np.maximum(np.searchsorted(starts, times, side="right") - 1, 0)
    running: Floats = before[leg] + np.maximum(times - starts[leg], 0)
    return running


def _picture(data: ReportData, timeline: _Timeline) -> Picture:
    unit, size = next((pair for pair in _UNITS if timeline.length >= 3 * pair[1]), _UNITS[-1])
    lanes = min(len(timeline.workers), _MOST_LANES)
    height = min(0.3 + 0.2 * lanes, 4.6)
    figure, (top, bottom) = drawing.panels(2, (height + 2.2) / 2, 1, sharex=True, height_ratios=[height, 1.1])
    names = data.layout.evaluator_names
    key = [*zip(names, drawing.colours(len(names)), strict=True), ("failed", RED)]
    kind = np.where(data.done, data.called, len(names))[timeline.attempts]
    _draw_calls(top, timeline, lanes, to_rgba_array([colour for _, colour in key])[kind], size)
    top.set(ylim=(lanes - 0.5, -0.5), yticks=[], ylabel="" if lanes <= _MOST_NAMED else f"{lanes} workers")
    if lanes <= _MOST_NAMED:
        top.set_yticks(range(lanes), [short(worker, 24) for worker in timeline.workers], size=8)
    top.grid(False)
    _draw_load(bottom, data.record, timeline, size)
    bottom.set(xlim=(0, timeline.length / size), xlabel=f"{unit} of running time")
    resumed = _running_time(data.record, np.array([leg.started for leg in data.record.legs[1:]]))
    top.vlines(resumed / size, -0.5, lanes - 0.5, color=INK, linestyles="dashed", linewidth=0.9)
    drawing.legend(
        figure, [key[number] for number in np.roll(np.unique(kind), int(kind.max() == len(names)))]
    )
    caption = "Above, a bar for each call; below, the busy workers against the capacity."
    caption += " A dashed line marks a resume." * bool(len(resumed))
    caption += f" Only the first {lanes} workers are shown." * (lanes < len(timeline.workers))
    return Picture(figure, caption)


def _draw_calls(axes: Axes, timeline: _Timeline, lanes: int, colours: Floats, size: float) -> None:
    started, ended, lane = timeline.started / size, timeline.ended / size, timeline.lane
    if len(lane) <= _MOST_BARS:
        # A hairline separates two calls, and is also the least width of a bar.
        hairline = timeline.length / size / _MOMENTS
        ended = np.maximum(ended - hairline, started + hairline)
        across = np.column_stack([started, started, ended, ended])
        corners = np.stack([across, lane[:, None] + [-0.4, 0.4, 0.4, -0.4]], axis=-1)
        axes.add_collection(
            PolyCollection(list(corners), facecolors=colours, lw=0, rasterized=len(lane) > 300)
        )
        return
    # More bars than pixels: look at what each worker was doing at each of many moments.
    moments, image = np.linspace(0, timeline.length / size, _MOMENTS), np.zeros((lanes, _MOMENTS, 4))
    by_start = np.argsort(started)
    for row in range(lanes):
        own: Ints = by_start[lane[by_start] == row]
        latest = own[np.maximum(np.searchsorted(started[own], moments, side="right") - 1, 0)]
        image[row] = colours[latest] * ((started[latest] <= moments) & (moments < ended[latest]))[:, None]
    axes.imshow(image, aspect="auto", interpolation="nearest", extent=(0, moments[-1], lanes - 0.5, -0.5))
    if lanes <= _MOST_NAMED:
        axes.hlines(np.arange(lanes + 1) - 0.5, 0, moments[-1], color="white", linewidth=2.5)


def _draw_load(axes: Axes, record: RunRecord, timeline: _Timeline, size: float) -> None:
    edges = np.linspace(0, timeline.length, _INTERVALS + 1)

    def seconds_since(events: Floats) -> Floats:
        """For each edge t, the sum of max(0, t - event)."""
        events = np.sort(events)
        passed = np.searchsorted(events, edges)
        total: Floats = passed * edges - np.concatenate([[0], np.cumsum(events)])[passed]
        return total

    busy = np.diff(seconds_since(timeline.started) - seconds_since(timeline.ended)) / np.diff(edges)
    axes.stairs(busy, edges / size, fill=True, color=BLUE, alpha=0.75)
    if record.capacity:
        times, workers = np.array(record.capacity).T
        changes = np.append(_running_time(record, times), timeline.length) / size
        axes.step(changes, np.append(workers, workers[-1]), where="post", color=GREY)
    axes.set(ylabel="busy", ylim=(0, None))
    axes.yaxis.get_major_locator().set_params(integer=True, nbins=4)  # type: ignore[call-arg]


def _table(timeline: _Timeline) -> Grid:
    calls, busy = np.bincount(timeline.lane), np.bincount(timeline.lane, timeline.ended - timeline.started)
    shares = np.minimum(busy / timeline.length, 1)
    rows: list[list[str | Cell]] = [
        [worker, f"{calls[lane]:,}", duration(busy[lane]), Cell(percent(shares[lane]), bar=shares[lane])]
        for lane, worker in enumerate(timeline.workers[:_MOST_ROWS])
    ]
    header = ["Worker", "Calls", "Busy", "Share of the run"]
    return Grid("By worker", header, rows, len(timeline.workers) - len(rows), folded=True)

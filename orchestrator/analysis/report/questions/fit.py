"""Report section: how well does a curve fit its data, and which variables do the data determine?"""

import numpy as np

from algorithms.arrays import Floats
from orchestrator.analysis.formatting import shown
from orchestrator.analysis.report import drawing
from orchestrator.analysis.report.data import ReportData, thinned
from orchestrator.analysis.report.drawing import BLUE, GREY, INK, MOST_DOTS, dots, short
from orchestrator.analysis.report.identifiability import LEAST_ERROR, identifiability
from orchestrator.analysis.report.parts import Answer, Cell, Grid, Picture, listed, percent
from orchestrator.study.formula import Comparison

_MOST_PANELS, _MOST_CASES, _MOST_DESIGNS, _MOST_VARIABLES = 6, 12, 300, 50
#: A variable is undetermined if its interval reaches this share of its range to each side.
_WIDE = 0.2
_TRADED = 0.9


def answer(data: ReportData) -> Answer | None:
    """None for a study whose objectives compare no vector with data."""
    if data.chosen is None or data.task.formulas is None:
        return None
    best = data.chosen.design
    others = np.setdiff1d(np.flatnonzero(data.complete & data.estimates.distinct), [best])
    rows = np.append(best, others[::-1][:_MOST_DESIGNS])
    found = data.layout.outputs.calculator.comparisons(
        data.record.x[rows], data.y[rows], data.task.objective_outputs
    )
    found = [pair for pair in found if not np.isnan(pair.model[0]).any()]
    if not found:
        return None
    sentences = [
        f"{short(pair.model_name, 60)} differs from {short(pair.data_name, 60)} by "
        f"{np.sqrt(np.mean(drawing.drawable(pair.model[0] - pair.data) ** 2)):.3g} (root mean square)."
        for pair in found[:3]
    ]
    space, x = data.task.space, data.record.x[rows]
    held = space.label | (space.inactive is not None and space.inactive(x[0]))
    columns, unit = np.flatnonzero(space.free & ~held), space.to_unit(x)
    residuals = np.hstack([_residuals(pair) for pair in found])
    usable = (np.abs(residuals) < 1e100).all(axis=1) & (unit == unit[0])[:, held].all(axis=1)
    fixed = np.empty((0, space.dimension))
    if space.equalities is not None:
        fixed = space.equalities.matrix * (space.relaxed(unit[0] + 1e-6) - space.relaxed(unit[0] - 1e-6))
    estimate = None
    if usable[0] and 0 < len(columns) <= _MOST_VARIABLES:
        estimate = identifiability(unit[usable][:, columns], residuals[usable], fixed[:, columns])
    if estimate is None:
        return Answer(" ".join(sentences), [_picture(found)])
    names = [data.layout.columns[column] for column in columns]
    loose = [name for name, width in zip(names, estimate.half_widths, strict=True) if width > _WIDE]
    sentences.append(
        f"The data leave {listed(loose)} undetermined." if loose else "The data determine every variable."
    )
    table: list[list[str | Cell]] = []
    for index, column in enumerate(columns):
        moved = np.tile(unit[0], (2, 1))
        moved[:, column] += estimate.half_widths[index] * np.array([-1, 1])
        low, high = space.relaxed(moved.clip(0, 1))[:, column]
        partners = np.flatnonzero(np.abs(estimate.correlations[index]) > _TRADED)
        verdict = Cell("undetermined", "warn") if names[index] in loose else Cell("determined", "good")
        value = shown(data.layout.flat(data.record.x[best])[column])
        table.append(
            [
                names[index],
                verdict,
                listed([names[p] for p in partners if p != index], 3),
                value,
                f"{low:.3g} to {high:.3g}",
            ]
        )
    note = (
        "The intervals are those of least squares, for independent errors as large as the misfit, and at "
        f"least {percent(LEAST_ERROR)} of the data's range. The slopes come from the designs near the best. "
        f"A variable is undetermined if its interval reaches {percent(_WIDE)} of its range to each side."
    )
    header = ["Variable", "By the data", "Trades against", "Value", "95% interval"]
    return Answer(
        " ".join(sentences), [_picture(found), Grid("The fitted variables", header, table, 0, 3)], note
    )


def _residuals(pair: Comparison) -> Floats:
    """The weighted differences (n, N) over the data's range, so that curves in any units weigh alike."""
    weights = np.abs(pair.weighted) / np.where(
        pair.model != pair.data, np.abs(pair.model - pair.data), np.nan
    )
    weight = np.median(weights[np.isfinite(weights)]) if np.isfinite(weights).any() else 1.0
    size = weight * (np.ptp(pair.data) or np.abs(pair.data).max()) or 1.0
    residuals: Floats = pair.weighted.reshape(len(pair.model), -1) / size
    return residuals


def _picture(found: list[Comparison]) -> Picture:
    figure, panels = drawing.panels(len(found[:_MOST_PANELS]), 3.2, columns=2)
    for axes, pair in zip(panels, found, strict=False):
        entries = thinned(np.arange(len(pair.data)), MOST_DOTS)
        many = len(entries) > 100
        dots(axes, 1.0 * entries, drawing.drawable(pair.data[entries]), GREY if many else INK)
        for curve in drawing.drawable(pair.model[0, :_MOST_CASES]):
            axes.plot(entries, curve[entries], color=BLUE, linewidth=1.5, zorder=3)
        axes.set(title=f"{short(pair.model_name)} and {short(pair.data_name)}", xlabel="entry")
    return Picture(figure, "The line is the best design's curve, and the dots are the data.")

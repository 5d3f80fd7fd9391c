"""Report section: what is the best design, or the front?"""

from itertools import combinations

import numpy as np
from matplotlib.collections import LineCollection

from evaluators.call import Value
from orchestrator.analysis.formatting import counted, pairs, shown
from orchestrator.analysis.noise_text import broken_limits, count_text, output_text, verification_text
from orchestrator.analysis.report import drawing
from orchestrator.analysis.report.data import ReportData, thinned
from orchestrator.analysis.report.drawing import BLUE, GREY, INK, MOST_DOTS, ORANGE, dots, short
from orchestrator.analysis.report.parts import Answer, Block, Cell, Grid, Picture, listed
from orchestrator.analysis.result import Solution

_MOST_ROWS, _UNFOLDED_ROWS = 1_000, 30
_MOST_FRONT_ROWS, _MOST_FRONT_VARIABLES = 100, 12
_MOST_LINES, _MOST_AXES = 400, 20
_NEAR_A_BOUND = 1e-4
_KNEE = "The knee is the design at which a gain in one objective starts to cost most in the others."
_DOMINATED = "#a9c3ee"


def answer(data: ReportData) -> Answer:
    """The best design in full, or the front and its knee."""
    solution = data.chosen
    if solution is None:
        return Answer("No design has every objective and constraint measured.")
    name = f"design {solution.design}{' (imported)' if solution.imported else ''}"
    values = pairs({objective: output_text(solution, objective) for objective in data.objective_names}, 4)
    blocks: list[Block] = [_variables(data, solution), _outputs(data, solution)]
    trust = verification_text(solution)
    if not data.result.feasible:
        if broken := listed(broken_limits(solution)):
            return Answer(
                f"No feasible design was found. The least violating, {name}, breaks {broken}.", blocks, trust
            )
        doubt = f"In doubt at {name}: {listed(solution.in_doubt)}."
        return Answer(f"No design is shown to be feasible. {doubt}", blocks, trust)
    among = counted(int(data.feasible.sum()), "feasible design" if data.task.constraints else "design")
    if solution.uncertainty:
        among = counted(int(data.estimates.confirmed.sum()), "verified design")
        among = among if solution.repeated else counted(int(data.feasible.sum()), "design")
    if len(data.objective_names) == 1:
        return Answer(
            f"The best of {among} is {name}, with {values}.{_on_bounds(data, solution)}", blocks, trust
        )
    return Answer(
        f"The front holds {len(data.best):,} of {among}. Its knee is {name}, with {values}.",
        [*filter(None, [picture(data)]), *blocks, _front_table(data)],
        f"{_KNEE} {trust}".strip(),
    )


def picture(data: ReportData) -> Picture | None:
    """The front of a study that has one."""
    if len(data.objective_names) == 1 or data.chosen is None or not data.result.feasible:
        return None
    return (_scatter if len(data.objective_names) <= 3 else _parallel_axes)(data, data.chosen.design)


def _scatter(data: ReportData, knee: int) -> Picture:
    values = data.y[:, data.task.objective_outputs]
    views = list(combinations(range(values.shape[1]), 2))
    figure, axes = drawing.panels(len(views), 4.4 if len(views) == 1 else 3.5)
    layers = [
        ("infeasible", np.flatnonzero(data.complete & ~data.feasible), GREY, 10),
        (
            "not chosen" if data.task.front_size else "dominated",
            np.setdiff1d(np.flatnonzero(data.feasible), data.best),
            _DOMINATED,
            14,
        ),
        ("front", data.best, BLUE, 24),
        ("knee", np.array([knee]), ORANGE, 90),
    ]
    limits = [
        drawing.view_range(column[data.complete & data.inliers(output)], column[data.best])
        for output, column in zip(data.task.objective_outputs, values.T, strict=True)
    ]
    for panel, (across, up) in zip(axes, views, strict=True):
        for _, rows, colour, size in layers:
            drawn = values[thinned(rows, MOST_DOTS)]
            dots(panel, drawn[:, across], drawn[:, up], colour, size)
        panel.set(xlim=limits[across], ylim=limits[up], xlabel=_goal(data, across), ylabel=_goal(data, up))
    drawing.legend(figure, [(name, colour) for name, rows, colour, _ in reversed(layers) if len(rows)])
    return Picture(figure, "Designs with every objective and constraint measured.")


def _parallel_axes(data: ReportData, knee: int) -> Picture:
    task, names = data.task, data.objective_names[:_MOST_AXES]
    front = drawing.drawable(task.minimised(data.y[data.best])[:, : len(names)])
    best, worst = front.min(axis=0), front.max(axis=0)
    height = np.where(worst > best, (front - best) / (worst - best), 0.5)
    lines = np.stack([np.broadcast_to(np.arange(len(names)), height.shape), height], axis=-1)
    drawn = lines[thinned(np.arange(len(lines)), _MOST_LINES)]
    figure, (axes,) = drawing.panels(1, 4.2)
    opacity = float(np.clip(4 / len(drawn) ** 0.6, 0.1, 0.8))
    axes.add_collection(
        LineCollection(list(drawn), colors=BLUE, alpha=opacity, linewidths=0.9, rasterized=True)
    )
    axes.plot(*lines[data.best == knee][0].T, color=ORANGE, linewidth=2.5)
    for position, sign in enumerate(task.signs[: len(names)]):
        axes.plot([position] * 2, [0, 1], color=INK, linewidth=0.7)
        for level, end in ((-0.04, best), (1.04, worst)):
            axes.text(position, level, f"{end[position] * sign + 0:.3g}", ha="center", va="center", size=8)
    slanted = sum(len(short(name)) + 2 for name in names) > 110
    labels = [short(name) for name in names]
    axes.set_xticks(range(len(names)), labels, rotation=30 * slanted, ha="right" if slanted else "center")
    axes.set_yticks([0, 1], ["best", "worst"])
    axes.set(xlim=(-0.4, len(names) - 0.6), ylim=(-0.09, 1.09), frame_on=False)
    axes.tick_params(length=0, labelcolor=INK)
    axes.grid(False)
    drawing.legend(figure, {"front": BLUE, "knee": ORANGE})
    caption = "A line for each design of the front; lower is better on every axis."
    if len(drawn) < len(lines):
        caption += f" {len(drawn)} of the {len(lines):,} are drawn."
    if len(names) < len(data.objective_names):
        caption += f" Only the first {len(names)} objectives are shown."
    return Picture(figure, caption)


def _goal(data: ReportData, objective: int) -> str:
    direction = "maximize" if data.task.objectives[objective].maximize else "minimize"
    return f"{short(data.objective_names[objective])} ({direction})"


def _on_bounds(data: ReportData, solution: Solution) -> str:
    space = data.task.space
    unit = space.to_unit(data.record.x[solution.design])
    on_a_bound = space.free & ~space.label & ~space.sparse & (abs(unit - 0.5) > 0.5 - _NEAR_A_BOUND)
    names = [data.layout.columns[column] for column in np.flatnonzero(on_a_bound)]
    return f" It lies on a bound in {listed(names, 8)}." if names else ""


def _variables(data: ReportData, solution: Solution) -> Grid:
    layout, space, x = data.layout, data.task.space, data.record.x[solution.design]
    values, unit = layout.flat(x), space.to_unit(x)
    columns = np.flatnonzero(~space.sparse | (x != 0))
    rows: list[list[str | Cell]] = []
    for column in columns[:_MOST_ROWS]:
        place: list[str | Cell] = ["", "", ""]
        if space.free[column] and not space.label[column]:
            place = [shown(space.lower[column]), Cell(mark=unit[column]), shown(space.upper[column])]
        rows.append([layout.columns[column], shown(values[column]), *place])
    title = f"Variables of design {solution.design}"
    if len(columns) < len(x):
        title += f", without the {len(x) - len(columns):,} sparse ones that are 0"
    header = ["Variable", "Value", "Low", "Place in its range", "High"]
    return Grid(title, header, rows, len(columns) - len(rows), folded=len(rows) > _UNFOLDED_ROWS)


def _outputs(data: ReportData, solution: Solution) -> Grid:
    rows = []
    layout = data.layout
    entries = {layout.output_names[column] for column in layout.outputs.entries}
    names = [name for name in solution.outputs if name not in entries]
    for name in names[:_MOST_ROWS]:
        roles = ["objective"] * (name in data.objective_names) + ["constraint"] * (name in solution.margins)
        rows.append([name, ", ".join(roles), output_text(solution, name)])
        rows[-1] += [count_text(solution, name)] * bool(solution.uncertainty)
    title, header = f"Outputs of design {solution.design}", ["Output", "Role", "Value"]
    header += ["Rests on"] * bool(solution.uncertainty)
    return Grid(title, header, rows, len(names) - len(rows), 2, folded=len(rows) > 6)


def _front_table(data: ReportData) -> Grid:
    best, columns = data.result.best, data.layout.columns[:_MOST_FRONT_VARIABLES]
    rows = []
    for index in thinned(np.arange(len(best)), _MOST_FRONT_ROWS):
        solution = best[index]
        values: list[Value] = [output_text(solution, name) for name in data.objective_names]
        values += data.layout.flat(data.record.x[solution.design])[: len(columns)]
        rows.append([f"{solution.design}{' (knee)' if solution.knee else ''}", *map(shown, values)])
    header = ["Design", *data.objective_names, *columns]
    return Grid("The front", header, rows, len(best) - len(rows), folded=True)

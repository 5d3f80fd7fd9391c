"""Report section: which constraints are active at the best designs?"""

from dataclasses import dataclass

import numpy as np

from algorithms.arrays import Floats
from algorithms.task import Constraint
from orchestrator.analysis.noise_text import output_text
from orchestrator.analysis.report import drawing
from orchestrator.analysis.report.data import ReportData, thinned
from orchestrator.analysis.report.drawing import GREEN, INK, RED, dots, short
from orchestrator.analysis.report.parts import Answer, Cell, Grid, Picture, listed, percent
from orchestrator.analysis.summary import limits_text

_BINDING_MARGIN = 0.03
_MOST_ROWS, _MOST_DRAWN, _DOTS_A_ROW = 200, 24, 400
_AXIS_LIMIT = 1.5


@dataclass(frozen=True)
class _ConstraintState:
    """One constraint. `margins` (m,) are of all measured values and `at_best` (B,) of the best designs.

    Both are in units of the spread of the measured values, and negative where it is broken.
    """

    name: str
    constraint: Constraint
    margins: Floats
    at_best: Floats
    in_doubt: bool
    binding_margin: float

    @property
    def is_broken(self) -> bool:
        return bool((self.at_best < 0).any()) and not self.in_doubt

    @property
    def binding_share(self) -> float:
        binds = (self.at_best >= 0) & ((self.at_best <= self.binding_margin) | self.constraint.equality)
        return float(binds.mean()) if len(binds) else 0.0

    @property
    def met_share(self) -> float:
        return float(np.mean(self.margins >= 0)) if len(self.margins) else 1.0


def answer(data: ReportData) -> Answer:
    """The constraints that limit the best design, and how often each was met."""
    if not data.task.constraints:
        return Answer("The study has no constraints.")
    states = _states(data)
    if not any(len(state.margins) for state in states):
        return Answer("No constraint has been measured.")
    broken = [state.name for state in states if state.is_broken]
    binding = [state.name for state in states if state.binding_share]
    place = "on the front" if len(data.best) > 1 else "at the best design"
    if data.chosen is None:
        text = "That cannot be said until a design is complete."
    elif broken:
        text = f"The least violating design breaks {listed(broken)}."
    elif in_doubt := [state.name for state in states if state.in_doubt]:
        text = f"In doubt {place}: {listed(in_doubt)}."
    elif binding:
        text = f"{listed(binding)} {'binds' if len(binding) == 1 else 'bind'} {place}."
    else:
        text = f"None binds {place}; the nearest to its limit is {states[0].name}."
    hardest = min(states, key=lambda state: state.met_share)
    if hardest.met_share < 1:
        text += f" The hardest is {hardest.name}, met in {percent(hardest.met_share)} of its measurements."
    note = (
        f"A constraint binds if it is an equality, or if its margin is within {_BINDING_MARGIN:.0%} of the "
        "spread of its measured values (5th to 95th percentile)."
    )
    note += " A noisy one also binds within two standard deviations of its noise." * bool(
        data.estimates.noisy.any()
    )
    return Answer(text, [_table(data, states), _picture(states)], note)


def _states(data: ReportData) -> list[_ConstraintState]:
    """The tightest first. Of one with cases or entries, the one that limits it."""
    task, states = data.task, []
    every_margin = drawing.drawable(-task.excess(data.y))
    estimates, in_doubt = data.estimates, np.array(data.estimates.in_doubt[data.best].any(axis=0)).tolist()
    noise = np.nan_to_num(estimates.stderr[data.best] * np.sqrt(estimates.count[data.best])).max(
        axis=0, initial=0
    )
    judged = data.y[data.chosen.design] if data.chosen else np.fmax.reduce(data.y, initial=np.nan)
    for index in data.layout.limiting(judged).values():
        constraint, margins, doubt = task.constraints[index], every_margin[:, index], in_doubt[index]
        measured = margins[~np.isnan(margins)]
        spread = data.spread(constraint.output) or float(abs(measured).max(initial=0.0)) or 1.0
        name = data.layout.output_names[constraint.output]
        binding = max(_BINDING_MARGIN, 2 * noise[constraint.output] / spread)
        states.append(
            _ConstraintState(name, constraint, measured / spread, margins[data.best] / spread, doubt, binding)
        )
    return sorted(states, key=lambda s: (-s.is_broken, -s.binding_share, s.at_best.min(initial=np.inf)))


def _table(data: ReportData, states: list[_ConstraintState]) -> Grid:
    solution, rows = data.chosen, list[list[str | Cell]]()
    for state in states[:_MOST_ROWS]:
        name, measured = state.name, len(state.margins)
        verdict, at_best = Cell(), ["", ""]
        if solution is not None:
            at_best = [output_text(solution, name), f"{solution.margins[name]:.3g}"]
            verdict = Cell("broken", "bad") if state.is_broken else Cell("slack", "quiet")
        if share := state.binding_share:
            verdict = Cell(f"binds on {percent(share)}" if len(data.best) > 1 else "binds", "warn")
        if state.in_doubt:
            verdict = Cell("in doubt", "warn")
        met = Cell(percent(state.met_share), bar=state.met_share) if measured else Cell()
        rows.append([name, verdict, limits_text(state.constraint), *at_best, f"{measured:,}", met])
    at = f"At design {solution.design}" if solution else "At the best"
    header = ["Constraint", "State", "Limit", at, "Margin", "Values measured", "Of which met"]
    return Grid("", header, rows, len(states) - len(rows), 2, folded=len(rows) > 40)


def _picture(states: list[_ConstraintState]) -> Picture:
    drawn, rng = states[:_MOST_DRAWN], np.random.default_rng(0)
    figure, (axes,) = drawing.panels(1, 1.1 + 0.3 * len(drawn))
    margins = [s.margins[thinned(np.arange(len(s.margins)), _DOTS_A_ROW)] for s in drawn]
    best = [s.at_best[thinned(np.arange(len(s.at_best)), 50)] for s in drawn]
    across = np.clip(np.concatenate(margins), -_AXIS_LIMIT, _AXIS_LIMIT)
    down = np.repeat(np.arange(len(drawn)), list(map(len, margins))) + rng.uniform(-0.27, 0.27, len(across))
    for side, colour in ((across >= 0, GREEN), (across < 0, RED)):
        dots(axes, across[side], down[side], colour, 12, alpha=0.45)
    rows = np.repeat(np.arange(len(drawn)), list(map(len, best)))
    axes.plot(
        np.clip(np.concatenate(best), -_AXIS_LIMIT, _AXIS_LIMIT), rows, "D", color=INK, mec="white", ms=6
    )
    axes.axvline(0, color=INK, linewidth=0.8, zorder=1)
    axes.set_yticks(range(len(drawn)), [short(state.name) for state in drawn])
    axes.set(ylim=(len(drawn) - 0.5, -0.5), xlabel="margin, in spreads of the measured values")
    axes.grid(False, axis="y")
    diamonds = {"front" if len(rows) > len(drawn) else "best design": INK} if len(rows) else {}
    drawing.legend(figure, {"met": GREEN, "broken": RED} | diamonds)
    return Picture(
        figure, f"Each dot is a measured value. Those beyond {_AXIS_LIMIT} spreads lie at the edge."
    )

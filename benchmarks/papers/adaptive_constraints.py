"""The figures on the page about adaptive constraint evaluation that a bench's own table lacks.

    python -m benchmarks.papers.adaptive_constraints claims FOLDER [--set KEY=VALUE ...]
    python -m benchmarks.papers.adaptive_constraints belleville [--seeds 5] [--designs 300]

`claims` reads a bench of the protocol, with the same --set as it ran with, and compares its errors in pairs.
`belleville` takes away that spring's pole and long tails, to see whether they keep it from being solved.
"""

import argparse
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from algorithms.arrays import Floats
from algorithms.history import Allowance
from benchmarks.tables import Table, print_table
from evaluators import problems
from evaluators.problems.base import Values
from orchestrator.bench.cell import CellResult
from orchestrator.bench.comparison import compare, rank_sum
from orchestrator.bench.plan import Plan, plan_bench
from orchestrator.bench.simulation import problem_outputs, problem_task, simulate
from orchestrator.bench.store import load_results

PROTOCOL = Path(__file__).parents[1] / "protocols" / "adaptive-constraints.yaml"
#: CEC 2006 counts a problem as solved at this error. Smaller ones are raised to it, and so tie.
SOLVED = 1e-4
_FIRST = "d-sa-c2ode"
_CLAIMS = [(_FIRST, "sa-c2ode"), ("d-gpeme-ch", "gpeme-ch"), (_FIRST, "c2ode"), ("d-gpeme-ch", "c2ode")]
_RESAMPLES = 2_000
# The share by which the spring's two diameters differ at most, for a design to count as at the pole.
_NEAR_POLE = 0.02

#: For each column and problem, a figure of each run. It is infinite for a run that has none.
Figures = Mapping[str, Mapping[str, Floats]]


def error(run: CellResult, best_known: float) -> float:
    """The best feasible value less the best known."""
    return math.inf if run.value is None else max(run.value - best_known, SOLVED)


def cost_to_solve(run: CellResult, best_known: float) -> float:
    """The cost at the first checkpoint with an error of at most `SOLVED`."""
    solved = (cost for cost, value in run.curve if value is not None and value - best_known <= SOLVED)
    return next(solved, math.inf)


def ratio(ours: Mapping[str, Floats], theirs: Mapping[str, Floats]) -> str:
    """The geometric mean over runs and over the problems where all are finite, with a bootstrap interval."""
    shared = [name for name in ours if name in theirs and np.isfinite([*ours[name], *theirs[name]]).all()]
    if not shared:
        return ""
    rng = np.random.default_rng(0)

    def log_means(values: Floats) -> Floats:
        resampled = rng.choice(values, (_RESAMPLES, len(values)))
        means: Floats = np.log(np.vstack([values, resampled])).mean(axis=1)
        return means

    measured, *resampled = np.exp(
        np.mean([log_means(ours[n]) - log_means(theirs[n]) for n in shared], axis=0)
    )
    low, high = np.quantile(resampled, [0.025, 0.975])
    return f"{measured:.3g} ({low:.3g} to {high:.3g}) on {len(shared)}"


def pair_table(errors: Figures, costs: Figures) -> Table:
    """Each of the paper's comparisons, and every other column against the first."""
    claimed = {column for pair in _CLAIMS for column in pair} - {"d-gpeme-ch"}
    table = [["algorithm", "against", "error", "cost to solve", "better / worse / not told apart"]]
    for first, second in [*_CLAIMS, *((column, _FIRST) for column in errors if column not in claimed)]:
        ours, theirs = errors[first], errors[second]
        if marks := Counter(rank_sum(list(ours[n]), list(theirs[n]))[0] for n in ours if n in theirs):
            figures = ratio(ours, theirs), ratio(costs[first], costs[second])
            table.append([first, second, *figures, "{better} / {worse} / {same}".format_map(marks)])
    return table


def error_table(plan: Plan, errors: Figures) -> Table:
    """The median error, and in brackets the runs that found a feasible design if some did not."""
    columns = [column for column in errors if errors[column]]
    rows = [row.label for row in plan.rows if any(row.label in errors[column] for column in columns)]
    lines = [[row, *(_median(errors[column].get(row, np.empty(0))) for column in columns)] for row in rows]
    return [["problem", *columns], *lines]


def _median(values: Floats) -> str:
    found = values[np.isfinite(values)]
    if len(found) == 0:
        return "none" if len(values) else ""
    median = float(np.median(found))
    return ("solved" if median == SOLVED else f"{median:.3g}") + f" ({len(found)})" * (
        len(found) < len(values)
    )


def claims(folder: Path, overrides: Sequence[str]) -> list[Table]:
    """The errors of the runs in a bench's folder, and their comparison."""
    plan = plan_bench(PROTOCOL, overrides)
    samples = compare(plan, load_results(folder, plan.cells)).samples
    errors: dict[str, dict[str, Floats]] = {column: {} for column in plan.columns}
    costs: dict[str, dict[str, Floats]] = {column: {} for column in plan.columns}
    for row in plan.rows:
        for column, sample in samples[row.label].items():
            if (runs := sample.runs.values()) and (best_known := row.problem.best_known) is not None:
                errors[column][row.label] = np.array([error(run, best_known) for run in runs])
                costs[column][row.label] = np.array([cost_to_solve(run, best_known) for run in runs])
    return [error_table(plan, errors), pair_table(errors, costs)]


def belleville(seeds: int, designs: int) -> Table:
    """The spring's stress and load have a pole where its diameters, x3 and x4, are equal."""
    spring = problems.get("belleville_spring")

    def logarithmic(x: Floats) -> Values:
        f, g, h = spring.function(x)
        return f, np.arcsinh(g), h

    # The optimum has the diameters 10.03 and 12.01.
    apart = replace(spring, lower=np.append(spring.lower[:3], 11.5), upper=spring.upper.copy())
    apart.upper[2] = 10.5
    changes = {
        "none": spring,
        "constraints on a signed log scale": replace(spring, function=logarithmic),
        "bounds that leave out the pole": apart,
        "both": replace(apart, function=logarithmic),
    }
    table = [["change", "median error", "designs chosen at the pole"]]
    initial = min(300, designs * 3 // 10)
    for change, problem in changes.items():
        task, outputs, best, at_pole = problem_task(problem), problem_outputs(problem), [], []
        for seed in range(1, seeds + 1):
            allowance = Allowance(calls=designs * len(task.evaluators))
            run = simulate(task, outputs, _FIRST, allowance, seed=seed, settings={"initial": initial})
            y, chosen = run.history.y, run.history.x[initial:]
            best.append(y[task.feasible(y), 0].min(initial=math.inf) - (spring.best_known or 0.0))
            at_pole.append(np.mean(np.abs(chosen[:, 3] / chosen[:, 2] - 1) < _NEAR_POLE))
        table.append([change, _median(np.maximum(best, SOLVED)), f"{100 * np.mean(at_pole):.0f} %"])
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parts = parser.add_subparsers(dest="part", required=True)
    of_bench, of_spring = parts.add_parser("claims"), parts.add_parser("belleville")
    of_bench.add_argument("folder", type=Path)
    of_bench.add_argument("--set", action="append", default=[])
    of_spring.add_argument("--seeds", type=int, default=5)
    of_spring.add_argument("--designs", type=int, default=300)
    arguments = parser.parse_args()
    if arguments.part == "belleville":
        print_table(belleville(arguments.seeds, arguments.designs))
        return
    tables = claims(arguments.folder, arguments.set)
    if len(tables[0]) == 1:
        parser.error(f"{arguments.folder} has no runs of the protocol with these --set")
    for table in tables:
        print_table(table)


if __name__ == "__main__":
    main()

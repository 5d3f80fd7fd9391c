"""Summarises the results of `orchestrator bench` as the manual's pages on the papers do.

    python -m benchmarks.ratios runs/bench-cdnnea

It prints the first algorithm's mean over the published mean for each problem that has one, and for each pair
of algorithms the number of problems on which the first has the better or the worse mean. A last table has the
geometric means of the ratios, with 95 % intervals from resampling the seeds of each problem.
"""

import argparse
import csv
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

import numpy as np

from algorithms.arrays import Floats
from benchmarks.tables import Table, print_table

#: A mean reproduces the published one if it is worse by no more than this factor.
TOLERANCE = 1.25
#: Means that agree to this many significant digits are a tie.
DIGITS = 6
_RESAMPLES = 2_000

#: A line of `table.csv`, for one algorithm on one problem, or of `runs.csv`, for one run.
Line = dict[str, str]


def read_lines(folder: Path, name: str = "table.csv") -> list[Line]:
    """A table that a bench wrote to its folder."""
    with (folder / name).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def ratio_table(lines: Sequence[Line], algorithm: str) -> Table:
    """The algorithm's mean over the published one, and whether it is within the tolerance or better."""
    table = [["problem", "runs", algorithm, "published", "ratio", f"within {TOLERANCE}"]]
    for line in lines:
        if line["algorithm"] == algorithm and line["mean"] and float(line["published"] or 0) > 0:
            mean, published = float(line["mean"]), float(line["published"])
            ratio = mean / published
            within = ratio >= 1 / TOLERANCE if line["indicator"] == "hypervolume" else ratio <= TOLERANCE
            figures = [f"{mean:.4g}", f"{published:.4g}", f"{ratio:.2f}"]
            table.append([line["problem"], line["runs"], *figures, "yes" if within else "no"])
    return table


def pair_table(lines: Sequence[Line]) -> Table:
    """Wins and losses by the share of runs with a feasible design, then by the mean. No significance test."""
    ranks: dict[str, dict[str, tuple[float, float]]] = {}
    for line in lines:
        sign = -1 if line["indicator"] == "hypervolume" else 1
        mean = float(f"{float(line['mean'] or 0):.{DIGITS}g}")
        feasible = int(line["feasible_runs"]) / int(line["runs"])
        ranks.setdefault(line["algorithm"], {})[line["problem"]] = (-feasible, sign * mean)
    table = [["algorithm", "against", "problems", "better on", "worse on"]]
    for first, second in combinations(ranks, 2):
        pairs = [(rank, ranks[second][name]) for name, rank in ranks[first].items() if name in ranks[second]]
        counts = len(pairs), sum(a < b for a, b in pairs), sum(a > b for a, b in pairs)
        table.append([first, second, *map(str, counts)])
    return table


def summary_table(lines: Sequence[Line], runs: Sequence[Line]) -> Table:
    """Each algorithm over the published means and over the first algorithm, and its marks against the first.

    A ratio covers the problems on which both means are positive.
    """
    rng, values = np.random.default_rng(0), defaultdict(list)
    for run in runs:
        if run["value"]:
            values[run["algorithm"], run["problem"]].append(float(run["value"]))
    means: dict[str, dict[str, Floats]] = defaultdict(dict)
    for (algorithm, problem), own in values.items():
        if min(own) >= 0 < max(own):
            resampled = rng.choice(own, (_RESAMPLES, len(own))).mean(axis=1)
            means[algorithm][problem] = np.append(np.mean(own), resampled)
    published = {line["problem"]: np.array([float(line["published"] or 0)]) for line in lines}
    first = lines[0]["algorithm"]
    table = [["algorithm", "over published", f"over {first}", "better / worse / not told apart"]]
    for algorithm in dict.fromkeys(line["algorithm"] for line in lines):
        marks = Counter(line["verdict"] for line in lines if line["algorithm"] == algorithm)
        against = [_ratio(means[algorithm], means[first]), "{better} / {worse} / {same}".format_map(marks)]
        table.append(
            [algorithm, _ratio(means[algorithm], published), *(against, ["", ""])[algorithm == first]]
        )
    return table


def _ratio(means: dict[str, Floats], others: dict[str, Floats]) -> str:
    """The geometric mean over problems. The first entry of each array is measured, the rest resampled."""
    shared = [problem for problem in means if problem in others and others[problem][0] > 0]
    if not shared:
        return ""
    logs = [np.log(means[problem] + 1e-300) - np.log(others[problem] + 1e-300) for problem in shared]
    measured, *resampled = np.exp(np.mean(logs, axis=0))
    low, high = np.quantile(resampled, [0.025, 0.975])
    # Single seeds give nothing to resample.
    return f"{measured:.3g}{f' ({low:.3g} to {high:.3g})' * bool(low < high)} on {len(shared)}"


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.ratios", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="where `orchestrator bench` wrote its results")
    folder = parser.parse_args().folder
    if not (folder / "table.csv").is_file() or not (lines := read_lines(folder)):
        parser.error(f"{folder} has no results; run `orchestrator bench` first")
    ratios, pairs = ratio_table(lines, lines[0]["algorithm"]), pair_table(lines)
    if rows := ratios[1:]:
        print_table(ratios)
        within = sum(row[-1] == "yes" for row in rows)
        print(f"{within} of {len(rows)} are within {TOLERANCE} times the published mean, or better.\n")
    if pairs[1:]:
        print_table(pairs)
    print_table(summary_table(lines, read_lines(folder, "runs.csv")))


if __name__ == "__main__":
    main()

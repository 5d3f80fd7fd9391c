"""The results of a bench, side by side: means, deviations and Wilcoxon rank-sum verdicts."""

import math
import statistics
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from scipy.stats import mannwhitneyu

from orchestrator.bench.cell import CellResult, Row
from orchestrator.bench.plan import Plan

SIGNIFICANCE = 0.05
Verdict = Literal["better", "worse", "same"]


@dataclass
class Sample:
    """The finished runs, by seed, of one algorithm on one problem.

    `verdict` and `p_value` compare it with the first algorithm that accepts the problem.
    """

    runs: dict[int, CellResult] = field(default_factory=dict)
    verdict: Verdict | None = None
    p_value: float | None = None

    @property
    def values(self) -> list[float]:
        """The indicator of each run that found a feasible design."""
        return [run.value for run in self.runs.values() if run.value is not None]

    @property
    def mean(self) -> float | None:
        """The mean of `values`."""
        return statistics.fmean(self.values) if self.values else None

    @property
    def deviation(self) -> float | None:
        """The sample standard deviation of `values`."""
        return statistics.stdev(self.values) if len(self.values) > 1 else None

    def losses(self, row: Row) -> list[float]:
        """For ranking: lower is better, and a run with nothing feasible is worse than any other."""
        sign = -1 if row.higher_is_better else 1
        return [math.inf if run.value is None else sign * run.value for run in self.runs.values()]


@dataclass(frozen=True)
class Comparison:
    """`samples[row label][column]` holds every algorithm that takes the row's problem."""

    plan: Plan
    samples: dict[str, dict[str, Sample]]

    @property
    def rows(self) -> list[Row]:
        """The problems that have a finished run."""
        return [
            row for row in self.plan.rows if any(sample.runs for sample in self.samples[row.label].values())
        ]

    @property
    def columns(self) -> list[str]:
        """The algorithms that have a finished run."""
        ran = {column for row in self.samples.values() for column, sample in row.items() if sample.runs}
        return [column for column in self.plan.columns if column in ran]

    def best_columns(self, row: Row) -> list[str]:
        """The columns with the best mean, among those that found a feasible design most often."""
        sign = -1 if row.higher_is_better else 1
        ranks = {
            column: (-len(sample.values) / len(sample.runs), sign * sample.mean)
            for column, sample in self.samples[row.label].items()
            if sample.mean is not None
        }
        return [column for column in ranks if ranks[column] == min(ranks.values())]


def compare(plan: Plan, results: Mapping[str, CellResult]) -> Comparison:
    """Compare the finished runs. `results` is by cell key, and may lack cells."""
    samples: dict[str, dict[str, Sample]] = {row.label: {} for row in plan.rows}
    for cell in plan.cells:
        sample = samples[cell.row.label].setdefault(cell.column, Sample())
        if cell.key in results:
            sample.runs[cell.seed] = results[cell.key]
    for row in plan.rows:
        first, *others = samples[row.label].values()
        for sample in others:
            if sample.runs and first.runs:
                sample.verdict, sample.p_value = rank_sum(sample.losses(row), first.losses(row))
    return Comparison(plan, samples)


def rank_sum(losses: list[float], baseline: list[float]) -> tuple[Verdict, float]:
    """The verdict on `losses` against `baseline` in a two-sided Wilcoxon rank-sum test, and its p-value."""
    if len({*losses, *baseline}) == 1:
        return "same", 1.0
    test = mannwhitneyu(losses, baseline)
    if test.pvalue >= SIGNIFICANCE:
        return "same", float(test.pvalue)
    return "better" if test.statistic < len(losses) * len(baseline) / 2 else "worse", float(test.pvalue)

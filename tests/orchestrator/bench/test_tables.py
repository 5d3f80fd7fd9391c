"""Statistics, tables and plots of given results."""

import csv
import io

import numpy as np
import pytest

from orchestrator.bench import tables
from orchestrator.bench.cell import CellResult
from orchestrator.bench.comparison import compare, rank_sum
from orchestrator.bench.plots import convergence_figure, convergence_pages, quartiles
from tests.orchestrator.bench.small_bench import small_plan


def compared(first, second, **keys):
    plan = small_plan(seeds=len(first), **keys)
    results = {}
    for cell in plan.cells:
        values = (first, second)[plan.columns.index(cell.column)]
        if cell.seed <= len(values):
            value, calls = values[cell.seed - 1], [21] * len(cell.row.costs)
            results[cell.key] = CellResult(
                value, [(10, None), (21, value)], calls, 21, 21, 1, "budget", 0.1, 0.1
            )
    return compare(plan, results)


def entries(comparison, line=4):
    return [entry.strip() for entry in tables.markdown(comparison).splitlines()[line].split("|")[4:-1]]


def test_the_rank_sum_test_is_exact_for_small_samples():
    # A clean sweep is 2 of the 70 ways to split eight ranks in half.
    assert rank_sum([1, 2, 3, 4], [5, 6, 7, 8]) == ("better", pytest.approx(2 / 70))
    assert rank_sum([5, 6, 7, 8], [1, 2, 3, 4])[0] == "worse"
    assert rank_sum([1, 2, 3], [4, 5, 6]) == ("same", pytest.approx(0.1))
    assert rank_sum([np.inf] * 5, [np.inf] * 5) == ("same", 1)


def test_mean_deviation_mark_and_published_mean():
    comparison = compared([5, 6, 7, 8], [1, 2, 3, 4], problems={"name": "IMF1", "published": 3})
    assert entries(comparison) == ["6.5000e+00 (1.29e+00)", "**2.5000e+00 (1.29e+00)** +", "3.0000e+00"]
    assert entries(comparison, 5) == ["", "1 / 0 / 0", ""]
    line = list(csv.DictReader(io.StringIO(tables.summary_csv(comparison))))[1]
    assert (line["mean"], line["verdict"], line["published"]) == ("2.5", "better", "3.0")


def test_a_larger_hypervolume_is_better():
    comparison = compared([5, 6, 7, 8], [1, 2, 3, 4], indicator="hypervolume")
    assert entries(comparison) == ["**6.5000e+00 (1.29e+00)**", "2.5000e+00 (1.29e+00) -"]


def test_one_lucky_feasible_run_does_not_lead():
    comparison = compared([5] * 10, [1] + [None] * 9, problems="g06")
    assert entries(comparison) == ["**5.0000e+00 (0.00e+00)**", "1.0000e+00 - [1 of 10 feasible]"]


def test_missing_runs_and_too_few_seeds_are_said():
    comparison = compared([None, None], [1])
    assert entries(comparison) == ["none feasible", "**1.0000e+00** = [1 of 2 seeds]"]
    assert "takes 4 seeds or more" in tables.markdown(comparison)


def test_labels_stay_text():
    algorithms = [{"name": "random", "label": "=1+1"}, {"name": "nsga2", "label": "<b>|$\\x$"}]
    comparison = compared([1], [2], algorithms=algorithms, problems={"name": "IMF1", "label": "$\\y$"})
    assert r"\<b\>\|\$\\x\$" in tables.markdown(comparison)
    assert ",'=1+1," in tables.summary_csv(comparison) and ",'=1+1," in tables.runs_csv(comparison)
    assert convergence_pages(comparison)["convergence.png"].startswith(b"\x89PNG")


def test_the_plot_draws_medians_once_most_runs_are_feasible():
    comparison = compared(
        [1, 2, 3, 4, 50], [1, 2, None, None, None], problems={"name": "IMF1", "published": 7}
    )
    (row,) = comparison.rows
    costs, values = quartiles(comparison.samples[row.label]["random"], row)
    np.testing.assert_array_equal([costs, *values], [[10, 21], [np.nan, 2], [np.nan, 3], [np.nan, 4]])
    figure = convergence_figure(comparison, [row])
    np.testing.assert_array_equal([line.get_ydata()[-1] for line in figure.axes[0].lines], [3, np.nan, 7])
    assert [text.get_text() for text in figure.legends[0].texts] == ["random", "nsga2", "published"]


def test_an_algorithm_without_a_finished_run_has_no_column():
    comparison = compared([5, 6], [])
    assert entries(comparison, 2) == comparison.plan.columns[:1]
    assert "Wilcoxon" not in tables.markdown(comparison)

"""The summary of a bench against published means."""

import pytest

from benchmarks import ratios
from orchestrator.bench.plan import plan_bench
from orchestrator.bench.running import run_bench
from tests.orchestrator.bench.small_bench import SMALL, small_plan


def line(algorithm, problem, mean, feasible_runs="5", indicator="best", published=""):
    return {
        "algorithm": algorithm,
        "problem": problem,
        "mean": mean,
        "runs": "5",
        "feasible_runs": feasible_runs,
        "indicator": indicator,
        "published": published,
    }


def test_the_ratios_of_a_real_bench(tmp_path, monkeypatch, capsys):
    problems = {"name": ["IMF1", "IMF2", "IMF3"], "n_var": 3, "published": [0.01, 100, None]}
    samples = run_bench(small_plan(problems=problems), tmp_path).comparison.samples
    monkeypatch.setattr("sys.argv", ["ratios", str(tmp_path)])
    ratios.main()
    printed = capsys.readouterr().out
    assert f"| 0.01 | {samples['IMF1 M=2 D=3']['random'].mean / 0.01:.2f} | no |" in printed
    assert "1 of 2 are within 1.25" in printed
    assert "| random | nsga2 | 3 |" in printed


def test_the_summary_is_a_geometric_mean_whose_interval_follows_the_seeds():
    values = {("a", "p"): [2, 2], ("a", "q"): [8, 8], ("b", "p"): [1, 3], ("b", "q"): [2, 2]}
    runs = [{"algorithm": a, "problem": p, "value": str(v)} for (a, p), own in values.items() for v in own]
    lines = [line(a, p, "", published="1") | {"verdict": "better" * (a + p == "bq")} for a, p in values]
    assert ratios.summary_table(lines, runs)[1:] == [
        ["a", "4 on 2", "", ""],
        ["b", "2 (1.41 to 2.45) on 2", "0.5 (0.354 to 0.612) on 2", "1 / 0 / 0"],
    ]


def test_a_setting_can_be_given_to_an_algorithm_that_is_listed_by_its_name_alone():
    plan = plan_bench(SMALL | {"algorithms": ["nsga2"]}, ["algorithms.0.population=8"])
    assert plan.columns == ["nsga2 population=8"]


def test_a_larger_hypervolume_is_better():
    lines = [line("a", mean, mean, indicator="hypervolume", published="0.5") for mean in ("0.9", "0.3")]
    assert [row[-1] for row in ratios.ratio_table(lines, "a")[1:]] == ["yes", "no"]


def test_feasibility_counts_before_the_mean_and_rounding_is_a_tie():
    lines = [
        *(line("a", "more often feasible", "9"), line("b", "more often feasible", "1", "2")),
        *(line("a", "never feasible", "", "0"), line("b", "never feasible", "7")),
        *(line("a", "lower", "1"), line("b", "lower", "2")),
        *(line("a", "tie", "1.0000001"), line("b", "tie", "1")),
        line("a", "alone", "1"),
    ]
    assert ratios.pair_table(lines)[1:] == [["a", "b", "4", "2", "1"]]


def test_a_folder_without_results_is_refused(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["ratios", str(tmp_path)])
    with pytest.raises(SystemExit):
        ratios.main()
    assert "run `orchestrator bench` first" in capsys.readouterr().err

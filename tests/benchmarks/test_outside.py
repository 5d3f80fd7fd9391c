import subprocess
import sys
import threading
import time
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import __main__ as command
from benchmarks import cache
from benchmarks.outside import figures, own_time, parts, release, rows, simulated, suites
from benchmarks.outside.problem import Problem
from benchmarks.outside.rows import Row, Run

DISC = Problem(-np.ones(2), np.ones(2), lambda x: [x.sum(), x @ x - 0.5], inequalities=1)


def ended_at(value, **fields):
    return Row([[value]], True, 10, 0, 0, **fields)


def middles(table):
    """The rows of a table, without the intervals."""
    return [[cell.split(" (")[0] for cell in line] for line in table[1:]]


@pytest.fixture
def small_part(tmp_path, monkeypatch):
    part = parts.Part(
        "Disc", lambda: ["own/disc"], lambda _: 25, figures.near_best, ("auto", "COBYQA", "random")
    )
    monkeypatch.setitem(parts.PARTS, "disc", part)
    monkeypatch.setitem(suites._LOADERS, "own", lambda _: DISC)
    monkeypatch.setattr(rows, "_FOLDERS", dict.fromkeys(("test", "tuning"), tmp_path))
    return ["disc", "--seeds", "1", "--half", suites.half_of("own/disc")]


def test_the_command_runs_each_method_once_and_goes_on_where_it_stopped(small_part, tmp_path, capsys):
    command.main(small_part)
    first, path = capsys.readouterr(), tmp_path / "disc.jsonl"
    assert "| auto | 1 | 1 | 100 %" in first.out and "| random | 1 | 1 | 0 %" in first.out
    assert {row.cost for row in rows.read(path).values()} == {25}
    path.write_text(path.read_text()[:-9])
    command.main(small_part)
    second = capsys.readouterr()
    assert second.out == first.out and (first.err.count("\n"), second.err.count("\n")) == (3, 1)


def test_shards_share_the_runs_out(small_part, tmp_path, capsys):
    for shard in ("0/2", "1/2"):
        command.main([*small_part, "--methods", "random", "--seeds", "8", "--shard", shard])
    assert capsys.readouterr().err.count("\n") == len(rows.read(tmp_path / "disc.jsonl")) == 8
    with pytest.raises(SystemExit):
        command.main([*small_part, "--shard", "2/2"])


def test_no_row_is_lost_while_another_writer_tidies(tmp_path):
    def write(method):
        for seed in range(40):
            rows.append(tmp_path / "rows", Run("a", method, 1, seed), ended_at(1.0))
            rows.tidy(tmp_path / "rows")

    writers = [threading.Thread(target=write, args=(method,)) for method in "ab"]
    for writer in writers:
        writer.start()
    for writer in writers:
        writer.join()
    assert len(rows.read(tmp_path / "rows")) == 80


def test_the_release_runs_its_own_code_and_puts_the_checkouts_back(small_part):
    if subprocess.run(["git", "cat-file", "-e", release._COMMIT], cwd=cache.FOLDER.parent).returncode:
        pytest.skip("this checkout has no history")
    current = sys.modules["algorithms"]
    with release.released() as product:
        assert product.__file__.startswith(str(cache.FOLDER))
    row = rows.measure(Run("own/disc", release.RELEASE, 25, 1))
    assert row.value == pytest.approx(-1, rel=0.01) and row.version is None
    assert sys.modules["algorithms"] is current


def test_references_only_set_the_best_known_value_and_the_release_is_no_peer():
    values = {"auto": 1.0, release.RELEASE: 1.0, "SLSQP": 2.0, "reference DE": 1.0}
    found = {Run("a", method, 1, 1): ended_at(value) for method, value in values.items()}
    found |= {Run("b", method, 1, 1): ended_at(1.0 if "reference" in method else 2.0) for method in values}
    assert {line[0]: line[-1] for line in figures.near_best(found)[1:]} == {
        "auto": "1",
        release.RELEASE: "1",
        "SLSQP": "2",
        "the best peer for each problem": "2",
    }


def test_the_best_peer_is_picked_for_each_problem_of_a_group():
    gaps = {1: (0, 0, 1e3), 2: (1e3, 1e3, 0), 10: (0, 0, 0)}
    found = {
        Run(f"bbob/f{f}-d5-i6", method, 1, 1): ended_at(gap, optimum=0.0)
        for f in gaps
        for method, gap in zip(("auto", "A", "B"), gaps[f], strict=True)
    }
    table = middles(figures.targets_by_kind(found))
    assert table[0] == ["f1 to f5, separable", "0.50", "0.50", "0.50", "1.00", "0.50"]
    assert table[-2] == ["5 variables", "0.67", "0.67", "0.67", "1.00", "0.67"]


def test_methods_are_ranked_only_where_all_of_them_ran():
    values = {"a": {"auto": 2.0, "A": 3.0, "B": 1.0}, "b": {"auto": 2.0, "A": 1.0}}
    found = {Run(p, method, 1, 1): ended_at(value) for p in values for method, value in values[p].items()}
    assert [line[3:] for line in middles(figures.mean_ranks(found))] == [
        ["2.00", "1.50"],
        ["3.00", "1.50"],
        ["1.00", "left out"],
    ]


def test_many_workers_gain_nothing_where_they_do_not_solve():
    found = {}
    for problem, value in ("a", 1.0), ("b", 2.0):
        for workers, end, clock in (1, 1.0, 90), (8, value, 10):
            row = ended_at(end, optimum=1.0, version="v", clock=clock)._replace(cost=2 * workers * clock)
            found[Run(problem, simulated.on_workers(workers), 1, 1)] = row
    assert middles(figures.workers(found))[0] == ["8", "2", "1", "0", "3.0", "9.0", "0.9"]


def test_an_ablation_pairs_runs_of_the_same_code_and_charges_a_miss_twice_the_budget(monkeypatch):
    monkeypatch.setitem(simulated.VARIANTS, "less", {"part": False})
    found = {
        Run(problem, simulated.on_trial("constrained", label), 20, 1): ended_at(
            end, optimum=1.0, version=code
        )
        for problem, label, end, code in [
            *(("a", "full", 1.0, "new 1"), ("a", "less", 2.0, "new 2")),
            *(("b", "full", 1.0, "new 1"), ("b", "less", 1.0, "old 2")),
        ]
    }
    assert [line[4:] for line in middles(figures.ablation(found))] == [
        ["1.000", "0.000", "-1.000"],
        ["10.0", "40.0", "x4.00"],
    ]


@pytest.mark.parametrize("trial", ["constrained", "separate calls", "8 workers"])
def test_a_simulated_run_ends_at_the_best_known_value_and_depends_on_it(small_part, trial):
    run = Run("own/disc", simulated.on_trial(trial), 200, 1)
    row = rows.measure(run, best=-0.9)
    assert row.value <= -0.891 and row.cost < 200 and row.clock > 0.8
    assert row.version == rows.version_of(run, -0.9000001) != rows.version_of(run, -1.0)


def test_a_variant_gets_its_options_and_is_run_again_when_they_change(monkeypatch):
    run, versions = Run("a", simulated.on_trial("large", "less"), 1, 1), set()
    for size in (1, 2):
        monkeypatch.setitem(simulated.VARIANTS, "less", {"regions": size, "on": ["large"]})
        versions.add(rows.version_of(run))
    assert simulated.variant_of(simulated.simulated_methods()[run.method].options).options.regions == 2
    assert len(versions) == 2 and "less" not in simulated.variants_on("bbob")


def test_own_time_leaves_out_the_problems():
    def busy(x):
        end = time.thread_time() + 0.02
        while time.thread_time() < end:
            pass
        return DISC.function(x)

    assert 0 <= own_time.seconds_a_design("random", replace(DISC, function=busy), 5) < 0.01


@pytest.mark.parametrize(("method", "designs"), [("SCBO", 60), ("reference DE", 1500)])
def test_the_peer_comes_near_the_optimum(small_part, method, designs):
    assert rows.measure(Run("own/disc", method, designs, 1)).value == pytest.approx(-1, rel=0.01)


def test_the_halves_are_about_equal():
    assert 430 < sum(suites.half_of(f"cutest/P{i}") == "test" for i in range(1000)) < 570


def test_an_interval_resamples_problems_and_not_runs():
    assert figures.interval([("a", 1)] * 50 + [("b", 0)] * 50) == "50 % (0 % to 100 %)"


def test_a_false_claim_counts_against_a_method():
    def row(values, claimed=True):
        return Row(values, claimed, 150, 0, 0, 0.5, 2.0)

    found = {Run(name, "auto", 150, 1): row([[1.0]]) for name in "ab"}
    found |= {Run("a", "auto", 150, 1, True): row([[4.0]]), Run("b", "auto", 150, 1, True): row([])}
    _, (_, _, true_claims, ended_well, _, bias, loss, _) = figures.noise(found)
    assert [text.split(" (")[0] for text in (true_claims, ended_well, bias, loss)] == [
        "50 %",
        "50 %",
        "0.25",
        "1.50",
    ]


def test_room_is_the_half_width_of_a_narrow_feasible_band():
    band = Problem(np.zeros(1), np.ones(1), lambda x: [x[0], x[0] - 0.502, 0.498 - x[0]], inequalities=2)
    assert band.room == pytest.approx(0.002 / (0.02 * band.spread[1]), rel=1e-3)

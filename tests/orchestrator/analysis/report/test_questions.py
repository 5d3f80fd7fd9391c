"""The report's sections, on runs whose correct answers are known."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import spearmanr

from algorithms.space import Space, Variable
from orchestrator.analysis.report import drawing
from orchestrator.analysis.report.data import ReportData
from orchestrator.analysis.report.failing_region import failing_region
from orchestrator.analysis.report.questions import (
    best,
    calls,
    constraints,
    failures,
    improvement,
    surrogates,
    variables,
    workers,
)
from orchestrator.analysis.report.robust import rank_correlation
from orchestrator.analysis.report.sensitivity import sensitivity
from orchestrator.storage import format as stored
from orchestrator.storage.reader import RunRecord
from tests.orchestrator.written_runs import WrittenRun, bracket, sphere_outputs, spheres


def ask(question, run):
    with drawing.style():
        return question.answer(ReportData(RunRecord(run.stop())))


def of_widths(folder, widths, **changes):
    """Complete brackets, which are feasible from a width of 20 and lighter the narrower they are."""
    return WrittenRun(folder, bracket(**changes)).add(
        [[width, 1e-4, 1, 0, 0, 0] for width in widths], skipping=0
    )


@pytest.mark.parametrize(
    ("widths", "verdict"),
    [
        ([40, 35, 30, 25], "is likely to help: the last quarter of the run improved mass by 0.5"),
        (
            [*range(49, 20, -2), *range(22, 50, 2), 20.9999],
            "unlikely to help: the last quarter of the run improved mass by only",
        ),
        (list(range(21, 50)), "is unlikely to help: the last quarter of the run did not improve mass"),
        (
            [40, 21, 30, 10],
            "too early to say whether more budget would help: the last quarter of the run did not",
        ),
        ([10, 11, 12, 25], "is likely to help: the first feasible design"),
        (
            [10, 11, 12, 15],
            "is likely to help: the last quarter of the run improved the least violation by 83.3",
        ),
    ],
)
def test_whether_it_still_improves(tmp_path, widths, verdict):
    assert verdict in ask(improvement, of_widths(tmp_path, widths)).text


def test_an_objective_to_maximise_improves_upwards(tmp_path):
    run = of_widths(tmp_path, [21, 40, 30, 25], objectives={"mass": "maximize"})
    assert ask(improvement, run).text.startswith("The answer was reached after a cost of 62 of 124.")


@pytest.mark.parametrize(
    ("last", "verdict"), [([0.4, 0.4], "is likely to help"), ([0.7, 0.7], "did not improve")]
)
def test_whether_a_front_still_improves(tmp_path, last, verdict):
    run = WrittenRun(tmp_path, spheres(2, 2), lambda x: x).add([[0, 1], [1, 0], [0.5, 0.5], last])
    assert verdict in ask(improvement, run).text


def test_the_constraint_at_its_limit_binds(tmp_path):
    answer = ask(constraints, of_widths(tmp_path, [8, 12, 30, 40, 20.01]))
    assert (
        answer.text
        == "stress[MPa] binds at the best design. The hardest is stress[MPa], met in 60% of its measurements."
    )


def test_an_infeasible_run_names_what_is_broken(tmp_path):
    answer = ask(best, of_widths(tmp_path, [6, 9]))
    assert answer.text.endswith("The least violating, design 1, breaks frequency and stress[MPa].")


def test_calls_are_counted_as_made_or_skipped(tmp_path):
    run = of_widths(tmp_path, [30]).add(4, skipping=1)
    for design in (1, 2, 3):
        run.end(run.call(design, 1), stored.DONE, [100.0])
    answer = ask(calls, run)
    assert "5 paid calls on 4 designs, at a cost of 34" in answer.text
    assert "It skipped 3 calls on those designs. 1 other design had free calls alone." in answer.text
    assert [row[2] for row in answer.blocks[1].rows] == ["0", "0", "3"]


def test_a_call_that_has_yet_to_end_is_not_skipped(tmp_path):
    run = WrittenRun(tmp_path, bracket()).add(2, skipping=1)
    for design in (0, 1):
        run.end(run.call(design, 1), stored.DONE, [100.0])
    run.call(1, 2)
    assert "It skipped 1 call on" in ask(calls, run).text


def test_a_surrogate_that_orders_designs_wrongly_is_poor(tmp_path):
    run = WrittenRun(tmp_path, bracket()).add(30, skipping=1)
    for design in range(30):
        run.end(run.call(design, 1, expected=[-design]), stored.DONE, [design])
    assert ask(surrogates, run).text == (
        "Their predictions were good for mass; poor for frequency. "
        "Even so, those for frequency were always on the right side of the limit."
    )


def test_failures_that_differ_in_a_number_are_one_kind(tmp_path):
    run = WrittenRun(tmp_path, bracket()).add(4, skipping=1)
    for design, error in enumerate(["residual 1e+30", "residual 7.5", "no mesh"]):
        run.end(run.call(design, 2), stored.FAILED, error=error)
    run.end(run.call(3, 2), stored.LOST)
    answer = ask(failures, run)
    assert answer.text.startswith("3 of 7 calls failed (43%), in static. 1 attempt lost")
    assert [row[2:] for row in answer.blocks[0].rows[:2]] == [
        ["residual 1e+30", "0 and 1", "2"],
        ["no mesh", "2", "1"],
    ]


def test_a_timeline_of_more_calls_than_pixels_is_one_small_image(tmp_path):
    answer = ask(workers, WrittenRun(tmp_path, spheres(2), sphere_outputs(2), workers=8).add(5_000))
    assert answer.text.startswith("8 workers did 2 h")
    with drawing.style():
        assert len(drawing.svg(answer.blocks[0].figure)) < 100_000


@pytest.mark.parametrize("dimension", [5, 300])
def test_sensitivity_finds_the_true_shares(dimension):
    space = Space([Variable(0, 1)] * dimension)
    x = space.uniform(500, np.random.default_rng(0))
    found = sensitivity(space, x, 2 * x[:, 3] + x[:, 1])
    assert found.fit > 0.95
    assert found.shares[[3, 1]] == pytest.approx([0.8, 0.2], abs=0.05)


def test_sensitivity_owns_up_to_noise():
    space, rng = Space([Variable(0, 1)] * 100), np.random.default_rng(0)
    assert sensitivity(space, space.uniform(200, rng), rng.random(200)).fit < 0.5


def converged(folder):
    """20 scattered designs, two with a penalty, then 300 that creep along a variable of little effect."""
    rng = np.random.default_rng(0)
    x = np.vstack([rng.random((20, 4)), np.outer(np.geomspace(1e-2, 1e-9, 300), [0, 0, 1, 0])])

    def outputs(x):
        return np.where(np.isin(np.arange(len(x)), [3, 9]), 1e50, x @ [2, 1, 0.01, 0])[:, None]

    return WrittenRun(folder, spheres(1, 4), outputs).add(x)


def test_penalties_are_outliers_and_the_first_designs_of_a_converged_run_are_not(tmp_path):
    assert np.flatnonzero(~ReportData(RunRecord(converged(tmp_path).stop())).inliers(0)).tolist() == [3, 9]


def test_a_converged_run_shows_what_matters_over_the_whole_box(tmp_path):
    shares = re.fullmatch(
        r"f1 depends most on x\[0\] \((\d+)%\) and x\[1\] \(\d+%\)\.",
        ask(variables, converged(tmp_path)).text,
    )
    assert int(shares[1]) == pytest.approx(80, abs=5)


def test_a_surrogate_with_tiny_errors_is_good_in_whatever_order(tmp_path):
    run = of_widths(tmp_path, range(5, 41, 5)).add(20, skipping=1)
    for design in range(8, 28):
        run.end(run.call(design, 1, expected=[120 - design * 1e-6]), stored.DONE, [120 + design * 1e-6])
    assert ask(surrogates, run).text == "Their predictions were good for mass and frequency."


@pytest.mark.parametrize(
    ("column", "value", "condition"), [(0, 33, "width >= 3"), (3, 2, "metal = <script>")]
)
def test_the_region_in_which_calls_fail_is_named(tmp_path, column, value, condition):
    run = WrittenRun(tmp_path, bracket()).add(60, skipping=1)
    for design, x in enumerate(RunRecord(tmp_path).x):
        run.end(run.call(design, 1), *([stored.FAILED] if x[column] >= value else [stored.DONE, [1.0]]))
    assert re.search(rf"modal failed on (100|9\d)% of the designs with {condition}", ask(failures, run).text)


def test_failures_at_random_have_no_region():
    space, rng = Space([Variable(0, 1)] * 5), np.random.default_rng(0)
    assert not any(failing_region(space, space.uniform(80, rng), rng.random(80) < 0.2) for _ in range(100))


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), max_size=30))
def test_rank_correlation_is_spearmans(pairs):
    first, second = np.array([*pairs, (0, 1), (1, 0)], dtype=float).T
    assert rank_correlation(first, second) == pytest.approx(spearmanr(first, second).statistic, abs=1e-12)

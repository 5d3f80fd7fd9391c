"""Costs, failures, noise and scales, with several objectives."""

from dataclasses import replace

import numpy as np
import pytest

from algorithms.auto.models import OutputModels
from algorithms.auto.options import Options
from algorithms.auto.search import Auto
from algorithms.auto.settings import AutoSettings
from algorithms.history import Allowance
from algorithms.search import Search
from algorithms.space import Variable
from orchestrator.bench.simulation import simulate
from tests.algorithms.auto.cases import drive
from tests.algorithms.auto.multi.runs import (
    BOWLS,
    CURVE,
    answer,
    centre,
    distance,
    make_task,
    search,
    shifted,
    two_bowls,
)

#: A sequential search, and one by probes and batches: function, front, variables and designs.
SIZES = pytest.mark.parametrize(
    ("function", "front", "variables", "budget"),
    [(two_bowls, BOWLS, 4, 30), (shifted, CURVE, 45, 330)],
    ids=["sequential", "batches"],
)


def fenced(x):
    """The constraint fails on 80 % of the box, and cuts the front."""
    return [*shifted(x), x[0] + x[1] - 0.63]


@pytest.mark.parametrize(("variables", "budget"), [(3, 25), (45, 200)])
def test_no_paid_call_is_made_on_a_design_that_breaks_a_free_constraint(variables, budget):
    history = search(make_task(variables, 2, 1, [1, 1, 0]), fenced, 2 * budget, workers=3).history
    broken = history.y[:, 2] > 0
    assert broken.any()
    assert not history.attempts[broken, :2].any()
    assert history.spent_cost >= 2 * budget - 1


def test_a_cheap_check_comes_first_and_spares_the_dear_objectives():
    run = search(make_task(3, 2, 1, [100, 100, 1]), fenced, 4000)
    history = run.history
    violated = history.x[:, 0] + history.x[:, 1] > 0.63
    assert np.count_nonzero(violated & ~np.isnan(history.y[:, 2])) >= 3
    assert history.attempts[violated, :2].sum() <= 2
    assert len(answer(run)) >= 8


def test_skipped_calls_buy_more_designs_and_the_answer_is_measured_in_full():
    def function(x):
        return [*two_bowls(x), np.sin(9 * x[0]) * np.cos(7 * x[1]) - 0.2, x[2] - 2, -1 - x[3]]

    task = make_task(4, 2, 3, [1] * 5)
    skipping, calling_all = (
        search(task, function, 125, settings={"skip_calls": skip}) for skip in (True, False)
    )
    assert calling_all.history.complete.all()
    assert len(skipping.history) > len(calling_all.history) == 25
    assert len(answer(skipping)) >= len(answer(calling_all)) > 0


def test_a_model_that_rules_every_design_out_is_put_to_the_test(monkeypatch):
    predict = OutputModels.predict

    def pessimistic(models, unit, **options):
        forecast = predict(models, unit, **options)
        forecast.distribution.mean[:, 1], forecast.distribution.deviation[:, 1] = 200.0, 0.0
        return forecast

    monkeypatch.setattr(OutputModels, "predict", pessimistic)
    history = search(make_task(3, 2, 0, [1, 1]), two_bowls, 40).history
    assert 4 <= history.complete[8:].sum() < len(history) - 8


def test_under_a_time_budget_unverified_designs_are_verified_in_time():
    task = make_task(3, 2, 2, [1] * 4)
    run = simulate(
        task, lambda x: np.append(two_bowls(x), x[:2] - 2), "auto", Allowance(workers=2), seconds=50
    )
    assert distance(run, two_bowls, BOWLS) < 0.08


@SIZES
@pytest.mark.parametrize("value", [np.nan, 1e50])
def test_a_quarter_of_the_box_that_gives_no_result_is_avoided(value, function, front, variables, budget):
    def broken(x):
        return [value, value] if x[1] < 0.13 or x[2] < 0.13 else function(x)

    run = search(make_task(variables), broken, budget)
    late = run.history.x[-budget // 2 :]
    assert np.mean(late[:, 1:3].min(axis=1) < 0.13) <= 0.15
    assert distance(run, function, front) < 0.08


@SIZES
def test_random_failures_are_retried_within_bounds(function, front, variables, budget):
    rng = np.random.default_rng(0)
    run = search(make_task(variables), lambda x: function(x) * (np.nan if rng.random() < 0.2 else 1), budget)
    assert run.history.attempts.max() in (2, 3)
    assert run.history.spent_calls == budget
    assert distance(run, function, front) < 0.08


@SIZES
@pytest.mark.parametrize("flaw", [pytest.param("noise", marks=pytest.mark.slow), "four digits"])
def test_imprecise_outputs_do_not_stall_it(flaw, function, front, variables, budget):
    rng = np.random.default_rng(0)

    def flawed(x):
        y = function(x)
        return y * rng.normal(1, 0.01, 2) if flaw == "noise" else [float(f"{value:.3e}") for value in y]

    assert distance(search(make_task(variables), flawed, budget), function, front) < 0.15


def test_noise_does_not_change_which_variables_lead_along_the_front():
    def believed(significance, seed):
        rng, task = np.random.default_rng(seed), make_task(16)
        task = replace(task, evaluators=(replace(task.evaluators[0], noisy=True),))
        algorithm = type("Variant", (Auto,), {"options": Options(significance=significance)})
        running = Search(task, algorithm, AutoSettings(), seed, Allowance(calls=700))
        for _ in range(110):
            (order,) = running.ask(calls=1)
            running.tell(order.design, 0, (shifted(np.array(order.x)) + rng.normal(0, 0.05, 2)).tolist())
        return set(np.flatnonzero(running.algorithm.multi_start._probes.position_variables))

    assert believed(Options.significance, 1) | believed(Options.significance, 2) == {0}
    assert believed(0.0, 1) > {0}


def test_a_descent_ends_on_the_constrained_front_within_its_share_of_the_budget():
    def function(x):
        return np.array([*shifted(x), ((x[1:] - centre(4)) ** 2).sum() - 0.01, 0.1 - x[0]])

    running = Search(make_task(5, 2, 2), Auto, AutoSettings(), 1, Allowance(calls=100))
    for _ in range(40):
        (order,) = running.ask(calls=1)
        running.tell(order.design, 0, function(np.array(order.x)).tolist())
    descent = running.algorithm.multi_start._descent
    assert not descent.is_active
    assert descent.region.value == pytest.approx(descent.region.merit.goal.score(CURVE[20:]).min(), abs=0.01)


@pytest.mark.parametrize(("seconds", "shares_fits"), [(1.0, True), (3600.0, False)])
def test_with_dear_calls_each_design_gets_a_fit_of_its_own(seconds, shares_fits):
    rng = np.random.default_rng(0)
    running = Search(
        make_task(40, 3, 30), Auto, AutoSettings(), 1, Allowance(calls=300, call_seconds=seconds)
    )
    for x in rng.random((200, 40)):
        running.add_measured(x, x[:33])
    assert (running.algorithm.multi_start._batch > 1) == shares_fits


@SIZES
def test_the_units_of_the_objectives_do_not_matter(function, front, variables, budget):
    plain, scaled = (
        search(make_task(variables), lambda x, units=units: function(x) * units, budget)
        for units in ([1, 1], [2.0**-30, 2.0**30])
    )
    # Rounding errors differ, and in time they lead to other designs.
    early = slice(min(budget // 3, 60))
    assert scaled.history.x[early] == pytest.approx(plain.history.x[early], abs=1e-3)
    assert distance(scaled, function, front) < 0.08


def test_integers_under_a_tight_constraint_are_judged_after_rounding():
    def function(x):
        return [x[0] + x[2] / 10, x[1] + x[2] / 10, abs(x.sum() - 14) - 0.5]

    run = search(make_task([Variable(0, 12, "int")] * 3, 2, 1), function, 60)
    # One design may be repeated, to test for noise.
    assert len(np.unique(run.history.x, axis=0)) >= 59
    assert {tuple(x) for x in answer(run).tolist()} >= {(0, 2, 12), (1, 1, 12), (2, 0, 12)}


@pytest.mark.parametrize("count", [30, 400])
def test_a_warm_start_that_lacks_a_new_check_is_completed_all_along_its_front(count):
    def function(x):
        return np.array([*shifted(x), x[1] - 2])

    running = Search(make_task(4, 2, 1, [10, 10, 1]), Auto, AutoSettings(), 1, Allowance(cost=150))
    for position in np.linspace(0, 1, count):
        x = np.append(position, centre(3))
        running.add_measured(x, np.append(shifted(x), np.nan))
    drive(running, function)
    history = running.history
    assert np.histogram(history.x[:count, 0][history.complete[:count]], 4, (0, 1))[0].min() >= 5


def test_a_last_provisional_member_that_the_budget_cannot_complete_is_dropped():
    def function(x):
        return np.array([*shifted(x), x[0] - 0.5])

    running = Search(make_task(2, 2, 1, [1, 1, 8]), Auto, AutoSettings(), 1, Allowance(cost=5))
    for x in np.array([[0.8, 0.1], [0.9, 0.5], [0.7, 0.9], [0.85, 0.3], [0.75, 0.6], [0.6, 0.3], [0.2, 0.3]]):
        running.add_measured(x, np.where([0, 0, x[0] < 0.7], np.nan, function(x)))
        drive(running, function)
    assert running.history.spent_cost == 0

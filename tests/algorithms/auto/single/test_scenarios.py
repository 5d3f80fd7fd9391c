"""The faults and oddities of real evaluators that `auto` must take in its stride."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from algorithms.history import Status
from algorithms.space import Variable
from algorithms.task import Source
from tests.algorithms.auto.cases import BOWL_OPTIMUM, answer, bowl, run, task_of


def corner(x):
    """The constraint holds on a fifth of the box, and the bowl's bottom is not in it."""
    return np.array([1 + ((x - 0.3) ** 2).sum(), 1.937 - x.sum()])


CORNER_OPTIMUM = 1 + 1.037**2 / 3


@pytest.mark.parametrize("workers", [1, 4])
def test_no_paid_call_on_a_design_that_breaks_a_free_constraint(workers):
    history = run(task_of(costs=(1, 0)), corner, calls=16, workers=workers).history
    paid = history.attempts[:, 0] > 0
    assert paid.sum() == 16
    assert (history.y[paid, 1] <= 0).all()
    assert corner(answer(history))[0] == pytest.approx(CORNER_OPTIMUM, rel=1e-3)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_cheap_check_runs_first_and_the_dear_objective_is_rarely_wasted(seed):
    result = run(task_of(costs=(100, 1)), corner, cost=2000, seed=seed)
    history = result.history
    dear = np.flatnonzero(history.attempts[:, 0])
    wasted = sum(corner(x)[1] > 1e-9 for x in history.x[dear])
    first_calls = {design: evaluator for design, evaluator, *_ in reversed(result.calls)}
    assert wasted <= 0.1 * len(dear)
    assert all(first_calls[design] == 1 for design in dear[:3])
    assert (np.isnan(history.y[:, 0]) & (history.y[:, 1] > 0)).any()
    assert corner(answer(history))[0] == pytest.approx(CORNER_OPTIMUM, rel=1e-3)


@pytest.mark.parametrize(("bad", "seed"), [(1e50, 1), (np.nan, 2)])
def test_a_quarter_of_the_box_that_fails_is_learnt_and_avoided(bad, seed):
    def outputs(x):
        return np.full(2, bad) if x[0] > 0.5 and x[1] < 0.5 else bowl(x)

    history = run(task_of(sources=(Source((0, 1)),)), outputs, calls=60, seed=seed).history
    late = history.x[20:]
    assert bowl(answer(history))[0] == pytest.approx(BOWL_OPTIMUM, rel=1e-3)
    assert ((late[:, 0] > 0.5) & (late[:, 1] < 0.5)).mean() < 0.13


@pytest.mark.parametrize("seed", [1, 2])
def test_sizes_that_may_be_almost_0_under_a_deflection_that_blows_up_there(seed):
    loads = np.array([61.0, 37.0, 19.0, 7.0])
    task = task_of([Variable(1e-4, 20.0)] * 4, sources=(Source((0, 1)),))
    history = run(task, lambda x: np.array([x.sum(), loads @ x**-3 - 1]), calls=30, seed=seed).history
    assert answer(history).sum() == pytest.approx((loads**0.25).sum() ** (4 / 3), rel=0.01)


def test_a_converged_region_leaves_the_budget_to_other_basins():
    history = run(task_of(sources=(Source((0, 1), noisy=False),)), bowl, calls=100).history
    at_the_optimum = np.abs(history.x - answer(history)).max(axis=1) < 1e-3
    assert at_the_optimum[:30].any() and at_the_optimum[30:80].mean() < 0.3


def test_an_optimum_at_the_edge_of_a_failing_region_is_approached():
    def outputs(x):
        return np.array([np.nan if x[0] < 0.4 else bowl(x)[0]])

    history = run(task_of(costs=(1,)), outputs, calls=70).history
    assert bowl(answer(history))[0] < 1.01 + 0.005


def test_random_failures_get_bounded_charged_retries():
    rng = np.random.default_rng(1)
    result = run(task_of(), lambda x: bowl(x) * (np.nan if rng.random() < 0.2 else 1), calls=60)
    history = result.history
    assert history.spent_calls == history.attempts.sum() == len(result.calls) <= 60
    assert 2 <= history.attempts.max() <= 3
    assert ((history.attempts > 1) & (history.status == Status.DONE)).any()
    assert bowl(answer(history))[0] == pytest.approx(BOWL_OPTIMUM, rel=2e-3)


def valley(x):
    return np.array([0.01 + (np.arange(1, 5) * (x - 0.35) ** 2).sum() + (x[0] - x[1]) ** 4])


@pytest.mark.parametrize("seed", [1, 2])
def test_noise_does_not_stall_it(seed):
    rng = np.random.default_rng(seed)
    result = run(task_of(4, (1,)), lambda x: valley(x) * rng.normal(1, 0.01), calls=70, seed=seed)
    assert valley(answer(result.history))[0] < 0.0104


def test_a_lucky_value_does_not_hold_it():
    seen = []

    def outputs(x):
        seen.append(x)
        return valley(x) * (0.7 if len(seen) == 9 else 1)

    assert valley(answer(run(task_of(4, (1,)), outputs, calls=70).history))[0] < 0.0104


def test_outputs_printed_to_four_digits_are_solved_to_their_last_digit():
    def printed(x):
        f, g = bowl(x)
        return np.array([float(f"{f:.4g}"), float(f"{g + 1:.4g}") - 1])

    assert bowl(answer(run(task_of(), printed, calls=45).history))[0] == pytest.approx(BOWL_OPTIMUM, abs=2e-3)


@pytest.mark.parametrize("scales", [(2.0**-30, 2.0**30), (2.0**30, 2.0**-30)])
def test_outputs_of_order_1e_9_beside_1e9_give_the_same_search(scales):
    def wavy(x):
        return bowl(x) + 0.05 * np.sin(3 * x[:2] * x[1:])

    plain, scaled = (run(task_of(), lambda x, s=s: wavy(x) * s, calls=40) for s in (1.0, np.array(scales)))
    assert [call[:2] for call in scaled.calls[:20]] == [call[:2] for call in plain.calls[:20]]
    np.testing.assert_allclose(scaled.history.x[:10], plain.history.x[:10], atol=1e-4)
    assert wavy(answer(scaled.history))[0] == pytest.approx(wavy(answer(plain.history))[0], rel=2e-4)
    assert wavy(answer(scaled.history))[0] == pytest.approx(1.0585, abs=1e-3)


def test_integers_and_choices_under_a_tight_constraint():
    sheets = (0.8, 1.0, 1.5, 2.0)
    variables = [Variable(1, 40, "int"), Variable(1, 30, "int"), Variable(0.8, 2.0, "ordered", levels=sheets)]
    task = task_of([*variables, Variable(0, 2, "label")])

    def outputs(x):
        density, strength = ((1.0, 1.0), (0.6, 0.8), (1.4, 1.1))[int(x[3])]
        return np.array([density * (3 * x[0] + 4 * x[1] + 10 * x[2]), 901 - strength * x[0] * x[1] * x[2]])

    history = run(task, outputs, calls=60).history
    everything = np.array([outputs(x) for x in task.space.grid()])
    np.testing.assert_array_equal(task.space.snap(history.x), history.x)
    assert len(np.unique(history.x, axis=0)) == len(history)
    assert outputs(answer(history))[0] <= 1.01 * everything[everything[:, 1] <= 0, 0].min()


def test_a_constraint_that_is_constant_on_its_limit_does_not_slow_it():
    history = run(
        task_of(6, sources=(Source((0, 1)),)), lambda x: np.append(bowl(x)[0], 0.0), calls=30
    ).history
    assert bowl(answer(history))[0] < 1 + 1e-4


def test_an_optimum_on_the_edge_of_a_region_that_fails_is_approached_along_that_edge():
    def cliff(x):
        return np.array([np.nan if x.sum() > 1.6 else ((x - 0.65) ** 2).sum(), -1.0])

    task = task_of(4, sources=(Source((0, 1)),))
    gaps = [np.nanmin(run(task, cliff, calls=60, seed=seed).history.y[:, 0]) / 0.25 - 1 for seed in (1, 2)]
    assert max(gaps) < 0.04


def test_a_limit_that_seems_far_away_is_kept_beside_its_pole():
    def two_bars(x):
        first, second, height = x
        volume = first * np.hypot(4, height) + second * np.hypot(1, height)
        stresses = 20 * np.hypot(4, height) / (height * first), 80 * np.hypot(1, height) / (height * second)
        return np.array([volume, volume - 0.1, *np.subtract(stresses, 1e5)])

    task = task_of([*[Variable(1e-5, 100)] * 2, Variable(1, 3)], sources=(Source((0, 1, 2, 3)),))
    assert all(task.feasible(run(task, two_bars, calls=18, seed=seed).history.y).any() for seed in (1, 2, 3))


def test_workers_do_not_repeat_a_running_step_where_the_models_are_exact():
    def beam(x):
        return np.array([0.00785 * x[0] * x[1], 6e6 / (x[0] * x[1] ** 2) - 100])

    task = task_of([Variable(15, 60), Variable(10, 120)], sources=(Source((0, 1)),))
    for seed in (1, 2):
        history = run(task, beam, calls=16, workers=4, seed=seed).history
        away = history.unit[history.y[:, 0] > 1.01 * 7.447]
        assert pdist(away).min() > 1e-4 and history.y[task.feasible(history.y), 0].min() < 1.02 * 7.447

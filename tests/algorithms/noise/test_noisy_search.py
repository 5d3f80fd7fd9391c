"""Noisy runs, judged by the true values."""

from dataclasses import replace

import numpy as np
import pytest

from algorithms.history import Allowance
from algorithms.space import Space, Variable
from algorithms.task import Constraint, Objective, Source, StopRules, Task
from orchestrator.bench.simulation import simulate
from tests.algorithms.auto.cases import BOWL_OPTIMUM, bowl, run, task_of

SIGMA = np.array([0.005, 0.01])
TOGETHER = task_of(sources=(Source((0, 1), noisy=True),))


def noisy(function, sigma, seed=0):
    rng = np.random.default_rng(seed)
    return lambda x: (
        (y := function(x)) + (sigma(x) if callable(sigma) else sigma) * rng.standard_normal(len(y))
    )


def answer(history):
    estimates = history.estimates()
    (best,) = estimates.best
    assert estimates.feasible[best] and estimates.verified[best]
    return history.x[best]


@pytest.mark.parametrize(("declared", "workers", "seed"), [(True, 1, 1), (True, 8, 2), (None, 1, 3)])
def test_the_answer_truly_holds_and_is_close_to_the_optimum(declared, workers, seed):
    task = task_of(sources=(Source((0, 1), noisy=declared),))
    history = run(task, noisy(bowl, SIGMA, seed), calls=90, workers=workers, seed=seed).history
    f, g = bowl(answer(history))
    assert g <= 0 and f < BOWL_OPTIMUM + 2.5 * SIGMA[0]
    assert history.spent_calls <= 90


def test_repeats_go_to_the_evaluator_in_doubt():
    task = task_of(sources=(Source((0,), noisy=False), Source((1,), noisy=True), Source((2,), noisy=True)))
    outputs = noisy(lambda x: np.append(bowl(x), x[0] - 2), np.array([0, 0.01, 0.01]))
    history = run(task, outputs, calls=150).history
    assert bowl(answer(history))[1] <= 0
    exact, binding, slack = history.attempts[history.verifying].sum(axis=0)
    assert exact <= 2 and binding >= 12 and 3 <= slack <= binding / 2


def test_the_margin_follows_noise_that_varies_over_the_space():
    def room(sigma):
        history = run(
            TOGETHER, noisy(bowl, lambda x: np.array([0.002, sigma(np.linalg.norm(x - 0.4))])), calls=100
        ).history
        return -bowl(answer(history))[1]

    assert (
        0
        < room(lambda distance: 0.002 + 0.1 * distance**2)
        < 0.012
        < room(lambda distance: 0.05 * np.exp(-4 * distance))
    )


def test_a_safer_design_follows_one_that_fails_its_repeats():
    state = {"calls": 0}

    def drifting(x):
        state["calls"] += 1
        return bowl(x) + np.array([0, 0.02 * (state["calls"] > 88)])

    history = run(TOGETHER, noisy(drifting, SIGMA), calls=120).history
    assert len(set(history.estimates().first[history.verifying])) > 1
    assert bowl(answer(history))[1] + 0.02 <= 0


def test_nothing_is_claimed_where_nothing_is_feasible():
    outputs = noisy(lambda x: np.array([x[0], 0.01 + (x[1] - 0.5) ** 2]), 0.02)
    history = run(TOGETHER, outputs, calls=70).history
    assert (history.y[:, 1] < 0).any()
    estimates = history.estimates()
    assert not estimates.feasible.any() and estimates.verified[estimates.best].all()


@pytest.mark.parametrize(("declared", "most"), [(None, 1), (False, 0)])
def test_numerical_noise_costs_at_most_one_repeat(declared, most):
    task = task_of(sources=(Source((0, 1), noisy=declared),))
    history = run(task, lambda x: bowl(x) + 0.005 * np.sin(1e5 * x.sum()), calls=70).history
    assert len(history.repeats) <= most and not history.noisy.any()
    assert history.y[task.best(history.y)[0], 0] < BOWL_OPTIMUM + 0.01


def test_a_smooth_study_spends_no_repeat():
    assert not run(task_of(), bowl, calls=120).history.repeats


def test_a_small_discrete_space_is_measured_again_until_the_best_is_known():
    task = task_of([Variable(0, 3, "int")] * 2, sources=(Source((0,), noisy=True),))
    history = run(task, noisy(lambda x: np.array([((x - [1, 2]) ** 2).sum()]), 0.7), calls=70).history
    assert answer(history).tolist() == [1, 2]


def test_no_paid_call_goes_to_a_design_that_breaks_a_free_constraint():
    task = task_of(sources=(Source((0,), noisy=True), Source((1,), cost=0)))
    history = run(task, noisy(bowl, np.array([0.005, 0])), calls=50).history
    assert all(bowl(x)[1] <= 0 for x in history.x[history.attempts[:, 0] > 0])
    assert bowl(answer(history))[0] < BOWL_OPTIMUM + 0.01


def test_a_time_budget_leaves_time_to_verify():
    history = run(TOGETHER, noisy(bowl, SIGMA), seconds=30, workers=3).history
    assert bowl(answer(history))[1] <= 0


def test_a_target_is_verified_long_before_the_budget_ends():
    done = run(replace(TOGETHER, stop=StopRules(target=(1.07,))), noisy(bowl, SIGMA), calls=300)
    f, g = bowl(answer(done.history))
    assert done.stop_reason == "target" and done.history.spent_calls < 80 and f <= 1.07 and g <= 0


@pytest.mark.parametrize(
    ("rules", "reason"), [({"patience": 25}, "no progress"), ({"converged": True}, "converged")]
)
def test_a_stop_rule_verifies_before_it_ends_the_run(rules, reason):
    done = run(replace(TOGETHER, stop=StopRules(**rules)), noisy(bowl, SIGMA), calls=600)
    assert done.stop_reason == reason and done.history.spent_calls < 300
    assert bowl(answer(done.history))[1] <= 0


def test_every_design_of_a_noisy_front_holds():
    def outputs(x):
        return np.array([x[0], 1 - x[0] + (x[2] - 0.3) ** 2 + x[1], 0.3 - x[1]])

    space, sources = Space([Variable(0.0, 1.0)] * 3), (Source((0, 1, 2), noisy=True),)
    task = Task(space, sources, (Objective(0), Objective(1)), (Constraint(2, high=0.0),))
    history = run(task, noisy(outputs, 0.01), calls=120).history
    estimates = history.estimates()
    true = np.array([outputs(x) for x in history.x[estimates.best]])
    assert estimates.feasible[estimates.best].all() and (true[:, 2] <= 0).all()
    assert len(true) >= 4 and np.ptp(true[:, 0]) > 0.6 and np.median(true[:, 0] + true[:, 1]) < 1.34


@pytest.mark.parametrize("algorithm", ["random", "c2ode", "d-gpeme-ch"])
def test_another_algorithm_has_one_of_its_own_designs_verified(algorithm):
    task = task_of(sources=(Source((0,), noisy=True), Source((1,), noisy=True)))
    history = simulate(task, noisy(bowl, SIGMA), algorithm, Allowance(calls=160), seed=1).history
    assert bowl(answer(history))[1] <= 0
    assert all(row in history.repeats for row in history.verifying)


def test_a_rare_failure_is_not_ruled_out_by_three_passes():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        task = replace(TOGETHER, constraints=(Constraint(1, high=0.1),))
        history = run(
            task, lambda x, rng=rng: np.array([x.sum(), rng.random() < 0.3]), calls=30, seed=seed
        ).history
        assert history.verifying and not history.estimates().feasible.any()


def test_undeclared_noise_is_found_before_the_space_runs_out():
    task = task_of([Variable(0, 5, "int")] * 2, sources=(Source((0,)),))
    history = run(task, noisy(lambda x: np.array([x.sum()]), 0.3), calls=200).history
    assert history.noisy.all() and answer(history).tolist() == [0, 0]

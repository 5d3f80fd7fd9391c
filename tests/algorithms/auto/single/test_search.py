"""What `auto` promises for one objective: few calls, a measured answer, and busy workers."""

import pickle

import numpy as np
import pytest

from algorithms.auto.search import Auto
from algorithms.auto.settings import AutoSettings
from algorithms.history import Allowance
from algorithms.search import Search
from algorithms.space import Variable
from algorithms.task import Constraint, Objective, Source, Task
from benchmarks.single import cells, problems
from tests.algorithms.auto.cases import BOWL_OPTIMUM, answer, bowl, drive, run, task_of


def cost_to_solve(name, budget, method="auto", **options):
    return cells.run(cells.Cell(method, name, 1, budget, **options)).cost_to_solve(problems.case(name))


def new_search(task, calls, workers=1):
    return Search(task, Auto, AutoSettings(), 1, Allowance(calls=calls, workers=workers))


@pytest.mark.parametrize(
    ("name", "budget"),
    [
        ("g04", 20),
        ("g05", 30),
        ("curved g15", 40),
        ("mixed g07", 50),
        ("rosenbrock 4", 40),
        ("styblinski 3", 90),
    ],
)
def test_it_solves_problems_of_each_kind_within_a_small_budget(name, budget):
    assert cost_to_solve(name, budget) <= budget


def test_skipping_calls_costs_less_than_calling_everything():
    skipping, everything = (
        sum(min(cost_to_solve(name, 60, method), 60) for name in ("g04", "g10", "g16"))
        for method in ("auto", cells.CALLING_EVERYTHING)
    )
    assert skipping < 0.8 * everything


def test_a_dear_constraint_that_is_never_near_its_limit_is_seldom_called():
    history = run(task_of(costs=(1, 1, 50)), lambda x: np.append(bowl(x), x[0] - 5), calls=50).history
    assert history.calls[2] < history.calls[0] / 3
    assert bowl(answer(history))[0] == pytest.approx(BOWL_OPTIMUM, rel=1e-3)


def test_without_skip_calls_the_record_has_no_blanks():
    assert run(task_of(), bowl, calls=40, settings={"skip_calls": False}).history.complete.all()


@pytest.mark.parametrize(("calls", "workers", "gap"), [(25, 1, 0.05), (34, 1, 0.01), (41, 4, 0.01)])
def test_the_answer_is_measured_and_keeps_up_at_any_budget(calls, workers, gap):
    def outputs(x):
        return np.append(bowl(x), [x[0] - 0.9, x[1] * x[2] - 0.7])

    history = run(task_of(costs=(1, 1, 1, 1)), outputs, calls=calls, workers=workers).history
    sound = [y[0] for y in map(outputs, history.x) if (y[1:] <= 0).all()]
    assert calls - 4 < history.spent_calls <= calls
    assert bowl(answer(history))[0] < min(sound) + 0.02
    assert bowl(answer(history))[0] < BOWL_OPTIMUM + gap
    assert not history.complete.all()


@pytest.mark.parametrize("workers", [1, 4])
def test_a_time_budget_ends_with_a_measured_answer(workers):
    history = run(task_of(), bowl, seconds=6 + 28 // workers, workers=workers).history
    assert bowl(answer(history))[0] == pytest.approx(BOWL_OPTIMUM, rel=2e-3)


def test_with_nothing_feasible_the_least_violating_design_is_completed():
    history = run(task_of(costs=(1, 30)), lambda x: bowl(x)[::-1], cost=900).history
    (best,) = history.task.best(history.y)
    assert history.y[best, 1] < np.nanmin(history.y[:, 1]) + 0.01 < 1.02


def test_an_equality_with_log_variables_and_an_objective_to_maximise():
    plain = task_of([Variable(1e-4, 1e2, log=True)] * 2, constraints=(Constraint(1, 0.9999, 1.0001, True),))
    task = Task(plain.space, plain.evaluators, (Objective(0, maximize=True),), plain.constraints)
    history = run(task, lambda x: np.array([-(x[0] + 4 * x[1]), x[0] * x[1]]), calls=60).history
    np.testing.assert_allclose(answer(history), [2, 0.5], rtol=0.05)


def test_a_prerequisite_runs_first_and_once():
    sources = (Source((0,), 1, needs=(2,)), Source((1,), 1, needs=(2,)), Source((2,), 3))
    task = task_of(sources=sources, constraints=(Constraint(1, high=0.0),))
    history = run(task, lambda x: np.append(bowl(x), 0), cost=120, workers=3).history
    assert (history.attempts[:, 2] == 1).all()
    assert bowl(answer(history))[0] == pytest.approx(BOWL_OPTIMUM, rel=1e-3)


def test_a_warm_start_with_blanks_replaces_the_initial_design():
    search = new_search(task_of(), 14)
    for number, x in enumerate(np.random.default_rng(0).random((30, 3))):
        search.add_measured(x, np.where(np.arange(2) == number % 3, np.nan, bowl(x)))
    assert "initial design" not in {order.reason for order in drive(search, bowl)}
    assert bowl(answer(search.history))[0] == pytest.approx(BOWL_OPTIMUM, rel=1e-3)


def test_each_call_says_why_it_was_made():
    reasons = {order.reason for order in drive(new_search(task_of(), 80), bowl)}
    assert {"initial design", "confirms the best", "new start"} <= reasons
    assert reasons & {"may rule it out", "uncertain value"}


def test_a_pickled_search_carries_on_alike():
    search = new_search(task_of(), 50)
    drive(search, bowl, 15)
    assert drive(pickle.loads(pickle.dumps(search)), bowl) == drive(search, bowl)


@pytest.mark.parametrize("workers", [8, 64])
def test_every_free_worker_gets_a_new_call(workers):
    search, rng = new_search(task_of(), 10_000, workers), np.random.default_rng(0)
    history = search.history
    for _ in range(workers + 50):
        search.ask(calls=workers - len(history.pending))
        assert len(history.pending) >= workers
        design, evaluator = list(history.pending)[rng.integers(workers // 4)]
        search.tell(design, evaluator, [bowl(history.x[design])[evaluator]])
    assert len(np.unique(history.x, axis=0)) == len(history)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_last_calls_of_a_budget_are_made_side_by_side(seed):
    def outputs(x):
        return np.append(bowl(x), np.sin(np.arange(8) + x[0]) - 2)

    finished = run(task_of(costs=(1,) * 10), outputs, seed=seed, workers=16, calls=160)
    assert finished.calls[-1][3] <= 160 / 16 + 3


def test_eight_workers_solve_several_times_sooner():
    case = problems.case("g10")
    one, eight = (
        cells.run(cells.Cell("auto", "g10", 1, 60, workers)).time_to_solve(case) for workers in (1, 8)
    )
    assert 3 * eight < one < np.inf


def many_limits(variables, constraints):
    """A bowl whose bottom, where the value is 0, lies just inside linear constraints."""
    rng = np.random.default_rng(0)
    target, normals = rng.uniform(0.1, 0.9, variables), rng.standard_normal((constraints, variables))
    task = task_of(variables, sources=(Source(tuple(range(1 + constraints))),))
    return task, lambda x: np.append(((x - target) ** 2).sum(), normals @ (x - target) - variables / 30)


def test_two_hundred_variables_and_two_dozen_constraints():
    task, outputs = many_limits(200, 24)
    history = run(task, outputs, calls=24).history
    assert outputs(answer(history))[0] < history.y[:8, 0].min()


def test_sixty_constraints_that_share_a_kernel_are_met_near_the_optimum():
    task, outputs = many_limits(45, 60)
    history = run(task, outputs, calls=100).history
    assert outputs(answer(history))[0] < 0.2 * history.y[0, 0]

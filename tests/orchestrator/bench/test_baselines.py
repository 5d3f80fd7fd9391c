"""The pymoo baselines are pymoo's own searches, at exactly the budget."""

import numpy as np
import pytest

from algorithms.history import Allowance
from evaluators import problems
from evaluators.problems.base import Problem
from orchestrator.bench.baselines import Nsga2, Nsga3
from orchestrator.bench.simulation import problem_outputs, problem_task, simulate


def run(problem, method, calls, workers=1, **options):
    allowance = Allowance(calls, workers=workers)
    task, outputs = problem_task(problem), problem_outputs(problem)
    return simulate(task, outputs, method, allowance, settings={"population": 10}, **options)


@pytest.mark.parametrize("method", [Nsga2, Nsga3])
def test_the_designs_are_those_of_pymoo_by_itself(method):
    from pymoo.optimize import minimize
    from pymoo.problems import get_problem

    ours = run(problems.get("DTLZ2", n_var=5), method, 50, seed=3)
    algorithm = ours.search.algorithm
    seed = int(np.random.default_rng(3).integers(2**31))
    theirs = minimize(get_problem("dtlz2", n_var=5), algorithm._build(10), ("n_gen", 4), seed=seed)
    assert all(ours.history.find(x) is not None for x in theirs.pop.get("X"))


@pytest.mark.parametrize("method", [Nsga2, Nsga3])
@pytest.mark.parametrize(("calls", "workers"), [(3, 1), (37, 1), (37, 4)])
def test_the_budget_is_met_exactly(method, calls, workers):
    done = run(problems.get("DTLZ2"), method, calls, workers)
    assert len(done.calls) == len(done.history) == calls and done.stop_reason == "budget"
    assert len(set(done.search.algorithm.final_population())) == min(calls, 10)


def test_the_last_children_count_in_the_final_population():
    done = run(problems.get("IMF1", n_var=3), Nsga2, 19)
    assert done.search.algorithm.final_population().max() >= 10


def test_constraints_guide_it():
    done = run(problems.get("g24"), Nsga2, 600)
    history = done.history
    assert history.task.feasible(history.y[done.search.algorithm.final_population()]).all()


def grid_problem(function):
    return Problem("grid", np.zeros(2), np.full(2, 2.0), function, n_obj=2, integers=(0, 1))


def test_a_small_grid_is_paid_for_once():
    done = run(grid_problem(lambda x: (x * [1, -1] + x[:, ::-1], x[:, :0], x[:, :0])), Nsga2, 5)
    assert len(np.unique(done.history.x, axis=0)) == len(done.calls) == 5


def test_failed_designs_stay_out_of_the_population():
    def half_fails(x):
        return np.where(x[:, :1] > 0.5, np.nan, x), x[:, :0], x[:, :0]

    done = run(Problem("half", np.zeros(2), np.ones(2), half_fails, n_obj=2), Nsga3, 40)
    assert len(done.calls) == 40
    assert (done.history.x[done.search.algorithm.final_population(), 0] <= 0.5).all()

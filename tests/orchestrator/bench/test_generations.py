"""The loop by generations makes the calls of the plain loop."""

from dataclasses import replace

import numpy as np
import pytest

from algorithms import registry
from algorithms.history import Allowance
from evaluators import problems
from orchestrator.bench.cell import run_cell
from orchestrator.bench.generations import runs_by_generations, simulate_generations
from orchestrator.bench.simulation import problem_outputs, problem_task, simulate
from tests.orchestrator.bench.small_bench import small_plan


def failing(problem):
    """The problem with no value for about a third of the designs."""

    def function(x):
        f, g, h = problem.function(x)
        return np.where(np.sin(1e3 * x.sum(axis=1, keepdims=True)) > 0.5, np.nan, f), g, h

    return replace(problem, function=function)


@pytest.mark.parametrize("name", ["maoea-egng", "smaofa"])
@pytest.mark.parametrize("allowance", [Allowance(calls=93), Allowance(cost=200)])
def test_both_loops_make_the_same_calls_also_when_some_fail(name, allowance):
    problem = failing(problems.get("WFG1", n_obj=3))
    task, method, settings = problem_task(problem, [2.5]), registry.get(name), {"population": 6}
    plain = simulate(task, problem_outputs(problem), method, allowance, seed=3, settings=settings)
    quick = simulate_generations(
        task, problem, method, allowance, seed=3, settings=settings, after_call=lambda *_: None
    )
    assert 0 < plain.history.complete.sum() < len(plain.history)
    for part in ("x", "y", "status", "calls", "spent_cost"):
        np.testing.assert_array_equal(getattr(quick.history, part), getattr(plain.history, part))
    assert quick.stop_reason == plain.stop_reason == "budget"


@pytest.mark.parametrize("name", ["DTLZ5", "DTLZ7", "WFG1", "WFG2", "WFG3", "IDTLZ1", "SMOP3", "SMOP6"])
def test_a_design_has_the_same_values_alone_as_in_a_generation(name):
    problem = problems.get(name, n_obj=5)
    x = np.random.default_rng(0).uniform(problem.lower, problem.upper, (40, problem.n_var))
    assert np.array_equal(problem.evaluate(x)[0], [problem.evaluate(row)[0] for row in x])


def test_it_is_only_for_one_worker_and_the_papers_own_requests():
    class Mine(registry.get("smaofa")):
        def ask(self):
            return None

    assert runs_by_generations(registry.get("smaofa"), Allowance())
    assert not runs_by_generations(registry.get("smaofa"), Allowance(workers=2))
    assert not runs_by_generations(registry.get("adsapso"), Allowance())
    assert not runs_by_generations(Mine, Allowance())


def test_a_users_function_sees_only_the_charged_designs_one_at_a_time():
    cell, sizes = small_plan(algorithms=[{"name": "smaofa", "population": 6}]).cells[0], []
    problem = cell.row.problem
    counting = replace(problem, function=lambda x: sizes.append(len(x)) or problem.function(x))
    mine = run_cell(replace(cell, row=replace(cell.row, problem=counting, identity={"name": "mine.py:P"})))
    assert sizes == [1] * mine.calls[0]
    built_in = run_cell(replace(cell, row=replace(cell.row, problem=counting)))
    assert max(sizes) > 1
    assert built_in.curve == mine.curve
    assert 0 < built_in.own_seconds < built_in.cpu_seconds


def test_fewer_checkpoints_shorten_the_curve_and_leave_the_result():
    usual, few = (small_plan(budget={"calls": 40}, **keys).cells[0] for keys in ({}, {"checkpoints": 2}))
    assert run_cell(few).curve == run_cell(usual).curve[9::10]
    assert few.key != usual.key
    assert "checkpoints" not in usual.description

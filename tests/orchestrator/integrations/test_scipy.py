import math

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult
from scipy.sparse import csr_array

import orchestrator
from orchestrator import InputError, minimize
from tests.orchestrator.integrations.problems import LEAST, bowl, wall

BOX = [(-2, 2)] * 4


def recorded(function, calls):
    def wrapper(x, *args):
        calls.append(x.copy())
        value = function(x, *args)
        x[:] = math.nan
        return value

    return wrapper


def test_a_constraint_of_unknown_size_and_every_call_counted(caplog):
    objective, limit = [], []
    constraint = NonlinearConstraint(recorded(lambda x: [wall(x), -x[0] - 5], limit), -np.inf, 0)
    result = minimize(recorded(bowl, objective), BOX, constraints=constraint, max_calls=40, seed=1)
    assert isinstance(result, OptimizeResult)
    assert (result.success, result.status, result.maxcv) == (True, 0, 0)
    assert result.fun == bowl(result.x) == pytest.approx(LEAST, rel=0.01)
    assert result.nfev == len(objective) == 40
    assert np.array_equal(objective, limit)
    assert caplog.messages == []


@pytest.mark.slow
def test_no_call_breaks_a_linear_constraint():
    calls = []
    constraints = [
        LinearConstraint(
            csr_array([[1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 0]]), [1, -np.inf, -np.inf], [1, -1, np.inf]
        ),
        {"type": "ineq", "fun": lambda x, top: top - x[3], "args": (0,)},
    ]
    result = minimize(
        recorded(bowl, calls), Bounds([-2] * 4, 2), constraints=constraints, max_calls=40, seed=1
    )
    assert result.x == pytest.approx([0.5, 0.5, -1, 0], abs=0.02)
    x = np.array(calls)
    assert np.allclose(x[:, 0] + x[:, 1], 1) and (x[:, 2] <= -1).all()
    assert result.nfev == len(calls) <= 40


@pytest.mark.slow
def test_a_long_linear_constraint():
    row = np.linspace(1 / 3, 1, 120)
    result = minimize(bowl, [(0, 1)] * 120, constraints=LinearConstraint(row, 30, 30), max_calls=2, seed=1)
    assert result.success and row @ result.x == pytest.approx(30)


@pytest.mark.slow
def test_a_nonlinear_equality():
    result = minimize(bowl, BOX, constraints={"type": "eq", "fun": wall}, max_calls=60, seed=1)
    assert result.success and result.fun == pytest.approx(LEAST, rel=0.01)
    assert result.maxcv == abs(wall(result.x)) <= 1e-4


@pytest.mark.slow
def test_a_start_arguments_whole_numbers_and_failures():
    def objective(x, centre):
        return np.array([math.nan if x[1] < -1 else ((x - centre) ** 2).sum()])

    calls, start = [], [2, -1.5, 0]
    options = {"args": (0.7,), "x0": start, "integrality": [1, 0, 0], "max_calls": 40, "seed": 1}
    result = minimize(recorded(objective, calls), Bounds(-2.5, 2.5), **options)
    assert calls[0].tolist() == start
    assert result.x == pytest.approx([1, 0.7, 0.7], abs=0.01)


def test_an_exception_is_passed_on_and_a_kept_run_continues(tmp_path):
    calls = []

    def fragile(x):
        if len(calls) == 4:
            raise ZeroDivisionError
        return bowl(x)

    constraint = NonlinearConstraint(lambda x: x[:2], -3, 3)
    options = {"constraints": constraint, "max_calls": 7, "out": tmp_path / "run"}
    with pytest.raises(ZeroDivisionError):
        minimize(recorded(fragile, calls), BOX, **options)
    result = minimize(recorded(fragile, calls), BOX, **options)
    assert (result.nfev, len(calls)) == (7, 8) and np.array_equal(calls[3], calls[4])
    assert orchestrator.open_run(tmp_path / "run").best[0].outputs["fun"] == result.fun
    assert minimize(bowl, BOX, **options | {"max_calls": 9}).nfev == 9
    with pytest.raises(InputError, match="bounds or limits"):
        minimize(bowl, BOX, **options | {"constraints": [constraint, constraint], "max_calls": 12})


def test_without_a_feasible_design_it_says_so():
    result = minimize(bowl, BOX, constraints=NonlinearConstraint(wall, 50, 60), max_calls=4, seed=1)
    assert (result.success, result.status, result.maxcv) == (False, 1, 50 - wall(result.x))
    result = minimize(lambda x: math.inf, BOX, max_calls=3)
    assert (result.success, result.status, result.nfev) == (False, 2, 3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bounds": [(0, None)]}, r"bounds of x\[0\] must be finite"),
        ({"bounds": Bounds([0, 0], [1, np.inf])}, r"bounds of x\[1\] must be finite"),
        ({"bounds": [0.5, 0.7]}, r"a \(low, high\) pair for each variable"),
        ({"bounds": [(1, 0)]}, "x0.*low .* is above high"),
        ({"x0": [0, 0]}, "x0 has 2 entries, and there are bounds for 4"),
        ({"x0": [0, 0, 0, 7]}, r"x0\[3\] must be a number from -2 to 2, not 7"),
        ({"max_calls": 0}, "max_calls must be a whole number"),
        ({"constraints": [wall]}, "constraint 0 must be a LinearConstraint"),
        ({"constraints": {"fun": wall}}, "constraint 0: a dict needs"),
        ({"constraints": LinearConstraint([1, 1], 0, 1)}, "a column for each of 4"),
        ({"constraints": NonlinearConstraint(wall, 1, 0)}, "no values lie between"),
        ({"constraints": LinearConstraint([1, 1, 1, 1], 9, 9)}, "no values of the variables meet"),
    ],
)
def test_bad_input_is_named_before_any_call(options, cause):
    with pytest.raises(InputError, match=cause):
        minimize(**{"fun": pytest.fail, "bounds": BOX} | options)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"fun": lambda x: x}, "fun must return one number, not 4"),
        ({"fun": lambda x: None}, "fun must return numbers, not None"),
        ({"constraints": NonlinearConstraint(lambda x: x, [0, 0], 1)}, "has 4 values, and limits for 2"),
    ],
)
def test_a_function_that_returns_the_wrong_thing_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        minimize(**{"fun": bowl, "bounds": BOX} | options)


def test_a_vector_constraint_may_fail_with_one_nan_on_the_first_design():
    seen = []

    def limits(x):
        seen.append(x.copy())
        return np.nan if len(seen) < 3 else x - 0.2

    constraint = {"type": "ineq", "fun": limits}
    result = orchestrator.minimize(np.sum, [(0, 1)] * 2, constraints=constraint, max_calls=24, seed=1)
    assert result.fun == pytest.approx(0.4, abs=0.01) and result.nfev == len(seen) == 24


def test_a_folder_of_other_arguments_is_refused(tmp_path):
    def solve(centre, high=2):
        return orchestrator.minimize(
            lambda x, a: (x[0] - a) ** 2, [(-2, high)], args=centre, max_calls=3, out=tmp_path
        )

    assert solve(1.0).fun == solve(1.0).fun
    with pytest.raises(orchestrator.InputError, match="other `args`"):
        solve(-1.0)
    with pytest.raises(orchestrator.InputError, match="choose another `out`"):
        solve(1.0, 3)


def test_so_are_a_constraints_arguments_and_those_beside_one_that_cannot_be_pickled(tmp_path):
    def solve(centre, least):
        limit = {"type": "ineq", "fun": lambda x, a: x[0] - a, "args": (least,)}
        options = {"args": (lambda x: x[0], centre), "constraints": limit, "max_calls": 3, "out": tmp_path}
        return orchestrator.minimize(lambda x, first, a: (first(x) - a) ** 2, [(-2, 2)], **options)

    assert solve(1.0, 0.1).fun == solve(1.0, 0.1).fun
    for changed in [(1.0, 0.8), (0.5, 0.1)]:
        with pytest.raises(orchestrator.InputError, match="other `args`"):
            solve(*changed)


def test_a_folder_of_other_files_is_refused_before_any_call(tmp_path):
    (tmp_path / "notes.txt").touch()
    limit = {"type": "ineq", "fun": np.sum}
    with pytest.raises(orchestrator.InputError, match="not empty"):
        orchestrator.minimize(lambda x: pytest.fail("paid"), [(0, 1)], constraints=limit, out=tmp_path)

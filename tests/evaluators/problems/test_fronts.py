"""Reference fronts against the equations of the true fronts, and against optimal designs."""

import numpy as np
import pytest

from evaluators import problems
from evaluators.problems.multi.shapes import simplex_points


@pytest.mark.parametrize(
    ("n_obj", "count"), [(2, 10000), (3, 9870), (5, 8855), (8, 6435), (10, 7007), (15, 6120)]
)
def test_lattices_have_platemos_sizes(n_obj, count):
    points = simplex_points(n_obj)
    assert len(np.unique(points, axis=0)) == count
    np.testing.assert_allclose(points.sum(axis=1), 1, atol=2e-5)


@pytest.mark.parametrize("n_obj", [2, 3, 10])
@pytest.mark.parametrize(
    ("name", "is_one"),
    [
        ("DTLZ1", lambda f: 2 * f.sum(axis=1)),
        ("DTLZ2", lambda f: (f**2).sum(axis=1)),
        ("DTLZ5", lambda f: (f**2).sum(axis=1)),
        ("IDTLZ1", lambda f: 2 * f.sum(axis=1) / (f.shape[1] - 1)),
        ("IDTLZ2", lambda f: ((1 - f) ** 2).sum(axis=1)),
        ("SDTLZ2", lambda f: ((f / 2 ** np.arange(f.shape[1])) ** 2).sum(axis=1)),
        ("CDTLZ2", lambda f: f[:, -1] + np.sqrt(f[:, :-1]).sum(axis=1)),
    ],
)
def test_fronts_and_optimal_designs_meet_the_same_equation(name, is_one, n_obj):
    problem = problems.get(name, n_obj=n_obj)
    x = np.full((20, problem.n_var), 0.5)
    x[:, : n_obj - 1] = np.random.default_rng(0).random((20, n_obj - 1))
    np.testing.assert_allclose(is_one(problem.evaluate(x)[0]), 1)
    np.testing.assert_allclose(is_one(problem.front(300)), 1, atol=1e-4)


@pytest.mark.parametrize("name", ["WFG1", "WFG2", "WFG3", *(f"SMOP{n}" for n in range(1, 8)), "IMF1", "IMF3"])
def test_optimal_designs_cover_the_front(name):
    problem = problems.get(name, n_obj=2, n_var=21)
    first = np.linspace(0, 1, 3000)[:, None]
    if name.startswith("WFG"):
        x = np.hstack([2 * first ** (50 if name == "WFG1" else 1), 0 * first + 0.35 * problem.upper[1:]])
    elif name.startswith("SMOP"):
        x = np.hstack([first, 0 * first + np.pi / 3 * (np.arange(20) < 2)])
    else:
        x = np.hstack([first, first / (1 + 5 * np.arange(2, 22) / 21)])
    reached, front = problem.evaluate(x)[0], problem.front(100)
    assert np.linalg.norm(front[:, None] - reached, axis=2).min(axis=1).max() < 0.01


@pytest.mark.parametrize("name", ["DTLZ7", "WFG2", "SMOP4"])
def test_fronts_stay_small_with_many_objectives(name):
    front = problems.get(name, n_obj=50).front(200)
    assert 0 < len(front) <= 200 and np.isfinite(front).all()

"""Names, parameters, and what holds for every problem. None of it needs outside data."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from evaluators import problems
from evaluators.problems.catalogue import with_paths_from

SELF_CONTAINED = [name for name in problems.names() if "NN" not in name.upper()]


@pytest.mark.parametrize("name", SELF_CONTAINED)
def test_one_design_several_designs_and_a_pickled_copy_agree(name):
    problem = problems.get(name)
    x = np.random.default_rng(1).uniform(problem.lower, problem.upper, (problem.n_var + 1, problem.n_var))
    together = pickle.loads(pickle.dumps(problem)).evaluate(x)
    assert [part.shape for part in together] == [
        (len(x), n) for n in (problem.n_obj, problem.n_ieq, problem.n_eq)
    ]
    # A square batch would hide a mix-up of rows and columns.
    square = np.hstack(problem.evaluate(x[1:]))
    np.testing.assert_allclose(square, np.hstack(together)[1:], 1e-9, 1e-7)
    np.testing.assert_allclose(np.concatenate(problem.evaluate(x[1])), square[0], 1e-9, 1e-7)
    for corner in (problem.lower, problem.upper):
        assert len(problem.evaluate(corner)[0]) == problem.n_obj


@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("g01", [1] * 9 + [3, 3, 3, 1]),
        ("g06", [14.095, 0.8429607892154796]),
        ("g08", [1.2279713526, 4.2453733661]),
        ("g12", [5, 5, 5]),
        ("g24", [2.3295201975, 3.1784930741]),
        ("belleville_spring", [0.204143, 0.2, 10.030473, 12.01]),
        ("bulk_carrier", [193.86, 32.31, 15.728571, 11.71, 14, 0.680879]),
        ("car_side_impact", [0.5, 1.116366, 0.5, 1.302197, 0.5, 1.5, 0.5, 0.345, 0.192, -19.56153, 0]),
        ("helical_spring", [9, 1.22304101, 0.283]),
    ],
)
def test_published_optima(name, x):
    problem = problems.get(name)
    f, g, _ = problem.evaluate(x)
    assert f[0] == pytest.approx(problem.best_known, rel=1e-5)
    # The springs' limits are of the order of 1e5, and their optima are rounded.
    assert g.max() < (0.5 if "spring" in name else 1e-4)


@pytest.mark.parametrize(
    "name", [name for name in SELF_CONTAINED if name.startswith("g") and name not in ("g04", "g11", "g17")]
)
def test_cec2006_agrees_with_pymoo_where_its_conventions_are_pygmos(name):
    from pymoo.problems import get_problem

    problem = problems.get(name)
    x = np.random.default_rng(2).uniform(problem.lower, problem.upper, (50, problem.n_var))
    theirs = get_problem(f"g{int(name[1:])}").evaluate(x, return_values_of=["F", "G", "H"])
    np.testing.assert_allclose(np.hstack(problem.evaluate(x)), np.hstack(theirs), 1e-9, 1e-7)


def test_discrete_variables_are_declared():
    spring, car = problems.get("helical_spring"), problems.get("car_side_impact")
    assert spring.integers == (0,) and len(spring.choices[2]) == 42
    assert list(spring.choices[2]) == sorted(spring.choices[2])
    assert car.choices == {7: (0.192, 0.345), 8: (0.192, 0.345)}
    assert problems.get("SMOP1", n_var=30).sparse == tuple(range(30))


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("G7", "g07"),
        ("g10", "g10"),
        ("dtlz2", "DTLZ2"),
        ("cec2010-c1", "CEC2010_C01"),
        ("Bulk Carrier", "bulk_carrier"),
    ],
)
def test_names_in_any_case(typed, name):
    assert problems.get(typed).name == name


@pytest.mark.parametrize(
    ("name", "params", "message"),
    [
        ("dtzl2", {}, "did you mean 'DTLZ2'"),
        ("c07", {}, "did you mean 'CEC2010_C07'"),
        ("helical", {}, "did you mean 'helical_spring'"),
        ("DTLZ2", {"nvar": 5}, "did you mean 'n_var'.*it takes n_var, n_obj"),
        ("g07", {"theta": 1}, "it takes none"),
        ("g07", {"n_var": 3}, "fixed at 10"),
        ("IMF4", {"n_obj": 2}, "fixed at 3"),
        ("DTLZ2", {"n_var": 2}, "n_var must be a whole number from 3"),
        ("DTLZ2", {"n_var": 10**12}, "to 100000"),
        ("DTLZ2", {"n_var": 12.5}, "whole number"),
        ("DTLZ2", {"n_obj": True}, "whole number"),
        ("DTLZ2", {"n_obj": 3, "N_OBJ": 4}, "twice"),
        ("SDTLZ1", {"a": float("nan")}, "above 0"),
        ("SMOP1", {"theta": 1}, "no variable is 0"),
        ("WFG2", {"n_var": 13}, "must be even"),
        ("WFG1", {"k": 3}, "multiple of n_obj - 1"),
        ("WFG1", {"k": 4, "n_var": 4}, "above k"),
        ("WFG1", {"round_flat": "no"}, "true or false"),
        ("NN1", {}, "needs `data`.*statlog_australian.csv"),
        ("CEC2010_C01", {"data": 3}, "must be a path"),
    ],
)
def test_bad_input_is_named(name, params, message):
    with pytest.raises(ValueError, match=message):
        problems.get(name, **params)


@given(
    st.sampled_from(["DTLZ1", "DTLZ5", "DTLZ7", "SDTLZ2", "WFG1", "WFG2", "WFG3", "SMOP3", "SMOP6", "SMOP8"]),
    st.integers(2, 12),
    st.integers(1, 10),
    st.integers(0, 1000),
)
def test_any_size_gives_finite_values_inside_the_box_and_on_its_faces(name, n_obj, pairs, seed):
    problem = problems.get(name, n_obj=n_obj, n_var=n_obj - 1 + 2 * pairs)
    shares = np.random.default_rng(seed).uniform(-0.3, 1.3, (5, problem.n_var)).clip(0, 1)
    f = problem.evaluate(problem.lower + shares * (problem.upper - problem.lower))[0]
    assert f.shape == (5, n_obj) and np.isfinite(f).all()


def test_paths_are_anchored(tmp_path):
    assert with_paths_from(tmp_path, {"data": "d", "dataset": "s"}) == {
        "data": str(tmp_path / "d"),
        "dataset": "s",
    }
    assert with_paths_from(tmp_path, {"dataset": "s.csv"}) == {"dataset": str(tmp_path / "s.csv")}
    assert with_paths_from(tmp_path, {"data": "/d", "hidden": 2}) == {"data": "/d", "hidden": 2}


def test_evaluation_imports_only_numpy():
    code = (
        "import sys; from evaluators import problems\n"
        f"for name in {SELF_CONTAINED}: p = problems.get(name); p.evaluate(p.upper)\n"
        "print({'scipy', 'pymoo', 'moocore', 'pandas', 'pydantic'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"

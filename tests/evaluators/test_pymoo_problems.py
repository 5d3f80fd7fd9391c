import numpy as np
import pytest
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.core.variable import Binary, Choice, Integer, Real
from pymoo.problems import get_problem

from evaluators.call import Call
from orchestrator.errors import InputError
from orchestrator.study import load_study
from orchestrator.study.building import build_evaluators
from orchestrator.study.problem_loading import load_problem
from tests.support.studies import run

SETTINGS = {"budget": {"calls": 12}, "algorithm": "random", "backend": "inline", "tracking": False}


class Mixed(ElementwiseProblem):
    def __init__(self):
        variables = {
            "r": Real(bounds=(0, 5)),
            "n": Integer(bounds=(1, 3)),
            "on": Binary(),
            "how": Choice(options=["add", "multiply"]),
            "size": Choice(options=[4, 1, 2]),
        }
        super().__init__(vars=variables, n_obj=1, n_eq_constr=1)

    def _evaluate(self, x, out):
        assert [type(x[name]) for name in ("n", "on", "size")] == [int, bool, int]
        out["F"] = {"add": x["r"] + x["n"], "multiply": x["r"] * x["n"]}[x["how"]] + 100 * x["on"]
        out["H"] = x["size"] - 2


@pytest.mark.parametrize(
    ("name", "params"), [("zdt1", {"n_var": 4}), ("pymoo:g5", {}), ("pymoo:welded_beam", {})]
)
def test_pymoos_problems_give_pymoos_values(tmp_path, name, params):
    ours, theirs = load_problem(name, params, tmp_path), get_problem(name.removeprefix("pymoo:"), **params)
    x = np.random.default_rng(0).uniform(theirs.xl, theirs.xu, (5, theirs.n_var))
    for mine, reference in zip(
        ours.evaluate(x), theirs.evaluate(x, return_values_of=["F", "G", "H"]), strict=True
    ):
        np.testing.assert_array_equal(mine, reference)


def test_mixed_variables_arrive_in_their_own_types(tmp_path):
    problem = load_problem(Mixed, {}, tmp_path)
    assert (problem.integers, problem.choices) == ((1, 2, 3), {4: (1, 2, 4)})
    assert "x4 is how (an index into ['add', 'multiply'])" in problem.note
    assert [part.tolist() for part in problem.evaluate([2.5, 2, 1, 1, 4])] == [[105], [], [2]]


def test_an_object_is_a_studys_problem(tmp_path):
    result, record = run({"problem": Mixed(), **SETTINGS}, tmp_path / "run")
    assert result.calls == {"f": 6, "h1": 6}
    assert {outcome.status for outcome in record.outcomes} == {"done"}


def test_a_class_in_a_file_takes_parameters_and_travels(workshop):
    workshop.write(
        "mine.py",
        "from pymoo.core.problem import Problem\nclass Line(Problem):\n"
        "    def __init__(self, slope):\n        super().__init__(n_var=2, n_obj=2, xl=0, xu=9, vtype=int)\n"
        "        self.slope = slope\n"
        "    def _evaluate(self, x, out):\n        out['F'] = self.slope * (x << 1)\n",
    )
    workshop.path.write_text("problem: {name: 'mine.py:Line', slope: 3}\nbudget: {calls: 5}")
    built = workshop.on_another_node(build_evaluators(load_study(workshop.path), isolate=True))
    assert built["f"](Call({"x1": 1, "x2": 2})).outputs == {"f1": 6, "f2": 12}


@pytest.mark.parametrize(
    ("name", "params", "message"),
    [
        ("g77x", {}, "there is no problem 'g77x'"),
        ("pymoo:nothing", {}, "pymoo has no problem 'nothing'"),
        (Problem(n_var=2), {}, "bounds"),
        (Mixed, {"size": 3}, "cannot make the problem: TypeError"),
        (dict, {}, "not a pymoo Problem"),
    ],
)
def test_refusals(tmp_path, name, params, message):
    with pytest.raises(InputError, match=message):
        load_problem(name, params, tmp_path)

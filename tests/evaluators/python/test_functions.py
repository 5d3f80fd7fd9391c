import json
import os
import subprocess
import sys
import threading
from collections import namedtuple
from decimal import Decimal

import cloudpickle
import numpy as np
import psutil
import pytest

from evaluators.call import Call, Outcome
from evaluators.python.calling import UserFunction
from orchestrator.errors import InputError
from orchestrator.study import load_study
from orchestrator.study.building import build_evaluators, study_files, unpack
from tests.evaluators.studies import VALUE
from tests.support.processes import alive, wait_for
from tests.support.studies import plain_study

BOTH = pytest.mark.parametrize("isolate", [False, True])


def returning(value, outputs=("f",)):
    return UserFunction(lambda design: value, outputs)(Call({"x": 0}))


@pytest.mark.parametrize(
    "value",
    [1, True, np.float32(1), np.array([[1.0]]), Decimal(1), {"f": 1, "other": None}, namedtuple("R", "f")(1)],
)
def test_a_number_in_any_form(value):
    assert json.dumps(returning(value).outputs) == '{"f": 1.0}'


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (float("nan"), "f is NaN"),
        ({"f": -np.inf}, "f is infinite"),
        (None, "f is None, not a number"),
        ("1.5", "f is '1.5', not a number"),
        (1 + 2j, "not a number"),
        (np.ones(2), "not a number"),
        (np.ma.masked, "not a number"),
        (10**400, "not a number"),
        ({"F": 1}, "it returned no 'f'; did you mean 'F'?"),
    ],
)
def test_anything_else_is_a_failure_with_its_reason(value, reason):
    outcome = returning(value)
    assert (outcome.status, outcome.outputs) == ("failed", {})
    assert reason in outcome.error


def test_several_outputs_need_a_dict():
    assert returning((1, 2), ("a", "b")).error == "it returned (1, 2), not a dict with a, b"


def test_the_function_may_change_its_argument():
    call = Call({"x": 1.0, "w": [1.0, 2.0]})
    assert UserFunction(lambda design: design["w"].pop() + design.pop("x"), ["f"])(call).outputs == {"f": 3}
    assert call.design == {"x": 1.0, "w": [1.0, 2.0]}


@BOTH
def test_an_exception_has_the_users_traceback_and_no_frame_of_the_product(workshop, isolate):
    workshop.write("model.py", "import json\n\ndef f(design):\n    return json.loads('')\n")
    outcome = workshop.call(python="model.py:f", isolate=isolate)
    assert outcome.error.startswith("JSONDecodeError: Expecting value")
    assert outcome.error.endswith("(model.py, line 4)")
    assert "return json.loads('')" in outcome.details["traceback"]
    assert "calling.py" not in outcome.details["traceback"]


CRASHES = """
import ctypes, os, sys, time

def f(design):
    print("working on", design["x"])
    match design["x"]:
        case 1: ctypes.string_at(0)
        case 2: os._exit(0)
        case 3: sys.exit(4)
        case 4: time.sleep(600)
        case 5: input()
    return os.getpid()
"""


def test_a_segfault_an_exit_or_a_timeout_costs_one_call(workshop):
    workshop.write("model.py", CRASHES)
    evaluator = workshop.build(python="model.py:f", timeout=2)
    first = evaluator(Call({"x": 0})).outputs["f"]
    assert evaluator(Call({"x": 0})).outputs["f"] == first != os.getpid()
    for x, reason in enumerate(
        ["killed by SIGSEGV", "status 0", "SystemExit: 4", "after 2 s", "EOFError"], 1
    ):
        outcome = evaluator(Call({"x": x}))
        assert outcome.status == ("timed out" if x == 4 else "failed")
        assert reason in outcome.error
        assert outcome.details["stdout"].startswith(f"working on {x}")
        assert x != 1 or 'model.py", line 7' in outcome.details["stdout"]
        assert evaluator(Call({"x": 0})).status == "done"


def test_a_process_that_died_while_idle_costs_nothing_and_close_ends_the_next(workshop):
    workshop.write("model.py", CRASHES)
    evaluator = workshop.build(python="model.py:f", isolate=True)
    first = psutil.Process(int(evaluator(Call({"x": 0})).outputs["f"]))
    first.kill()
    wait_for(lambda: not alive([first]))
    second = psutil.Process(int(evaluator(Call({"x": 0})).outputs["f"]))
    evaluator.close()
    assert alive([second]) == []


def test_slow_imports_do_not_count_against_the_timeout_and_evaluators_share_them(workshop):
    workshop.write("model.py", "import os, time\ntime.sleep(1.5)\nf = lambda design: os.getpid()")
    keys = {"python": "model.py:f", "timeout": 1}
    built = workshop.build_all({"f": keys, "g": keys}, check_programs=False)
    assert built["f"](Call({"x": 0})).outputs["f"] == built["g"](Call({"x": 0})).outputs["g"]


def test_threads_and_environment(workshop):
    workshop.write(
        "model.py", "from os import environ as e\nA = e['A']\nf = lambda d: int(A + e['OMP_NUM_THREADS'])"
    )
    assert workshop.call(python="model.py:f", env={"A": 7}, resources={"cpus": 3}).outputs == {"f": 73}


def test_inline_a_closure_runs_in_this_process_and_with_a_timeout_in_another(workshop):
    seen, lock = [], threading.Lock()

    def f(design):
        seen.append(design["x"])
        return os.getpid()

    def build(function, **keys):
        study = load_study(plain_study(evaluators={"f": {"python": function, **keys}}))
        return workshop.adopt(build_evaluators(study, isolate=False))["f"]

    assert (build(f)(Call({"x": 1})).outputs["f"], seen) == (os.getpid(), [1])
    assert build(f, timeout=60)(Call({"x": 2})).outputs["f"] != os.getpid()
    with pytest.raises(InputError, match="cannot be sent to another process"):
        build(lambda design: lock.locked(), timeout=60)


def test_siblings_and_data_files_travel_with_the_function(workshop):
    files = {
        "evaluators.py": "import helper\nfrom pathlib import Path\nA = float(open('a.txt').read())\n"
        "def f(design):\n    from physics.beam import late\n"
        "    b = float((Path(__file__).parent / 'data' / 'b.txt').read_text())\n"
        "    return A + b + helper.C + late() + sum(float(p.read_text()) for p in Path('tables').iterdir())",
        "helper.py": "C = 100",
        "physics/__init__.py": "",
        "physics/beam.py": "from .units import K\ndef late(): return K",
        "physics/units.py": "K = 1000",
        "a.txt": "1",
        "data/b.txt": "10",
        "tables/t": "10000",
    }
    paths = [workshop.write(name, content) for name, content in files.items()]
    workshop.write("unused.py", "")
    built = workshop.build_all({"f": {"python": "evaluators.py:f", "files": ["tables"]}}, isolate=True)
    assert study_files(workshop.study) == sorted(paths)
    assert {path.name for path in set(paths) - set(study_files(workshop.study, guessed=False))} == {
        "a.txt",
        "b.txt",
    }
    assert workshop.on_another_node(built)["f"](Call({"x": 0})).outputs == {"f": 11111}


def test_a_function_runs_in_the_studys_folder_until_its_code_is_edited(workshop):
    source = "def f(design):\n    open('calls.log', 'a').write('call')\n    return 1\n"
    workshop.write("model.py", source)
    log = workshop.write("calls.log", "")
    before, after = (workshop.build(python="model.py:f", isolate=True) for _ in range(2))
    assert (before(Call({"x": 0})).outputs, log.read_text()) == ({"f": 1}, "call")
    workshop.write("model.py", source.replace("1", "2"))
    assert after(Call({"x": 0})).outputs == {"f": 1}


def test_a_callable_from_the_users_module_travels_by_value(workshop, monkeypatch):
    workshop.write("callable_helper.py", "def double(x): return 2 * x")
    workshop.write("callable_model.py", "from callable_helper import double\ndef f(d): return double(d['x'])")
    monkeypatch.syspath_prepend(workshop.folder)
    function = __import__("callable_model").f
    built = build_evaluators(load_study(plain_study(evaluators={"f": {"python": function}})), isolate=True)
    assert workshop.on_another_node(built)["f"](Call({"x": 2})).outputs == {"f": 4}


@BOTH
def test_extra_parameters_give_prerequisites_a_folder_and_the_seed(workshop, tmp_path, isolate):
    workshop.write(
        "model.py",
        "def mesh(design, folder):\n    (folder / 'mesh').write_text('f = 20')\n    return 300\n"
        "def f(design, needed, folder, seed):\n"
        "    return needed['mesh']['mesh'] + int((folder / 'mesh').read_text()[4:]) + seed\n"
        "def own(design, seed=1, folder='results'):\n    return seed + len(folder)\n"
        "def broken(design, folder):\n    (folder / 'clue').touch()\n    raise ValueError\n",
    )
    evaluators = {name: {"python": f"model.py:{name}"} for name in ("mesh", "f", "own", "broken")}
    evaluators["f"]["needs"] = "mesh"
    evaluators["solver"] = {"command": "cat mesh", "needs": "mesh", "outputs": {"s": VALUE["f"]}}
    built = workshop.build_all(evaluators, isolate=isolate)
    call = Call({"x": 0}, seed=4, needed={"mesh": built["mesh"](Call({"x": 0}))})
    assert [built[name](call).outputs for name in ("f", "own", "solver")] == [
        {"f": 324},
        {"own": 8},
        {"s": 20},
    ]
    unpack(built["broken"](Call({"x": 0})).files, tmp_path / "kept")
    assert (tmp_path / "kept/clue").exists()


def test_a_worker_imports_nothing_heavy_to_make_a_call(workshop):
    workshop.write("model.py", "import sys\ndef f(design): return 'numpy' in sys.modules")
    evaluators = {
        "f": {"python": "model.py:f", "delay": 0},
        "g": {"command": "echo {{ x }}", "outputs": {"g": {"column": 1}}},
    }
    script = (
        "import pickle, sys\nfrom evaluators.call import Call\n"
        "print([e(Call({'x': 2})).outputs for e in pickle.load(sys.stdin.buffer).values()])\n"
        "print({'numpy', 'scipy', 'pydantic', 'torch', 'ray', 'orchestrator'} & set(sys.modules))"
    )
    pickled = cloudpickle.dumps(workshop.build_all(evaluators, isolate=True))
    printed = subprocess.run(
        [sys.executable, "-c", script], input=pickled, capture_output=True, check=True
    ).stdout
    assert printed.decode().splitlines() == ["[{'f': 0.0}, {'g': 2.0}]", "set()"]


def returning_vector(value, size=3):
    return UserFunction(lambda design: value, ["c"], sizes={"c": size})(Call({"x": 0}))


@pytest.mark.parametrize(
    "value",
    [
        [1, 2.0, np.float32(3)],
        (1, 2, 3),
        range(1, 4),
        np.arange(1, 4),
        np.array([[1.0, 2, 3]]),
        np.array([[1.0], [2], [3]]),
        {"c": np.array([1, 2, 3], dtype=np.float32)},
    ],
)
def test_a_vector_in_any_form(value):
    assert json.dumps(returning_vector(value).outputs) == '{"c": [1.0, 2.0, 3.0]}'


def test_a_vector_from_pandas():
    pd = pytest.importorskip("pandas")
    series = pd.Series([1, 2, 3], index=[0.5, 0.1, 7])
    for value in (series, {"c": series}, pd.DataFrame({"c": series}), pd.Series({"c": [1, 2, 3]})):
        assert returning_vector(value).outputs == {"c": [1, 2, 3]}


def test_a_vector_from_torch():
    torch = pytest.importorskip("torch")
    tensor = torch.tensor([1.0, 2, 3], requires_grad=True)
    for value in (tensor, list(tensor), tensor[None]):
        assert returning_vector(value).outputs == {"c": [1, 2, 3]}


@pytest.mark.parametrize("value", [2, [2], np.array(2.0)])
def test_a_vector_of_one_is_a_list(value):
    assert returning_vector(value, 1).outputs == {"c": [2]}


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        ([1, 2], "c has 2 values, but its `size` is 3"),
        ([], "c has 0 values, but its `size` is 3"),
        (np.ones((2, 3)), "c has the shape (2, 3), but its `size` is 3"),
        (np.ones((3, 2)), "c[0] is [1.0, 1.0], not a number"),
        (1.5, "c is 1.5, not a list or an array of 3 numbers"),
        ("123", "c is '123', not a list or an array of 3 numbers"),
        ({1, 2, 3}, "c is {1, 2, 3}, not a list or an array of 3 numbers"),
        (np.array([1, np.nan, 3]), "c[1] is NaN"),
        ([1, 2, np.inf], "c[2] is infinite"),
        ([1, "2", 3], "c[1] is '2', not a number"),
        (np.ma.masked_equal([1, 2, 3], 2), "c[1] is None, not a number"),
        (np.array([1j, 2, 3]), "c[0] is 1j, not a number"),
    ],
)
def test_any_other_vector_is_a_failure_with_its_reason(value, reason):
    outcome = returning_vector(value)
    assert (outcome.status, outcome.error) == ("failed", reason)


def test_a_vector_that_was_not_declared():
    assert returning([1, 2]).error.endswith("for a vector, give the output `size: 2`")


def test_the_function_may_change_a_prerequisites_vector():
    call = Call({"x": 0}, needed={"a": Outcome("done", {"c": [1.0, 2.0]})})
    assert UserFunction(lambda design, needed: needed["a"]["c"].pop(), ["f"])(call).outputs == {"f": 2}
    assert call.needed["a"].outputs == {"c": [1, 2]}


@BOTH
def test_a_long_curve_beside_a_number(workshop, isolate):
    workshop.write("model.py", "def f(design):\n    return {'f': 1, 'curve': range(*design['x'])}\n")
    outputs = {"f": {}, "curve": {"size": 10_000}}
    evaluator = workshop.build(python="model.py:f", outputs=outputs, failure_values=-1, isolate=isolate)
    done = evaluator(Call({"x": [10_000]}))
    assert (done.outputs, done.details) == ({"f": 1, "curve": list(range(10_000))}, {})
    assert evaluator(Call({"x": [9_999]})).error == "curve has 9,999 values, but its `size` is 10,000"
    assert evaluator(Call({"x": [-3, 9_997]})).error.startswith("curve[2] is -1, which `failure_values`")

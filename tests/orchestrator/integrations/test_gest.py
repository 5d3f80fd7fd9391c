import copy
import math

import numpy as np
import pytest
from gest_api.vocs import ContinuousVariable

from orchestrator.errors import InputError
from orchestrator.integrations.gest import AutoGenerator
from tests.orchestrator.integrations.problems import (
    LEAST,
    NAMES,
    in_a_script,
    least,
    on_the_front,
    simulate,
    two_bowls,
    vocs,
)


def loop(generator, rounds, batch=1, simulate=simulate):
    results = []
    for _ in range(rounds):
        points = generator.suggest(batch)
        assert len(points) == batch
        results += [point | simulate(point) for point in points]
        generator.ingest(results[: -batch - 1 : -1])
    return results


def test_it_finds_a_constrained_optimum():
    assert least(loop(AutoGenerator(vocs(), seed=1, max_calls=40), 40)) == pytest.approx(LEAST, rel=0.01)


@pytest.mark.slow
def test_batches_that_come_back_in_single_precision_and_out_of_order():
    def rounded(point):
        point = {name: np.float32(value) for name, value in point.items()}
        return point | simulate(point)

    generator = AutoGenerator(vocs(), seed=1)
    assert least(loop(generator, 20, 4, rounded)) == pytest.approx(LEAST, rel=0.01)
    assert len(generator._search.history) == 80


@pytest.mark.slow
def test_points_that_fail_or_never_come_back():
    generator = AutoGenerator(vocs(), seed=1)
    results = []
    for _ in range(6):
        results += loop(generator, 12, 1, lambda p: simulate(p) | ({"f": None} if p["x0"] < -1 else {}))
        generator.suggest(1)
    assert least([r for r in results if r["f"] is not None]) == pytest.approx(LEAST, rel=0.01)


@pytest.mark.slow
def test_earlier_results_are_a_warm_start():
    earlier, generator = loop(AutoGenerator(vocs(), seed=1), 20), AutoGenerator(vocs(), seed=2)
    with pytest.warns(UserWarning, match="outside the variables' domains"):
        generator.ingest([*earlier, earlier[0] | {"x0": 9, "f": -1, "g": -1}])
    assert least(loop(generator, 10)) == pytest.approx(LEAST, rel=0.02)


@pytest.mark.slow
def test_several_objectives():
    def both(point):
        first, second = two_bowls([point[name] for name in NAMES])
        return {"f": first, "h": -second}

    generator = AutoGenerator(vocs(objectives={"f": "MINIMIZE", "h": "MAXIMIZE"}, constraints={}), seed=1)
    assert on_the_front([[r["f"], -r["h"]] for r in loop(generator, 50, 1, both)]) >= 15


@pytest.mark.slow
def test_discrete_variables_and_the_other_constraints():
    variables = {
        "x": [0, 1],
        "n": ContinuousVariable(domain=[0.5, 30], dtype=int),
        "sheet": {0.8, 1.0, 1.5, 2},
        "metal": {"steel", "tin", "zinc"},
    }
    constraints = {"g": ["GREATER_THAN", 0.3], "h": ["BOUNDS", 7, 20]}

    def mixed(p):
        assert type(p["n"]) is int and p["sheet"] in variables["sheet"]
        f = p["x"] + p["n"] / 10 + (p["sheet"] - 1.5) ** 2 + (p["metal"] != "tin")
        return {"f": f, "g": p["x"], "h": p["n"]}

    results = loop(AutoGenerator(vocs(variables=variables, constraints=constraints), seed=1), 50, 1, mixed)
    assert min(r["f"] for r in results if r["g"] > 0.3 and 7 <= r["h"] <= 20) == pytest.approx(1, abs=0.002)


def test_it_always_gives_as_many_points_as_asked_for_and_can_be_copied():
    generator = AutoGenerator(vocs(variables={"a": {1, 2}, "b": {"p", "q"}}), seed=1)
    twin, points = copy.deepcopy(generator), generator.suggest(6)
    assert len(points) == 6 and len({(p["a"], p["b"]) for p in points[:4]}) == 4
    assert twin.suggest(6) == points
    assert (generator.suggest(0), len(generator.suggest(None))) == ([], 1)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"objectives": {}}, "at least one variable and one objective"),
        ({"objectives": {"f": "EXPLORE"}}, "objective f: must be MINIMIZE or MAXIMIZE"),
        ({"variables": {"t": "CONTEXTUAL"}}, "variable t: needs finite bounds"),
        ({"variables": {"t": [0, math.inf]}}, "variable t: needs finite bounds"),
        ({"variables": {"t": ContinuousVariable(domain=[0, 1], dtype=(float, (3,)))}}, "t: arrays"),
        ({"variables": {"t": ContinuousVariable(domain=[0.2, 0.8], dtype=int)}}, "t: there is no whole"),
    ],
)
def test_a_vocs_that_it_cannot_search_is_refused(changes, cause):
    with pytest.raises(ValueError, match=cause):
        AutoGenerator(vocs(**changes))


def test_a_bad_result_is_named_and_changes_nothing():
    generator = AutoGenerator(vocs(), seed=1)
    first, second = generator.suggest(2)
    with pytest.raises(InputError, match="result 1 has no value for g"):
        generator.ingest([first | simulate(first), second | {"f": 1}])
    with pytest.raises(InputError, match="result 0: f must be a number, not 'high'"):
        generator.ingest([first | {"f": "high", "g": 0}])
    assert len(generator._search.history.pending) == 2


@pytest.mark.slow
@pytest.mark.parametrize("asynchronous", [False, True])
def test_in_libensemble_and_restarted_from_its_history(tmp_path, asynchronous):
    script = f"""
from libensemble import Ensemble
from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs
from orchestrator.integrations.gest import AutoGenerator

def run(calls, **earlier):
    generator = AutoGenerator(vocs(), seed=1)
    return Ensemble(
        libE_specs=LibeSpecs(comms="local", nworkers=3),
        gen_specs=GenSpecs(generator=generator, vocs=vocs(), initial_batch_size=3),
        alloc_specs=AllocSpecs(alloc_f=only_persistent_gens, user={{"async_return": {asynchronous}}}),
        sim_specs=SimSpecs(simulator=simulate, vocs=vocs()),
        exit_criteria=ExitCriteria(sim_max=calls),
        **earlier,
    ).run()[0]

first = run(30)
history = run(45, H0=first[first["sim_ended"]])
history = history[history["sim_ended"]]
print(len(history), least(history))
"""
    assert in_a_script(tmp_path, script) == [75, pytest.approx(LEAST, rel=0.01)]


@pytest.mark.slow
def test_in_xopt_with_evaluations_that_raise(tmp_path):
    pytest.importorskip("xopt")
    script = """
from xopt import Evaluator, Xopt
from orchestrator.integrations.gest import AutoGenerator

def fragile(point):
    assert point["x0"] > -0.5
    return simulate(point)

xopt = Xopt(generator=AutoGenerator(vocs(), seed=1), evaluator=Evaluator(function=fragile), strict=False)
xopt.random_evaluate(3, seed=1)
for _ in range(50):
    xopt.step()
print(xopt.data["xopt_error"].any() * 1, least(xopt.data.to_dict("records")))
"""
    assert in_a_script(tmp_path, script) == [1, pytest.approx(LEAST, rel=0.01)]


@pytest.mark.slow
def test_in_optimas(tmp_path):
    pytest.importorskip("optimas")
    script = """
from optimas.evaluators import FunctionEvaluator
from optimas.explorations import Exploration
from optimas.generators import ExternalGenerator
from orchestrator.integrations.gest import AutoGenerator

def evaluate(inputs, outputs):
    for name, value in simulate({name: inputs[name] for name in NAMES} | {"scale": 1}).items():
        outputs[name] = value

problem = vocs(constants={}, observables=["g"])
generator = ExternalGenerator(ext_gen=AutoGenerator(problem, seed=1), vocs=problem)
exploration = Exploration(generator, FunctionEvaluator(function=evaluate), max_evals=60, sim_workers=2)
exploration.run()
print(len(exploration.history), least(exploration.history.to_dict("records")))
"""
    assert in_a_script(tmp_path, script) == [60, pytest.approx(LEAST, rel=0.01)]

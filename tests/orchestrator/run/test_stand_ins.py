"""Evaluators that approximate others."""

import math

import numpy as np
import pytest

import orchestrator
from orchestrator.analysis.report.page import render
from orchestrator.study import load_study
from tests.support.studies import plain_study, run


def fine(design):
    x = np.array(design["x"])
    return {"f": ((x - 0.3) ** 2).sum() + 0.3 * math.sin(3 * x[0] + 2 * x[1]) + math.exp(x[2] * x[3])}


def coarse(design):
    """It flatters every design, so taking its word would show."""
    return {"f": 0.8 * fine(design)["f"] + 0.1 * design["x"][0] - 1}


def study_with(stand_in=coarse, **keys):
    evaluators = {"fine": {"python": fine, "outputs": ["f"], "cost": 10}}
    if stand_in:
        evaluators["coarse"] = {"python": stand_in, "outputs": ["f"], "approximates": "fine"}
    variables = {"x": {"low": -1, "high": 1, "size": 4}}
    return (
        plain_study(variables=variables, evaluators=evaluators, algorithm="auto", budget={"cost": 120}) | keys
    )


@pytest.fixture(scope="module")
def helped(tmp_path_factory):
    return run(study_with(), tmp_path_factory.mktemp("helped") / "run")


def test_a_good_stand_in_gets_further_for_the_cost_and_only_the_fine_value_counts(helped, tmp_path):
    result, record = helped
    alone = run(study_with(None, budget={"cost": 200}), tmp_path / "run")[0]
    (best,) = result.best
    assert best.outputs == fine(best.variables) and best.outputs["f"] < alone.best[0].outputs["f"]
    assert result.calls["coarse"] > 2 * result.calls["fine"] and result.cost <= 120
    designs = result.to_frame()
    assert designs["_feasible"].notna().tolist() == designs["f"].notna().tolist()
    assert designs["f@coarse"].count() == result.calls["coarse"] and "coarse" in render(record)


def test_a_warm_start_keeps_the_levels_apart(helped, tmp_path):
    helped[0].to_frame().to_csv(tmp_path / "designs.csv", index=False)
    study = study_with(warm_start=str(tmp_path / "designs.csv"), budget={"cost": 10})
    np.testing.assert_array_equal(run(study, tmp_path / "run")[1].imported_y, helped[1].y)


def fails_on_the_left(design):
    return coarse(design) if design["x"][0] > 0 else {"f": math.nan}


@pytest.mark.parametrize("bad", [lambda design: {"f": math.sin(40 * sum(design["x"]))}, fails_on_the_left])
def test_a_stand_in_that_misleads_or_fails_does_not_hide_the_answer(helped, tmp_path, bad):
    result, _ = run(study_with(bad, budget={"cost": 350}), tmp_path / "run")
    assert result.best[0].outputs["f"] < helped[0].best[0].outputs["f"] + 0.02
    assert bad is fails_on_the_left or result.calls["coarse"] < result.calls["fine"]


def test_levels_with_cases_find_the_worst_cases_optimum_and_reach_ask_and_tell(tmp_path):
    def level(bias):
        return lambda design: {"f": (1 + bias) * (design["x"] - design["shift"]) ** 2 + bias}

    evaluators = {
        "rough": {"python": level(0.3), "outputs": ["f"], "approximates": "medium"},
        "medium": {"python": level(0.1), "outputs": ["f"], "approximates": "fine", "cost": 3},
        "fine": {"python": level(0), "outputs": ["f"], "cases": {"shift": [0, 0.4]}, "cost": 9},
    }
    study = plain_study(
        evaluators=evaluators, algorithm="auto", mode="batch", batch_size=2, budget={"cost": 150}
    )
    result, _ = run(study, tmp_path / "run")
    assert result.best[0].variables["x"] == pytest.approx(0.2, abs=1e-3) and result.calls["rough"] > 0
    with orchestrator.AskTell(study, tmp_path / "lab") as lab:
        calls = lab.ask()
        assert calls and all(call.outputs == ("f",) and "shift" in call.variables for call in calls)


def test_a_stand_in_that_always_fails_is_given_up_and_the_run_goes_on(tmp_path):
    result, _ = run(study_with(lambda design: 1 / 0), tmp_path / "run")
    assert result.calls == {"fine": 11, "coarse": 4} and result.stop_reason == "budget"


def test_a_stand_in_whose_prerequisite_fails_is_given_up_too(tmp_path):
    study = study_with()
    study["evaluators"]["coarse"] |= {"needs": "mesh"}
    study["evaluators"]["mesh"] = {"python": lambda design: 1 / 0, "cost": 0.1}
    result, _ = run(study, tmp_path / "run")
    assert result.stop_reason == "budget" and result.calls["fine"] == 11 and result.calls["mesh"] < 8


def test_a_stand_in_takes_the_failure_values(tmp_path):
    study = study_with(lambda design: {"f": -999}, budget={"cost": 40})
    study["evaluators"]["fine"]["failure_values"] = -999
    result, _ = run(study, tmp_path / "run")
    assert result.failures["coarse"] == result.calls["coarse"] > 0


def test_a_budget_of_one_fine_call_goes_to_that(tmp_path):
    assert run(study_with(budget={"cost": 10}), tmp_path / "run")[0].calls == {"fine": 1, "coarse": 0}


def test_other_algorithms_call_only_the_fine_evaluator(tmp_path):
    result, record = run(study_with(algorithm="random"), tmp_path / "run")
    assert (
        result.calls == {"fine": 12, "coarse": 0} and "stand-ins are called only by" in record.study.notes[0]
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"approximates": "fin"}, "no other evaluator is named 'fin'; did you mean 'fine'"),
        ({"approximates": "coarse"}, "no other evaluator is named 'coarse'"),
        ({"cost": 10}, "must be cheaper, but its `cost` is 10, and that of fine 10"),
        ({"outputs": {"f": {"size": 2}}}, "fine has f, and coarse has f of size 2"),
        ({"needs": "fine"}, "it needs fine"),
        ({"cases": {"load": [1, 2]}}, "its cases differ from those of fine"),
        ({"approximates": None}, "give it `approximates`"),
    ],
)
def test_a_bad_stand_in_is_refused(keys, message):
    study = study_with()
    study["evaluators"]["coarse"] |= keys
    with pytest.raises(orchestrator.InputError, match=f"evaluators.coarse.*{message}"):
        load_study(study)

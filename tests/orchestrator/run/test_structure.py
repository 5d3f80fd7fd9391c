"""Cases, vectors, formulas and steps, through whole runs."""

import csv
import json
import math
import re
import sys
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
import yaml
from scipy.optimize import curve_fit

import orchestrator
from orchestrator.analysis.report.data import ReportData
from orchestrator.analysis.report.page import render
from orchestrator.analysis.report.questions import fit
from orchestrator.analysis.summary import summary_lines
from orchestrator.study import Layout
from tests.support.processes import command
from tests.support.studies import history, plain_study, run, run_apart

LOADS = [{"force": 1.0, "side": "left"}, {"force": 3.0, "side": "right"}, {"force": 2.0, "side": "left"}]
TIMES = np.linspace(0, 3, 20)


def beam(design):
    return {"stress": design["force"] / (design["width"] * design["height"] ** 2), "sag": design["force"]}


def beam_study(**keys):
    sizes = {name: {"low": 0.2, "high": 3} for name in ("width", "height")}
    return (
        plain_study(
            variables=sizes,
            evaluators={"static": {"python": beam, "cases": LOADS, "outputs": ["stress", "sag"], "cost": 2}},
            formulas={"area": "width * height", "slender": "height / width", "spare": "1 - stress"},
            objectives={"area": "minimize"},
            constraints={"stress": {"max": 1}, "slender": {"max": 2}},
            algorithm="auto",
            budget={"calls": 36},
        )
        | keys
    )


@pytest.fixture(scope="module")
def beam_run(tmp_path_factory):
    return run(beam_study(), tmp_path_factory.mktemp("beam") / "run")


def test_the_answer_holds_in_every_case_and_the_case_that_binds_gets_most_calls(beam_run):
    result, _ = beam_run
    (best,) = result.best
    section = best.variables["width"] * best.variables["height"] ** 2
    assert best.outputs["stress"] == pytest.approx([1 / section, 3 / section, 2 / section])
    assert best.outputs["spare"] == pytest.approx([1 - stress for stress in best.outputs["stress"]])
    assert best.margins["stress"] == min(best.outputs["spare"]) >= 0
    assert best.outputs["area"] == pytest.approx(2 * 0.75 ** (2 / 3), rel=0.01)
    assert list(result.calls) == ["static"] and result.cost == 2 * result.calls["static"] <= 72
    calls = result.to_frame("calls")
    assert len(calls) == result.calls["static"] and (calls["height"] <= 2 * calls["width"]).all()
    steps = calls[: calls["_reason"].tolist().index("confirms the best")]
    assert Counter(steps["_case"]).most_common(1)[0][0] == "force=3, side=right"
    assert json.loads((result.folder / "result.json").read_text())["best"][0]["outputs"] == best.outputs


def test_the_summary_and_the_report_name_the_case_that_limits(beam_run):
    result, record = beam_run
    limits = [line for line in summary_lines(record, result) if line.startswith("  stress")]
    assert len(limits) == 1 and "stress[force=3, side=right]" in limits[0]
    assert "stress[force=3, side=right]" in render(record).partition(" at the best design.")[0][-200:]


@pytest.mark.parametrize("source", ["folder", "result", "export"])
def test_a_warm_start_matches_cases_by_their_values_and_takes_the_formulas_anew(beam_run, tmp_path, source):
    before = beam_run[0]
    path = {"folder": before.folder, "result": before.folder / "result.json", "export": tmp_path / "a.csv"}[
        source
    ]
    if source == "export":
        before.to_frame().to_csv(path, index=False)
    study = beam_study(warm_start=str(path), algorithm="random", budget={"calls": 3})
    study["formulas"]["area"] = "2 * width * height"
    study["evaluators"]["static"]["cases"] = LOADS[::-1]
    (best,) = run(study, tmp_path / "run")[0].best
    assert best.outputs["stress"] == pytest.approx(before.best[0].outputs["stress"][::-1])
    assert best.imported and best.outputs["area"] == pytest.approx(2 * before.best[0].outputs["area"])
    study["evaluators"]["static"]["cases"] = [{"force": 9, "side": "left"}, *LOADS[1:]]
    imported = run(study, tmp_path / "heavier")[1].imported_y
    assert np.isnan(imported[:, 0]).all() and not np.isnan(imported[:, 1]).all()


@pytest.mark.parametrize(("goal", "worst"), [("minimize", max), ("maximize", min)])
def test_an_objective_is_its_worst_case(tmp_path, goal, worst):
    evaluator = {
        "python": lambda design: (design["x"] - design["shift"]) ** 2,
        "cases": {"shift": [-0.2, 0.6]},
    }
    result, _ = run(plain_study(evaluators={"f": evaluator}, objectives={"f": goal}), tmp_path / "run")
    designs = result.to_frame()
    values = list(map(worst, designs["f[shift=-0.2]"], designs["f[shift=0.6]"]))
    assert designs["f"].tolist() == values
    assert worst(result.best[0].outputs["f"]) == (min if goal == "minimize" else max)(values)


def decay(design):
    return {"curve": design["size"] * np.exp(-design["rate"] * TIMES)}


def calibration(**keys):
    return (
        plain_study(
            variables={"size": {"low": 0, "high": 5}, "rate": {"low": 0, "high": 3}},
            evaluators={"model": {"python": decay, "outputs": {"curve": {"size": len(TIMES)}}}},
            data={"measured": decay({"size": 2, "rate": 0.7})["curve"]},
            formulas={"misfit": "mean((curve - measured) ** 2)"},
            objectives={"misfit": "minimize"},
        )
        | keys
    )


@pytest.mark.parametrize("misfit", ["rms(curve - measured)", "max(abs(measured - curve))"])
def test_a_curve_is_fitted_to_many_digits_in_few_calls(tmp_path, misfit):
    study = calibration(algorithm="auto", budget={"calls": 24}, formulas={"misfit": misfit})
    result, record = run(study, tmp_path / "run")
    assert result.best[0].variables == pytest.approx({"size": 2, "rate": 0.7}, rel=1e-6)
    assert result.best[0].outputs["curve"] == decay(result.best[0].variables)["curve"].tolist()
    assert "The data determine every variable" in fit.answer(ReportData(record)).text


def test_the_report_names_the_variables_of_which_the_data_fix_only_a_product(tmp_path):
    study = calibration(algorithm="auto", budget={"calls": 24})
    study["variables"]["gain"] = {"low": 0.2, "high": 2}
    study["evaluators"]["model"]["python"] = lambda d: decay(d | {"size": d["size"] * d["gain"]})
    page = render(run(study, tmp_path / "run")[1])
    assert "The data leave size and gain undetermined." in page


def test_the_reports_intervals_are_those_of_the_weighted_fit(tmp_path):
    measured = decay({"size": 2, "rate": 0.7})["curve"] * (1 + 0.1 * np.sin(9 * TIMES))
    study = calibration(algorithm="auto", budget={"calls": 24}, data={"measured": measured})
    record = run(study | {"formulas": {"misfit": "rms((curve - measured) / measured)"}}, tmp_path / "run")[1]
    values, covariance = curve_fit(lambda t, a, k: a * np.exp(-k * t), TIMES, measured, sigma=measured)
    intervals = [
        list(map(float, row[-1].split(" to "))) for row in fit.answer(ReportData(record)).blocks[1].rows
    ]
    expected = values[:, None] + 2 * np.sqrt(covariance.diagonal())[:, None] * [-1, 1]
    np.testing.assert_allclose(intervals, expected, rtol=0.005)


def test_data_for_one_case_is_compared_with_that_case_alone(tmp_path):
    def heated(design):
        return decay(design | {"rate": design["rate"] * design["heat"]})

    study = calibration(algorithm="auto", budget={"calls": 40})
    study["evaluators"]["model"] |= {"python": heated, "cases": {"heat": [1, 3]}}
    study["data"]["hot"] = decay({"size": 2, "rate": 2.1})["curve"]
    study["formulas"] = {"misfit": "rms(curve - measured)[0] + rms(curve - hot)[1]"}
    text = fit.answer(ReportData(run(study, tmp_path / "run")[1])).text
    misfits = re.findall(r"by (\S+) \(root", text)
    assert len(misfits) == 2 and max(map(float, misfits)) < 0.01 and "determine every variable" in text


def test_a_warm_start_does_not_pay_again_for_a_row_with_only_a_formulas_value(tmp_path):
    rows = [{"size": 1, "rate": 1, "misfit": 0.3}, {"size": 3, "rate": 2}]
    record = run(calibration(warm_start=rows, budget={"calls": 2}), tmp_path / "run")[1]
    assert record.x[0].tolist() == [3, 2] and [1, 1] not in record.x.tolist()
    with pytest.raises(orchestrator.InputError, match="without the outputs behind it"):
        run(calibration(warm_start=rows[:1]), tmp_path / "other")


def test_whole_steps_and_formulas_reach_an_evaluator_as_one_would_type_them():
    variables = {"x": {"low": 10, "high": 50, "step": 10}, "y": {"low": 0, "high": 1, "step": 0.1}}
    study = orchestrator.Study(**plain_study(variables=variables, formulas={"triple": "3 * y"}))
    assert repr(study.variables["x"].allowed[:2]) == "[10, 20]"
    assert Layout(study).outputs.of_variables(np.array([20, 0.1])) == {"triple": 0.3}


def test_a_worst_case_objective_finds_the_kink_and_spares_the_other_cases(tmp_path):
    def distance(design):
        return (design["x"] - design["shift"]) ** 2 + (design["y"] - 0.3) ** 2 + 1

    shifts = np.linspace(-0.2, 0.6, 12).tolist()
    study = plain_study(
        variables={name: {"low": -1, "high": 1} for name in "xy"},
        evaluators={"f": {"python": distance, "cases": {"shift": shifts}}},
        algorithm="auto",
        budget={"calls": 6 * len(shifts)},
    )
    (best,) = run(study, tmp_path / "run")[0].best
    assert max(best.outputs["f"]) == pytest.approx(1.16, rel=1e-4)


def test_a_design_imported_with_some_cases_gets_only_the_others(tmp_path):
    evaluator = {"python": lambda design: design["x"] + design["shift"], "cases": {"shift": [1, 2, 3]}}
    study = plain_study(evaluators={"f": evaluator}, algorithm="auto", budget={"calls": 1})
    result, _ = run(study | {"warm_start": {"x": 0.5, "y": 0, "f": [1.5, None, 3.5]}}, tmp_path / "run")
    assert result.best[0].outputs["f"] == [1.5, 2.5, 3.5] and result.calls == {"f": 1}


def test_several_objectives_may_be_formulas_and_worst_cases(tmp_path):
    study = beam_study(objectives={"area": "minimize", "stress": "minimize"}, budget={"calls": 45})
    front = run(study, tmp_path / "run")[0].best
    assert len(front) > 4
    assert np.median([s.variables["height"] / s.variables["width"] for s in front]) > 1.5


def test_a_formula_that_is_undefined_rules_out_that_design_and_not_the_run(tmp_path):
    result, _ = run(plain_study(formulas={"g": "log(x) + f"}, objectives={"g": "maximize"}), tmp_path / "run")
    calls = result.to_frame("calls")
    undefined = calls[calls["_status"] == "failed"]
    assert result.stop_reason == "budget" and result.calls == {"f": 20} and result.failures == {"f": 0}
    assert sorted(undefined["x"]) == sorted(x for x in result.to_frame()["x"] if x < 0) != []
    assert set(undefined["_error"]) == {
        "the formula g is undefined, as by a division by 0 or the root of a negative number"
    }


def test_an_objective_that_is_never_defined_stops_the_run(tmp_path):
    study = plain_study(formulas={"g": "sqrt(-1 - f)"}, objectives={"g": "minimize"}, budget={"calls": 500})
    with pytest.raises(orchestrator.RunError, match="values of the formula 'g' failed"):
        run(study, tmp_path / "run")
    assert orchestrator.open_run(tmp_path / "run").calls["f"] < 35


def test_one_case_that_always_fails_stops_the_run_and_is_named(tmp_path):
    evaluator = {"python": lambda design: math.sqrt(design["temp"]), "cases": {"temp": [4, -40]}}
    with pytest.raises(orchestrator.RunError, match="evaluator 'f' failed in the case temp=-40"):
        run(plain_study(evaluators={"f": evaluator}, budget={"calls": 500}), tmp_path / "run")
    assert orchestrator.open_run(tmp_path / "run").calls["f"] < 30


def test_a_resumed_batch_run_repeats_an_unbroken_one_and_changed_data_is_refused(tmp_path):
    study = calibration(mode="batch", batch_size=4, budget={"calls": 16})
    whole = run(study, tmp_path / "whole")[1]
    run(study | {"budget": {"calls": 8}}, tmp_path / "parts")
    with pytest.raises(orchestrator.InputError, match=r"data\.measured was"):
        run(study | {"data": {"measured": TIMES}}, tmp_path / "parts", resume=True)
    parts = run(study, tmp_path / "parts", resume=True)[1]
    assert np.array_equal(parts.y[:8], whole.y[:8]) and history(parts)[:16] == history(whole)[:16]
    assert parts.charged.tolist() == [16, 16]


def test_ask_and_tell_hand_out_cases_take_vectors_and_keep_formulas_to_themselves(tmp_path):
    study = calibration(algorithm="auto", budget={"calls": 12}, constraints={"product": {"max": 4}})
    study["evaluators"] = {
        "model": {"outputs": {"curve": {"size": len(TIMES)}}, "cases": {"batch": ["a", "b"]}}
    }
    study["formulas"]["product"] = "size * rate"
    with orchestrator.AskTell(study, tmp_path / "run") as lab:
        while calls := lab.ask():
            (call,) = calls
            assert call.variables["batch"] in "ab" and call.variables["size"] * call.variables["rate"] <= 4
            with pytest.raises(
                orchestrator.InputError, match="curve must be a list of 20 numbers, not a list of 2"
            ):
                lab.tell(call, [1.0, 2.0])
            lab.tell(call, decay(call.variables))
        assert lab.finished and lab.result().calls == {"model": 12}
        assert np.shape(lab.result().best[0].outputs["curve"]) == (2, 20)


SOLVER = """
import sys, time
began = time.time()
time.sleep(0.05)
open(sys.argv[1], "a").write(f"{began},{time.time()},{open('deck').read()}")
sheet, area, load = map(float, open("deck").read().split(","))
open("field.csv", "w").write("stress\\n" + "".join(f"{load * node / area}\\n" for node in (1, 2, 3)))
"""


def solver_study(folder):
    (folder / "solver.py").write_text(SOLVER)
    (folder / "deck.j2").write_text("{{ sheet }},{{ area }},{{ load }}\n")
    solve = {"command": [sys.executable, "solver.py", str(folder / "log")], "templates": "deck.j2"}
    reader = {"file": "field.csv", "column": "stress", "size": 3}
    return plain_study(
        variables={"sheet": {"low": 0.1, "high": 0.9, "step": 0.1}},
        evaluators={
            "solve": solve | {"cases": {"load": [1, 2]}, "max_parallel": 1},
            "post": {"needs": "solve", "outputs": {"stress": reader}, "cost": 0},
        },
        formulas={"area": "4 * sheet"},
        objectives={"area": "minimize"},
        constraints={"stress": {"max": 5.1}},
        backend="ray",
        workers=2,
    )


@pytest.mark.slow
def test_cases_share_an_evaluators_seats_on_ray_and_reach_templates_with_formulas_and_steps(tmp_path):
    result, _ = run_apart(solver_study(tmp_path) | {"tracking": True}, tmp_path / "run")
    rows = sorted(csv.reader((tmp_path / "log").read_text().splitlines()), key=lambda row: float(row[0]))
    assert {row[2] for row in rows} == {f"0.{digit}" for digit in range(1, 10)}
    assert all(float(row[1]) <= float(following[0]) for row, following in pairwise(rows))
    assert result.calls == {"solve": 18, "post": 18} and result.best[0].variables == {"sheet": 0.3}
    np.testing.assert_allclose(result.best[0].outputs["stress"], np.outer([1, 2], [1, 2, 3]) / 1.2)
    assert json.loads(command("status", tmp_path / "run", "--json").stdout)["tracking_error"] is None


def test_check_calls_one_case_and_shows_the_formulas(tmp_path):
    study = solver_study(tmp_path)
    study["formulas"] |= {"peak": "max(stress)", "worst": "max(peak)"}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study, sort_keys=False))
    done = command("check", tmp_path / "study.yaml", "--at", "load=2")
    assert done.returncode == 0 and len((tmp_path / "log").read_text().splitlines()) == 1
    for line in (
        "case 2 of 2: load=2",
        "stress = 3 values, [1.0, 2.0, 3.0]",
        "peak = 3.0",
        "worst: not computed",
    ):
        assert line in done.stdout

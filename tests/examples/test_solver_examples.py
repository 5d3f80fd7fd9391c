"""The examples that run real solvers, against hand calculations."""

import math
from pathlib import Path

import pytest

from evaluators.call import Call
from orchestrator.study import load_study
from orchestrator.study.building import build_evaluators, close_evaluators
from tests.evaluators.studies import require
from tests.support.studies import run

EXAMPLES = Path(__file__).parents[2] / "examples"


def measure(example, file="study.yaml", **values):
    study = load_study(EXAMPLES / example / file)
    evaluators, outcomes = build_evaluators(study, isolate=False), {}
    try:
        for name, evaluator in evaluators.items():
            needed = {need: outcomes[need] for need in study.evaluators[name].needs}
            outcomes[name] = evaluator(Call(study.middle_design() | values, needed=needed))
            assert outcomes[name].error is None
    finally:
        close_evaluators(evaluators)
    return {name: value for outcome in outcomes.values() for name, value in outcome.outputs.items()}


def test_the_amplifier_follows_the_square_law():
    require("ngspice")
    sizes = {"tail_width": 20, "input_width": 30, "sink_width": 150, "driver_width": 300, "mirror_width": 20}
    outputs = measure("amplifier", bias_current=10, miller_capacitance=3, zero_resistance=0.6, **sizes)
    tail, compensation = 20e-6, 3e-12
    transconductance = math.sqrt(120e-6 * 30 * tail)
    assert outputs["power"] == pytest.approx(3.3 * (10 + 20 + 150) * 1e-3, rel=0.1)
    assert outputs["bandwidth"] == pytest.approx(transconductance / (2 * math.pi * compensation), rel=0.15)
    assert outputs["slew_down"] == pytest.approx(tail / compensation / 1e6, rel=0.15)
    assert 60 < outputs["phase_margin"] < 90


def test_the_slow_hot_corner_has_less_bandwidth_by_the_square_law():
    require("ngspice")
    typical, slow = (
        measure("amplifier", "corners.yaml", process=process, temperature=celsius, supply=3.3)["bandwidth"]
        for process, celsius in (("typical", 27), ("slow", 125))
    )
    # The transconductance goes as the root of the mobility, which falls as the temperature to the power 1.5.
    assert slow / typical == pytest.approx(math.sqrt(0.85 * (300 / 398) ** 1.5), rel=0.1)


def test_a_load_case_reaches_the_girder():
    require("ccx")
    sizes = {"root_height": 150, "tip_height": 150, "root_width": 80, "tip_width": 80, "web": 3, "flange": 5}
    outputs = measure("structure", "loads.yaml", along=0, sideways=0.6, upwards=0, **sizes)
    assert outputs["sway"] == pytest.approx(600 * 2000**3 / (3 * 70000 * 5 * 80**3 / 6), rel=0.05)


def test_the_girder_follows_beam_theory():
    require("ccx")
    height, width, web, flange, length, load, modulus = 150, 80, 3, 5, 2000, 5000, 70000
    sizes = {"root_height": height, "tip_height": height, "root_width": width, "tip_width": width}
    outputs = measure("structure", web=web, flange=flange, **sizes)
    area = height * web + 2 * width * flange
    strong, weak = web * height**3 / 12 + width * flange * height**2 / 2, flange * width**3 / 6
    torsion = (height * web**3 + 2 * width * flange**3) / 3
    # Lateral buckling of a cantilever, without the flanges' resistance to warping: a lower bound.
    critical = 4.013 * math.sqrt(modulus * weak * modulus / 2.66 * torsion) / length**2
    assert outputs["mass"] == pytest.approx(2.7e-6 * area * length)
    assert outputs["deflection"] == pytest.approx(load * length**3 / (3 * modulus * strong), rel=0.05)
    assert outputs["stress"] == pytest.approx(load * length * height / 2 / strong, rel=0.05)
    lateral = 1.875**2 / (2 * math.pi * length**2) * math.sqrt(modulus * weak / (2.7e-9 * area))
    assert outputs["frequency"] == pytest.approx(lateral, rel=0.05)
    assert critical < 50 * outputs["buckling_factor"] < 3 * critical


@pytest.mark.parametrize(
    ("example", "program", "calls"),
    [("amplifier/study", "ngspice", 60), ("structure/study", "ccx", 18)],
)
def test_a_short_run_spends_its_budget_on_calls_that_work(tmp_path, example, program, calls):
    require(program)
    overrides = ["backend=inline", "tracking=false", f"budget.calls={calls}"]
    result, record = run(EXAMPLES / f"{example}.yaml", tmp_path / "run", overrides=overrides)
    assert result.stop_reason == "budget"
    assert calls - 4 < result.cost <= calls
    assert sum(outcome.status != "done" for outcome in record.outcomes) <= calls // 10
    assert set(result.best[0].outputs) == set(record.layout.output_names)

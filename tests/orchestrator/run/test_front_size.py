"""An answer of a few designs from the front."""

import numpy as np
import pytest

import orchestrator
from algorithms.spread import evenly_spread
from orchestrator.analysis.trace import Trace
from tests.support.studies import plain_study, run


def front_study(**keys):
    evaluators = {
        "f": {"python": lambda d: (d["x"] + 0.5) ** 2 + d["y"] ** 2},
        "g": {"python": lambda d: (d["x"] - 0.5) ** 2 + d["y"] ** 2},
        "check": {"python": lambda d: d["x"] + d["y"], "cost": 8},
    }
    goals = {"objectives": dict.fromkeys("fg", "minimize"), "constraints": {"check": {"max": 5}}}
    return plain_study(evaluators=evaluators, algorithm="auto", budget={"cost": 160}, **goals) | keys


@pytest.mark.parametrize("seed", range(3))
def test_a_choice_from_a_crowded_line_is_even_and_has_its_ends(seed):
    shares = np.append(np.random.default_rng(seed).random(300) ** 2, [0, 1])
    chosen = np.sort(shares[evenly_spread(np.column_stack([shares, 1 - shares]), 5)])
    assert chosen == pytest.approx(np.linspace(0, 1, 5), abs=0.05)


def test_the_answer_has_that_many_verified_designs_and_the_saving_buys_more_tries(tmp_path):
    result, record = run(front_study(front_size=4), tmp_path / "few")
    whole = run(front_study(), tmp_path / "whole")[0]
    x = [best.variables["x"] for best in result.best]
    assert len(x) == 4 < len(whole.best) and result.calls["check"] < whole.calls["check"]
    assert np.ptp(x) > 0.8 and np.diff(x).min() > 0.15
    assert result.calls["f"] > whole.calls["f"]
    trace = Trace(record)
    assert [*trace.advance(), trace.latest()][-1].best.tolist() == record.estimates.best.tolist()


def test_the_choice_lies_within_the_thresholds(tmp_path):
    objectives = {"f": {"goal": "minimize", "threshold": 0.5}, "g": "minimize"}
    study = front_study(objectives=objectives, front_size=2, algorithm="random", budget={"calls": 300})
    assert [best.outputs["f"] <= 0.5 for best in run(study, tmp_path / "run")[0].best] == [True, True]


def test_a_stand_in_serves_several_objectives(tmp_path):
    def level(bias):
        return lambda d: {
            n: (1 + bias) * ((d["x"] + s) ** 2 + d["y"] ** 2) for n, s in (("f", 0.5), ("g", -0.5))
        }

    evaluators = {
        "fine": {"python": level(0), "outputs": ["f", "g"], "cost": 10},
        "coarse": {"python": level(-0.2), "outputs": ["f", "g"], "approximates": "fine"},
    }
    result, _ = run(
        front_study(evaluators=evaluators, constraints={}, budget={"cost": 140}), tmp_path / "run"
    )
    assert result.calls["coarse"] > 3 and all(
        best.outputs == level(0)(best.variables) for best in result.best
    )
    assert sum(abs(best.variables["y"]) < 0.05 for best in result.best) > 4


def test_one_objective_takes_no_front_size():
    with pytest.raises(orchestrator.InputError, match="front_size: it needs several objectives"):
        orchestrator.Study(**plain_study(front_size=3))

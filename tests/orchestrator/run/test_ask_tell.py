import json
import math

import pytest

from orchestrator import AskTell, InputError
from orchestrator.journal.reader import RunRecord
from tests.support.studies import bowl, history, plain_study, run

LAB = plain_study(
    evaluators={
        "mix": {"outputs": ["f"]},
        "taste": {"outputs": ["sour", "salt"], "needs": ["mix"], "cost": 2},
    },
    constraints={"sour": {"max": 1}},
)


@pytest.mark.parametrize("mode", ["async", "batch"])
def test_it_asks_for_what_optimize_would_call(tmp_path, mode):
    study = plain_study(algorithm="auto", mode=mode, batch_size=3)
    with AskTell(study, tmp_path / "by hand") as by_hand:
        while calls := by_hand.ask():
            by_hand.tell(calls[0], bowl(calls[0].variables))
        assert by_hand.finished
    assert history(RunRecord(tmp_path / "by hand")) == history(run(study, tmp_path / "run")[1])
    assert json.loads((tmp_path / "by hand/result.json").read_text())["stop_reason"] == "budget"


def test_open_calls_wait_across_a_restart_and_prerequisites_come_first(tmp_path):
    with AskTell(LAB, tmp_path) as monday:
        first, second, third = monday.ask(3)
        monday.tell(first, 0.5)
        monday.fail(second, "spilt")
    assert {call.evaluator for call in (first, second, third)} == {"mix"}
    assert monday.result().stop_reason == "paused"

    with AskTell(LAB, tmp_path) as friday:
        assert friday.pending == [third]
        (taste,) = friday.ask()
        assert (taste.design, taste.outputs, taste.variables) == (
            first.design,
            ("sour", "salt"),
            first.variables,
        )
        friday.tell(taste.id, {"sour": 0.2, "salt": 3})
        result = friday.result()
    assert (result.calls, result.cost, result.lost) == ({"mix": 2, "taste": 1}, 4, 0)
    assert result.best[0].outputs == {"f": 0.5, "sour": 0.2, "salt": 3}


def test_a_slip_is_refused_and_leaves_the_call_open(tmp_path):
    with AskTell(LAB, tmp_path) as lab:
        (call,) = lab.ask()
        for slip in (math.nan, "0.5", {"F": 1}, None):
            with pytest.raises(InputError, match="f is"):
                lab.tell(call, slip)
        assert lab.pending == [call]
        lab.tell(call, 1)
        with pytest.raises(InputError, match="told already"):
            lab.tell(call, 2)
        with pytest.raises(InputError, match="each of sour, salt"):
            lab.tell(lab.ask()[0], 1)
    with pytest.raises(InputError, match="closed"):
        lab.ask()

import json
import math
import multiprocessing
import pickle
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from algorithms import Algorithm, Request
from orchestrator import AskTell, InputError, resume
from orchestrator.analysis.progress_summary import progress_summary
from orchestrator.storage.reader import RunRecord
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
            with pytest.raises(InputError, match=r"f is|value for f"):
                lab.tell(call, slip)
        assert lab.pending == [call]
        lab.tell(call, 1)
        with pytest.raises(InputError, match="told already"):
            lab.tell(call, 2)
        with pytest.raises(InputError, match="each of sour, salt"):
            lab.tell(lab.ask()[0], 1)
    with pytest.raises(InputError, match="closed"):
        lab.ask()


@pytest.mark.parametrize("algorithm", ["auto", "random"])
def test_threads_share_one_and_every_call_is_recorded_for_its_own_design(tmp_path, algorithm):
    def work(lab):
        while calls := lab.ask():
            time.sleep(0.002)
            lab.tell(calls[0], bowl(calls[0].variables))
            assert calls[0] not in lab.pending
            assert lab.result().feasible

    with AskTell(plain_study(algorithm=algorithm, budget={"calls": 40}), tmp_path) as lab:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(work, [lab] * 4))
        work(lab)
    record = RunRecord(tmp_path)
    assert record.y.ravel().tolist() == [bowl({"x": x, "y": y}) for x, y in record.x]
    assert len(record.outcomes) == 40


def test_another_process_is_refused_and_leaves_the_folder_locked(tmp_path):
    def in_child():
        with pytest.raises(InputError, match="belongs to the process"):
            lab.tell(call, 1)
        lab.close()

    with AskTell(plain_study(), tmp_path) as lab:
        (call,) = lab.ask()
        child = multiprocessing.get_context("fork").Process(target=in_child)
        child.start()
        child.join()
        assert (child.exitcode, lab.result().stop_reason) == (0, "running")
        with pytest.raises(InputError, match="belongs to the process"):
            pickle.dumps(lab)
        lab.tell(call, 2)
    assert RunRecord(tmp_path).y.tolist() == [[2]]


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_an_ask_that_is_cut_short_leaves_no_trace(tmp_path, error):
    errors = [error]

    class Faulty(Algorithm):
        def ask(self):
            if len(self.history) == 3 and errors:
                raise errors.pop()
            return Request([len(self.history) / 10, 0])

    with AskTell(plain_study(algorithm=Faulty), tmp_path) as lab:
        first = lab.ask()
        with pytest.raises(error):
            lab.ask(4)
        assert lab.pending == first
        for call in first + lab.ask(4):
            lab.tell(call, call.variables["x"])
    record = RunRecord(tmp_path)
    assert record.y.ravel().tolist() == record.x[:, 0].tolist() == [0, 0.1, 0.2, 0.3, 0.4]


def test_a_misspelt_output_and_a_resume_without_the_program_are_explained(tmp_path):
    with AskTell(LAB, tmp_path) as lab, pytest.raises(InputError, match="value for f, and was told 'ff'"):
        lab.tell(lab.ask()[0], {"ff": 1})
    with pytest.raises(InputError, match="continue it there: with `AskTell`"):
        resume(tmp_path)


def test_a_design_with_only_free_calls_is_not_shown_as_waiting_to_be_verified(tmp_path):
    evaluators = {"mass": {"outputs": ["f"], "cost": 0}, "check": {"outputs": ["g"]}}
    start = [{"x": 0, "y": 0, "f": 5, "g": 0}, {"x": 1, "y": 1, "f": 1}]
    study = plain_study(evaluators=evaluators, constraints={"g": {"max": 1}}, warm_start=start)
    AskTell(study, tmp_path).close()
    assert progress_summary(RunRecord(tmp_path)).best == "best f = 5"

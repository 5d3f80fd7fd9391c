import math
import pickle
from dataclasses import replace
from types import SimpleNamespace

import pytest

from algorithms import Algorithm, Request
from algorithms.history import Allowance
from orchestrator import AskTell
from orchestrator.bench.simulation import simulate
from orchestrator.run import ask_tell
from orchestrator.study import Layout, load_study
from tests.support.studies import plain_study, run, run_apart

#: Each request's reason holds every value seen so far, which only an exact replay restores.
WATCHER = """
import os
from algorithms import Algorithm, Request

class Watcher(Algorithm):
    seen = ()

    def ask(self):
        if len(self.history) == 5 and os.path.exists(FLAG):
            os.remove(FLAG)
            os._exit(1)
        self.seen += (self.history.allowance.call_seconds,)
        return Request(self.rng.random(2), reason=repr(self.seen))
"""


@pytest.fixture
def watched(tmp_path):
    (tmp_path / "watcher.py").write_text(f"FLAG = {str(tmp_path / 'die')!r}\n{WATCHER}")
    return lambda **keys: plain_study(algorithm=f"{tmp_path}/watcher.py:Watcher", workers=1, **keys)


def seen(call):
    return [None if word == "None" else float(word) for word in call.reason.strip("(,)").split(", ")]


@pytest.mark.parametrize("backend", ["inline", "ray"])
def test_the_search_sees_the_same_times_again_after_a_resume_or_its_death(tmp_path, watched, backend):
    (tmp_path / "model.py").write_text("def f(design):\n    return design['x']\n")
    study = watched(evaluators={"f": {"python": f"{tmp_path}/model.py:f", "delay": 0.06}}, backend=backend)
    if backend == "ray":
        (tmp_path / "die").touch()
    (run_apart if backend == "ray" else run)(study | {"budget": {"calls": 8}}, tmp_path / "run")
    _, record = run(study | {"budget": {"calls": 10}, "backend": "inline"}, tmp_path / "run", resume=True)
    assert any("rebuilt" in text for _, text in record.notes) == (backend == "ray")
    last = seen(record.calls[-1])
    assert len(last) >= 10
    assert all(last[: len(seen(call))] == seen(call) for call in record.calls)
    assert last[0] is None
    assert last[-1] >= 1 / 16
    assert math.log2(last[-1]).is_integer()


def test_batch_mode_sees_no_time(tmp_path, watched):
    _, record = run(watched(mode="batch", batch_size=2), tmp_path / "run")
    assert set(seen(record.calls[-1])) == {None}


def test_ask_tell_gives_the_median_of_recent_paid_results(tmp_path, watched, monkeypatch):
    clock = SimpleNamespace(now=2e9)
    monkeypatch.setattr(ask_tell, "time", SimpleNamespace(time=lambda: clock.now))
    evaluators = {"f": {}, "free": {"cost": 0}}
    study = watched(evaluators=evaluators, constraints={"free": {"max": 9}}, budget={"calls": 200})

    def measure(lab, seconds, fails=False):
        paid, free = lab.ask(2)
        lab.tell(free, 1.0)
        clock.now += seconds
        lab.fail(paid) if fails else lab.tell(paid, 1.0)
        return seen(paid)

    with AskTell(study, tmp_path / "run") as lab:
        measure(lab, 5000, fails=True)
        for seconds in (0, 60, 60, *[60] * 60, *[1000] * 25):
            before = measure(lab, seconds)
    assert before[:5] == [None, None, 2**-20, 32, 64]
    assert before[-1] == 64
    with AskTell(study, tmp_path / "run") as lab:
        measure(lab, 1000)
        assert measure(lab, 1000) == [*before, 512, 1024]


def test_an_allowance_pickled_without_the_field_has_none():
    old = Allowance(calls=5)
    del vars(old)["call_seconds"]
    loaded = pickle.loads(pickle.dumps(old))
    assert loaded == replace(loaded) == Allowance(calls=5)


def test_a_simulation_keeps_the_time_that_it_was_given():
    times = set()

    class Watcher(Algorithm):
        def ask(self):
            times.add(self.history.allowance.call_seconds)
            return Request(self.rng.random(2))

    task = Layout(load_study(plain_study())).task
    simulate(task, lambda x: x[:1], Watcher, Allowance(call_seconds=64.0), seconds=5)
    assert times == {64.0}

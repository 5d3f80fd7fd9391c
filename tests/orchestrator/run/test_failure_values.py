import numpy as np
import pytest

import orchestrator
from evaluators.call import Outcome
from evaluators.failure_values import FailureValues
from orchestrator import AskTell, InputError
from orchestrator.run.warm_start import read_warm_start
from orchestrator.storage.reader import RunRecord
from orchestrator.study import Layout, load_study
from tests.support.studies import plain_study, run, run_apart

MESSAGE = "f is -999, which `failure_values` marks as a failure"
MODEL = """
def f(design, folder):
    (folder / "log").write_text("diverged")
    return -999 if design["x"] < 0 else design["x"]
"""
COMMAND = {
    "command": ["awk", 'BEGIN { print "f =", ({{ x }} < 0 ? "-9.99E+02" : {{ x }}) }'],
    "outputs": {"f": {"regex": r"f = (\S+)"}},
}


def penalised(design):
    return -999 if design["x"] < 0 else design["x"]


def study_with(**keys):
    return plain_study(evaluators={"f": {"python": penalised} | keys})


def from_yaml(folder, text):
    (folder / "study.yaml").write_text(
        "variables: {x: {low: 0, high: 1}}\nobjectives: {f: minimize}\nbudget: {calls: 9}\n"
        f"evaluators:\n  f:\n    failure_values: {text}\n"
    )
    return load_study(folder / "study.yaml")


@pytest.mark.parametrize(
    ("declared", "value", "fails"),
    [
        (1e6, 1_000_000, True),
        (1e6, 1_000_000.01, False),
        (1e6, -1e6, False),
        (-999.9, float(np.float32(-999.9)), True),
        (-999.9, -999.90002, True),
        (-999.9, -999.90001, False),
        (9.99e37, float(np.float32(9.99e37)), True),
        (3.4028235e38, float(np.finfo(np.float32).max), True),
        (1e300, 1e300, True),
        (1e-60, 0.0, False),
        (0.0, -0.0, True),
    ],
)
def test_a_value_matches_exactly_or_in_single_precision(declared, value, fails):
    outcome = FailureValues.of({"f": [declared]}).judge(Outcome("done", {"f": value, "g": declared}))
    assert (outcome.status, bool(outcome.outputs)) == (("failed", False) if fails else ("done", True))


@pytest.mark.parametrize("text", ["1e6", "1.0E+06", "1000000", "'1e6'", "[1e6]", "{f: 1e6}", "{f: [1e6]}"])
def test_every_spelling_is_the_same_number(tmp_path, text):
    assert from_yaml(tmp_path, text).evaluators["f"].failures.by_output == {"f": {1e6}}


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("oops", ": must be a number, not 'oops'"),
        ("true", ": must be a number, not true"),
        (".nan", ": must be a finite number, not nan"),
        ("[1, NaN]", "[1]: must be a finite number, not 'NaN'"),
        ("{f: oops}", ".f: must be a number, not 'oops'"),
        ("{f: [1, .inf]}", ".f[1]: must be a finite number, not inf"),
        ("{ff: 1}", ".ff: this evaluator has no such output; did you mean 'f'?"),
    ],
)
def test_bad_input_is_refused_with_its_place(tmp_path, text, error):
    with pytest.raises(InputError) as caught:
        from_yaml(tmp_path, text)
    assert str(caught.value).endswith(f"study.yaml, line 6: evaluators.f.failure_values{error}")
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("evaluator", "backend"),
    [({"python": "model.py:f"}, "inline"), (COMMAND, "inline"), ({"python": "model.py:f"}, "ray")],
)
def test_such_a_call_fails_and_keeps_its_folder(tmp_path, monkeypatch, evaluator, backend):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text(MODEL)
    evaluators = {"f": evaluator | {"failure_values": [1e6, -999]}}
    study = plain_study(evaluators=evaluators, backend=backend, workers=1, budget={"calls": 8})
    result, record = (run_apart if backend == "ray" else run)(study, tmp_path / "run")
    failed = [outcome for outcome in record.outcomes if outcome.status == "failed"]
    assert 0 < len(failed) == (record.x[:, 0] < 0).sum()
    assert {outcome.error for outcome in failed} == {MESSAGE}
    assert result.best[0].outputs["f"] >= 0
    assert len(list((tmp_path / "run/calls/f").iterdir())) == len(failed)


def test_tell_records_a_failure(tmp_path):
    study = plain_study(evaluators={"lab": {"outputs": ["f", "g"], "failure_values": {"f": -999}}})
    with AskTell(study, tmp_path / "run") as lab:
        first, second = lab.ask(2)
        lab.tell(first, {"f": np.float32(-999), "g": 1})
        lab.tell(second, {"f": 2, "g": -999})
        assert lab.result().best[0].outputs == {"f": 2, "g": -999}
    assert [outcome.error for outcome in RunRecord(tmp_path / "run").outcomes] == [MESSAGE, None]


def test_a_warm_start_drops_the_failed_call_and_what_needs_it():
    evaluators = {
        "solve": {"outputs": ["f", "g"], "failure_values": -999},
        "after": {"needs": "solve"},
        "mass": {},
    }
    rows = [
        {"x": 0.1, "y": 0, "f": 1, "g": -999, "after": 2, "mass": 3},
        {"x": 0.2, "y": 0, "f": -999},
        {"x": 0.3, "y": 0, "f": -999},
        {"x": 0.3, "y": 0, "f": 4, "mass": -999},
        {"x": 0.4, "y": 0},
    ]
    study = load_study(plain_study(evaluators=evaluators, warm_start=rows))
    np.testing.assert_equal(
        [[x[0], *y] for x, y in read_warm_start(study, Layout(study))],
        [[0.1, np.nan, np.nan, np.nan, 3], [0.3, 4, np.nan, np.nan, -999], [0.4, *[np.nan] * 4]],
    )
    assert "failed calls of 3 rows with `failure_values`, such as g = -999" in study.notes[-1]


def test_a_resume_is_refused_if_the_value_was_measured_and_a_warm_start_goes_on(tmp_path):
    old = tmp_path / "old"
    _, before = run(study_with(), old)
    journal = (old / "journal.sqlite").read_bytes()
    study = study_with(failure_values=-999)
    with pytest.raises(InputError, match=f"(?s)such as f = -999.*--set warm_start={old}"):
        run(study, old, resume=True)
    assert (old / "journal.sqlite").read_bytes() == journal
    result, record = run(study | {"warm_start": str(old)}, tmp_path / "new")
    assert record.imported_y.tolist() == before.y[before.y[:, 0] >= 0].tolist()
    assert result.best[0].outputs["f"] >= 0


def test_a_resume_may_add_a_value_that_was_not_measured_yet(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    study = plain_study(evaluators={"f": {"python": f"{tmp_path}/model.py:f"}}, budget={"calls": 1})
    run(study | {"warm_start": {"x": 0.5, "y": 0}}, tmp_path / "run")
    overrides = ["evaluators.f.failure_values=-999", "budget.calls=10"]
    result = orchestrator.resume(tmp_path / "run", overrides=overrides, progress=False)
    assert RunRecord(tmp_path / "run").failed
    assert result.best[0].outputs["f"] >= 0

"""`add`, and `resume --set` of bounds, goals, formulas and the algorithm."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import orchestrator
from algorithms import Algorithm, Request
from orchestrator import InputError
from orchestrator.analysis.report.page import render
from orchestrator.analysis.trace import Trace
from orchestrator.cli.app import app
from orchestrator.run.steering import add_designs
from orchestrator.storage.reader import RunRecord
from orchestrator.storage.requests import additions
from orchestrator.tracking.store import Store
from tests.orchestrator.tracking.stores import only_run
from tests.support.jobs import job_study, started_calls
from tests.support.processes import driver, wait_for
from tests.support.studies import bowl, history, plain_study, run


def printed(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def two_outputs(design):
    return {"f": bowl(design), "g": design["x"] + design["y"]}


def study_with_formulas(**keys):
    goals = {"objectives": {"score": "minimize"}, "constraints": {"reach": {"max": 1.5}}}
    return (
        plain_study(
            evaluators={"model": {"python": two_outputs, "outputs": ["f", "g"]}},
            formulas={"reach": "abs(x) + abs(y)", "score": "f + 0.1 * g"},
            warm_start=[{"x": 0.1, "y": 0.1, "f": 0.05, "g": 0.2}],
            **goals,
        )
        | keys
    )


def steer(study, out, *overrides):
    return run(study, out, resume=True, overrides=overrides)


def measurements(record):
    return [o for o in record.outcomes if record.calls[o.call].evaluator < record.layout.outputs.called]


CHANGES = [
    "variables.x.low=0.4",
    "variables.x.high=3",
    "variables.y={low: 0.5, high: 0.5}",
    "constraints.g.min=0.5",
    "constraints.reach.max=1",
    "formulas.score=f - g",
    "formulas={extra: 2 * g, score: f * extra, reach: x * x}",
    "objectives={g: maximize}",
    "objectives.g=minimize",
]


@settings(max_examples=4)
@given(st.lists(st.sampled_from(CHANGES), min_size=1, max_size=3, unique=True), st.integers(0, 99))
def test_after_any_changes_every_measurement_is_kept_and_judged_anew(tmp_path_factory, changes, seed):
    out, study = tmp_path_factory.mktemp("run"), study_with_formulas(seed=seed, budget={"calls": 4})
    _, before = run(study, out)
    follower = RunRecord(out)
    for count in range(1, len(changes) + 1):
        result, record = steer(study, out, *changes[:count], f"budget.calls={4 + 2 * count}")
        assert result.calls == {"model": 4 + 2 * count}
        assert measurements(record)[:4] == measurements(before)
    follower.refresh()
    assert follower.y.tobytes() == record.y.tobytes()
    task, space = record.layout.task, record.layout.task.space
    y = record.layout.outputs.with_formulas(
        record.x, np.array([[bowl({"x": a, "y": b}), a + b] for a, b in record.x])
    )
    np.testing.assert_allclose(record.y, y)
    inside = np.flatnonzero(((space.lower <= record.x) & (record.x <= space.upper)).all(axis=1))
    assert set(range(record.revision.designs, len(y))) <= set(inside)
    assert [solution.design for solution in result.best] == inside[task.best(y[inside])].tolist()
    trace = Trace(record)
    list(trace.advance())
    assert trace.latest().best.tolist() == [solution.design for solution in result.best]
    assert not any("rebuilt" in text for _, text in record.notes)


class Observer(Algorithm):
    """Says in a note what it has been given."""

    told = frozenset()

    def tell(self, design, evaluator):
        self.told |= {design}

    def ask(self):
        training = self.history.training_y(np.arange(len(self.history)))[:, 0].tolist()
        complete = np.flatnonzero(self.history.complete).tolist()
        self.notes.append(json.dumps([training, complete, sorted(self.told)]))
        return Request(self.space.uniform(1, self.rng)[0])


def test_designs_outside_narrowed_bounds_are_data_but_no_answer_and_the_change_is_on_record(tmp_path):
    study = study_with_formulas()
    first, before = run(study, tmp_path)
    result, record = steer(study, tmp_path, "variables.x.low=0.5", f"algorithm={__file__}:Observer")
    inside = np.flatnonzero(before.x[:, 0] >= 0.5).tolist()
    assert first.best[0].design not in inside and result.best[0].design in inside
    assert json.loads(record.notes[0][1]) == [before.y[:, 0].tolist(), inside, inside]
    row = result.to_frame().iloc[first.best[0].design]
    assert (row["f"], row["_feasible"], row["_best"]) == (first.best[0].outputs["f"], False, False)
    status = printed("status", tmp_path)
    assert "before design 21: variables.x.low was -1 and is now 0.5; algorithm.name was 'random'" in status
    assert f"Outside the new bounds, and so ruled out: {21 - len(inside)} designs" in status


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keys", "changes", "best"),
    [
        ({}, ["variables.x.low=0.5"], 0.0875),
        ({}, ["formulas.score=f", "constraints.g.min=1"], 0.245),
        ({"algorithm": "random"}, ["algorithm=auto", "variables.x.high=0"], 0.0875),
        ({}, ["variables.y={low: 0.5, high: 0.5}"], 0.3275),
    ],
)
def test_auto_goes_on_to_the_new_optimum(tmp_path, keys, changes, best):
    study = study_with_formulas(algorithm="auto", budget={"calls": 25}) | keys
    run(study, tmp_path)
    result, record = steer(study, tmp_path, *changes, "budget.calls=45")
    assert result.best[0].outputs["score"] == pytest.approx(best, abs=2e-3)
    assert not any("rebuilt" in text for _, text in record.notes)
    assert "Changes to the study" in render(record)


@pytest.mark.slow
def test_mlflow_follows_a_change_of_objective(tmp_path):
    study, out = study_with_formulas(tracking=True), tmp_path / "run"
    run(study, out)
    (best,) = steer(study, out, "objectives={g: maximize}", "formulas.score=null", "budget.calls=30")[0].best
    tracked = only_run(Store.local(out), "plain")[1].data
    assert (tracked.metrics["best/g"], tracked.metrics["spent/calls"]) == (best.outputs["g"], 30)
    assert "objectives.g was added" in tracked.tags["change.1"]


def noisy_bowl(design, seed):
    return bowl(design) + 0.01 * np.random.default_rng(seed).standard_normal()


@pytest.mark.slow
def test_with_noise_the_verified_answer_lies_within_the_new_bounds(tmp_path):
    study = plain_study(evaluators={"f": {"python": noisy_bowl, "noisy": True}}, algorithm="auto")
    run(study | {"budget": {"calls": 40}}, tmp_path)
    (best,) = steer(study, tmp_path, "variables.x.low=0.6", "budget.calls=90")[0].best
    assert best.repeated and 0.6 <= best.variables["x"] < 0.7


@pytest.mark.slow
def test_a_steered_batch_run_resumes_as_if_unbroken(tmp_path):
    study, change = study_with_formulas(mode="batch", batch_size=4), "formulas.score=f - g"
    run(study, tmp_path / "a")
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    steer(study, tmp_path / "a", change, "budget.calls=28")
    broken, whole = (steer(study, tmp_path / name, change, "budget.calls=36")[1] for name in "ab")
    assert broken.x.tolist() == whole.x.tolist() and len(broken.revisions) == 1


@pytest.mark.slow
def test_steps_and_conditions_survive_new_bounds(tmp_path):
    variables = {"x": {"low": 0, "high": 1, "step": 0.1}, "y": {"low": 0, "high": 1, "when": "x > 0.5"}}
    study = plain_study(variables=variables, evaluators={"f": {"python": lambda d: d["x"]}})
    before = run(study, tmp_path)[0].to_frame()
    result, _ = steer(study, tmp_path, "variables.x.low=0.2", "variables.y.low=0.8", "budget.calls=30")
    assert result.best[0].variables == {"x": 0.2, "y": None}
    assert result.to_frame()[["x", "y"]][:20].equals(before[["x", "y"]])
    assert not result.to_frame()[["x", "y"]].duplicated().any()


@pytest.mark.slow
def test_what_an_evaluator_computes_cannot_be_changed(tmp_path):
    solver = {"command": "echo {{ area }}", "outputs": {"f": {"regex": "(.+)"}}}
    formulas = {"side": "x + 1", "area": "side * y", "shown": "2 * f"}
    study = plain_study(evaluators={"f": solver}, formulas=formulas, budget={"calls": 1})
    run(study, tmp_path)
    for change in ("formulas.side=x", "evaluators.f.command=echo 1", "variables.x.type=int"):
        with pytest.raises(InputError, match=f"{change.partition('=')[0]} was .*\nUndo the change"):
            steer(study, tmp_path, change)
    with pytest.raises(InputError, match=r"state it: `overrides=\['formulas.shown=\.\.\.'\]"):
        steer(study | {"formulas": formulas | {"shown": "f"}}, tmp_path)
    (best,) = steer(study, tmp_path, "formulas.shown=3 * f")[0].best
    assert best.outputs["shown"] == 3 * best.outputs["f"]


@pytest.mark.slow
def test_a_released_folder_with_calls_in_flight_can_be_steered(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[2] / "released/folders/1/killed", tmp_path / "run")
    before = RunRecord(folder)
    name, spec = next((name, spec) for name, spec in before.study.variables.items() if spec.type == "real")
    changes = [f"variables.{name}.high={(spec.low + spec.high) / 2}", "budget.calls=40"]
    result, record = orchestrator.resume(folder, overrides=changes, progress=False), RunRecord(folder)
    assert record.outcomes[: len(before.outcomes)] == before.outcomes and not record.pending
    assert record.outside.any() and not record.outside[[solution.design for solution in result.best]].any()


def test_added_designs_are_evaluated_first_or_taken_with_their_values(tmp_path):
    out, study, designs = (
        tmp_path / "run",
        study_with_formulas(mode="batch", batch_size=2),
        tmp_path / "new.csv",
    )
    run(study, out)
    designs.write_text("X;Y;f;g\n0,3;0;;\n0,2;0,2;-5;1\n0,1;0,1;;\n")
    said = printed("add", out, designs)
    assert "Left out 1 design" in said and "Added 2 designs: 1 to evaluate, 1 with values" in said
    assert "Nothing was added" in printed("add", out, designs)
    assert "not yet taken by a driver: 2 designs" in printed("status", out)
    # A crash between the commit and the deletion leaves the request behind.
    request = additions(out)[0].path
    content = request.read_bytes()
    (best,) = steer(study, out)[0].best
    assert (best.design, best.imported, best.outputs["score"]) == (22, True, -4.9)
    request.write_bytes(content)
    result, record = steer(study, out, "budget.calls=22")
    assert (result.designs, additions(out)) == (24, [])
    assert ([0.3, 0.0], 0, "starting design") in [call[:3] for call in history(record)[-5:]]
    assert [text for _, text in record.notes] == ["Added 2 designs from new.csv, from design 21 on."]
    assert steer(study, out, "budget.calls=24", "formulas.score=f")[0].best[0].outputs["score"] == -5


def test_ask_and_tell_hands_out_an_added_design_next(tmp_path):
    (tmp_path / "new.csv").write_text("x,y\n0.25,0.5\n")
    with orchestrator.AskTell(plain_study(), tmp_path / "run") as lab:
        lab.ask()
        add_designs(tmp_path / "run", tmp_path / "new.csv")
        assert lab.ask()[0].variables == {"x": 0.25, "y": 0.5}


def test_a_faulty_addition_is_named_and_nothing_is_added(tmp_path):
    run(plain_study(budget={"calls": 1}), tmp_path / "run")
    (tmp_path / "new.csv").write_text("x,y\n0,0\n7,0\n")
    with pytest.raises(InputError, match=r"new.csv, line 3: x: 7(.0)? is outside its range"):
        add_designs(tmp_path / "run", tmp_path / "new.csv")
    with pytest.raises(InputError, match="there is no file"):
        add_designs(tmp_path / "run", tmp_path / "old.csv")
    assert additions(tmp_path / "run") == []


@pytest.mark.slow
def test_a_live_run_takes_added_designs_and_its_jobs_survive_a_change_of_goal(tmp_path):
    study, out = job_study(tmp_path, "local", calls=4, formulas={"twice": "2 * f"}), tmp_path / "run"
    (tmp_path / "hold").touch()
    (tmp_path / "mine.json").write_text('{"x": 1, "y": 0}')
    with driver("run", study, "--out", out) as process:
        wait_for(lambda: len(started_calls(tmp_path)) == 2)
        add_designs(out, tmp_path / "mine.json")
        wait_for(lambda: "Added 1 design from mine.json" in process.log())
    (tmp_path / "hold").unlink()
    result = orchestrator.resume(out, overrides=["objectives={twice: maximize}"], progress=False)
    assert (result.best[0].outputs["twice"], result.lost, len(started_calls(tmp_path))) == (2, 0, 4)


def test_patience_starts_anew_even_if_no_earlier_design_still_counts(tmp_path):
    study = plain_study(stop={"patience": 15}, budget={"calls": 200})
    before = run(study, tmp_path)[0].calls["f"]
    result, _ = steer(study, tmp_path, "variables.x={low: 2, high: 3}")
    assert result.calls["f"] >= before + 15 and result.best[0].variables["x"] >= 2


def test_the_rounded_value_of_an_added_design_is_not_taken_for_noise(tmp_path):
    def rough(design):
        return bowl(design) + 0.3 * np.sin(900 * design["x"]) * np.cos(700 * design["y"])

    study, out = plain_study(evaluators={"f": {"python": rough}}, budget={"calls": 45}), tmp_path / "run"
    run(study, out)
    (tmp_path / "added.csv").write_text(f"x,y,f\n0.5,0.5,{rough({'x': 0.5, 'y': 0.5}):.3g}\n")
    add_designs(out, tmp_path / "added.csv")
    record = steer(study, out, "algorithm=auto", "budget.calls=52")[1]
    assert len(record.repeats) == 1 and not record.estimates.noisy.any()


def write_mesh(design, folder):
    (folder / "mesh.dat").write_text("mesh")
    return design["x"]


def read_mesh(design, folder):
    return len((folder / "mesh.dat").read_text())


def test_an_evaluator_that_is_switched_on_gets_the_files_of_a_python_prerequisite(tmp_path):
    reader = {"python": read_mesh, "needs": "f"}
    evaluators = {"f": {"python": write_mesh}, "a": reader, "b": reader}
    study = plain_study(evaluators=evaluators, constraints={"a": {"max": 9}}, budget={"calls": 12})
    run(study, tmp_path)
    result, _ = steer(study, tmp_path, "constraints.b.max=9", "algorithm=auto", "budget.calls=24")
    assert result.feasible and not any(result.failures.values())


def test_a_new_warm_start_is_refused_with_the_way_to_add_designs(tmp_path):
    run(plain_study(), tmp_path)
    with pytest.raises(InputError, match="orchestrator add"):
        steer(plain_study(), tmp_path, "warm_start={x: 0.3, y: 0}")

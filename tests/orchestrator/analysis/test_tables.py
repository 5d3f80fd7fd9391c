import csv
import io
import json
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import orchestrator
from orchestrator.cli.app import app
from orchestrator.errors import InputError
from orchestrator.run.warm_start import read_warm_start
from orchestrator.storage import format as stored
from orchestrator.storage.reader import RunRecord
from orchestrator.study import Layout, load_study
from tests.orchestrator.written_runs import WrittenRun, bracket, sphere_outputs, spheres


def export(*arguments):
    return CliRunner().invoke(app, ["export", *map(str, arguments)], catch_exceptions=False).stdout


def csv_rows(*arguments):
    return list(csv.DictReader(io.StringIO(export(*arguments))))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A run with an imported design, holes, failures, a lost attempt and a call that never ended."""
    imported = [(np.array([20.0, 1e-5, 1, 1, 0, 0]), np.array([2.05, np.nan, 250, 600]))]
    run = WrittenRun(tmp_path_factory.mktemp("run"), bracket(), imported=imported)
    run.add(40, failing=0.1, error="=cmd|' /c calc'!A1\nsecond line")
    run.end(run.call(0, 1), stored.LOST)
    return run.stop(None)


def test_designs_keep_every_bit_and_leave_unknown_values_blank(folder):
    record, rows = RunRecord(folder), csv_rows(folder)
    layout = record.layout
    assert [name for name in rows[0] if name[0] != "_"] == [*layout.columns, *layout.output_names]
    outputs = [[float(row[name] or "nan") for name in layout.output_names] for row in rows]
    assert np.array_equal(outputs, record.y, equal_nan=True)
    assert [float(row["gap"]) for row in rows] == record.x[:, 1].tolist()
    assert {row["metal"] for row in rows} == {"steel", "'=1+1", "<script>alert(1)</script>"}
    assert sum(float(row["_cost"]) for row in rows) == record.cost
    assert [row["_feasible"] == "true" for row in rows] == layout.task.feasible(record.y).tolist()
    # The lightest of all, but its frequency is unknown.
    assert [rows[0][key] for key in ("_imported", "_feasible", "_best", "frequency")] == [
        "true",
        "",
        "false",
        "",
    ]


def test_calls_list_every_attempt_and_count_as_the_result_does(folder):
    rows, result = csv_rows(folder, "--table", "calls"), orchestrator.open_run(folder)
    assert Counter(row["_evaluator"] for row in rows if row["_charged"] == "true") == result.calls
    assert [(row["_status"], row["_cost"]) for row in rows[-2:]] == [("lost", "0.0"), ("pending", "0.0")]
    failed = [row for row in rows if row["_status"] == "failed"]
    assert len(failed) == sum(result.failures.values())
    assert all(row["_error"].startswith("'=cmd") and row["mass"] == "" for row in failed)
    modal = [row for row in rows if (row["_evaluator"], row["_status"]) == ("modal", "done")][-1]
    assert float(modal["_expected_frequency"]) == pytest.approx(float(modal["frequency"]), rel=0.3)
    assert modal["mass"] == ""


def test_the_front_is_the_results_best(tmp_path):
    WrittenRun(tmp_path, spheres(2), sphere_outputs(2)).add(50).stop()
    rows, best = (
        json.loads(export(tmp_path, "--table", "front", "--format", "json")),
        orchestrator.open_run(tmp_path).best,
    )
    assert len(best) > 1
    assert [(row["_design"], row["f2"]) for row in rows] == [(s.design, s.outputs["f2"]) for s in best]


@pytest.mark.parametrize("table", ["designs", "calls", "front"])
def test_a_data_frame_holds_what_the_export_does(folder, table):
    frame = orchestrator.open_run(folder).to_frame(table)
    rows = json.loads(export(folder, "--table", table, "--format", "json"))
    assert list(frame.columns) == list(rows[0])
    assert frame["metal"].tolist() == [row["metal"] for row in rows]
    assert frame["mass"].isna().tolist() == [row["mass"] is None for row in rows]
    assert (frame["ribs"].dtype, frame["mass"].dtype) == (np.int64, np.float64)


@pytest.mark.parametrize("table", ["designs", "calls", "front"])
def test_a_run_without_designs_gives_headers_alone(tmp_path, table):
    WrittenRun(tmp_path, bracket()).stop()
    assert len(export(tmp_path, "--table", table).splitlines()) == 1
    assert json.loads(export(tmp_path, "--table", table, "--format", "json")) == []
    assert len(orchestrator.open_run(tmp_path).to_frame(table)) == 0


def imported_from(path, keys):
    study = load_study(keys | {"warm_start": str(path)})
    return {x.tobytes(): y.tobytes() for x, y in read_warm_start(study, Layout(study))}


def measured_in(folder):
    record = RunRecord(folder)
    return {
        x.tobytes(): y.tobytes() for x, y in zip(record.x, record.y, strict=True) if not np.isnan(y).all()
    }


@pytest.mark.parametrize("name", ["designs.csv", "designs.json", "calls.csv", "calls.json"])
def test_an_export_is_a_warm_start(folder, tmp_path, name):
    export(folder, "--table", name.partition(".")[0], "--out", tmp_path / name)
    expected = measured_in(folder)
    if name.startswith("calls"):
        del expected[RunRecord(folder).x[0].tobytes()]  # Its values came from no call.
    assert imported_from(tmp_path / name, bracket()) == expected


AWKWARD = st.text("=+-@'\",; 01aAé_", min_size=1, max_size=4).filter(lambda text: text == text.strip())


@settings(max_examples=25)
@given(
    st.lists(AWKWARD, min_size=2, max_size=3, unique=True),
    st.lists(AWKWARD.filter(lambda name: not name.isdigit()), min_size=2, max_size=2, unique=True),
)
def test_awkward_labels_and_names_stay_text_and_come_back(tmp_path_factory, labels, names):
    folder, (variable, output) = tmp_path_factory.mktemp("awkward"), names
    keys = {
        "variables": {"_design": {"low": -1, "high": 1}, variable: {"choices": labels}},
        "evaluators": {"model": {"python": "model.py:model", "outputs": [output]}},
        "objectives": {output: "minimize"},
        "budget": {"calls": 9},
    }
    WrittenRun(folder, keys, lambda x: -abs(x[:, :1]) * 1e-7).add(6).stop()
    export(folder, "--out", folder / "out.csv")
    header, *rows = csv.reader(io.StringIO((folder / "out.csv").read_text("utf-8-sig")))
    assert len(set(header)) == len(header)
    assert not any(text.startswith(("=", "+", "-", "@")) for text in [*header, *(row[-2] for row in rows)])
    assert imported_from(folder / "out.csv", keys) == measured_in(folder)


def test_bad_requests_are_named_and_harm_nothing(folder, tmp_path):
    with pytest.raises(InputError, match="did you mean 'designs'"):
        orchestrator.open_run(folder).to_frame("design")
    with pytest.raises(InputError, match="not a run folder"):
        export(tmp_path)
    with pytest.raises(InputError, match=r"\.csv, \.json or \.xlsx"):
        export(folder, "--out", tmp_path / "table.ods")
    with pytest.raises(InputError, match="cannot write"):
        export(folder, "--out", folder / "journal.sqlite" / "table.csv")
    with pytest.raises(InputError, match="belongs to a run"):
        export(folder, "--format", "csv", "--out", folder / "journal.sqlite")
    assert len(RunRecord(folder).x) == 41

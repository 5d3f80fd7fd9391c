"""Each fixture is a run that was extended and then killed. Its JSON file has what it then held."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import orchestrator
from orchestrator.journal.format import VERSION
from orchestrator.journal.reader import RunRecord

FIXTURES = Path(__file__).with_name("fixtures")


@pytest.fixture(params=range(1, VERSION + 1))
def stored(request, tmp_path):
    name = f"format-{request.param}"
    return shutil.copytree(FIXTURES / name, tmp_path / "run"), json.loads(
        (FIXTURES / f"{name}.json").read_text()
    )


def test_it_opens_whole(stored):
    folder, held = stored
    record, result = RunRecord(folder), orchestrator.open_run(folder)
    np.testing.assert_array_equal(record.x, held["x"])
    np.testing.assert_array_equal(record.y, np.array(held["y"], dtype=float))
    assert [[outcome.call, outcome.status] for outcome in record.outcomes] == held["outcomes"]
    assert sorted(record.pending) == held["pending"]
    assert {key: result.to_dict()[key] for key in held["result"]} == held["result"]
    assert len(result.to_frame("designs")) == len(held["x"])


def test_it_resumes_from_its_own_copy_of_the_study(stored):
    folder, held = stored
    result = orchestrator.resume(folder, overrides=["budget.calls=40"], progress=False)
    record = RunRecord(folder)
    assert result.stop_reason == "budget"
    assert 39 <= result.calls["mesh"] + result.calls["static"] <= 40
    assert result.lost > 0
    assert record.pending == {}
    assert [[o.call, o.status] for o in record.outcomes[: len(held["outcomes"])]] == held["outcomes"]


def test_a_newer_format_is_refused_and_left_alone(stored):
    folder, _ = stored
    with closing(sqlite3.connect(folder / "journal.sqlite")) as db:
        db.execute(f"PRAGMA user_version = {VERSION + 1}")
    before = (folder / "journal.sqlite").read_bytes()
    with pytest.raises(orchestrator.InputError, match="upgrade saea-orchestrator"):
        orchestrator.resume(folder)
    assert (folder / "journal.sqlite").read_bytes() == before

import os
from pathlib import Path

import pytest

from orchestrator.study import load_study
from orchestrator.tracking.store import Store, mlflow_environment
from orchestrator.tracking.tracker import destination
from tests.orchestrator.written_runs import bracket


def test_the_study_comes_before_the_environment_and_that_before_the_default(tmp_path, monkeypatch):
    folder = tmp_path / "runs" / "one"
    folder.mkdir(parents=True)
    beside = Store.at(tmp_path / "runs" / "mlflow.db")
    assert destination(folder, load_study(bracket())) == (beside, "bracket")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "http://127.0.0.1:1")
    assert destination(folder, load_study(bracket()))[0].uri == "http://127.0.0.1:1"
    study = load_study(bracket(tracking={"uri": "http://127.0.0.1:2", "experiment": "wings"}))
    assert destination(folder, study) == (Store("http://127.0.0.1:2"), "wings")
    assert destination(folder, load_study(bracket(tracking=False)))[0] == beside


def test_a_relative_database_in_a_study_starts_at_the_study(tmp_path):
    assert Store.beside(Path("x"), "sqlite:///db/a.db", tmp_path).database == tmp_path / "db" / "a.db"


@pytest.mark.parametrize("name", ["a b", "what?", "50%", "%41", "größe#1"])
def test_any_folder_name_survives_as_an_address(tmp_path, name):
    from sqlalchemy.engine import make_url

    store = Store.at(tmp_path / name / "mlflow.db")
    assert store.database == Path(make_url(store.uri).database) == tmp_path / name / "mlflow.db"


def test_the_store_goes_inside_a_folder_whose_parent_cannot_be_written(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, mode: False)  # Root may write anywhere.
    assert Store.beside(tmp_path).database == tmp_path / "mlflow.db"


@pytest.mark.parametrize(
    "uri",
    [
        "http://ann:hunter2@127.0.0.1:1",
        "https://ann:hun@ter2/hunter2@127.0.0.1:1/mlflow",
        "postgresql://ann:hunter2%21@127.0.0.1/db",
        "postgresql://127.0.0.1/db?user=ann&password=hunter2",
    ],
)
def test_a_password_is_never_shown(uri):
    store = Store(uri)
    texts = [
        str(store),
        repr([store]),
        store.page("1", "r"),
        store.explain(OSError(f"cannot open {uri} today")),
    ]
    assert all("127.0.0.1" in text and "hunter2" not in text for text in texts)


def test_a_password_that_a_library_has_decoded_is_hidden_too():
    store = Store("postgresql://ann:hunter2%21@127.0.0.1/db")
    assert store.explain(ValueError("bad login: ann, hunter2!\nmore")) == "bad login: ann, ***"


def test_telemetry_is_off_unless_the_user_turns_it_on(monkeypatch):
    monkeypatch.delenv("MLFLOW_DISABLE_TELEMETRY", raising=False)
    assert mlflow_environment()["MLFLOW_DISABLE_TELEMETRY"] == "true"
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "false")
    assert mlflow_environment()["MLFLOW_DISABLE_TELEMETRY"] == "false"

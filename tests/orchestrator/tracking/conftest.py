import pytest


@pytest.fixture(autouse=True)
def no_store_of_the_developers(monkeypatch):
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)

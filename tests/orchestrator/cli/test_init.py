import pytest

from orchestrator.cli.check import check
from orchestrator.cli.init import init
from orchestrator.errors import InputError
from tests.support.studies import run


def test_the_study_that_it_writes_passes_check_and_runs(tmp_path, capsys):
    init(tmp_path / "new study")
    study = tmp_path / "new study/study.yaml"
    assert f"orchestrator run '{study}'" in capsys.readouterr().out
    check(study)
    overrides = ["backend=inline", "tracking=false", "budget.calls=8", "seed=1"]
    result, _ = run(study, tmp_path / "run", overrides=overrides)
    assert (result.feasible, result.calls["bending"]) == (True, 8)


def test_it_overwrites_nothing(tmp_path):
    (tmp_path / "model.py").write_text("mine")
    with pytest.raises(InputError, match=r"model\.py exists"):
        init(tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("model.py", "mine")]

"""Every algorithm has the same history on Ray as inline, whatever the workers and the hash seed."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from orchestrator.storage.reader import RunRecord
from tests.contract.cases import CASES
from tests.contract.run_on_ray import batch_study
from tests.support.studies import history, run


@pytest.mark.slow
def test_the_same_history_on_ray(tmp_path):
    on_ray = subprocess.run(
        [sys.executable, "-m", "tests.contract.run_on_ray", str(tmp_path)],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"PYTHONHASHSEED": "4711"},
        capture_output=True,
        text=True,
    )
    assert on_ray.returncode == 0, on_ray.stderr
    inline = {str(case): history(run(batch_study(case), tmp_path / f"{case} inline")[1]) for case in CASES}
    assert [name for name in inline if history(RunRecord(tmp_path / name)) != inline[name]] == []

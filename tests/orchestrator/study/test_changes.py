import json

import pytest

from orchestrator.study import Study, differences, load_study
from tests.orchestrator.study.bracket import written
from tests.support.studies import plain_study


def test_a_stored_study_opens_without_its_files_or_code(tmp_path):
    for study in (written(tmp_path), load_study(plain_study(warm_start=[{"x": 0, "f": float("nan")}]))):
        stored = json.loads(json.dumps(study.stored(), allow_nan=False))
        assert Study.from_stored(stored, tmp_path / "gone").stored() == stored
    assert stored["evaluators"]["f"]["python"] == "tests.support.studies:bowl"


def test_what_may_change_is_no_difference(tmp_path):
    free = [
        "budget.calls=9",
        "workers=3",
        "backend=inline",
        "tracking=false",
        "name=x",
        "seed=null",
        "batch_size=2",
    ]
    how = ["timeout=1", "retries=5", "resources.cpus=4", "max_parallel=1", "keep=all", "delay=1s"]
    now = written(tmp_path, overrides=free + [f"evaluators.static.{change}" for change in how])
    assert differences(written(tmp_path).stored(), now.stored()) == []


@pytest.mark.parametrize(
    ("change", "line"),
    [
        ("variables.width.high=41", "variables.width.high was 40 and is now 41"),
        ("variables.width.log=true", "variables.width.log was false and is now true"),
        ("variables.ribs=null", "variables.ribs was removed"),
        ("constraints.mass.max=3", "constraints.mass was added"),
        ("evaluators.static.cost=3", "evaluators.static.cost was 30 and is now 3"),
        (
            "evaluators.static.outputs.stress.pick=max",
            "evaluators.static.outputs.stress.pick was 'last' and is now 'max'",
        ),
        ("evaluators.geometry.outputs=[clearance, mass]", "evaluators.geometry.outputs are in another order"),
        ("objectives.mass=max", "objectives.mass.goal was 'minimize' and is now 'maximize'"),
        ("algorithm.beta=1", "algorithm.beta was not given and is now 1"),
        ("mode=batch", "mode was 'async' and is now 'batch'"),
        ("seed=2", "seed was 1 and is now 2"),
    ],
)
def test_a_difference_is_named(tmp_path, change, line):
    (found,) = differences(written(tmp_path).stored(), written(tmp_path, overrides=[change]).stored())
    assert found.startswith(line)


def test_batch_size_counts_in_batch_mode():
    before, now = (load_study(plain_study(mode="batch", batch_size=size)).stored() for size in (2, 3))
    assert differences(before, now) == ["batch_size was 2 and is now 3"]


def test_keys_that_an_earlier_release_lacked_take_their_defaults(tmp_path):
    now, before = written(tmp_path).stored(), written(tmp_path).stored()
    del before["batch_size"], before["evaluators"]["static"]["exit_codes"]
    del before["evaluators"]["static"]["outputs"]["stress"]["pick"]
    assert differences(before, now) == []

import pytest

from algorithms.random_search import RandomSearch
from orchestrator.errors import InputError
from orchestrator.study import Layout, load_study, resolve_algorithm
from tests.orchestrator.study.bracket import BRACKET, written
from tests.support.studies import plain_study

OWN = """
from algorithms.base import Algorithm, Settings
from algorithms.random_search import RandomSearch

class Steps(Settings):
    step: float = 0.1

class Mine(RandomSearch):
    settings_type = Steps

class Unfinished(Algorithm):
    pass
"""


def resolved(folder, algorithm):
    (folder / "own.py").write_text(OWN)
    study = written(folder, f"{BRACKET}algorithm: {algorithm}")
    return resolve_algorithm(study, Layout(study).task)


def test_a_name_in_any_case_a_class_and_a_file(tmp_path):
    assert resolved(tmp_path, "Random")[0] is RandomSearch
    study = load_study(load_study(plain_study(algorithm=RandomSearch)), ["seed=2"])
    assert resolve_algorithm(study, Layout(study).task)[0] is RandomSearch
    method, settings = resolved(tmp_path, "{name: own.py:Mine, step: 1e-3}")
    assert (method.__name__, settings.step) == ("Mine", 1e-3)


@pytest.mark.parametrize(
    ("algorithm", "cause"),
    [
        ("\n  name: own.py:Mine\n  stpe: 1", "line 30: algorithm.stpe: unknown key; did you mean 'step'"),
        ("{name: own.py:Mine, step: far}", "line 28: algorithm.step: must be a number"),
        ("own.py:Steps", "not a subclass"),
        ("own.py:Unfinished", "must define ask"),
        ("gone.py:Mine", "line 28: .*gone.py"),
        ("adsapso", "line 28: algorithm: adsapso .* can take the study: .*random"),
    ],
)
def test_refusals(tmp_path, algorithm, cause):
    with pytest.raises(InputError, match=cause):
        resolved(tmp_path, algorithm)

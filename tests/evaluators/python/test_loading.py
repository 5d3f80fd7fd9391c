import pickle
import sys

import pytest

from evaluators.errors import SetupError
from evaluators.python.loading import load_object


def write(folder, **files):
    for name, source in files.items():
        path = folder / f"{name.replace('__in__', '/')}.py"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(source)
    return folder


@pytest.mark.parametrize("name", ["evaluators", "algorithms", "random", "numpy", "my-model"])
def test_a_file_may_have_the_name_of_a_package(tmp_path, name):
    import numpy  # noqa: F401

    import algorithms  # noqa: F401

    before = sys.modules.get(name)
    source = "from algorithms.base import Algorithm\nimport random, numpy\nVALUE = random.Random, numpy.pi"
    assert load_object(f"{name}.py:VALUE", write(tmp_path, **{name: source}))[1] > 3
    assert sys.modules.get(name) is before


def test_the_error_says_when_a_sibling_shadows_a_package(tmp_path):
    write(tmp_path, model="from evaluators import stress", evaluators="stress = 1")
    with pytest.raises(SetupError, match=r"your evaluators\.py shadows the package 'evaluators'"):
        load_object("model.py:stress", tmp_path)


def test_two_studies_with_the_same_file_names_and_an_edit_in_one_process(tmp_path):
    for folder, value in (("a", 1), ("b", 2), ("a", 1), ("a", 333)):
        write(tmp_path / folder, model="from sibling import VALUE", sibling=f"VALUE = {value}")
        assert load_object("model.py:VALUE", tmp_path / folder) == value
    assert not list(tmp_path.rglob("__pycache__"))


def test_a_file_runs_once_and_its_classes_pickle(tmp_path):
    write(tmp_path, shapes="from dataclasses import dataclass\n@dataclass\nclass Box:\n    side: 'int'")
    box = load_object("shapes.py:Box", tmp_path)
    assert load_object("shapes:Box", tmp_path) is box
    assert pickle.loads(pickle.dumps(box(2))) == box(2)


def test_packages_with_relative_imports_and_installed_modules(tmp_path):
    write(
        tmp_path, rotor__in____init__="", rotor__in__blade="from .air import RHO", rotor__in__air="RHO = 1.2"
    )
    assert load_object("rotor/blade.py:RHO", tmp_path) == load_object("rotor.blade:RHO", tmp_path) == 1.2
    assert load_object("os.path:join", tmp_path)("a", "b") == "a/b"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_a_file_as_an_editor_saved_it(tmp_path, encoding):
    (tmp_path / "saved.py").write_bytes("A = 1\r\n\r\nUNIT = 'µm'\r\n".encode(encoding))
    assert load_object("saved.py:UNIT", tmp_path) == "µm"


@pytest.mark.parametrize(
    ("reference", "source", "message"),
    [
        ("modle.py:f", "", "no file 'modle.py'.*did you mean 'model.py'"),
        ("model.py:stres", "def stress(d): pass", "model.py has no 'stres'; did you mean 'stress'"),
        ("model.py:f", "\ndef f(:", r"SyntaxError.*model.py, line 2"),
        ("model.py:f", "\n\nimport not_installed", r"No module named 'not_installed' \(model.py, line 3\)"),
        ("model.py:f", "raise SystemExit(2)", "SystemExit: 2"),
    ],
)
def test_errors_name_the_place_and_the_cause(tmp_path, reference, source, message):
    with pytest.raises(SetupError, match=message):
        load_object(reference, write(tmp_path, model=source))

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from algorithms.task import Constraint, Objective, Source
from orchestrator.errors import InputError
from orchestrator.study import Layout
from tests.orchestrator.study.bracket import written

DESIGN = {"width": 5.5, "gap": 1e-4, "ribs": 3, "sheet": 1, "coat": "01", "w": [0.0, -1.0]}


@pytest.fixture(scope="module")
def layout(tmp_path_factory):
    return Layout(written(tmp_path_factory.mktemp("layout")))


def test_the_task(layout):
    assert layout.columns == ("width", "gap", "ribs", "sheet", "coat", "w[0]", "w[1]")
    assert (layout.evaluator_names, layout.output_names) == (
        ("geometry", "static"),
        ("mass", "clearance", "stress"),
    )
    task = layout.task
    assert [v.kind for v in task.space.variables] == [
        "real",
        "real",
        "int",
        "ordered",
        "label",
        "real",
        "real",
    ]
    assert task.space.variables[3].levels == (0.8, 1, 1.5)
    assert task.space.sparse.tolist() == [False] * 5 + [True] * 2
    assert task.evaluators == (Source((0, 1), 0), Source((2,), 30, needs=(0,), retries=1))
    assert task.objectives == (Objective(0),)
    assert task.constraints == (Constraint(2, -math.inf, 250), Constraint(1, 2 - 1e-4, 2 + 1e-4, True))


def test_a_design_has_the_types_that_the_study_gave(layout):
    x = np.array([5.5, 1e-4, 3, 1, 2, 0, -1])
    assert repr(layout.design(x)) == repr(DESIGN)
    assert layout.flat(x) == [5.5, 1e-4, 3, 1, "01", 0, -1]


@given(st.integers(0, 2**32))
def test_vector_is_the_exact_inverse_of_design(layout, seed):
    x = layout.task.space.uniform(1, np.random.default_rng(seed))[0]
    assert layout.vector(layout.design(x)).tobytes() == x.tobytes()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"widht": 1}, "did you mean 'width'"),
        ({"width": 41}, "width: 41 is outside its range, 5 to 40"),
        ({"width": math.nan}, "must be a number"),
        ({"width": "6"}, "must be a number"),
        ({"ribs": 2.5}, "whole number"),
        ({"sheet": 0.9}, "choose from 1.5, 0.8, 1"),
        ({"coat": "onn"}, "did you mean 'on'"),
        ({"w": [0]}, "a list of 2"),
        ({"w": np.array([0, 3])}, r"w\[1\]: 3 is outside"),
    ],
)
def test_a_design_that_the_study_does_not_allow(layout, change, cause):
    with pytest.raises(InputError, match=cause):
        layout.vector(DESIGN | change)

import json

import pytest
from pydantic import ValidationError

from orchestrator.study.evaluator_spec import EvaluatorSpec


def test_short_forms_expand_and_the_dump_validates_back():
    spec = EvaluatorSpec(
        command=["solver", "-n", 4],
        templates=["decks/a.inp.j2", "../common/b.j2"],
        outputs={"a": None, "b": {"json": "x.y"}, "c": {"regex": r"c (\d+(\.\d+)?)"}},
        needs="mesh",
        timeout="1h30m",
        resources={"cpus": 4, "memory": "2GiB", "licence": 1},
        keep="all",
        delay="250ms",
    )
    assert (spec.command, spec.templates, spec.needs) == (
        ["solver", "-n", "4"],
        {"decks/a.inp": "decks/a.inp.j2", "b": "../common/b.j2"},
        ["mesh"],
    )
    assert (spec.output_names, spec.timeout, spec.delay.mean) == (("a", "b", "c"), 5400, 0.25)
    assert (spec.resources.memory, spec.resources.custom) == (2**31, {"licence": 1})
    assert EvaluatorSpec(**json.loads(spec.model_dump_json())).model_dump() == spec.model_dump()


def test_a_function_has_one_output_by_default_and_is_stored_by_name():
    spec = EvaluatorSpec(python=json.dumps).with_default_output("mass")
    assert (spec.output_names, spec.model_dump(mode="json")["python"]) == (("mass",), "json:dumps")
    assert EvaluatorSpec(python=json.dumps, outputs=[]).with_default_output("mesh").output_names == ()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"python": "m.py:f"}, "not both"),
        ({"command": None, "python": "model.py"}, "file.py:function"),
        (
            {"command": None, "python": "m.py:f", "templates": ["a"]},
            "belongs to an evaluator with a `command`",
        ),
        ({"command": None, "python": "m.py:f", "outputs": {"a": {"regex": "a"}}}, "takes only a name"),
        ({"command": ["solver", {"x": None}]}, "put quotes round"),
        ({"command": " "}, "empty"),
        ({"outputs": ["a", "a"]}, "listed twice"),
        ({"outputs": {"a": {"regex": "("}}}, "not a regular expression"),
        ({"outputs": {"a": {"regex": "(a|b) (.*)"}}}, "several groups"),
        ({"outputs": {"a": {"regex": "a", "column": 1}}}, "not both"),
        ({"outputs": {"a": {"column": 0}}}, "1 is the first"),
        ({"outputs": {"a": {"file": "/tmp/out"}}}, "inside the call's folder"),
        ({"outputs": {"a": {"encoding": "hex"}}}, "unknown encoding"),
        ({"resources": {"cpu": 4}}, "did you mean 'cpus'"),
        ({"timeout": 0}, "greater than 0"),
        ({"cost": float("nan")}, "finite"),
        ({"delay": {"distribution": "uniform", "low": 2, "high": 1}}, "low is above high"),
        ({"delay": {"distribution": "lognormal", "mean": 1}}, "takes"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(ValidationError, match=message):
        EvaluatorSpec(**{"command": "solver"} | keys)

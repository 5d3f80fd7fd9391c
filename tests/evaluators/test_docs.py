"""The manual's examples of evaluators run, and give what it says."""

import json
import re
from pathlib import Path

import pytest
import yaml

from evaluators.command.templates import Templates
from orchestrator.study.evaluator_spec import DakotaSpec, EvaluatorSpec
from orchestrator.study.reader_spec import ReaderSpec
from tests.support.studies import run

ROOT = Path(__file__).parents[2]
PAGE = "".join(
    (ROOT / "docs" / name).read_text() for name in ("reference/evaluators.md", "how-to/dakota-pymoo.md")
)
INLINE = ["backend=inline", "tracking=false", "seed=1"]


def block(containing):
    (found,) = [text for text in re.findall(r"```\w*\n(.*?)```", PAGE, re.DOTALL) if containing in text]
    return found


@pytest.fixture
def folder(workshop):
    """Holds each file that the page shows under its name."""
    for name, text in re.findall(r"^`(\S+)`:\n\n```\w*\n(.*?)```", PAGE, re.DOTALL | re.MULTILINE):
        workshop.write(name, text)
    return workshop.folder


@pytest.mark.parametrize(
    ("study", "outputs"),
    [
        ("functions.yaml", lambda x: {"volume": x**3, "f": x**2, "g": 1 - x**3}),
        ("dakota.yaml", lambda a, b: {"obj_fn": (a - 1) ** 4 + (b - 1) ** 4, "limit": a**2 - b / 2}),
        ("spring.yaml", lambda a, b: {"f": a + b, "g1": 0.5 - a * b}),
    ],
)
def test_the_other_studies(folder, tmp_path, study, outputs):
    result, record = run(folder / study, tmp_path / "run", overrides=[*INLINE, "algorithm=random"])
    assert {outcome.status for outcome in record.outcomes} == {"done"}
    assert result.best[0].outputs == pytest.approx(outputs(*result.best[0].variables.values()), rel=1e-5)


def test_the_flow_evaluator_with_stand_ins_for_its_programs(workshop):
    workshop.write("env.sh", 'mpirun() { echo "$2" > ranks; shift 2; sh "$@"; }')
    workshop.write("case/inlet.j2", "{{ x }}")
    solver = (
        'mkdir -p case/post/0; echo "# Time Cd\n1 $(cat ranks)$(cat case/inlet)" > case/post/0/forces.dat'
    )
    workshop.write("solver", solver)
    keys = yaml.safe_load(block("  flow:"))["evaluators"]["flow"]
    assert workshop.call(**keys | {"outputs": {"f": keys["outputs"]["drag"]}}).outputs == {"f": 80.5}


def test_the_table_of_templates():
    rows = re.findall(r"^\| `(\{[{%].*?)` \| `(.*?)` \|", PAGE, re.MULTILINE)
    values = {"x": 1234.56789, "n": 3, "w": [0.5, 1e-12]}
    rendered = [Templates({"t": source.replace(r"\|", "|")}).render("t", values) for source, _ in rows]
    assert len(rows) == 8
    assert rendered == [text for _, text in rows]


def test_the_readers(folder, workshop):
    text = block("pick: absmax")
    outputs = yaml.safe_load(text)["outputs"] | {"f": {"column": 1}}
    outcome = workshop.call(command=f"cp '{folder}'/*.log '{folder}'/*.json .; echo 0", outputs=outputs)
    stated = {name: json.loads(value) for name, value in re.findall(r"(\w+): \{.*# (.+)", text)}
    assert outcome.outputs == stated | {"f": 0}


def test_the_excerpt_is_from_the_structure_example():
    whole = yaml.safe_load((ROOT / "examples/structure/study.yaml").read_text())["evaluators"]
    for name, keys in yaml.safe_load(block("girder.py"))["evaluators"].items():
        assert keys.items() <= whole[name].items()


def test_every_key_is_on_the_page():
    keys = {*EvaluatorSpec.model_fields, *DakotaSpec.model_fields, *ReaderSpec().model_dump()} - {"delay"}
    assert [key for key in keys if not re.search(rf"`{key}[`:]|\b{key}:", PAGE)] == []

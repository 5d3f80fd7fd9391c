import functools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator.errors import InputError
from orchestrator.study import Study, load_study
from tests.orchestrator.study.bracket import BRACKET, written


def small(**keys):
    return {
        "variables": {"x": {"low": 0, "high": 1}},
        "evaluators": {"f": {"python": "model.py:f"}},
        "objectives": {"f": "minimize"},
        "budget": {"calls": 5},
    } | keys


def test_numbers_are_numbers_and_labels_stay_labels(tmp_path):
    study = written(tmp_path)
    assert (study.variables["gap"].low, study.variables["gap"].high) == (1e-6, 1e-3)
    assert study.variables["coat"].choices == ["on", "no", "01", "=1+1", "Stahl grün"]
    assert study.evaluators["static"].command == ["ccx", "static", "1.50", "1e-3", "true", "null"]
    assert study.objectives["mass"].goal == "minimize"
    assert (study.budget.calls, study.budget.cost, study.budget.time) == (None, 5000, 8 * 3600)


@pytest.mark.parametrize(
    ("typed", "choices"),
    [
        ("[08, 09, 10]", ["08", "09", "10"]),
        ("[1:30, 2024-01-02, 0x10, 1_000, null]", ["1:30", "2024-01-02", "0x10", "1_000", "null"]),
        ("[true, False]", [True, False]),
        ("['1', !!str 2, 3., -.5, 1E3]", ["1", "2", 3.0, -0.5, 1000.0]),
        ("[1,2,3]", [1, 2, 3]),
    ],
)
def test_choices_are_as_typed(tmp_path, typed, choices):
    assert repr(
        written(tmp_path, BRACKET.replace("[1.5, 0.8, 1]", typed)).variables["sheet"].choices
    ) == repr(choices)


def test_defaults(tmp_path):
    study = written(tmp_path, BRACKET.replace("name: bracket", "workers:").replace("seed: 1", ""))
    assert (study.name, study.algorithm.name, study.algorithm.settings) == ("study", "auto", {})
    assert (study.workers, study.mode, study.batch_size, study.seed) == (None, "async", 8, None)
    assert (study.backend, study.tracking.uri, study.warm_start, study.notes) == ("ray", None, [], [])
    assert (study.folder, study.path) == (tmp_path, tmp_path / "study.yaml")


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.encode("utf-32"),
        lambda text: text.replace("\n", "\r").encode(),
        lambda text: "# at 20 °C\n".encode("cp1252") + text.encode(),
        lambda text: text.replace("\n  ", "\n\xa0\xa0").encode(),
        lambda text: f"---\n{text}\n---\n".replace("low: -1", "low: \u22121").encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, save):
    assert written(tmp_path, save(BRACKET)).stored() == written(tmp_path).stored()


@pytest.mark.parametrize(
    ("right", "wrong", "line", "cause"),
    [
        ("variables:", "varaibles:", 2, "unknown key; did you mean 'variables'?"),
        ("budget:", "Budget:", 26, "did you mean 'budget'?"),
        ("    timeout:", "    timout:", 20, "evaluators.static.timout: unknown key; did you mean 'timeout'?"),
        ("regex:", "regx:", 18, "did you mean 'regex'?"),
        ("low: 5,", "min: 5,", 3, "did you mean 'low'?"),
        ("low: 5,", "low: 5,5,", 3, "decimal point"),
        ("low: 5,", "low: 50,", 3, "low (50) is above high (40)"),
        ("low: 5,", "low: true,", 3, "must be a number, not true"),
        ("low: 5,", "low: 5 mm,", 3, "must be a number, not '5 mm'"),
        ("low: 5,", "low: -.inf,", 3, "finite"),
        ("low: 5, high: 40", "low: -1e308, high: 1e308", 3, "too wide"),
        ("{low: 5, high: 40}", "[5, 40]", 3, "write {low: 0, high: 1} or {choices"),
        ("{low: 5, high: 40}", "{low: 5, high: 40", 4, "bracket opened on line 3"),
        ("low: 1e-6", "low: 0", 4, "above 0"),
        ("high: 8,", "high: 8.5,", 5, "whole number"),
        ("type: int", "type: itn", 5, "did you mean 'int'?"),
        ("[1.5, 0.8, 1]", "[1.5, 1.0, 1]", 6, "listed twice"),
        ("[1.5, 0.8, 1]", "[]", 6, "must not be empty"),
        ("[1.5, 0.8, 1]", "[1,5, 0,8]", 6, "decimal point"),
        ("low: -1,", "low: 0.5,", 8, "the value 0"),
        ("size: 2,", "size: 1e9,", 8, "at most 100,000"),
        ("  ribs: ", "  width:", 5, "'width' is repeated; it is on line 3 too"),
        ("  ribs: ", "  w[1]:", 5, "an entry of the vector w"),
        ("  ribs: ", "\tribs:", 5, "a tab"),
        ("    cost: 30", "\tcost: 30", 19, "a tab"),
        ("    cost: 30", "    cost: -1", 19, "at least 0"),
        ("10m", "ten minutes", 20, "not a duration"),
        ("'peak\\s+(\\S+)'", '"peak\\s+(\\S+)"', 18, "single quotes"),
        ("model.py:geometry", "!!python/name:os.system", 11, "not supported"),
        ("[geometry]", "[geometyr]", 16, "did you mean 'geometry'?"),
        ("    cost: 0", "    needs: [static]", 13, "geometry needs static needs geometry"),
        ("[mass, clearance]", "[mass, clearance, stress]", 17, "an output of geometry too"),
        ("[mass, clearance]", "[mass, clearance, gap]", 12, "the name of a variable"),
        ("Minimise", "minimze", 22, "did you mean 'minimize'?"),
        ("{mass: Minimise}", "{static: min}", 22, "an evaluator, not an output"),
        ("  stress:    {", "  stres:    {", 24, "no evaluator has this output; did you mean 'stress'?"),
        ("  stress:    {", "  width:    {", 24, "a variable, not an output"),
        ("{max: 250}", "{min: 300, max: 250}", 24, "above max"),
        ("{max: 250}", "<= 250", 24, "write {max: 250}"),
        ("{equals: 2}", "{equals: 2, max: 3}", 25, "or else `equals`"),
        ("{cost: 5000, time: 8h}", "{}", 26, "at least one of"),
        ("{cost: 5000, time: 8h}", "{calls: 0}", 26, "at least 1"),
        ("seed: 1", "algorithm: adsapo", 27, "did you mean 'adsapso'?"),
        ("seed: 1", "tracking: {url: x}", 27, "did you mean 'uri'?"),
        ("seed: 1", "---\nseed: 1", 28, "a second document"),
    ],
)
def test_a_mistake_is_named_once_with_file_line_and_cause(tmp_path, right, wrong, line, cause):
    with pytest.raises(InputError) as error:
        written(tmp_path, BRACKET.replace(right, wrong, 1))
    assert str(error.value).startswith(f"{tmp_path / 'study.yaml'}, line {line}: ")
    assert cause in str(error.value)
    assert "\n" not in str(error.value)


def test_several_mistakes_are_named_together(tmp_path):
    with pytest.raises(InputError, match=r"line 3: .*\n.*line 27: seed"):
        written(tmp_path, BRACKET.replace("low: 5", "low: x").replace("seed: 1", "seed: -1"))


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(30))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (BOMB, "limit of 200,000 values"),
        ("a: &a [*a]", "no finished anchor"),
        ("a: " + "[" * 100_000, "limit of 30 levels"),
        ("#" * 5_000_001, "limit of 5 MB"),
        (BRACKET.replace("size: 2", "size: 100000"), "past the limit of 100,000"),
        ("problem: {name: dtlz2, n_var: 1e9}\nbudget: {calls: 1}", "at most 100,000"),
        (BRACKET.encode("cp1252"), "line 7: .* is not UTF-8"),
        (b"PK\x03\x04", "zip archive"),
        ("# nothing", "empty"),
        ("- a", "must be a mapping"),
        (f"```yaml\n{BRACKET}```", "line 1: remove the ``` lines"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_files_that_are_refused_whole(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        written(tmp_path, content)


def test_a_missing_file_names_its_neighbour(tmp_path):
    written(tmp_path)
    with pytest.raises(InputError, match=r"no such file; did you mean 'study\.yaml'"):
        load_study(tmp_path / "study.yml")


def test_aliases_are_copies(tmp_path):
    shared = "  width: &mm {low: 5, high: 40}\n  depth: *mm\n  tall: {<<: *mm, high: 9}"
    text = BRACKET.replace("  width: {low: 5, high: 40}", shared)
    variables = written(tmp_path, text, ["variables.width.high=7"]).variables
    assert [(variables[name].low, variables[name].high) for name in ("width", "depth", "tall")] == [
        (5, 7),
        (5, 40),
        (5, 9),
    ]


def test_overrides(tmp_path):
    overrides = [
        "budget.calls=1e3",
        "budget.time=null",
        "algorithm=ADSAPSO",
        "algorithm.beta=0.5",
        "objectives.mass.threshold=3",
        "variables.sheet.choices.0=2",
        "evaluators.static.command=run --flag a=b: c #1",
        "evaluators.static.env={THREADS: 1.0}",
        "tracking=off",
        "name=1.10",
    ]
    for study in (written(tmp_path, overrides=overrides), load_study(written(tmp_path), overrides)):
        assert (study.budget.calls, study.budget.cost, study.budget.time) == (1000, 5000, None)
        assert (study.algorithm.name, study.algorithm.settings) == ("adsapso", {"beta": 0.5})
        assert (study.objectives["mass"].goal, study.objectives["mass"].threshold) == ("minimize", 3)
        assert study.variables["sheet"].choices == [2, 0.8, 1]
        assert study.evaluators["static"].command == "run --flag a=b: c #1"
        assert (study.evaluators["static"].env, study.tracking, study.name) == (
            {"THREADS": "1.0"},
            False,
            "1.10",
        )


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("budget.call=9", "did you mean 'calls'"),
        ("budgt.calls=9", "did you mean 'budget'"),
        ("sed=null", "did you mean 'seed'"),
        ("workers=many", "whole number"),
        ("workers", "KEY=VALUE"),
        ("variables.sheet.choices.7=1", "a list of 3"),
        ("variables.sheet.choices=[1,", "not valid YAML"),
    ],
)
def test_a_bad_override_is_blamed_and_not_the_file(tmp_path, override, cause):
    with pytest.raises(InputError, match=cause) as error:
        written(tmp_path, overrides=[override])
    assert str(error.value).startswith(f"--set {override}: ")


def test_a_study_in_python_keeps_its_callables_and_its_input():
    function = functools.partial(max, 0)
    keys = small(variables={"x": {"choices": np.arange(3)}}, evaluators={"f": {"python": function}})
    study = load_study(Study(**keys), ["budget.calls=7"])
    assert study.evaluators["f"].python is function
    assert (study.variables["x"].choices, study.budget.calls, study.path) == ([0, 1, 2], 7, None)
    assert keys["budget"] == {"calls": 5}
    assert pickle.loads(pickle.dumps(study)).stored() == study.stored()
    with pytest.raises(InputError, match=r"^sed: unknown key; did you mean 'seed'"):
        Study(**keys, sed=1)


def test_an_evaluator_that_nothing_uses_is_noted():
    study = load_study(small(evaluators={"f": {"python": "m.py:f"}, "extra": {"python": "m.py:g"}}))
    assert len(study.notes) == 1
    assert "extra is never called" in study.notes[0]


def test_free_calls_need_a_time_budget():
    free = small(evaluators={"f": {"python": "m.py:f", "cost": 0}})
    with pytest.raises(InputError, match="give `time`"):
        load_study(free)
    assert load_study(free, ["budget.time=1m"]).budget.time == 60


PLACES = [
    *Study.model_fields,
    *("variables.x", "variables.x.low", "variables.x.choices", "variables.x.size", "objectives.f"),
    *("constraints.f", "constraints.f.max", "budget.calls", "budget.time", "algorithm.name", "tracking.uri"),
    *("evaluators.f", "evaluators.f.outputs", "evaluators.f.needs", "evaluators.f.resources"),
]
VALUES = [
    "null",
    "-1",
    "1e999",
    "9" * 99,
    "true",
    "a",
    "''",
    "[]",
    "[[]]",
    "[null]",
    "{}",
    "{1: 2}",
    "{name: []}",
]


@pytest.mark.parametrize("place", PLACES)
def test_any_value_anywhere_is_taken_or_refused_without_a_traceback(place):
    for value in VALUES:
        try:
            stored = load_study(small(), [f"{place}={value}"]).stored()
        except InputError as error:
            assert place.split(".")[0] in str(error) or str(error).startswith("objectives.f")
        else:
            assert Study.from_stored(stored, ".").stored() == stored


@given(
    st.integers(0, len(BRACKET)), st.integers(0, 12), st.text(" \t\n:-[]{},&*!|>'\"%#?<a1\x01", max_size=4)
)
def test_a_damaged_file_never_gives_a_traceback(tmp_path_factory, start, length, inserted):
    try:
        written(tmp_path_factory.getbasetemp(), BRACKET[:start] + inserted + BRACKET[start + length :])
    except InputError as error:
        assert "study.yaml" in str(error)

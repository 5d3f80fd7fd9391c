import re
from pathlib import Path

import pytest
import typer

from orchestrator.cli.check import check
from orchestrator.errors import InputError
from tests.evaluators.studies import VALUE, workshop_fixture  # noqa: F401
from tests.support.processes import command

VARIABLES = {"x": {"low": 0, "high": 4}, "alloy": {"choices": ["steel", "01"]}}


def test_it_shows_the_input_the_values_and_the_time_of_one_call_each(workshop, tmp_path, capsys):
    workshop.write("deck.j2", "fixed\n" * 100 + "{{ alloy }} f = {{ x }}\n")
    evaluators = {
        "f": {"command": "cat deck", "templates": "deck.j2", "needs": "mesh", "outputs": VALUE},
        "mesh": {"command": f"echo call >> {tmp_path}/calls"},
    }
    check(
        workshop.save(evaluators, VARIABLES, constraints={"f": {"max": 1}}),
        at=["alloy=01"],
        out=tmp_path / "out",
    )
    printed = capsys.readouterr().out
    assert (
        "   101 | 01 f = 2.0\n  command: cat deck\n  f = 2.0  (minimize; max 1: not met)\n"
        "      standard output, line 101: 01 f = 2.0\n  done in " in printed
    )
    assert printed.index("mesh (cost 1)") < printed.index("f (cost 1)")
    assert (tmp_path / "calls").read_text() == "call\n"
    assert (tmp_path / "out/f/deck").read_text().endswith("01 f = 2.0\n")


def test_a_pattern_that_matches_nothing_gets_the_nearest_lines_and_the_folder(
    workshop, tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    outputs = {"f": {"regex": r"peak stress (\S+)"}, "g": {"regex": "mass"}}
    evaluators = {
        "solve": {"command": "echo Peak Stress: 3; echo mass 2; seq 50", "outputs": outputs},
        "later": {"command": "true", "needs": "solve", "outputs": "h"},
    }
    with pytest.raises(typer.Exit) as caught:
        check(workshop.save(evaluators))
    printed = capsys.readouterr().out
    assert caught.value.exit_code == 1
    assert re.search(r"nearest lines, for f:\n +\| Peak Stress: 3\n", printed)
    assert "g = 2.0" in printed
    assert "later: not called, as it needs solve" in printed
    assert Path(re.search("folder: (.*)", printed)[1], "solve.stdout").is_file()


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ({"command": "./sim.sh"}, "case/deck is beside the study but not in the call's folder"),
        ({"command": "cd case && cat deck"}, "case is beside the study"),
        ({"command": "./sim.sh", "files": "case"}, "case/deck was copied with {{ x }} not filled in"),
        ({"command": "echo f = 1 > job.dat"}, "give it `file: job.dat`"),
        ({"command": "echo f = 1 >&2"}, "give it `file: f.stderr`"),
        ({"command": "echo 1.5", "outputs": ["f"]}, "to read what it printed"),
        ({"command": "false {{ x }}"}, "only in design.json: alloy"),
        ({"command": "touch run.log", "fail_on": "NaN", "watch": ["run.lg"]}, "`watch` has run.lg, and"),
    ],
)
def test_the_usual_mistakes_are_pointed_out(workshop, tmp_path, capsys, keys, advice):
    workshop.write("sim.sh", 'cat "$PWD/case/deck"')
    workshop.write("case/deck", "f = {{ x }}")
    with pytest.raises(typer.Exit):
        check(workshop.save({"f": {"outputs": VALUE} | keys}, VARIABLES), out=tmp_path / "out")
    assert advice in capsys.readouterr().out


def test_a_template_replaces_its_file_in_a_copied_folder_and_draws_no_advice(workshop, capsys):
    workshop.write("case/system/deck", "f = 99")
    workshop.write("case/system/deck.j2", "f = {{ x }} {{ alloy }}")
    keys = {"command": "cd case; cat system/deck", "files": "case", "templates": "case/system/deck.j2"}
    check(workshop.save({"f": keys | {"outputs": VALUE}}, VARIABLES))
    printed = capsys.readouterr().out
    assert re.search(r"f = 2.0  \(minimize\)\n.*\n  done in .*\n\nEvery evaluator works", printed)
    assert "design.json" not in printed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": ["x=5"]}, "outside its range"),
        ({"at": ["aloy=steel"]}, "did you mean 'alloy'"),
        ({"at": ["x"]}, "NAME=VALUE"),
        ({"overrides": ["algorithm=adsapso"]}, "adsapso"),
        ({"out": Path(__file__).parent}, "not empty"),
    ],
)
def test_bad_input_is_refused_before_any_call(workshop, tmp_path, options, message):
    study = workshop.save({"f": {"command": f"touch {tmp_path}/called", "outputs": VALUE}}, VARIABLES)
    with pytest.raises(InputError, match=message):
        check(study, **options)
    assert not (tmp_path / "called").exists()


def test_the_command_exits_with_1_and_shows_a_functions_traceback(workshop):
    workshop.write("model.py", "def f(design):\n    print('about to divide')\n    return 1 / 0")
    finished = command("check", workshop.save({"f": {"python": "model.py:f"}}), "--set", "backend=ray")
    assert finished.returncode == 1
    for expected in (
        "ZeroDivisionError: division by zero (model.py, line 3)",
        "return 1 / 0",
        "about to divide",
    ):
        assert expected in finished.stdout


@pytest.mark.parametrize(
    ("keys", "shown"),
    [
        (
            {},
            "job.dat, line 5: 3 20.5\n      `after` matches 2 times and only the last block is read; "
            "line 3 gives 70.5, and `block: all` gives 70.5\n",
        ),
        ({"block": "all"}, "job.dat, line 3: 2 -70.5\n"),
        ({"after": "S 1"}, "job.dat, line 3: 2 -70.5\n"),
    ],
)
def test_it_shows_the_line_of_a_value_and_warns_of_other_blocks(workshop, capsys, keys, shown):
    reader = {"file": "*.dat", "after": "S", "column": 2, "pick": "absmax"} | keys
    command = r"printf 'S 1\n1 10.5\n2 -70.5\nS 2\n3 20.5\n' > job.dat"
    check(workshop.save({"f": {"command": command, "outputs": {"f": reader}}}))
    assert f"{shown}  done in" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("variable", "field", "warns"),
    [
        ({"low": -2e-11, "high": -1e-11}, "field(8)", True),
        ({"choices": [-1.2345e-11, 1.0]}, "field(8)", True),
        ({"low": 1e6, "high": 1e6 + 10}, "field(8)", True),
        ({"low": -2e-11, "high": -1e-11}, "field(16)", False),
        ({"low": -1, "high": 4}, "field(8, 'nastran')", False),
    ],
)
def test_it_warns_of_a_field_that_loses_a_step(workshop, capsys, variable, field, warns):
    workshop.write("deck.j2", f"f = {{{{ x | {field} }}}}")
    keys = {"command": "cat deck", "templates": "deck.j2", "outputs": {"f": {"regex": "f ="}}}
    check(workshop.save({"f": keys}, {"x": variable}))
    assert ("loses more than a step" in capsys.readouterr().out) == warns

import json
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from evaluators.call import Call
from orchestrator.study.building import unpack
from tests.evaluators.studies import VALUE

PYTHON = [sys.executable, "-S"]


def test_by_default_a_program_finds_design_json_and_leaves_outputs_json(workshop):
    workshop.write("factors.py", "TWO = 2")
    workshop.write(
        "model.py",
        "import json, factors\nd = json.load(open('design.json'))\n"
        "json.dump({'f': factors.TWO * d['x'], 'g': sum(d['w']), 'h': 'extra'}, open('outputs.json', 'w'))",
    )
    variables = {"x": {"low": 0, "high": 1}, "w": {"low": 0, "high": 1, "size": 2}}
    outcome = workshop.call(
        {"x": 1e-12, "w": [0.25, 0.5]}, variables, command=[*PYTHON, "model.py"], outputs=["f", "g"]
    )
    assert (outcome.status, outcome.outputs) == ("done", {"f": 2e-12, "g": 0.75})


@pytest.mark.parametrize(
    "outputs", [["f"], {"f": {"file": "old.dat", "regex": "f ="}}, {"f": {"file": "*.dat", "column": 3}}]
)
def test_exit_0_with_no_output_fails_even_with_an_old_one_among_the_files(workshop, outputs):
    workshop.write("outputs.json", '{"f": 1}')
    workshop.write("old.dat", "f = 1\n1 1 1\n")
    outcome = workshop.call(command="true old.dat", files=["outputs.json", "old.dat"], outputs=outputs)
    assert (outcome.status, outcome.outputs) == ("failed", {})
    assert "no such file was written" in outcome.error


def test_a_program_that_appends_to_an_old_output_gives_only_its_own_values(workshop):
    workshop.write("log", "f = -100\n")
    outputs = {"f": {"file": "log", "regex": "f =", "pick": "min"}}
    assert workshop.call(command="echo f = 2 >> log", files=["."], outputs=outputs).outputs == {"f": 2}


@pytest.mark.parametrize("command", ["true mid.dat; cat mid.dat", "true -o mid.dat; cat mid.*"])
def test_an_old_file_that_one_step_should_write_for_the_next_is_not_carried(workshop, command):
    workshop.write("mid.dat", "f = 1\n")
    assert workshop.call(command=command).status == "failed"
    assert workshop.call(command="cat < mid.dat").status == "done"


def test_a_deck_that_is_also_the_output_must_have_been_rewritten(workshop):
    workshop.write("deck.j2", "f = 1\n")
    keys = {"templates": ["deck.j2"], "outputs": {"f": {"file": "deck", "regex": "f ="}}}
    assert "did not write it" in workshop.call(command="true", **keys).error
    assert workshop.call(command="echo f = 2 > deck", **keys).outputs == {"f": 2}


def test_a_failure_keeps_its_command_status_output_and_folder(workshop, tmp_path):
    outcome = workshop.call(command="seq 100000; echo f = 1; echo no licence for {{ x }} >&2; exit 7")
    assert (outcome.status, outcome.outputs) == ("failed", {})
    assert outcome.error == "the command exited with status 7: no licence for 0.5"
    details = json.loads(json.dumps(outcome.details))
    assert (details["exit_status"], details["stderr"]) == (7, "no licence for 0.5")
    assert "for 0.5" in details["command"]
    assert details["stdout"].endswith("100000\nf = 1")
    assert len(details["stdout"]) <= 2000
    unpack(outcome.files, tmp_path / "kept")
    assert sorted(path.name for path in (tmp_path / "kept").iterdir()) == [
        "design.json",
        "f.stderr",
        "f.stdout",
    ]


def test_signals_exit_codes_and_error_messages(workshop):
    assert "killed by SIGSEGV" in workshop.call(command="kill -SEGV $$").error
    assert workshop.call(command="echo f = 1; exit 3", exit_codes=[0, 3]).status == "done"
    outcome = workshop.call(command="echo ' *ERROR: singular'; echo f = 1", fail_on=r"\*ERROR")
    assert outcome.error == "the command printed: *ERROR: singular"


@pytest.mark.parametrize(
    "script",
    [
        b'#!/bin/sh\necho f = $(cat data/"$1")\n',
        b'\xef\xbb\xbf#!/bin/sh\r\nvalue=$(cat data/"$1")\r\necho f = $value\r\n',
        b'echo f = $(cat data/"$1")\n',
    ],
)
@pytest.mark.parametrize("command", ["./sim.sh 'a b'", ["./sim.sh", "a b"], "sim.sh a\\ b"])
def test_a_script_beside_the_study_runs_on_a_node_without_the_study(workshop, monkeypatch, script, command):
    monkeypatch.chdir("/")
    workshop.write("sim.sh", script)
    workshop.write("data/a b", "4")
    built = workshop.build_all({"f": {"command": command, "files": "data", "outputs": VALUE}})
    assert workshop.on_another_node(built)["f"](Call({"x": 0})).outputs == {"f": 4}


def test_files_above_the_study(workshop):
    workshop.write("../common/mesh.txt", "f = 5")
    workshop.write("../bin/tool.sh", '#!/bin/sh\ncat "$1"').chmod(0o755)
    for command in ("../bin/tool.sh mesh.txt", ["../bin/tool.sh", "mesh.txt"]):
        assert workshop.call(command=command, files=["../common/*.txt"]).outputs == {"f": 5}


def test_a_program_that_waits_on_standard_input_sees_its_end(workshop):
    assert workshop.call(command="cat; read answer; echo f = $?", timeout=60).outputs == {"f": 1}


def test_threads_follow_resources_and_env_has_the_last_word(workshop, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "64")
    monkeypatch.setenv("BASE", "7")
    command = "echo f = $OMP_NUM_THREADS${MKL_NUM_THREADS}{{ cpus }}$MORE"
    assert workshop.call(command=command).outputs == {"f": 111}
    env = {"MKL_NUM_THREADS": 2, "MORE": "${BASE}{{ x }}"}
    assert workshop.call(command=command, resources={"cpus": 4}, env=env).outputs == {"f": 42470.5}


def test_calls_side_by_side_have_a_folder_each_and_leave_none(workshop, tmp_path):
    log = tmp_path / "folders"
    evaluator = workshop.build(
        command=f"echo f = {{{{ x }}}} >> mine; pwd >> {log}; cat mine; test $(wc -l < mine) = 1"
    )
    with ThreadPoolExecutor(3) as pool:
        outcomes = list(pool.map(lambda x: evaluator(Call({"x": x})), range(12)))
    assert [outcome.outputs["f"] for outcome in outcomes] == list(range(12))
    evaluator.close()
    folders = [tmp_path / line for line in log.read_text().splitlines()]
    assert len(set(folders)) == 12
    assert not any(folder.parent.exists() for folder in folders)


def call_in_order(evaluators, needs, x=0.5):
    outcomes = {}
    for name, evaluator in evaluators.items():
        outcomes[name] = evaluator(
            Call({"x": x}, needed={need: outcomes[need] for need in needs.get(name, ())})
        )
    return outcomes


@pytest.mark.parametrize("keep", ["failed", "all"])
def test_prerequisites_pass_on_their_files_and_outputs(workshop, keep):
    workshop.write("mesh.txt", "an old mesh")
    workshop.write("private.txt", "")
    evaluators = {
        "mesh": {
            "command": """
                mkdir empty; echo 'nodes 8' > mesh.txt; ln -s "$PWD/mesh.txt" link
                echo '{"size": 3}' > outputs.json""",
            "files": ["private.txt"],
            "outputs": ["size"],
            "keep": keep,
        },
        "solve": {
            "needs": "mesh",
            "files": ["mesh.txt"],
            "command": """set -e
                test -d empty; grep -q size needed.json; test -z "$(ls | grep private)"
                cat mesh.txt link > result; echo {{ size }}""",
        },
        "f": {
            "needs": "solve",
            "outputs": {
                "f": {"file": "result", "regex": "nodes", "pick": "first"},
                "g": {"file": "solve.stdout", "column": 1},
            },
        },
        "lazy": {"needs": "solve", "command": "true", "outputs": {"h": {"file": "result", "regex": "nodes"}}},
    }
    built = workshop.on_another_node(workshop.build_all(evaluators))
    outcomes = call_in_order(built, {"solve": ["mesh"], "f": ["mesh", "solve"], "lazy": ["mesh", "solve"]})
    assert outcomes["f"].outputs == {"f": 8, "g": 3}
    assert "did not write it" in outcomes["lazy"].error


def test_passes_narrows_what_is_handed_on(workshop):
    later = {"needs": "mesh", "command": "echo f = $(ls *.msh *.tmp | wc -l)", "outputs": VALUE}
    built = workshop.build_all({"mesh": {"command": "touch a.msh b.tmp", "passes": "*.msh"}, "f": later})
    assert call_in_order(built, {"f": ["mesh"]})["f"].outputs == {"f": 1}
    built = workshop.build_all({"mesh": {"command": "true", "passes": "*.msh"}, "f": later})
    assert "left no *.msh" in built["mesh"](Call({"x": 0})).error


def test_a_command_that_removes_its_own_folder_fails_cleanly(workshop):
    evaluator = workshop.build(command='rm -r "$PWD"')
    assert [evaluator(Call({"x": 0})).status for _ in range(2)] == ["failed", "failed"]


@pytest.mark.parametrize(
    "files", ["0/c 50/c", "9/c 50/c 100/c", "1e-05/c 0.25/c 0.5/c", "0/c_70 50/c 50/c_50"]
)
def test_the_latest_file_is_taken_by_number(workshop, files):
    command = f"for f in {files}; do mkdir -p pp/${{f%/*}}; echo $((n=n+1)) > pp/$f.dat; done"
    reader = {"file": "pp/*/c*.dat", "column": 1}
    assert "`latest: true`" in workshop.call(command=command, outputs={"f": reader}).error
    outcome = workshop.call(command=command, outputs={"f": reader | {"latest": True}})
    assert outcome.outputs == {"f": len(files.split())}


def test_a_vector_by_name_and_from_a_table(workshop):
    command = """echo '{"c": [1, 2, 3]}' > outputs.json; seq 10"""
    outputs = {"f": {"column": 1, "pick": "mean", "window": "20 %"}, "c": {"size": 3}}
    assert workshop.call(command=command, outputs=outputs).outputs == {"f": 9.5, "c": [1, 2, 3]}
    failed = workshop.call(command=command, outputs=outputs, failure_values={"c": 3})
    assert failed.error == "c[2] is 3, which `failure_values` marks as a failure"


def test_a_curve_of_the_wrong_length_fails_and_leaves_small_details(workshop):
    curves = {"whole": {"column": 1, "size": 10_000}, "short": {"column": 1, "size": 10_001}}
    outcome = workshop.call(command="seq 10000", outputs={"f": {"column": 1}} | curves)
    assert (
        outcome.error
        == "cannot read short from standard output: it gives 10,000 values, but `size` is 10,001"
    )
    assert outcome.details["read"] == {"f": 10_000, "whole": "10,000 values"}
    assert len(repr(outcome.details)) < 4000


@pytest.mark.parametrize(
    ("target", "error"),
    [("/dev/stdout", "the command printed"), ("log.solver", "the command wrote to log.solver")],
)
def test_fail_on_ends_a_call_that_is_still_running(workshop, target, error):
    script = f"echo 'residual nan' >>{target}; sleep 600"
    outcome = workshop.call(command=script, fail_on="nan", watch="log.*", timeout=60)
    assert (outcome.status, outcome.error) == ("failed", f"{error}: residual nan")
    assert "exit_status" not in outcome.details


@pytest.mark.slow
def test_fail_on_is_not_misled_by_half_a_line_or_by_an_old_log(workshop):
    (workshop.folder / "old.log").write_text("step 20\n")
    script = "printf 'step 20'; sleep 0.9; echo 0; echo f = 1"
    outcome = workshop.call(command=script, fail_on="^step 20$", files="old.log", watch="*.log")
    assert outcome.status == "done"

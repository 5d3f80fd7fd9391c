import pytest

from evaluators.call import Call
from orchestrator.study.building import unpack

VARIABLES = {
    "sheet": {"choices": [0.8, 1.5]},
    "alloy": {"choices": ["steel", "brass"]},
    "ribs": {"low": 1, "high": 8, "type": "int"},
    "w": {"low": -1, "high": 2, "size": 2},
}
DESIGN = {"sheet": 1.5, "alloy": "brass", "ribs": 3, "w": [1.5, 0.1 + 0.2]}


def parameters(workshop, folder, **dakota):
    evaluator = workshop.build(VARIABLES, command="true", dakota=dakota or True, outputs=["f", "g"])
    unpack(evaluator(Call(DESIGN, number=6)).files, folder)
    return [" ".join(line.split()) for line in (folder / "params.in").read_text().splitlines()]


def test_the_standard_parameters_file_has_the_blocks_and_the_order_of_dakotas_manual(workshop, tmp_path):
    assert parameters(workshop, tmp_path / "call", components=["mesh.exo"]) == [
        "5 variables",
        "1.500000000000000e+00 w_1",
        "3.0000000000000004e-01 w_2",
        "3 ribs",
        "brass alloy",
        "1.500000000000000e+00 sheet",
        "2 functions",
        "1 ASV_1:f",
        "1 ASV_2:g",
        "2 derivative_variables",
        "1 DVV_1:w_1",
        "2 DVV_2:w_2",
        "1 analysis_components",
        "mesh.exo AC_1:true",
        "7 eval_id",
        "0 metadata",
    ]


def test_the_aprepro_parameters_file(workshop, tmp_path):
    lines = parameters(workshop, tmp_path / "call", format="aprepro")
    assert lines[:2] == ["{ DAKOTA_VARS = 5 }", "{ w_1 = 1.500000000000000e+00 }"]
    assert {'{ alloy = "brass" }', "{ DAKOTA_FNS = 2 }", "{ ASV_2:g = 1 }", "{ DAKOTA_DER_VARS = 2 }"} < set(
        lines
    )
    assert lines[-3:] == ["{ DAKOTA_AN_COMPS = 0 }", "{ DAKOTA_EVAL_ID = 7 }", "{ DAKOTA_METADATA = 0 }"]


@pytest.mark.parametrize(
    "keys",
    [
        {"command": "driver", "dakota": True},
        {
            "command": ["./driver"],
            "dakota": {"parameters": "params.in.{{ call }}", "results": "out.{{ call }}"},
        },
        {"command": "driver {PARAMETERS} {RESULTS}", "dakota": {"verbatim": True}},
    ],
)
def test_a_driver_gets_both_file_names_as_arguments_and_in_its_environment(workshop, keys):
    workshop.write("results.out", "99")
    workshop.write(
        "driver",
        '#!/bin/sh\n[ "$# $1 $2" = "2 $DAKOTA_PARAMETERS_FILE $DAKOTA_RESULTS_FILE" ] || exit 1\n'
        """awk '$2 == "x" { print ($1 - 1)^2, "obj_fn" }' "$1" >> "$2"\n""",
    )
    assert workshop.call(outputs=["f"], files=["results.out"], **keys).outputs == {"f": 0.25}


@pytest.mark.parametrize(
    ("results", "expected"),
    [
        ("1.5\n2.5\n", {"f": 1.5, "g": 2.5}),
        ("1.5 obj_fn 2.5D+00 nln_ineq_con_1\r\n", {"f": 1.5, "g": 2.5}),
        ("2.5 g\n1.5 f\n", {"f": 1.5, "g": 2.5}),
        ("1.5 f\n2.5 g\n[ 1 2 ]\n[3 4]\n[[ 1 0\n0 1 ]]\n", {"f": 1.5, "g": 2.5}),
        ("FAIL: no mesh\n1 2", "reports a failure: FAIL: no mesh"),
        ("1.5 f\n", "1 values, for the 2 outputs"),
        ("1 2 3", "3 values"),
        ("1.5 f\nnan g\n", "not a finite number"),
        ("1.5 f\n1.#INF g\n", "not a finite number"),
        ("f\ng\n", "1 values"),
    ],
)
def test_results_files(workshop, results, expected):
    workshop.write("canned", results)
    outcome = workshop.call(command="cp canned results.out #", dakota=True, outputs=["f", "g"])
    assert outcome.outputs == expected if isinstance(expected, dict) else expected in outcome.error

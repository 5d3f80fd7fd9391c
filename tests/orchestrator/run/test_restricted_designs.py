"""Variables with `when`, and linear equalities of variables."""

import numpy as np
import pytest

from orchestrator import InputError
from orchestrator.analysis.report.page import render
from orchestrator.study import Layout, load_study
from tests.support.studies import plain_study, run


def panel(design):
    assert (design["rib_height"] is None) == (design["ribs"] == 0)
    stiffness = design["sheet"] ** 3 + (design["ribs"] and 0.02 * design["ribs"] * design["rib_height"] ** 2)
    return {"sag": 1 / stiffness}


def panel_study(**keys):
    variables = {
        "rib_height": {"low": 2, "high": 10, "when": "ribs > 0"},
        "sheet": {"low": 0.8, "high": 3},
        "ribs": {"low": 0, "high": 3, "type": "int"},
    }
    return (
        plain_study(
            variables=variables,
            evaluators={"static": {"python": panel, "outputs": ["sag"]}},
            formulas={"mass": "sheet + 0.02 * ribs * rib_height"},
            objectives={"mass": "minimize"},
            constraints={"sag": {"max": 0.5}},
        )
        | keys
    )


def test_the_search_tunes_a_variable_where_it_applies(tmp_path):
    result, _ = run(panel_study(algorithm="auto", budget={"calls": 25}), tmp_path / "run")
    expected = {"sheet": 0.8, "ribs": 1, "rib_height": (1.488 / 0.02) ** 0.5}
    assert result.best[0].variables == pytest.approx(expected, rel=1e-3) and not result.failures["static"]


def test_an_inactive_variable_is_blank_in_tables_and_counts_as_0_and_comes_back_in_a_warm_start(tmp_path):
    result, record = run(panel_study(), tmp_path / "run")
    designs = result.to_frame()
    bare = designs[designs["ribs"] == 0]
    assert len(bare) and bare["rib_height"].isna().all() and (bare["mass"] == bare["sheet"]).all()
    assert "rib_height" in render(record)
    designs.to_csv(tmp_path / "designs.csv", index=False)
    for number, source in enumerate((tmp_path / "designs.csv", result.folder)):
        again = run(panel_study(warm_start=str(source)), tmp_path / f"again {number}")[1]
        np.testing.assert_array_equal(again.x[: len(record.x)], record.x)
    zero = panel_study(warm_start={"sheet": 1, "ribs": 0, "rib_height": 0, "sag": 1}, budget={"calls": 1})
    assert len(run(zero, tmp_path / "zero")[1].imported_y) == 1
    with pytest.raises(InputError, match="rib_height: no value, though ribs > 0 holds"):
        run(panel_study(warm_start={"sheet": 1, "ribs": 2}), tmp_path / "lacking")


@pytest.mark.parametrize("algorithm", ["auto", "random"])
def test_designs_that_differ_only_in_inactive_variables_are_paid_for_once(tmp_path, algorithm):
    seen = []
    variables = {
        "coated": {"choices": [True, False]},
        "coat": {"choices": ["zinc", "paint"], "when": "coated"},
        "layers": {"low": 1, "high": 2, "type": "int", "size": 2, "when": "coat == 'paint'"},
    }
    evaluators = {"f": {"python": lambda design: seen.append(str(design)) or 1.0}}
    study = plain_study(variables=variables, evaluators=evaluators, algorithm=algorithm)
    assert run(study, tmp_path / "run")[0].stop_reason == "space exhausted"
    assert len(seen) == len(set(seen)) == 6
    assert str({"coated": False, "coat": None, "layers": None}) in seen


@pytest.mark.parametrize(
    ("when", "message"),
    [
        ("rib > 0", "unknown name 'rib'; did you mean 'ribs'"),
        ("sag > 0", "variables and data only, and 'sag' is neither"),
        ("rib_height > 3", "a cycle"),
        ("2 > 1", "one test of other variables"),
        ("ribs.real", "not arithmetic"),
    ],
)
def test_a_bad_condition_is_refused(when, message):
    study = panel_study()
    study["variables"]["rib_height"]["when"] = when
    with pytest.raises(InputError, match=f"variables.rib_height.when: .*{message}"):
        load_study(study)


def blend_study(seen, variable, **keys):
    def loss(design):
        seen.append(design["share"])
        return ((np.array(design["share"]) - [0.5, 0.4, 0.3, -0.2]) ** 2).sum()

    return (
        plain_study(
            variables={"share": {"low": 0, "high": 1, "size": 4, **variable}},
            evaluators={"f": {"python": loss}},
            formulas={"total": "sum(share)"},
            constraints={"total": {"equals": 1}},
        )
        | keys
    )


@pytest.mark.parametrize("algorithm", ["auto", "random", "c2ode"])
@pytest.mark.parametrize("variable", [{}, {"step": 0.05}])
def test_every_paid_call_has_fractions_that_sum_to_1(tmp_path, algorithm, variable):
    seen = []
    study = blend_study(seen, variable, algorithm=algorithm, warm_start={"share": [0.5, 0.5, 0.5, 0.5]})
    result, _ = run(study, tmp_path / "run")
    assert len(seen) > 10 and np.abs(np.sum(seen, axis=1) - 1).max() < 1e-12
    if algorithm == "auto":
        assert result.best[0].outputs["f"] == pytest.approx(0.055 if variable else 0.16 / 3, rel=1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_snapping_meets_several_equalities_inside_the_box_and_keeps_a_valid_design(seed):
    rng = np.random.default_rng(seed)
    rows, inside = rng.standard_normal((2, 6)), rng.uniform(1, 9, 6)
    study = plain_study(
        variables={"x": {"low": 0.5, "high": 10, "size": 6, "log": bool(seed % 2)}},
        data={"a": rows[0], "b": rows[1]},
        formulas={"first": "sum(a * x)", "second": "sum(b * x) / 3", "curved": "x[0] * x[1]"},
        constraints={"first": {"equals": rows[0] @ inside}, "second": {"equals": rows[1] @ inside / 3}},
    )
    study["constraints"]["curved"] = {"equals": 4}
    space = Layout(load_study(study)).task.space
    x = space.uniform(50, rng)
    np.testing.assert_allclose(x @ rows.T, np.tile(rows @ inside, (50, 1)), atol=1e-10)
    assert (
        ((x >= 0.5) & (x <= 10)).all()
        and np.array_equal(space.snap(x), x)
        and len(space.equalities.matrix) == 2
    )


def test_a_fraction_that_does_not_apply_counts_as_0_in_an_exact_sum():
    variables = {name: {"low": 0.1, "high": 1} for name in "xy"} | {"filled": {"choices": [True, False]}}
    variables["filler"] = {"low": 0.1, "high": 1, "when": "filled"}
    study = plain_study(
        variables=variables, formulas={"total": "x + y + filler"}, constraints={"total": {"equals": 1}}
    )
    layout = Layout(load_study(study))
    designs = list(map(layout.design, layout.task.space.uniform(20, np.random.default_rng(0))))
    assert [d["x"] + d["y"] + (d["filler"] or 0) for d in designs] == pytest.approx([1] * 20, abs=1e-13)
    assert {design["filled"] for design in designs} == {True, False}


def test_a_wide_tolerance_is_room_to_use():
    study = blend_study([], {}, constraints={"total": {"equals": 1, "tolerance": 0.3}})
    assert Layout(load_study(study)).task.space.equalities is None


def test_an_equality_that_no_design_meets_is_refused():
    with pytest.raises(
        InputError, match=r"constraints\.total: no values of the variables meet this equality"
    ):
        load_study(blend_study([], {"low": 0.3}))


def test_imported_designs_off_an_equality_do_not_use_up_the_space(tmp_path):
    rows = [{"x": x, "y": y, "f": 1.0} for x in (0, 0.5, 1) for y in (0, 0.5, 1) if x + y != 1]
    study = plain_study(
        variables={name: {"low": 0, "high": 1, "step": 0.5} for name in "xy"},
        formulas={"total": "x + y"},
        constraints={"total": {"equals": 1}},
        warm_start=rows,
    )
    result, _ = run(study, tmp_path / "run")
    assert result.calls == {"f": 3} and result.best[0].variables == {"x": 0.5, "y": 0.5}

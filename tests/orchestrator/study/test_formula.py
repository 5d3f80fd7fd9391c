import numpy as np
import pytest

from orchestrator import InputError
from orchestrator.study import Layout, load_study
from orchestrator.study.formula import Formula
from orchestrator.study.operands import FormulaError, Operand, constant
from tests.support.studies import plain_study

RNG = np.random.default_rng(0)
A, B, CURVE, GAIN = RNG.random(6) + 1, RNG.random(6), RNG.random((6, 4)), RNG.random((6, 2))
TIMES = [0.0, 1.0, 2.0, 4.0]
OPERANDS = {
    "a": Operand(A[:, None, None]),
    "yield": Operand(B[:, None, None]),
    "wall width": Operand(B[:, None, None]),
    "curve": Operand(CURVE[:, None], is_vector=True),
    "gain": Operand(GAIN[..., None], cases=("cold", "hot")),
    "load": Operand(GAIN[..., None], cases=("up", "down")),
    "metal": Operand(np.arange(6.0)[:, None, None] % 2, labels=("steel", "brass")),
    "t": constant(TIMES),
    "short": constant([1, 0, 2]),
}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-a ** 2 + 1e-1 * yield / 2", -(A**2) + 0.05 * B),
        ("`wall width` * pi\n + .5", B * np.pi + 0.5),
        ("log10(a) + sqrt(abs(-a)) + exp(sin(a))", np.log10(A) + np.sqrt(A) + np.exp(np.sin(A))),
        ("rms(curve - t)", np.sqrt(((CURVE - TIMES) ** 2).mean(axis=1))),
        ("a * curve", A[:, None] * CURVE),
        ("curve[-1] + std(curve[1:3])", CURVE[:, -1] + CURVE[:, 1:3].std(axis=1)),
        ("max(a, 1.5, 2 * yield)", np.maximum(np.maximum(A, 1.5), 2 * B)),
        ("gain - mean(gain) + gain[0]", GAIN - GAIN.mean(axis=1, keepdims=True) + GAIN[:, :1]),
        ("sum(gain * curve)", GAIN * CURVE.sum(axis=1, keepdims=True)),
        ("(0.3 < yield <= 0.8) * a", ((B > 0.3) & (B <= 0.8)) * A),
        ("a > 1.5 and not yield < 0.5 or false", (A > 1.5) & (B >= 0.5)),
        ("7 + (metal == 'brass')", 7 + np.arange(6) % 2),
        ("interp(a, t, curve)", [np.interp(a, TIMES, curve) for a, curve in zip(A, CURVE, strict=True)]),
    ],
)
def test_a_formula_agrees_with_numpy(text, expected):
    np.testing.assert_allclose(Formula(text)(OPERANDS).values.squeeze(), expected)


@pytest.mark.parametrize(
    ("text", "count", "reduce"),
    [
        ("max(abs(curve - t))", 8, np.max),
        ("2 * max(a, yield, 1) + a", 3, np.max),
        ("1 / max(gain)", 2, np.min),
        ("min(min(gain * curve))", 8, np.min),
    ],
)
def test_a_kinked_value_is_the_extreme_of_its_branches(text, count, reduce):
    operand = Formula(text)(OPERANDS)
    assert operand.branches.size == count
    np.testing.assert_allclose(reduce(operand.branches.values(), axis=3), operand.values)


@pytest.mark.parametrize("text", ["1 / a", "1 / (1 / a)", "log(a) < 1", "max(1 / a, 3)", "(1 / a) ** 0"])
def test_an_undefined_part_leaves_only_that_design_undefined(text):
    values = Formula(text)({"a": Operand(np.array([0.0, 2.0])[:, None, None])}).values.ravel()
    assert np.isnan(values).tolist() == [True, False]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a.real", "'a.real' is not arithmetic"),
        ("__import__('os')", "not arithmetic"),
        ("import os", "not arithmetic"),
        ("[a for a in curve]", "not arithmetic"),
        ("lambda: 1", "not arithmetic"),
        ("sum(curve, axis=0)", "not arithmetic"),
        ("a + 9**9**9", "too large"),
        ("9" * 400, "too large"),
        ("rms(curve - t", "never closed"),
        ("a ^ 2", "write a power as"),
        ("curv", "did you mean 'curve'"),
        ("sqr(a)", "did you mean 'sqrt'"),
        ("sqrt(a, a)", "takes 1 argument, not 2"),
        ("curve - short", "in 'curve - short', .* different lengths, 3 and 4"),
        ("curve[4]", "outside 0 to 3"),
        ("curve[a]", "fixed whole number"),
        ("curve[3:1]", "takes none"),
        ("a[0]", "only a vector"),
        ("gain + load", "cases differ"),
        ("metal * 2", "can only be compared"),
        ("metal == 'steal'", "did you mean 'steel'"),
        ("interp(a, short, short)", "must rise"),
        ("-" * 500 + "a", "deep"),
        ("(" * 900 + "a", "not arithmetic"),
        ("a + " * 600 + "a", "longer than the limit"),
    ],
)
def test_anything_but_arithmetic_is_refused_with_its_cause(text, cause):
    with pytest.raises(FormulaError, match=cause):
        Formula(text)(OPERANDS)


def cased(cases, **more):
    return {"evaluators": {"f": {"python": "m.py:f", "cases": cases}, **more}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"formulas": {"p": "q + 1", "q": "p * x"}}, r"formulas\.\w: a cycle: \w uses \w uses"),
        ({"formulas": {"p": "z"}}, r"formulas\.p: unknown name 'z'"),
        ({"formulas": {"x": "1"}}, r"formulas\.x: this is the name of a variable too"),
        (
            {"data": {"d": [1, 2]}, "formulas": {"p": "d * x"}, "objectives": {"p": "min"}},
            r"objectives\.p: .* vector",
        ),
        ({"data": {"d": [1, "high"]}}, r"data\.d.*number"),
        ({"data": {"d": {"file": "none.csv", "column": "c"}}}, r"data\.d: .*none\.csv: no such file"),
        ({"data": {"d": "lab.csv"}}, r"data\.d: write \{file: lab.csv, column"),
        (cased({"x": [1, 2]}), r"evaluators\.f\.cases: 'x' is the name of a variable too"),
        (cased({key: list(range(100)) for key in "abcdefgh"}), "past the limit of 1,000"),
        (cased({"t": [1, 1.0]}), "the case t=1 is listed twice"),
        (cased({"t": []}), r"cases\.t: give at least one value"),
        (cased([{"t": 1}, {"T": 2}]), r"cases\[1\]: has the keys"),
        (cased({"t": [1]}) | {"formulas": {"p": "f / t"}}, "'t' is a key of `cases`"),
        (
            cased({"t": list(range(30))}),
            r"budget\.calls: too small for one design in every case, which takes 30",
        ),
        (
            {"data": {"d": [1] * 3000}, "formulas": {"p": "d * f"}, "constraints": {"p": {"max": 1}}},
            r"constraints\.p: .* past the limit of 2,000",
        ),
        (cased([1, 2]), r"cases: write \{temp"),
        (
            cased({"t": [1]}, g={"python": "m.py:g", "needs": "f", "cases": {"t": [2]}}),
            "t=2 is not among those",
        ),
        ({"variables": {"x": {"low": 0, "high": 1, "step": 1e-9}}}, r"x\.step: more than the limit"),
        ({"variables": {"x": {"low": 0, "high": 1, "step": 2}}}, r"x\.step: is longer than the range"),
        (
            {"variables": {"x": {"low": 0, "high": 9, "step": 1.5, "type": "int"}}},
            r"x\.step: must be a whole",
        ),
    ],
)
def test_a_study_that_does_not_fit_together_is_refused_with_the_place(keys, message):
    with pytest.raises(InputError, match=message):
        load_study(plain_study(**keys))


def test_a_formula_needs_only_the_cases_that_it_reads():
    keys = cased({"t": [1, 2, 3]}) | {"formulas": {"own": "f * x", "all": "f - mean(f)", "free": "x * y"}}
    layout = Layout(load_study(plain_study(**keys)))
    needs = {
        named.label: source.needs
        for named, source in zip(layout.sources, layout.task.evaluators, strict=True)
    }
    assert (needs["own[t=2]"], needs["all[t=2]"], needs["free"], needs["f"]) == (
        (1,),
        (0, 1, 2),
        (),
        (0, 1, 2),
    )


@pytest.mark.parametrize("seed", range(5))
def test_values_on_a_step_have_no_more_digits_than_were_typed(seed):
    low, step = (int(value) / 100 for value in np.random.default_rng(seed).integers([-300, 1], [300, 40]))
    layout = Layout(load_study(plain_study(variables={"x": {"low": low, "high": 9, "step": step}})))
    values = [layout.design(x)["x"] for x in layout.task.space.grid()]
    assert values == [round(low + index * step, 2) for index in range(len(values))]
    assert values[-1] <= 9 < round(values[-1] + step, 2)


@pytest.mark.parametrize(
    "saved",
    [
        b"t,c\n0,0.5\n1,1.25\n",
        b"\xef\xbb\xbft;c\r\n0;0,5\r\n1;1,25\r\n\r\n",
        "t\tc\n0\t0.5\n1\t1.25".encode("utf-16"),
        b't,c (mol/l)\ns,mol/l\n0,"0,5"\n1,"1,25"\n2,\nTotal,"1,75"\n',
        b"t,c\n# a comment\n#DIV/0!,0.5\nsummer,1.25\n",
        b'Run 4\n"t","c"\n"0","0.5"\n"1","1.25"\n',
    ],
)
def test_data_is_read_as_a_spreadsheet_saved_it_and_kept_with_the_study(tmp_path, saved):
    (tmp_path / "lab.csv").write_bytes(saved)
    study = load_study(plain_study(data={"d": {"file": str(tmp_path / "lab.csv"), "column": "c"}}))
    assert study.stored()["data"] == {"d": [0.5, 1.25]}


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        ("t,conc\n0,1\n1,\n2,3\n", "line 3: conc: no value"),
        ("t,conc\n0,1\n1,2.O\n", "line 3: conc: .*2.O"),
        ("t,conc\n0,O.5\n1,2\n", "line 2: conc: .*O.5"),
        ("t,conk\n0,1\n", "no column is headed 'conc'; did you mean 'conk'"),
        ("t,conc\n", "no numbers under 'conc'"),
    ],
)
def test_a_fault_in_a_data_file_is_named_with_its_line(tmp_path, saved, message):
    (tmp_path / "lab.csv").write_text(saved)
    with pytest.raises(InputError, match=message):
        load_study(plain_study(data={"d": {"file": str(tmp_path / "lab.csv"), "column": "conc"}}))

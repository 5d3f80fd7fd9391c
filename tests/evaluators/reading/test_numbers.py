import pytest
from hypothesis import given
from hypothesis import strategies as st

from evaluators.errors import CallError
from evaluators.reading.numbers import parse_number


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("1.0D+03", 1000),
        ("0.25-104", 0.25e-104),
        ("-0.25+104", -0.25e104),
        (".5E-02", 0.005),
        ("2.5-3", 0.0025),
        ("1.e5", 1e5),
        ("+3", 3),
        ("3.", 3),
        ("1.5q0", 1.5),
        ("\u22122.5", -2.5),
        (" 12.5,", 12.5),
        ("(1e-3)", 0.001),
        ("12.5.", 12.5),
    ],
)
def test_solver_spellings_are_read_whole(text, number):
    assert parse_number(text) == number


@pytest.mark.parametrize(
    "text",
    [
        *("********", "1.#INF", "-1.#IND", "1.#QNAN0", "NaN", "-inf", "Infinity", "1e999"),
        *("1,5", "1,234.5", "1.5k", "10-3", "1.2.3", "1_000", "0x1F", "1e", ".", "-"),
    ],
)
def test_anything_else_is_a_failure_and_never_its_leading_digits(text):
    with pytest.raises(CallError, match=r"number|two ways"):
        parse_number(text)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_float_is_read_back_from_c_and_fortran_formats(number):
    exact = f"{number:.17E}"
    for text in (repr(number), exact, exact.replace("E", "D"), exact.replace("E", "")):
        assert parse_number(text) == number

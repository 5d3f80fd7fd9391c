import pytest
from pydantic import ValidationError

from orchestrator.study.evaluator_spec import EvaluatorSpec
from orchestrator.study.reader_spec import ReaderSpec


def test_a_size_takes_all_values_and_reads_no_file():
    spec = ReaderSpec(size=40)
    assert (spec.pick, spec.reads_a_file, spec.is_default) == ("all", False, False)
    assert ReaderSpec(**spec.model_dump()) == spec
    assert ReaderSpec(size=40, window="50%").reads_a_file and ReaderSpec(pick="mean").reads_a_file


def test_an_output_stored_without_size_and_window_is_unchanged():
    stored = ReaderSpec().model_dump(exclude={"size", "window"})
    assert ReaderSpec(**stored).is_default


@pytest.mark.parametrize(
    ("written", "window"), [("20%", "20%"), ("20.0 %", "20%"), (".5%", "0.5%"), (50, 50), ("50", 50)]
)
def test_a_window_has_one_spelling(written, window):
    assert ReaderSpec(window=written).window == window


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"pick": "all"}, "give its length as `size`"),
        ({"size": 3, "pick": "last"}, "`pick: last` gives one number"),
        ({"size": 3, "window": 4}, "`window` takes 4 values, but `size` is 3"),
        ({"size": 0}, "greater than or equal to 1"),
        ({"size": 100_001}, "less than or equal to 100000"),
        ({"size": True}, "the number of values"),
        *(({"window": w}, "such as 20%") for w in (0, -5, 0.2, 1.0, True, "0%", "120%", "20s", [1, 2])),
    ],
)
def test_refusals(keys, reason):
    with pytest.raises(ValidationError, match=reason):
        ReaderSpec(**keys)


@pytest.mark.parametrize(
    ("keys", "output", "reason"),
    [
        ({"command": "driver", "dakota": True}, {"size": 3}, "a Dakota driver gives one number"),
        ({"problem": {"name": "zdt1", "columns": [0]}}, {"size": 3}, "a problem gives one number"),
        ({"python": "m.py:f"}, {"size": 3, "window": 3}, "takes only a name or a `size`"),
    ],
)
def test_evaluators_that_cannot_give_it(keys, output, reason):
    with pytest.raises(ValidationError, match=reason):
        EvaluatorSpec(**keys, outputs={"curve": output})

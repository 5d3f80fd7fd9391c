from hypothesis import example, given
from hypothesis import strategies as st

from orchestrator.tracking.keys import safe_keys


def test_plain_names_stay_and_units_are_tidied():
    assert safe_keys(["mass", "stress [MPa]", "größe", "a%"]) == ["mass", "stress _MPa", "größe", "a"]


@given(st.lists(st.text(max_size=200) | st.text("aA_./[]( ", max_size=4), unique=True, max_size=12))
@example(["stress[MPa]", "stress(MPa)", "stress_MPa", "Mass", "mass", "..", "%", "/", "x" * 199, "x" * 200])
def test_any_names_give_distinct_keys_that_mlflow_takes(names):
    from mlflow.utils.validation import _validate_metric

    keys = safe_keys(names, taken=["a"])
    assert len({key.casefold() for key in [*keys, "a"]}) == len(names) + 1
    for key in keys:
        assert "/" not in key
        _validate_metric(f"surrogate_error/{key}", 1.0, 0, 0)

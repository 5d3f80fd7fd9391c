import math
from datetime import timedelta

import pytest

from orchestrator.study.units import parse_duration, parse_size


@pytest.mark.parametrize(
    ("given", "seconds"),
    [
        (90, 90),
        ("90", 90),
        ("250ms", 0.25),
        ("10 m", 600),
        ("8H", 28800),
        ("2d", 172800),
        ("1h 30min", 5400),
        (timedelta(minutes=1), 60),
    ],
)
def test_durations(given, seconds):
    assert parse_duration(given) == seconds


@pytest.mark.parametrize(
    "given", [-1, "-1s", "1h30", "1:30", "soon", "", "1,5h", True, None, math.nan, math.inf, 10**400]
)
def test_what_is_no_duration(given):
    with pytest.raises(ValueError, match="not a duration"):
        parse_duration(given)


def test_sizes():
    assert [parse_size(size) for size in (5, "1.5kB", "4GB", "4Gi")] == [5, 1500, 4 * 10**9, 2**32]

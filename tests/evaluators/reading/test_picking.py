"""Vectors, means and windows."""

import json
import math
import tracemalloc

import numpy as np
import pytest

from evaluators.errors import CallError
from evaluators.reading import text
from evaluators.reading.provenance import provenance
from evaluators.reading.reader import Reader

VALUES = [90.0, -50.0, 7.0, 1.0, 2.0, 5.0, 6.0, 8.0, 3.0, -4.0]
ROWS = list(enumerate(VALUES, 1))
FILES = {
    "log": ("".join(f"Time = {t}\n  Cd : {v}\n" for t, v in ROWS), {"regex": r"Cd : (\S+)"}),
    "openfoam": (
        "# Force coefficients\n# Time\tCd\tCl\n" + "".join(f"{t}\t{v:e}\t0.1\n" for t, v in ROWS),
        {"column": "Cd"},
    ),
    "excel": (
        "\ufeffZeit;Cd\r\n" + "".join(f"{t};{v}\r\n".replace(".", ",") for t, v in ROWS) + "Total;68,0\r\n",
        {"column": "Cd"},
    ),
    "savetxt": ("".join(f"{v:.18e}\n" for v in VALUES), {"column": 1}),
    "one row": (" ".join(map(str, VALUES)), {"regex": r"(\S+)"}),
    "records": (json.dumps({"steps": [{"cd": v} for v in VALUES]}), {"json_path": "steps[*].cd"}),
    "nested": (json.dumps({"f": [VALUES[:5], VALUES[5:]]}), {"json_path": "f"}),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def read(path):
    def read(content, **keys):
        path.write_bytes(content.encode())
        return Reader("f", **keys).read(path)

    return read


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize(
    ("keys", "value"),
    [
        ({"pick": "all", "size": 10}, VALUES),
        ({"pick": "all", "size": 2, "window": "20%"}, [3, -4]),
        ({"pick": "mean"}, 6.8),
        ({"pick": "mean", "window": "20%"}, -0.5),
        ({"pick": "mean", "window": "100%"}, 6.8),
        ({"pick": "mean", "window": "0.1%"}, -4),
        ({"pick": "rms", "window": 2}, math.sqrt(12.5)),
        ({"pick": "first", "window": "21%"}, 8),
        ({"pick": "first", "window": "70%"}, 1),
        ({"pick": "last", "window": 3}, -4),
        ({"pick": "min", "window": 8}, -4),
        ({"pick": "max", "window": 8}, 8),
        ({"pick": "absmax", "window": 9}, 50),
    ],
)
def test_every_pick_and_window_with_every_reader(read, kind, keys, value):
    content, where = FILES[kind]
    assert read(content, **where, **keys) == value


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"pick": "all", "size": 9}, "it gives 10 values, but `size` is 9"),
        ({"pick": "all", "size": 11}, "it gives 10 values, but `size` is 11"),
        ({"pick": "mean", "window": 11}, "it has 10 values, and `window` takes the last 11"),
    ],
)
def test_too_few_or_too_many_values(read, kind, keys, reason):
    content, where = FILES[kind]
    with pytest.raises(CallError, match=reason):
        read(content, **where, **keys)


@pytest.mark.parametrize(
    "table",
    [
        "part,mass\nweb,1.0\nflange,3.0\nTotal,4.0\n",
        "part    mass\nweb      1.0\nSubtotal 1.0\nflange   3.0\nTotal    4.0\n",
        "zone      mass\n------  ------\ninlet      1.0\noutlet     3.0\n------  ------\nNet        4.0\n",
        " node   mass\n    1    1.0\n    2    3.0\n\n MAXIMUM 3.0\n AT NODE   2\n",
    ],
)
def test_totals_are_no_values(read, table):
    assert read(table, column="mass", pick="all", size=2) == [1, 3]
    assert read(table, column="mass", pick="mean") == 2
    assert read(table, column="mass", pick="rms", window=1) == 3


def test_only_the_values_that_count_must_be_numbers(read):
    log, where = "f = 1\nf = NaN\nf = 3\nf = 5\n", {"regex": r"f = (\S+)"}
    assert read(log, **where, pick="mean", window="50%") == 4
    with pytest.raises(CallError, match="'NaN' is not a finite number"):
        read(log, **where, pick="mean")
    with pytest.raises(CallError, match="at index 1, 'NaN' is not a finite number"):
        read(log, **where, pick="all", size=4)


@pytest.mark.parametrize("pick", ["mean", "rms"])
def test_a_diverged_solver_gives_no_infinite_average(read, pick):
    with pytest.raises(CallError, match="too large"):
        read('{"f": [1e308, 1e308]}', pick=pick)


@pytest.mark.parametrize("keys", [{"pick": "all", "size": 3}, {"pick": "mean", "window": 5}, {"pick": "rms"}])
def test_no_values_at_all(read, keys):
    with pytest.raises(CallError, match="nothing matches 'Cd'"):
        read("done\n", regex="Cd", **keys)
    with pytest.raises(CallError, match="the list is empty"):
        read('{"f": []}', **keys)


def test_a_window_spans_the_blocks_that_are_read(read):
    pages = "forces\nt Cd\n1 1.0\n2 2.0\nforces\nt Cd\n3 3.0\n4 7.0\n"
    assert read(pages, after="forces", column="Cd", pick="mean", window="75%", block="all") == 4
    assert read(pages, after="forces", column="Cd", pick="mean", window="50%", block="first") == 2


def test_a_long_curve_is_read_exactly(read):
    curve = np.random.default_rng(0).normal(size=10_000).tolist()
    table = "t,y\n" + "".join(f"{t},{y!r}\n" for t, y in enumerate(curve))
    assert read(table, column="y", pick="all", size=10_000) == curve


def test_a_window_of_a_long_log_takes_little_memory(path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 2**12)
    path.write_text("t,y\n" + "".join(f"{t},1.5\n" for t in range(10_000)))
    reader = Reader("f", column="y", pick="mean", window="90%")
    reader.read(path)
    tracemalloc.start()
    try:
        assert reader.read(path) == 1.5
        assert tracemalloc.get_traced_memory()[1] < 200_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("content", "keys", "lines"),
    [
        (
            "t,Cd\n1,9.0\n2,1.0\n3,2.0\n",
            {"column": "Cd", "pick": "mean", "window": "50%"},
            [
                "from out, line 3: 2,1.0",
                "to out, line 4: 3,2.0",
                "the mean of 2 values between 1.0 and 2.0, the last 50% of those found",
            ],
        ),
        (
            "t,Cd\n1,9.0\n2,1.0\n3,2.0\n",
            {"column": "Cd", "pick": "max", "window": 2},
            [
                "out, line 4: 3,2.0",
                "`pick: max` chose it from values between 1.0 and 2.0, the last 2 of those found",
            ],
        ),
        (
            '{"f": [3, 1, 2]}',
            {"pick": "all", "size": 3},
            ["out, entry f", "a vector of 3 values between 1.0 and 3.0"],
        ),
        (
            "step\n0\n1\n2\n3\n4\nstep\n0\n5\n5\n5\n5\n",
            {"after": "step", "regex": r"(\d)", "pick": "all", "size": 4, "window": "80%"},
            [
                "from out, line 9: 5",
                "to out, line 12: 5",
                "a vector of 4 values, the last 80% of those found",
                "`after` matches 2 times and only the last block is read; line 3 gives [1.0, 2.0, ..., 4.0]",
            ],
        ),
    ],
)
def test_where_they_came_from(path, content, keys, lines):
    path.write_text(content)
    reader = Reader("f", **keys)
    assert list(provenance(reader, path, "out", reader.find(path))) == lines

import json
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from evaluators.errors import CallError
from evaluators.reading import patterns, text
from evaluators.reading.reader import Reader


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("reading") / "out"

    def read(content, **keys):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Reader("f", **keys).read(path)

    return read


LOG = "it 1 stress = 5.0\nit 2 stress = -9.0\nit 3 stress = 7.0\nit 4 stress = 2.0\n"


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        ({}, 2),
        ({"pick": "first"}, 5),
        ({"pick": "min"}, -9),
        ({"pick": "max"}, 7),
        ({"pick": "absmax"}, 9),
        ({"after": "it 2", "pick": "first"}, -9),
        ({"until": "it 4"}, 7),
        ({"after": "it 2.*", "until": "it 4", "pick": "min"}, 7),
    ],
)
def test_the_last_match_counts_unless_the_study_says_otherwise(read, keys, value):
    assert read(LOG, regex=r"stress = (\S+)", **keys) == value


@pytest.mark.parametrize(
    "regex", ["stress", "stress =", r"(it \d) stress = (?P<value>\S+)", r"= (\d+(\.\d+)?)$", r"\d\.\d$"]
)
def test_the_number_is_the_group_the_match_or_the_next_word(read, regex):
    assert read(LOG, regex=regex) == 2


@pytest.mark.parametrize("regex", [r"f = ([\d.]+)", r"f = (\d*\.?\d+)", r"f = ([-+\d.eE]+)", r"f = (\S+)"])
@pytest.mark.parametrize(
    ("printed", "number"), [("1.0D+03", 1e3), ("0.25-104", 0.25e-104), (".5E-02", 0.005), ("2.5", 2.5)]
)
def test_a_narrow_pattern_still_gets_the_whole_number(read, regex, printed, number):
    assert read(f"f = {printed} MPa\n", regex=regex) == number


@pytest.mark.parametrize("regex", [r"f = ([\d.]+)", r"f = (\d+)", r"f = (\S+)", "f ="])
@pytest.mark.parametrize("printed", ["********", "1.#INF", "-1.#IND", "NaN", "-Infinity", "1,5"])
def test_a_last_value_that_is_no_number_fails_and_an_earlier_one_is_not_taken(read, regex, printed):
    with pytest.raises(CallError, match="in the line 'f = "):
        read(f"f = 3.0\nf = {printed}\n", regex=regex)


@pytest.mark.parametrize(
    ("line", "regex"),
    [
        ("f is 123.5", r"f.*(\d+\.\d+)"),
        ("f is -3.5", r"f.*?([\d.]+)"),
        ("f 1.5e+03", r"f.*(\d+)"),
        ("f 125", r"f (\d+?)"),
    ],
)
def test_a_pattern_that_takes_part_of_a_number_fails(read, line, regex):
    with pytest.raises(CallError, match=r"only the (start|end) of a number"):
        read(line, regex=regex)


def test_fixed_width_fields_that_touch_and_dotted_leaders_are_read(read):
    assert read("GRID    12.3456798.76543", regex=r"^GRID.{4}(.{8})") == 12.34567
    assert read("GRID    12.3456798.76543", regex=r"^GRID.{12}(.{8})") == 98.76543
    assert read("mass.......12.5", regex=r"mass\.+(\S+)") == 12.5
    assert read("a,1.5,2.5", regex=r"a,([\d.]+)") == 1.5


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "latin-1", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_encodings_and_line_ends_are_detected(read, encoding, ending):
    def saved(content):
        return content.replace("\n", ending).encode(encoding)

    assert read(saved("Température °C: 21.5\nend\n"), regex=r"^Température °C: (\S+)$") == 21.5
    assert read(saved("t µm\n1 2\n3 4\n"), column="µm") == 4
    assert read(saved('{"é": 1,\n"f": 3}\n')) == 3


def test_a_stated_encoding_and_colour_codes(read):
    assert read("напряжение 7".encode("cp1251"), regex="напряжение", encoding="cp1251") == 7
    assert read("f = \x1b[1;32m7.5\x1b[0m\n", regex=r"f = (\S+)") == 7.5


def test_no_match_gives_the_nearest_lines(read):
    log = "reading the mesh\n" + "".join(f"iteration {i}\n" for i in range(50)) + " Peak Stress: 12.5\nbye\n"
    with pytest.raises(CallError, match="nothing matches") as caught:
        read(log, regex=r"peak stress =\s+(\S+)")
    assert caught.value.nearest == ["Peak Stress: 12.5"]


@pytest.mark.parametrize(
    ("line", "regex", "advice", "mended"),
    [
        ("f =    2", r"f = (\S+)", r"write \s+", r"f =\s+(\S+)"),
        ("  f = 2", r"^f = (\S+)", r"write ^\s*", r"^\s*f = (\S+)"),
        ("Mass 2", r"mass (\S+)", "(?i)", r"(?i)mass (\S+)"),
        ("v(out) = 2", "v(out) =", "brackets", r"v\(out\) ="),
        ("f [mm] 2", r"f [mm] (\S+)", "brackets", r"f \[mm\] (\S+)"),
        ("f = 2MPa", r"f = (\S+)", r"([-+.\dE]+)", r"f = ([-+.\dE]+)"),
    ],
)
def test_a_usual_slip_in_a_pattern_is_named_and_the_advice_works(read, line, regex, advice, mended):
    with pytest.raises(CallError) as caught:
        read(f"solver 1.0\n{line}\n", regex=regex)
    assert advice in str(caught.value).partition("; ")[2]
    assert read(line, regex=mended) == 2


@given(st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=200), st.integers(0, 40))
def test_block_boundaries_change_nothing(read, numbers, padding):
    log = "".join(f"{'-' * padding} step\nvalue\n  {number}\n" for number in numbers)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "BLOCK_CHARACTERS", 23)
        patch.setattr(patterns, "LONGEST_MATCH", 100)
        patch.setattr(patterns, "_LOOK_BEHIND", 10)
        for pick, wanted in (("last", numbers[-1]), ("first", numbers[0]), ("min", min(numbers))):
            assert read(log, regex=r"^value\n\s*(\S+)", pick=pick) == wanted
        assert read(log, regex=r"^\s+(-?\d+)$", after="^value", pick="first") == numbers[-1]


@pytest.mark.parametrize("line_end", [b"\n", b" "])
def test_memory_does_not_grow_with_the_log(tmp_path, line_end):
    path = tmp_path / "log"
    with path.open("wb") as log:
        log.write(b"peak 99\n")
        for _ in range(150):
            log.write((b"iteration residual 1.0E-03 ".ljust(99) + line_end) * 10_000)
        log.write(b"peak 12.5\n")
    tracemalloc.start()
    try:
        assert Reader("f", regex=r"peak (\S+)", pick="min").read(path) == 12.5
        assert tracemalloc.get_traced_memory()[1] < 60e6 < path.stat().st_size / 2
    finally:
        tracemalloc.stop()
        path.unlink()


@pytest.mark.parametrize(
    "table",
    [
        "time stress\n0 1.5\n1 -4.5\n2 3.5\n",
        "time,stress\n0,1.5\n1,-4.5\n2,3.5\n",
        '"time", "stress",\n0, 1.5,\n1, -4.5,\n2, 3.5,\n',
        "Results\n\ntime;Stress\n0;1,5\n1;-4,5\n\n2;3,5\n",
        "time\tstress\n0\t1,5\n1\t-4,5\n2\t3,5\n",
        "# made by solver 2.1\n# time stress\n0 (1.5)\n1 (-4.5)\n2 (3.5)\n",
        "time [s]  stress [MPa]\n------\n0.0E+00 1.5E+00\n1.0E+00-4.5E+00\n2.0E+00 3.5D+00\nRun took 12 s\n",
        "time stress\n0 1.5\n\f\ntime stress\n1 -4.5\n2 3.5\nthe stress has converged\n",
        "| time | stress |\n|---|---|\n| 0 | 1.5 |\n| 1 | -4.5 |\n| 2 | 3.5 |\n********\n",
    ],
)
@pytest.mark.parametrize("column", ["stress", 2, -1])
def test_tables_as_solvers_and_spreadsheets_write_them(read, table, column):
    picked = [read(table, column=column, pick=pick) for pick in ("last", "first", "min", "max", "absmax")]
    assert picked == [3.5, 1.5, -4.5, 3.5, 4.5]


def test_rows_may_have_labels_and_headings_spaces(read):
    assert read("part,kind,peak stress\nrib a,shell,7\nspar,beam,3\n", column="peak stress", pick="max") == 7
    assert read("part   peak stress\nrib    7\nspar   3\n", column="peak stress") == 3


def test_after_takes_the_last_table_and_stops_at_its_end(read):
    log = "forces at 1\n n fx\n 1 90\n 2 80\n\nforces at 2\n n fx\n\n 1 5\n 2 6\n\nstresses at 2\n 1 700\n"
    assert read(log, after="forces", column=2, pick="max") == 6
    assert read(log, after="forces", column="fx", pick="first") == 5
    assert read(log, after="n fx", column="fx") == 6
    assert read(log, until="stresses", column=2, pick="max") == 90


@pytest.mark.parametrize(
    ("table", "column", "cause"),
    [
        ("1 2\n2 ********\n", 2, "too wide"),
        ("1.5\n********\n", 1, "too wide"),
        ("1 2\n2 nan\n", 2, "not a finite number"),
        ("1 2 3\n4 5", 3, "no column 3"),
        ("a,b,c\n1,2,3\n4,,6\n", "b", "not a number"),
        ("a,b\n1,2\n3,\n", "b", "under 2 headings"),
        ("a,b\n1,2\n3,error\n", "b", "not a number"),
        ("a b\n1 2\n3 error\n", "b", "not a number"),
        ("1 2\n3 error\n", 2, "not a number"),
        ("a,b\n1,2\n#DIV/0!,3\n", "a", "not a number"),
        ("1,5 2,5\n", 1, "two ways"),
        ("a b\n", "b", "no row of numbers"),
        ("a b c\n1 2\n", "b", "under 3 headings"),
    ],
)
def test_a_damaged_last_row_fails_and_an_earlier_one_is_not_taken(read, table, column, cause):
    with pytest.raises(CallError, match=cause):
        read(table, column=column)


DOCUMENT = json.dumps(
    {"modes": [{"hz": 5}, {"hz": "9.5"}], "a.b": 1, "a": {"b c": [[1, -8], [3]]}, "ok": True}
)


@pytest.mark.parametrize(
    ("path", "pick", "value"),
    [
        ("modes[0].hz", "last", 5),
        ("$.modes.-1.hz", "last", 9.5),
        ("modes[*].hz", "min", 5),
        ("a.b", "last", 1),
        ("a['b c']", "absmax", 8),
        ("ok", "last", 1),
    ],
)
def test_json_paths(read, path, pick, value):
    assert read(DOCUMENT, json_path=path, pick=pick) == value
    assert read(f'starting\n{{"ok": 0}}\n{DOCUMENT}\nbye\n', json_path=path, pick=pick) == value


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ('{"f": null}', "null is not a number"),
        ('{"f": NaN}', "not a finite"),
        ('{"f": 1e999}', "not a finite"),
        ('{"f": 1' + "0" * 400 + "}", "not a finite"),
        ('{"F": 1}', "did you mean 'F'"),
        ('{"f": [1, 2]}', "a list of 2 values"),
        ('{"f": 1', "not JSON"),
        ("[" * 100_000, "not JSON"),
        ("", "empty"),
    ],
    ids=lambda text: text[:20],
)
def test_json_without_the_number_fails(read, document, cause):
    with pytest.raises(CallError, match=cause):
        read(document, file="outputs.json")

"""Summaries, pages, headings and scale factors: the right number or a failure."""

import random
import tracemalloc

import pytest

from evaluators.errors import CallError
from evaluators.reading import text
from evaluators.reading.provenance import provenance
from evaluators.reading.reader import Reader
from evaluators.reading.text import line_at


@pytest.fixture
def read(tmp_path):
    def read(content, **keys):
        (tmp_path / "out").write_text(content)
        return Reader("f", **keys).read(tmp_path / "out")

    return read


TIP = "TIP\n11 1.0E-03 -4.0E-02 2.0E-05\n12 2.0E-03 -6.0E-02 3.0E-05\n"
PEAK = {"after": "TIP", "column": 3, "pick": "absmax"}
NASTRAN = "POINT ID.   TYPE   T1   T2   T3\n"
# The carriage control and the empty margin give the first row as many cells as there are headings.
BAR = """\
  ELEMENT        SA1           AXIAL          SA-MAX     M.S.-T
    ID.          SB1           STRESS         SB-MAX     M.S.-C
0       13    1.000000E+00   5.500000E+00   6.500000E+00
              2.000000E+00                  7.500000E+00
"""


@pytest.mark.parametrize(
    ("table", "keys", "value"),
    [
        (TIP + "\nMAXIMUM 2.0E-03 -4.0E-02 3.0E-05\nAT NODE 12 11 12", PEAK, 0.06),
        (TIP + "\nMAXIMUM 2.0E-03 -4.0E-02 3.0E-05\nAT NODE 12 11 12", PEAK | {"after": None}, 0.06),
        (TIP + "Total 3.0E-03 -1.0E-01 5.0E-05\n", PEAK, 0.06),
        (TIP + "-----\nRange 1.0E-03 9.0E-02 1.0E-05\n", PEAK, 0.06),
        (TIP + "MAXIMUM VALUES\nNODE 12 11 12\nVALUE 1. 2. 3.\n", PEAK | {"after": None}, 0.06),
        ("TIP\nStep 7\n1 2.5 3.5\n", PEAK | {"column": 2}, 2.5),
        ("TIP\n NODE  U1  U2\n ALL VALUES IN THIS TABLE ARE ZERO\nROOT\n 1  5.0  6.0\n", PEAK, 0),
        ("n,u\n1,2.5\n2,3.5\nsum,6\n", {"column": "u"}, 3.5),
        ("part,u\nrib,2.5\nspar,3.5\nTotal,6\n", {"column": "u", "pick": "max"}, 3.5),
        ("name,u\nrib,2.5\nmax stress,3.5\n", {"column": "u", "pick": "max"}, 3.5),
        ('("Time Step" "flow-time" "drag" "lift")\n1 0.1 2.5 3.5\n', {"column": "drag"}, 2.5),
        ('("Iteration" "drag force")\n1 2.5\n', {"column": "drag force"}, 2.5),
        ('VARIABLES = "x","drag"\n1, 2.5\n', {"column": "drag"}, 2.5),
        ("# Time\t(total_x total_y total_z)\n2\t(2.1 2.2 2.3)\n", {"column": "total_x"}, 2.1),
        ("# Time (total_x total_y total_z)\n2 (2.1 2.2 2.3)\n", {"column": "total_z"}, 2.3),
        ("# Time\tlocation(min)\tmax\n2\t(1 2 3)\t4.5\n", {"column": "max"}, 4.5),
        (NASTRAN + "1 G 1.5 2.5 3.5\n", {"column": "T3"}, 3.5),
        (NASTRAN + "        1      G  1.5  2.5  3.5\n", {"column": "T1"}, 1.5),
        ("NODE FOOT- U1 U2\nNOTE\n1 1.5 2.5\n2 OR 3.5 4.5\n", {"column": "U1"}, 3.5),
        ("NODE U1 U2\n1 1.5 2.5\n\nNODE RF1 RF2\n1 80. 90.\n", {"column": "U2"}, 2.5),
        ("it cd cl\n1 1.5 2.5\nthe cd fell\n2 3.5 4.5\n", {"column": "cl", "until": "the"}, 2.5),
        ("RUN\nit  cd\n1  1.5\nwrote the restart file\n2  3.5\n", {"after": "RUN", "column": "cd"}, 3.5),
        (BAR, {"column": "AXIAL", "pick": "max"}, 5.5),
        (BAR, {"column": "SA-MAX", "pick": "max"}, 7.5),
        ("NODE FX\n1 1.5\n2 2.5\n\nTOTAL VALUES\nVALUE 4.0\n", {"column": "FX", "pick": "max"}, 2.5),
        ("a b c\n1 2.5********\n", {"column": "b"}, 2.5),
    ],
)
def test_the_right_cell(read, table, keys, value):
    assert read(table, **keys) == value


@pytest.mark.parametrize("gap", ["\t", " ", "     ", ",", ";", " | "])
@pytest.mark.parametrize("column", ["Cd", 2, -1])
@pytest.mark.parametrize("last", [["2", "3.5"], ["2"]])
def test_a_row_that_was_cut_short_fails(read, gap, column, last):
    rows = [["# Time", "Cd", "Cl"], ["1", "0.9", "0.1"], last]
    with pytest.raises(CallError, match="cells"):
        read("\n".join(map(gap.join, rows)), column=column)


def test_a_heading_that_stands_twice_is_refused(read):
    with pytest.raises(CallError, match="give a position"):
        read("it,t,t\n1,2.5,3.5\n", column="t")


@pytest.mark.parametrize("seed", range(40))
def test_a_paged_listing_gives_the_extreme_of_all_its_rows_and_its_line(tmp_path, monkeypatch, seed):
    rng = random.Random(seed)
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", rng.choice([150, 2**22]))
    names, width = ["SX", "SY", "VON MISES"], rng.randint(13, 18)
    column, lines, cells = rng.randrange(3), [], []
    for page in range(rng.randint(1, 4)):
        lines += [f"1   JOB 77    PAGE {page + 1}", "0          SUBCASE 1", "  STRESSES", ""]
        lines.append("      ID." + "".join(name.rjust(width) for name in names))
        for element in rng.sample(range(1000, 9999), rng.randint(1, 4)):
            for start in [f"{rng.choice('0 ')}{element:8}", " " * 9][: rng.randint(1, 2)]:
                row = [f"{rng.uniform(-900, 900):{width}.5E}" for _ in names]
                lines.append(start + "".join(row))
                cells.append((abs(float(row[column])), len(lines)))
        lines += ["", " MAXIMUM " + "9.9E+09".rjust(width) * 3, " AT NODE " + "9999".rjust(width) * 3]
    path = tmp_path / "out"
    path.write_text("\n".join(lines), newline=rng.choice(["\n", "\r\n"]))
    for keys in ({}, {"after": "STRESSES", "block": "all"}):
        value, position, *_ = Reader("f", column=names[column], pick="absmax", **keys).find(path)
        assert (value, line_at(path, position)[0]) == max(cells)


def test_blocks_of_a_pattern_each_end_at_until(read):
    log = "case\nf 1\nend\nf 90\ncase\nf 3\nend\nf 80\ncase\nf 2\n"
    keys = {"regex": "f", "after": "case", "until": "end", "pick": "max"}
    assert [read(log, block=block, **keys) for block in ("first", "last", "all")] == [1, 2, 3]


def test_memory_does_not_grow_with_the_number_of_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_CHARACTERS", 2**14)
    monkeypatch.setattr("evaluators.reading.patterns.LONGEST_MATCH", 2**12)
    path = tmp_path / "out"
    path.write_text(("TIP\n" + ("1 2.5".ljust(2000) + "\n") * 10) * 300 + "TIP\n1 3.5\n")
    tracemalloc.start()
    try:
        assert Reader("f", after="TIP", block="all", column=2, pick="max").read(path) == 3.5
        assert tracemalloc.get_traced_memory()[1] < path.stat().st_size / 4
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("regex", [r"c=([\d.]+)", r"c=([-+.\dE]+)", r"c=([\d.]+)\w*", r"c=(\S+)", "c="])
@pytest.mark.parametrize(
    ("printed", "suffix", "spice", "si"),
    [
        ("10n", "n", 1e-8, 1e-8),
        ("2.2k", "k", 2200, 2200),
        ("3M", "M", 0.003, 3e6),
        ("4.7uF", "uF", 4.7e-6, 4.7e-6),
        ("4.7µ", "µ", 4.7e-6, 4.7e-6),
        ("1.5Meg", "Meg", 1.5e6, None),
        ("4k7", "k7", None, None),
    ],
)
def test_a_scale_factor_is_applied_or_named(read, regex, printed, suffix, spice, si):
    with pytest.raises(CallError, match=f"suffix '{suffix}'"):
        read(f"c={printed}\n", regex=regex)
    for suffixes, value in (("spice", spice), ("si", si)):
        if value is None:
            with pytest.raises(CallError, match=f"has no '{suffix}'"):
                read(f"c={printed}\n", regex=regex, suffixes=suffixes)
        else:
            assert read(f"c={printed}\n", regex=regex, suffixes=suffixes) == value


@pytest.mark.parametrize("unit", ["mm", "MPa", "kg", "N", "s", "Hz", "dB", "m/s", "%", " m"])
def test_a_unit_is_no_scale_factor(read, unit):
    assert read(f"c=12{unit}\n", regex=r"c=([\d.]+)") == 12


def test_a_pattern_may_say_that_a_letter_is_a_unit(read):
    assert read("c=12m\n", regex=r"c=([\d.]+)m") == 12
    assert read("c=12mm\n", regex=r"c=([\d.]+)mm", suffixes="si") == 12


@pytest.mark.parametrize("line", ["T=12K", "mass=12g", "speedup=12x", "area=12m2", "B=12T"])
def test_a_letter_that_is_usually_a_unit_is_one(read, line):
    assert read(line, regex=r"=([\d.]+)") == 12


@pytest.mark.parametrize("line", ["R1=12K", "gbw=12x", "ft=12g", "v=12m"])
def test_a_letter_that_may_well_be_a_factor_fails(read, line):
    with pytest.raises(CallError, match="suffixes"):
        read(line, regex=r"=([\d.]+)")


def test_a_prefixed_unit_after_a_space_is_applied(read):
    assert read("f=5 MHz\n", regex=r"f=(\S+)", suffixes="spice") == 5e6
    assert read("n=5 more\n", regex=r"n=(\S+)", suffixes="spice") == 5


def test_a_pattern_fails_on_a_number_that_ends_within_its_exponent(read):
    with pytest.raises(CallError, match="only the start"):
        read("f=1.5\nf=3.5e-", regex=r"f=([\d.]+)")


@pytest.mark.parametrize(
    ("unit", "spelt", "warns"),
    [(unit, "", True) for unit in ("nA", "mV", "ms", "GHz", " mW", "K")]
    + [("mm", "", False), ("MPa", "", False), ("ms", "ms", False)],
)
def test_check_names_a_prefix_that_was_ignored(tmp_path, unit, spelt, warns):
    path, reader = tmp_path / "out", Reader("f", regex=rf"v=([\d.]+){spelt}")
    path.write_text(f"v=1\nv=12{unit}\n")
    reading = reader.find(path)
    assert reading.value == 12
    assert any("`suffixes" in line for line in provenance(reader, path, "out", reading)) == warns

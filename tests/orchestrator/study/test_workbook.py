"""Excel workbooks as a warm start and as `data`, and what `export` writes."""

import csv
import io
import math
import re
import shutil
import subprocess
import zipfile
from datetime import date, datetime

import numpy as np
import openpyxl
import pytest
from typer.testing import CliRunner

from orchestrator.analysis import exporting
from orchestrator.cli.app import app
from orchestrator.errors import InputError
from orchestrator.run.warm_start import read_warm_start
from orchestrator.storage.reader import RunRecord
from orchestrator.study import Layout, load_study
from tests.orchestrator.written_runs import WrittenRun, bracket

KEYS = {
    "variables": {
        "width": {"low": -5, "high": 4000},
        "coat": {"choices": ["01", "grün"]},
        "ribs": {"low": 1, "high": 8, "type": "int"},
    },
    "evaluators": {"model": {"python": "m.py:f", "outputs": ["mass", "stress"]}},
    "objectives": {"mass": "minimize"},
    "budget": {"calls": 9},
}
HEAD = ["width", "coat", "ribs", "mass", "stress"]
ROWS = [[1234.5, "01", 1, 1.125, 250], [-0.5, "grün", 2, 0, None], [7, "grün", 2, 3, 3]]
EXPECTED = [[1234.5, 0, 1, 1.125, 250], [-0.5, 1, 2, 0, math.nan], [7, 1, 2, 3, 3]]


def save(folder, sheets, merged=(), hidden=(), name="lab.xlsx"):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in (sheets if isinstance(sheets, dict) else {"Data": sheets}).items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
        for row in rows:
            sheet.append(row)
    for cells in merged:
        book["Data"].merge_cells(cells)
    book.save(folder / name)
    return folder / name


def rewrite(path, pattern, replacement):
    """Change the XML, for what other programs save and openpyxl does not."""
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as old, zipfile.ZipFile(path, "w", 8) as new:
        for name in old.namelist():
            new.writestr(name, re.sub(pattern, replacement, old.read(name).decode()))
    return path


def read(path, keys=KEYS):
    study = load_study(keys | {"warm_start": str(path)})
    return np.array([[*x, *y] for x, y in read_warm_start(study, Layout(study))]), study.notes


def data(path, **keys):
    return load_study(KEYS | {"data": {"d": {"file": str(path), "column": "mass"} | keys}}).stored()["data"][
        "d"
    ]


def changed(row, column, value):
    rows = [list(cells) for cells in ROWS]
    rows[row][column] = value
    return [HEAD, *rows]


@pytest.mark.parametrize(
    ("sheets", "options"),
    [
        ([HEAD, *ROWS], {}),
        ([HEAD, *ROWS], {"name": "lab.dat"}),
        ([["Mass against width"], [], ["Date", date(2025, 3, 1)], HEAD, *ROWS], {"merged": ["A1:E2"]}),
        ([["Title"], *([None, None, *row] for row in (HEAD, ROWS[0], [], HEAD, *ROWS[1:]))], {}),
        ([HEAD, ["mm", None, None, "kg", "MPa"], *ROWS, ["Total", None, None, "=SUM(D3:D5)"]], {}),
        ([[" Width\n(mm)", "COAT", "ribs", "Mass [kg]", "stress", 2024], *ROWS], {}),
        ([HEAD, ["1.234,5", 1, "1", "1,1250", " 250 "], ["-0,5", "Grün", "2", "0", "#N/A"], ROWS[2]], {}),
        ([HEAD, ROWS[0], ROWS[1], [7, None, None, 3]], {"merged": ["B3:B4", "C3:C4", "D4:E4"]}),
        (
            [[*HEAD[:3], "Results"], [None] * 3 + HEAD[3:], *ROWS],
            {"merged": ["A1:A2", "B1:B2", "C1:C2", "D1:E1"]},
        ),
        ([HEAD, [None] * 3 + ["kg", "MPa"], *ROWS], {"merged": ["A1:A2", "B1:B2", "C1:C2"]}),
        ({"Notes": [["mass"], ["weighed dry"]], "Empty": [], "Data": [HEAD, *ROWS]}, {}),
        ({"Data": [HEAD, *ROWS], "Old": changed(0, 3, 9)}, {"hidden": ["Old"]}),
    ],
)
def test_a_workbook_as_people_keep_it_gives_the_same_values(tmp_path, sheets, options):
    path = save(tmp_path, sheets, **options)
    np.testing.assert_array_equal(read(path)[0], EXPECTED)
    assert data(path) == [1.125, 0, 3]


def test_a_formula_counts_with_its_saved_value_and_only_with_one(tmp_path):
    path = save(tmp_path, [HEAD, [*ROWS[0][:3], "=9/8", 250], [*ROWS[1][:3], "=1-1", '=""'], ROWS[2]])
    unsaved = "sheet 'Data', row {}: mass: the formula was saved without its value"
    with pytest.raises(InputError, match=unsaved.format(2)):
        read(path)
    rewrite(path, r"(<f>9/8</f>)<v ?/>", r"\1<v>1.125</v>")
    rewrite(path, r"(<f>1-1</f>)<v ?/>", r"\1<v>0</v>")
    rewrite(path, r'><f>""', ' t="str"><f>""')
    with pytest.raises(InputError, match=unsaved.format(3)):
        data(path)
    np.testing.assert_array_equal(read(rewrite(path, ' fullCalcOnLoad="1"', ""))[0], EXPECTED)


def test_a_wrong_stated_size_and_a_stray_far_cell_do_no_harm(tmp_path):
    path = rewrite(save(tmp_path, [HEAD, *ROWS]), r'<dimension ref="[^"]*"', '<dimension ref="A1"')
    far = '<row r="1048576"><c r="XFD1048576" t="inlineStr"><is><t>end</t></is></c></row></sheetData>'
    np.testing.assert_array_equal(read(rewrite(path, "</sheetData>", far))[0], EXPECTED)


def test_a_warm_start_takes_every_full_sheet_and_data_asks_which(tmp_path):
    sheets = {"May": [HEAD, ROWS[0]], "Ranges": [HEAD[:3], [5, "01", 8]], "June": [HEAD, *ROWS[1:]]}
    path = save(tmp_path, sheets)
    values, notes = read(path)
    np.testing.assert_array_equal(values, EXPECTED)
    assert "read 'May', 'June'; left out 'Ranges'" in notes[0]
    assert data(path, sheet="june") == [0, 3]
    with pytest.raises(InputError, match="the sheets 'May', 'June' have the column 'mass'; give `sheet`"):
        data(path)
    with pytest.raises(InputError, match="no sheet 'Jun'; did you mean 'June'"):
        data(path, sheet="Jun")


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (changed(1, 3, "#DIV/0!"), "sheet 'Data', row 3: mass: '#DIV/0!' is not a number"),
        (changed(0, 3, datetime(2025, 5, 1)), "row 2: mass: 'the date or time 2025-05-01"),
        (changed(0, 3, "1,125"), "row 2: mass: '1,125' is ambiguous"),
        (ROWS, "no (row of headings|column is headed)"),
        ([], "no (row of headings|column is headed)"),
        ([HEAD], "holds no designs|no numbers under"),
    ],
)
@pytest.mark.parametrize("reader", [read, data])
def test_what_cannot_be_read_is_named(tmp_path, reader, rows, cause):
    with pytest.raises(InputError, match=rf"lab\.xlsx.*({cause})"):
        reader(save(tmp_path, rows))


def test_a_file_that_is_no_readable_workbook_is_named(tmp_path):
    path = save(tmp_path, [HEAD, *ROWS])
    whole = path.read_bytes()
    for content in (
        rewrite(path, "</sheetData>", "").read_bytes(),
        whole[:900],
        b"\xd0\xcf\x11\xe0" + bytes(900),
    ):
        path.write_bytes(content)
        with pytest.raises(InputError, match=r"lab\.xlsx: damaged, protected by a password"):
            read(path)
    path.write_text("t,mass\n0,2\n")
    assert data(path) == [2]
    with pytest.raises(InputError, match="not an Excel workbook, so it has no `sheet`"):
        data(path, sheet="Data")


@pytest.mark.slow
def test_a_workbook_past_a_limit_is_refused(tmp_path):
    path = save(tmp_path, [HEAD, *ROWS])
    with pytest.raises(InputError, match="limit of 200,000 rows"):
        read(rewrite(path, "</sheetData>", "<row><c><v>1</v></c></row>" * 200_000 + "</sheetData>"))
    with pytest.raises(InputError, match="unpacks to more than the limit of 100 MB"):
        read(rewrite(path, "</sheetData>", " " * 100_000_000 + "</sheetData>"))


def export(*arguments):
    return CliRunner().invoke(app, ["export", *map(str, arguments)], catch_exceptions=False).stdout_bytes


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    run = WrittenRun(tmp_path_factory.mktemp("run"), bracket())
    return run.add(30, failing=0.1, error="=1+1\x1b[0m\nsecond line").stop()


@pytest.mark.parametrize("table", ["designs", "calls"])
def test_an_export_is_a_warm_start_to_the_last_bit(folder, tmp_path, table):
    export(folder, "--table", table, "--out", tmp_path / "table.XLSX")
    record = RunRecord(folder)
    expected = np.hstack([record.x, record.y])[~np.isnan(record.y).all(axis=1)]
    np.testing.assert_array_equal(read(tmp_path / "table.XLSX", bracket())[0], expected)


def test_an_export_has_typed_cells_and_no_formula(folder):
    content = export(folder, "--table", "calls", "--format", "xlsx")
    head, *rows = openpyxl.load_workbook(io.BytesIO(content))["calls"].rows
    columns = {cell.value: [row[index] for row in rows] for index, cell in enumerate(head)}
    kinds = {name: {c.data_type for c in cells if c.value is not None} for name, cells in columns.items()}
    assert [kinds[name] for name in ("gap", "metal", "_error", "_charged", "_started")] == list(
        map(set, "nssbd")
    )
    assert "=1+1" in [cell.value for cell in columns["metal"]]
    assert {cell.value for cell in columns["_error"]} == {None, "=1+1\ufffd[0m\nsecond line"}


def test_a_table_too_large_for_a_sheet_is_refused_and_leaves_the_file(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(exporting, "_MOST_SHEET_ROWS", 10)
    (tmp_path / "old.xlsx").write_text("kept")
    with pytest.raises(InputError, match="export it as CSV"):
        export(folder, "--out", tmp_path / "old.xlsx")
    assert (tmp_path / "old.xlsx").read_text() == "kept"


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")
def test_with_libreoffice(folder, tmp_path):
    def converted(path, kind):
        profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
        words = ["soffice", profile, "--headless", "--convert-to", kind, "--outdir", tmp_path / "saved", path]
        subprocess.run(words, check=True, capture_output=True)
        return tmp_path / "saved" / f"{path.stem}.{kind}"

    rows = [
        ["Title"],
        HEAD,
        [*ROWS[0][:3], "=9/8", 250],
        [*ROWS[1][:3], "=1-1", '=""'],
        [7, None, "=C4", 3, 3],
    ]
    path = converted(save(tmp_path, rows, merged=["A1:E1", "B4:B5"]), "xlsx")
    np.testing.assert_array_equal(read(path)[0], EXPECTED)

    export(folder, "--out", tmp_path / "designs.xlsx")
    shown = list(csv.DictReader(converted(tmp_path / "designs.xlsx", "csv").read_text().splitlines()))
    assert {row["metal"] for row in shown} == {"steel", "=1+1", "<script>alert(1)</script>"}
    assert [float(row["gap"]) for row in shown] == pytest.approx(RunRecord(folder).x[:, 1].tolist())


@pytest.mark.parametrize("first", ["#DIV/0!", None, datetime(2025, 5, 1)])
def test_a_first_row_without_a_number_is_not_taken_for_units_beside_a_date(tmp_path, first):
    with pytest.raises(InputError, match="row 2: mass"):
        data(save(tmp_path, [["day", "mass"], [datetime(2025, 5, 1), first], [datetime(2025, 5, 2), 2.5]]))


def test_rows_of_data_may_be_numbered_with_a_hash(tmp_path):
    assert data(save(tmp_path, [["run", "mass"], ["#1", 1.5], ["# a remark"], ["#2", 2.5]])) == [1.5, 2.5]


def test_summary_rows_are_no_designs_but_a_design_may_be_called_max(tmp_path):
    rows = [["run", *HEAD], ["a", 10, "01", 1, 5, 300], ["max", 20, "01", 2, 9, 100]]
    summaries = [[], ["Min", 10, "01", 1, 5, 100], ["Average:", 15, None, 1.5, 7, 200]]
    designs, notes = read(save(tmp_path, rows + summaries))
    assert designs.tolist() == [[10, 0, 1, 5, 300], [20, 0, 2, 9, 100]]
    assert any("row 5: left out" in note for note in notes)

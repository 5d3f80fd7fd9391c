"""`orchestrator export`."""

import io
import sys
from enum import StrEnum, auto
from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.options import RunFolder
from orchestrator.errors import InputError


class TableName(StrEnum):
    """What there is to export."""

    designs = auto()
    calls = auto()
    front = auto()


class Format(StrEnum):
    """How it can be written."""

    csv = auto()
    json = auto()
    xlsx = auto()


def export(
    folder: RunFolder,
    name: Annotated[
        TableName,
        typer.Option("--table", case_sensitive=False, help="Every design, every call, or the best designs."),
    ] = TableName.designs,
    kind: Annotated[
        Format | None,
        typer.Option("--format", case_sensitive=False, help="Default: by the ending of FILE, else csv."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option("--out", "-o", metavar="FILE", help="Default: standard output.")
    ] = None,
) -> None:
    """Write a run's designs, calls or front as CSV, JSON or an Excel workbook."""
    from orchestrator.analysis.exporting import write_csv, write_json, xlsx_bytes
    from orchestrator.analysis.tables import table
    from orchestrator.cli.output import output_file
    from orchestrator.storage.reader import RunRecord

    ending = out.suffix[1:].lower() if out else ""
    if kind is None and ending and ending not in Format.__members__:
        raise InputError(f"{out}: give a name that ends in .csv, .json or .xlsx, or give --format")
    write = write_json if (kind or ending) == Format.json else write_csv
    record = RunRecord(folder)
    chosen = table(record, name)
    if (kind or ending) == Format.xlsx:
        if out is not None and str(out) != "-":
            content = xlsx_bytes(chosen, name.value)
            with output_file(out) as file:
                file.buffer.write(content)
        elif sys.stdout.isatty():
            raise InputError("a workbook cannot be shown in a terminal: give --out FILE.xlsx")
        else:
            sys.stdout.buffer.write(xlsx_bytes(chosen, name.value))
        return
    if out is None or str(out) == "-":
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
        write(chosen, sys.stdout)
        return
    # Without a byte order mark, Excel garbles any letter beyond ASCII.
    labels = [spec.choices for spec in record.study.variables.values()]
    needs_mark = (
        write is write_csv and not repr([*chosen.columns, *record.study.evaluators, labels]).isascii()
    )
    with output_file(out, "utf-8-sig" if needs_mark else "utf-8") as file:
        write(chosen, file)

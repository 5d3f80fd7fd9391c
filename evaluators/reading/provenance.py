"""Where a value came from, in words, for `orchestrator check`."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from evaluators.call import Measured
from evaluators.errors import CallError, shorten
from evaluators.reading.picking import GATHERING, Reading, counted
from evaluators.reading.reader import Reader
from evaluators.reading.text import line_at


def provenance(reader: Reader, path: Path, shown_as: str, reading: Reading) -> Iterator[str]:
    """The file and the line of a value, and warnings where another reading of the file gives another."""
    if reading.position is None:
        yield f"{shown_as}, entry {reader.json_path or reader.name}"
    elif reading.start is not None and reading.length > 1:
        yield f"from {shown_as}, {_line(reader, path, reading.start)}"
        yield f"to {shown_as}, {_line(reader, path, reading.position)}"
    else:
        yield f"{shown_as}, {_line(reader, path, reading.position)}"
    if reader.pick in GATHERING:
        what = "a vector" if reader.pick == "all" else f"the {reader.pick}"
        yield f"{what} of {counted(reading.length)}{_range(reader, path)}{_window(reader)}"
    if reading.position is None:
        return
    if letters := reader.ignored_suffix(path, reading):
        yield (
            f"{letters!r} after the number is ignored; if its scale can change, give `suffixes: si` or "
            "`suffixes: spice`, and if not, write it after the group of the `regex`"
        )
    if reader.after is not None and reader.block != "all":
        yield from _other_blocks(reader, path, reading)
    is_choice = reader.column is not None and reader.pick not in ("absmax", *GATHERING)
    if is_choice and (span := _range(reader, path)):
        yield f"`pick: {reader.pick}` chose it from values{span}{_window(reader)}"


def _line(reader: Reader, path: Path, position: int) -> str:
    number, text = line_at(path, position, reader.encoding)
    return f"line {number}: {shorten(text.strip())}"


def _range(reader: Reader, path: Path) -> str:
    with suppress(CallError):
        low, high = (replace(reader, pick=end, size=None).read(path) for end in ("min", "max"))
        if low != high:
            return f" between {low!r} and {high!r}"
    return ""


def _window(reader: Reader) -> str:
    return "" if reader.window is None else f", the last {reader.window} of those found"


def _brief(value: Measured) -> str:
    if isinstance(value, list) and len(value) > 3:
        return f"[{value[0]!r}, {value[1]!r}, ..., {value[-1]!r}]"
    return repr(value)


def _other_blocks(reader: Reader, path: Path, reading: Reading) -> Iterator[str]:
    count, other = 0, None
    for found in reader.each_block(path):
        count += 1
        if found and found.value != reading.value:
            other = other or found
    if other and other.position is not None:
        line, _ = line_at(path, other.position if other.start is None else other.start, reader.encoding)
        warning = f"`after` matches {count} times and only the {reader.block} block is read"
        warning += f"; line {line} gives {_brief(other.value)}"
        with suppress(CallError):
            warning += f", and `block: all` gives {_brief(replace(reader, block='all').read(path))}"
        yield warning

"""Solver output as text, whatever its encoding and line ends, a block at a time."""

import codecs
import io
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple, TextIO

BLOCK_CHARACTERS = 2**22
_COLOUR = re.compile(r"\x1b\[[\d;]*[A-Za-z]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WINDOWS_1252 = [bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256)]


class Found(NamedTuple):
    """A cell of a table, its line, and the line's position in the text. `is_summary` marks a total."""

    text: str
    line: str
    position: int
    is_summary: bool = False


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return _WINDOWS_1252[error.object[error.start]], error.start + 1


codecs.register_error("saea-1252", _as_windows_1252)


def sniff(start: bytes) -> tuple[str, int]:
    """The encoding that a file's first bytes show, and the length of its byte-order mark."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding, len(mark)
    # In UTF-16 without a mark, the ASCII that solvers write has a zero in every other byte.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return ("utf-16-be" if even > odd else "utf-16-le"), 0
    return "utf-8", 0


def open_text(path: Path, encoding: str | None = None, *, last_bytes: int | None = None) -> TextIO:
    """The file, or its end, with `\\n` for every line end. Invalid UTF-8 is read as Windows-1252."""
    file = path.open("rb")
    found, mark = sniff(file.read(4096))
    encoding = found if mark or not encoding else encoding
    skipped = 0 if last_bytes is None else (path.stat().st_size - last_bytes) // 4 * 4
    file.seek(max(mark, skipped))
    if encoding.replace("_", "-").lower() in ("utf-16", "utf16"):
        encoding = "utf-16-be" if found == "utf-16-be" else "utf-16-le"
    return io.TextIOWrapper(file, encoding, "saea-1252" if encoding == "utf-8" else "replace")


def blocks(path: Path, encoding: str | None = None) -> Iterator[str]:
    """The text in pieces that end at a line's end, unless a line is longer than a block."""
    with open_text(path, encoding) as file:
        while block := file.read(BLOCK_CHARACTERS):
            block += "" if block.endswith("\n") else file.readline(BLOCK_CHARACTERS)
            yield without_colours(block)


def without_colours(text: str) -> str:
    """The text without a terminal's escape sequences."""
    return _COLOUR.sub("", text) if "\x1b" in text else text


def lines(pieces: Iterable[str], position: int) -> Iterator[tuple[int, str]]:
    """Each line of a text that starts at `position`, with its own position."""
    for piece in pieces:
        start = position
        for line in piece.removesuffix("\n").split("\n"):
            yield start, line
            start += len(line) + 1
        position += len(piece)


def line_at(path: Path, position: int, encoding: str | None = None) -> tuple[int, str]:
    """The number, from 1, and the text of the line that holds a position."""
    number = 1
    for block in blocks(path, encoding):
        if position < len(block):
            start = max(block.rfind("\n", 0, position) + 1, position - 200)
            return number + block.count("\n", 0, position), block[start : start + 400].partition("\n")[0]
        number += block.count("\n")
        position -= len(block)
    return number, ""


def tail(path: Path, characters: int = 2000) -> str:
    """The end of a log, from the start of a line where it can be; empty if there is no such file."""
    try:
        with open_text(path, last_bytes=4 * characters + 4) as file:
            text = _COLOUR.sub("", file.read()).replace("\0", "").rstrip()
    except OSError:
        return ""
    if len(text) <= characters:
        return text
    return text[-characters:].partition("\n")[2] or text[-characters:]

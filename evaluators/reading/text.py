"""Solver output as text, whatever its encoding and line ends, a block at a time."""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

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
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return ("utf-16-be" if even > odd else "utf-16-le"), 0
    return "utf-8", 0


def open_text(path: Path, encoding: str | None = None, *, last_bytes: int | None = None) -> TextIO:
    """The file, or its end, with `\\n` for every line end. Bytes that are not UTF-8 are read as Latin-1."""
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
            yield _COLOUR.sub("", block) if "\x1b" in block else block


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

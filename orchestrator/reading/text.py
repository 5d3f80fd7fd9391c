"""The text of a file, in whichever Unicode encoding an editor or a spreadsheet saved it."""

import codecs
import re
from pathlib import Path

from orchestrator.errors import InputError
from orchestrator.reading.wording import suggest

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive, such as a workbook or a Word document",
    b"\xd0\xcf\x11\xe0": "an Excel or Word document",
    b"\x1f\x8b": "a gzip archive",
    b"{\\rtf": "a rich text document",
    b"SQLite format": "a SQLite database",
}
_UNDECODED = re.compile("[\udc80-\udcff]")


def read_text(path: Path, most_megabytes: int) -> str:
    """The text, with \\n line ends. Bytes of a legacy code page stay as surrogates: see `is_undecoded`."""
    most_bytes = most_megabytes * 1_000_000
    try:
        with path.open("rb") as file:
            raw = file.read(most_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file{_similar_file(path)}") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a folder, not a file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(raw) > most_bytes:
        raise InputError(f"{path}: larger than the limit of {most_megabytes} MB")
    for start, kind in _OTHER_FORMATS.items():
        if raw.startswith(start):
            raise InputError(f"{path}: this is {kind}; save it as plain text")
    encoding = _encoding(raw)
    try:
        text = raw.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError:
        raise InputError(f"{path}: neither UTF-8 nor whole {encoding.upper()} text") from None
    text = re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\0\x1a"))
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}: not a text file, as line {line} holds a NUL character")
    return text


def is_undecoded(text: str) -> bool:
    """Whether it holds bytes that are not UTF-8, whose meaning depends on an unknown code page."""
    return not text.isascii() and _UNDECODED.search(text) is not None


def printable(text: str) -> str:
    """The text with U+FFFD for each undecoded byte."""
    return _UNDECODED.sub("\ufffd", text)


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    start = raw[:400]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _similar_file(path: Path) -> str:
    try:
        return suggest(path.name, [other.name for other in path.parent.iterdir()], listing=False)
    except OSError:
        return ""

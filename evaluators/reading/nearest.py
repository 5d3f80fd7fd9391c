"""The lines of a file that look most like a pattern that matched nothing."""

import heapq
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from evaluators.errors import shorten
from evaluators.reading.text import open_text

_END_CHARACTERS = 500_000


def nearest_lines(path: Path, pattern: str, encoding: str | None, count: int = 3) -> list[str]:
    """Those that share most with the pattern's words, from both ends of the file; or else its last lines."""
    with open_text(path, encoding) as file:
        text = file.read(_END_CHARACTERS)
    if len(text) == _END_CHARACTERS:
        with open_text(path, encoding, last_bytes=_END_CHARACTERS) as file:
            text += "\n" + file.read()
    # Of lines that differ only in their numbers, the last stands for all.
    by_shape = {re.sub(r"[-\d\s]+", " ", line): line.strip() for line in text.splitlines() if line.strip()}
    words = re.findall(r"\w+", re.sub(r"\\\w|\[[^]]*\]|\(\?P<\w+>|\(\?\w+|\{[\d,]*\}", " ", pattern).lower())
    pieces = {
        word[i : i + size] for word in words for size in (2, 3) for i in range(max(1, len(word) - size + 1))
    }
    scored = [
        (sum(len(piece) for piece in pieces if piece in line.lower()), position, line)
        for position, line in enumerate(by_shape.values())
    ]
    best = heapq.nlargest(count, scored)
    return [shorten(line) for score, _, line in best if 2 * score >= best[0][0]]


def likely_slip(pattern: str, lines: Sequence[str]) -> str:
    """The end of a message: which usual slip keeps a pattern from matching one of its nearest lines."""
    brackets = re.sub(r"(?<!\\)[(\[][\w/ %]+[)\]]", lambda pair: re.escape(pair[0]), pattern)
    mended = {
        # The nearest lines come without the spaces at their ends.
        r"write ^\s* and \s*$, as the line has spaces at an end": pattern,
        r"write \s+ where the number of spaces varies": re.sub(r" +", r"\\s*", pattern),
        "case matters, unless the pattern starts with (?i)": f"(?i){pattern}",
        r"write \( \) \[ \] for brackets that are in the text": brackets,
    }
    for advice, attempt in mended.items():
        with suppress(re.error):
            if any(re.search(attempt, line) for line in lines):
                return f"; {advice}"
    return ""

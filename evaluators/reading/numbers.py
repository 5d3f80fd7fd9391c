"""Numbers as solvers print them. A text is read whole or refused, never by its leading digits."""

import math
import re
from collections.abc import Iterable

from evaluators.errors import CallError, shorten

# Fortran drops the E from an exponent of three digits (0.25-104), and Nastran from any (2.5-3).
_NUMBER = re.compile(
    r"(?P<digits>[+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:[eEdDqQ](?P<exponent>[+-]?\d+)|(?P<bare>[+-]\d{1,3}))?",
    re.ASCII,
)
#: What solvers print in place of a number.
NO_NUMBER = r"(?:\*{3,}|[+-]?(?i:nan(?:\(\w*\))?|inf(?:inity)?)(?![A-Za-z])|[+-]?1\.#\w*)"
_NO_NUMBER = re.compile(NO_NUMBER)
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+(?:[eE][+-]?\d+)?")


def _bare(text: str) -> str:
    """Without the punctuation of the sentence round it."""
    text = text.strip().lstrip("([{\"'").rstrip(")]}\"',;:").replace("\u2212", "-")
    return text[:-1] if text.endswith(".") and not text[:-1].lstrip("+-").isdigit() else text


def _match(text: str) -> re.Match[str] | None:
    match = _NUMBER.fullmatch(text)
    return None if match is None or (match["bare"] and "." not in match["digits"]) else match


def is_number(text: str) -> bool:
    """Whether a text is a number, with a decimal point or a decimal comma."""
    text = _bare(text)
    return bool(_match(text) or _DECIMAL_COMMA.fullmatch(text))


def stands_for_number(text: str) -> bool:
    """Whether a text is what a solver prints when it has no number, such as `NaN` or `********`."""
    return bool(_NO_NUMBER.fullmatch(text.strip()))


def parse_number(text: str, *, decimal_comma: bool = False) -> float:
    """A finite number. Raises CallError for anything else."""
    bare = _bare(text)
    match = _match(bare.replace(",", ".") if decimal_comma and "." not in bare else bare)
    shown = repr(shorten(text.strip(), 40))
    if match is None:
        if re.fullmatch(r"\*+", bare):
            raise CallError(f"{shown} is a number too wide for its field")
        if _DECIMAL_COMMA.fullmatch(bare):
            raise CallError(f"{shown} has a comma that can be read two ways; set `env: {{LC_ALL: C}}`")
        raise CallError(f"{shown} is not a {'finite ' * stands_for_number(text)}number")
    number = float(f"{match['digits']}e{match['exponent'] or match['bare'] or 0}")
    if not math.isfinite(number):
        raise CallError(f"{shown} is not a finite number")
    return number


def reduce(numbers: Iterable[float], pick: str) -> float | None:
    """The min, the max or the largest magnitude (absmax); None if there is no number."""
    if pick == "min":
        return min(numbers, default=None)
    return max(map(abs, numbers) if pick == "absmax" else numbers, default=None)

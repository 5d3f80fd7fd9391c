"""Formats numbers and text for the terminal and the report."""

from collections.abc import Mapping
from datetime import UTC, datetime

from evaluators.call import Value

_MOST_VECTOR_ENTRIES = 6


def duration(seconds: float) -> str:
    """ "4.2 s", "3 min 20 s", "2 h 5 min" or "3 d 4 h"."""
    if seconds < 9.95:
        return f"{seconds:.1f} s"
    whole = round(seconds)
    for large, size, small, part in (("d", 86400, "h", 3600), ("h", 3600, "min", 60), ("min", 60, "s", 1)):
        if whole >= size:
            return f"{whole // size} {large} {whole % size // part} {small}"
    return f"{whole} s"


def clock(when: float) -> str:
    """ "2026-03-01 14:05 UTC"."""
    return f"{datetime.fromtimestamp(when, UTC):%Y-%m-%d %H:%M} UTC"


def amount(number: float) -> str:
    """A count or a cost, in full and with thousands marked."""
    return f"{number:,.10g}"


def counted(number: int, noun: str) -> str:
    """ "1 call", "1,200 calls"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def shown(value: Value) -> str:
    """A variable or an output, to six digits."""
    if isinstance(value, list):
        entries = [shown(entry) for entry in value[:_MOST_VECTOR_ENTRIES]]
        more = f", ... ({len(value)} values)" if len(value) > len(entries) else ""
        return f"[{', '.join(entries)}{more}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def with_error(value: float, stderr: float | None) -> str:
    """ "4.21 +/- 0.03", or the value alone if it has no standard error."""
    return f"{shown(value)} +/- {stderr:.2g}" if stderr and stderr > 0 else shown(value)


def pairs(values: Mapping[str, Value], most: int, between: str = " = ") -> str:
    """ "a = 1, b = 2, and 3 more"."""
    listed = [f"{name}{between}{shown(value)}" for name, value in list(values.items())[:most]]
    return ", ".join(listed + ([f"and {len(values) - most} more"] if len(values) > most else []))


def printable(text: str) -> str:
    """Users' text with its control characters escaped, so that it cannot control a terminal."""
    return "".join(c if c.isprintable() or c in "\n\t" else repr(c)[1:-1] for c in text)

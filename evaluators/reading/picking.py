"""What `pick` and `window` make of the values that a reader finds."""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from itertools import islice
from typing import NamedTuple, TypeAlias

from evaluators.call import Measured
from evaluators.errors import CallError

#: A value's position in the text, and how to parse it: only those that count need be numbers.
Entry: TypeAlias = tuple[int | None, Callable[[], float]]
#: The picks that use every value.
GATHERING = ("all", "mean", "rms")


class Reading(NamedTuple):
    """A value and its position in the file's text, which JSON does not give.

    One that is gathered from `length` values has the position of the last, and that of the first in `start`.
    """

    value: Measured
    position: int | None
    start: int | None = None
    length: int = 1


def windowed(entries: Callable[[], Iterator[Entry]], window: int | str | None) -> Iterator[Entry]:
    """The last so many entries, or a share such as `20%`, rounded up. Two passes keep memory bounded."""
    if window is None:
        return entries()
    total = sum(1 for _ in entries())
    wanted = window if isinstance(window, int) else math.ceil(total * Fraction(window.rstrip("% ")) / 100)
    if 0 < total < wanted:
        raise CallError(f"it has {counted(total)}, and `window` takes the last {wanted:,}")
    return islice(entries(), max(0, total - wanted), None)


def picked(entries: Iterable[Entry], pick: str, size: int | None = None) -> Reading | None:
    """The reading, or None if there are no entries. Raises CallError."""
    if pick == "all":
        return _vector(entries, size or 0)
    if pick in GATHERING:
        return _average(entries, pick)
    if pick == "last":
        entries = deque(entries, maxlen=1)
    values = ((abs(parse()) if pick == "absmax" else parse(), at) for at, parse in entries)
    if pick in ("first", "last"):
        chosen = next(values, None)
    else:
        chosen = (min if pick == "min" else max)(values, key=lambda value: value[0], default=None)
    return Reading(*chosen) if chosen else None


def counted(length: int) -> str:
    """`1 value` or `10,000 values`."""
    return f"{length:,} value{'s' * (length != 1)}"


def _vector(entries: Iterable[Entry], size: int) -> Reading | None:
    values: list[float] = []
    length, start, end = 0, None, None
    for end, parse in entries:
        start = start if length else end
        length += 1
        if length <= size:
            try:
                values.append(parse())
            except CallError as error:
                raise CallError(f"at index {length - 1}, {error}") from None
    if length not in (0, size):
        raise CallError(f"it gives {counted(length)}, but `size` is {size:,}")
    return Reading(values, end, start, length) if length else None


def _average(entries: Iterable[Entry], pick: str) -> Reading | None:
    length, start, end = 0, None, None

    def values() -> Iterator[float]:
        nonlocal length, start, end
        for end, parse in entries:
            start = start if length else end
            length += 1
            yield parse()

    try:
        total = math.fsum(values() if pick == "mean" else (value**2 for value in values()))
    except OverflowError:
        raise CallError(f"the values are too large for `pick: {pick}`") from None
    if not length:
        return None
    return Reading(total / length if pick == "mean" else math.sqrt(total / length), end, start, length)

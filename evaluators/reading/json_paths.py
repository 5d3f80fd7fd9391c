"""Values in a JSON file, by a path such as `modes[0].frequency` or `nodes[*].stress`."""

import json
import math
import re
import reprlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from evaluators.errors import CallError, hint, shorten
from evaluators.reading.numbers import is_number, parse_number
from evaluators.reading.text import open_text

MOST_JSON_CHARACTERS = 20 * 10**6
_STEP = re.compile(r"""\[\s*(?:'([^']*)'|"([^"]*)"|([^]]*?))\s*\]|([^.[]+)""")


def load_json(path: Path, encoding: str | None, *, among_logs: bool) -> Any:
    """The file's value. `among_logs`: it may also be the last JSON value that starts a line."""
    too_large = path.stat().st_size > MOST_JSON_CHARACTERS
    if too_large and not among_logs:
        raise CallError(f"JSON is read up to {MOST_JSON_CHARACTERS // 10**6} MB: use `regex`, or write less")
    with open_text(path, encoding, last_bytes=MOST_JSON_CHARACTERS) as file:
        text = file.read()
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        if is_number(text):
            return text
        starts = [match.start() for match in re.finditer(r"^\{", text, re.MULTILINE)] if among_logs else []
        # Only the last: if that one is cut short, an earlier iteration's is not the result.
        with suppress(ValueError, RecursionError, IndexError):
            return json.JSONDecoder().raw_decode(text, starts[-1])[0]
        if not text.strip():
            raise CallError("it is empty") from None
        line = text.split("\n")[getattr(error, "lineno", 1) - 1]
        reason = f": {error}" if text.lstrip()[0] in "{[" else "; other text is read with `regex` or `column`"
        raise CallError(f"it is not JSON{reason}", [shorten(line.strip())]) from None


def values_at(data: Any, path: str) -> list[Any]:
    """What the path leads to, with lists flattened. A key that is the whole path comes first."""
    values = [data]
    whole = isinstance(data, dict) and path in data
    steps = [path] if whole else ["".join(step) for step in _STEP.findall(path.removeprefix("$"))]
    for step in steps:
        values = [child for value in values for child in children(value, step)]
    while any(isinstance(value, list) for value in values):
        values = [item for value in values for item in (value if isinstance(value, list) else [value])]
    return values


def children(value: Any, step: str) -> list[Any]:
    """What one key, index or `*` leads to."""
    if isinstance(value, dict) and step in value:
        return [value[step]]
    if step == "*" and isinstance(value, dict | list):
        return list(value.values() if isinstance(value, dict) else value)
    if isinstance(value, dict):
        raise CallError(f"there is no {step!r}{hint(step, value, 'there are')}")
    if isinstance(value, list) and re.fullmatch(r"-?\d{1,9}", step) and -len(value) <= int(step) < len(value):
        return [value[int(step)]]
    raise CallError(f"there is no {step!r} in {reprlib.repr(value)}")


def json_number(value: Any) -> float:
    """A finite number from a number, a boolean or a number in quotes."""
    if isinstance(value, str):
        return parse_number(value)
    if not isinstance(value, int | float):
        raise CallError(f"{'null' if value is None else reprlib.repr(value)} is not a number")
    if abs(value) > 1.7976931348623157e308 or math.isnan(value):
        raise CallError(f"{reprlib.repr(value)} is not a finite number")
    return float(value)

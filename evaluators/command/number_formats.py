"""The template filters that write a number in a fixed format."""

import re
from typing import Any


def formatted(value: Any, *arguments: Any, **named: Any) -> str:
    """`x | format('10.3E')` or `x | format('%10.3E')`, and Jinja's own `'%10.3E' | format(x)`."""
    is_pattern = len(arguments) == 1 and isinstance(arguments[0], str)
    if isinstance(value, str) and ("%" in value or not is_pattern):
        return value % (named or arguments)
    if not is_pattern:
        raise TypeError("write x | format('10.3E')")
    pattern = arguments[0]
    if isinstance(value, list):
        return " ".join(formatted(entry, pattern) for entry in value)
    return str(pattern % value) if re.search(r"%.", pattern) else format(value, pattern)


def field(value: Any, width: int) -> str:
    """Exactly `width` characters, with as many digits as fit. A real keeps its point, as Fortran needs."""
    if isinstance(value, list):
        return "".join(field(entry, width) for entry in value)
    fitting = [text for text in _spellings(value) if len(text) <= width]
    if not fitting:
        raise ValueError(f"{value!r} does not fit in a field of {width} characters")
    if isinstance(value, float):
        return min(fitting, key=lambda text: abs(float(text) - value)).rjust(width)
    return fitting[0].ljust(width) if isinstance(value, str) else fitting[0].rjust(width)


def _spellings(value: Any) -> list[str]:
    """Shorter ones first."""
    if not isinstance(value, float):
        return [str(value)]
    spellings = []
    for digits in range(17):
        mantissa, _, exponent = f"{value:#.{digits}e}".partition("e")
        spellings.append(f"{mantissa}E{int(exponent or 0)}")
    for decimals in range(24):
        fixed = f"{value:#.{decimals}f}"
        if float(fixed) or not value:
            spellings += [fixed, re.sub(r"^(-?)0\.(?=\d)", r"\1.", fixed)]
    usual = [repr(value)] if "." in repr(value) and "e" not in repr(value) else []
    return usual + sorted(spellings, key=len)

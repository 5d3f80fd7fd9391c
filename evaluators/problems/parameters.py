"""Checks of the values that users give a problem. Each raises a ValueError that names the parameter."""

import codecs
import os
from numbers import Integral, Real
from pathlib import Path

MOST_VARIABLES = 100_000
MOST_OBJECTIVES = 50
MOST_DATA_BYTES = 50_000_000


def whole(name: str, value: object, low: int, high: int) -> int:
    """A whole number from low to high; 20.0 is one."""
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or not low <= int(value) <= high:  # type: ignore[call-overload]
        raise ValueError(f"{name} must be a whole number from {low} to {high}, not {value!r}")
    return int(value)  # type: ignore[call-overload, no-any-return]


def positive(name: str, value: object, high: float) -> float:
    """A number above 0, up to high."""
    if isinstance(value, bool) or not isinstance(value, Real) or value <= 0 or not value <= high:
        raise ValueError(f"{name} must be a number above 0 and at most {high:g}, not {value!r}")
    return float(value)


def flag(name: str, value: object) -> bool:
    """True or false."""
    if not isinstance(value, bool):
        raise ValueError(f"{name} must be true or false, not {value!r}")
    return value


def sizes(n_var: object, n_obj: object, distance_variables: int) -> tuple[int, int]:
    """(D, M) of a scalable problem. By default D is M - 1 position variables and `distance_variables`."""
    objectives = whole("n_obj", n_obj, 2, MOST_OBJECTIVES)
    if n_var is None:
        return objectives - 1 + distance_variables, objectives
    return whole("n_var", n_var, objectives, MOST_VARIABLES), objectives


def path(name: str, value: object) -> Path:
    """A path, with ~ expanded."""
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise ValueError(f"{name} must be a path, not {value!r}")
    return Path(os.path.expanduser(value))  # noqa: PTH111 (Path.expanduser raises for an unknown user)


def text(file: Path) -> str:
    """The contents of a data file in UTF-8, UTF-16 or Latin-1."""
    try:
        with file.open("rb") as stream:
            content = stream.read(MOST_DATA_BYTES + 1)
    except OSError as error:
        raise ValueError(f"cannot read {file}: {error.strerror}") from None
    if len(content) > MOST_DATA_BYTES:
        raise ValueError(f"{file} is larger than the limit of {MOST_DATA_BYTES // 10**6} MB")
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("latin-1")

"""A study's parts as plain data, either with their Python objects or safe for JSON."""

import math
import os
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel


def qualified_name(thing: object) -> str:
    """`module:name` of a function or class, or of an object's class."""
    named: Any = thing if hasattr(thing, "__qualname__") else type(thing)
    return f"{named.__module__}:{named.__qualname__}"


def as_given(value: Any) -> Any:
    """The keys that were set, as dicts and lists that validate back. Functions and classes stay."""
    if isinstance(value, BaseModel) and not callable(value):
        fields = type(value).model_fields
        keys = {name: fields[name].alias or name for name in fields if name in value.model_fields_set}
        return as_given({key: getattr(value, name) for name, key in keys.items()} | (value.model_extra or {}))
    if isinstance(value, dict):
        return {key: as_given(item) for key, item in value.items()}
    return [as_given(item) for item in value] if isinstance(value, list | tuple) else value


def json_safe(value: Any) -> Any:
    """Strict JSON: NaN becomes null, an infinity text, and any other object its qualified name."""
    if isinstance(value, Mapping):
        return {str(key): json_safe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_safe(item) for item in value]
    if isinstance(value, str | os.PathLike):
        return str(value)
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if value is None or isinstance(value, int | float) else qualified_name(value)

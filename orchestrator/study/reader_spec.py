"""The keys of one output: its size, and where a command leaves it."""

import codecs
import os
import re
from collections.abc import Mapping
from decimal import Decimal
from pathlib import PurePosixPath
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    field_validator,
    model_validator,
)

from evaluators.reading.patterns import outer_groups


def as_text(value: object) -> str:
    """A word of a command or a name, which YAML may have read as a number."""
    if isinstance(value, Mapping):
        raise ValueError("expected text; put quotes round a value that has {{ }} or a colon in it")
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str | int | float | os.PathLike):
        raise ValueError(f"expected text, not {value!r}")
    if "\0" in str(value):
        raise ValueError("text cannot hold a NUL character")
    return str(value)


def as_list(value: object) -> list[Any]:
    """One item stands for a list of one."""
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


def is_inside(path: str) -> bool:
    """Whether a relative path stays within the folder that it starts from."""
    pure = PurePosixPath(path)
    return bool(pure.parts) and not pure.is_absolute() and ".." not in pure.parts


def _compiles(pattern: str) -> str:
    try:
        re.compile(pattern)
    except (re.error, OverflowError) as error:
        raise ValueError(f"not a regular expression: {error}") from None
    if "\b" in pattern:
        raise ValueError(r"double quotes turned \b into a backspace: put the pattern in single quotes")
    return pattern


Text = Annotated[str, BeforeValidator(as_text), Field(min_length=1)]
Regex = Annotated[Text, AfterValidator(_compiles)]


class ReaderSpec(BaseModel):
    """With none of `regex`, `json` and `column`, the output is the entry of its own name in a JSON file."""

    model_config = ConfigDict(extra="forbid", serialize_by_alias=True, use_attribute_docstrings=True)

    file: Text | None = None
    """A name or a pattern in the call's folder; by default standard output."""
    regex: Regex | None = None
    """A regular expression whose group is the number."""
    json_path: Text | None = Field(default=None, alias="json")
    """A path into JSON, such as modes[0].hz."""
    column: Any = None
    """A table's heading, or a position from 1."""
    after: Regex | None = None
    """A regular expression after which reading starts."""
    until: Regex | None = None
    """A regular expression at which reading stops."""
    pick: Literal["last", "first", "min", "max", "absmax", "mean", "rms", "all"] = "last"
    """What to take of several values. With `size` it is `all`."""
    window: int | str | None = None
    """Read only the last values: a share such as 20%, or a number of them."""
    size: Annotated[int, Field(ge=1, le=100_000)] | None = None
    """The length of an output that is a vector."""
    encoding: Text | None = None
    """The code page, where it is not Unicode or Windows-1252."""
    block: Literal["last", "first", "all"] = "last"
    """Which match of `after` to read."""
    latest: bool = False
    """Of several files that match, take the one with the highest numbers in its path."""
    suffixes: Literal["spice", "si"] | None = None

    """Apply scale factors such as k and n, by SPICE's rules or SI's."""

    @property
    def is_default(self) -> bool:
        """Whether the output was given by name alone."""
        return not self.model_dump(exclude_defaults=True)

    @property
    def reads_a_file(self) -> bool:
        """Whether it has a key that only a reader can use: any but `size` and its `pick: all`."""
        return bool(self.model_dump(exclude_defaults=True, exclude={"size", "pick"} if self.size else None))

    @model_validator(mode="before")
    @classmethod
    def _not_bare(cls, keys: Any) -> Any:
        if isinstance(keys, str):
            raise ValueError("say what this text is: write {regex: '...'}, {file: ...} or {json: ...}")
        return keys

    @model_validator(mode="before")
    @classmethod
    def _whole_vector(cls, keys: Any) -> Any:
        if not isinstance(keys, Mapping) or keys.get("size") is None:
            return keys
        return {"pick": "all", **keys}

    @field_validator("size", mode="before")
    @classmethod
    def _no_switch(cls, size: Any) -> Any:
        if isinstance(size, bool):
            raise ValueError("is the number of values, such as 40")
        return size

    @field_validator("window", mode="before")
    @classmethod
    def _share_or_count(cls, window: Any) -> Any:
        if window is None:
            return None
        text = str(window).strip()
        if re.fullmatch(r"[0-9]{1,15}", text) and int(text):
            return int(text)
        share = re.fullmatch(r"([0-9]*\.?[0-9]+)\s*%", text)
        if share and 0 < float(share[1]) <= 100:
            # One spelling, so that a resume sees no change in `20 %`.
            return f"{Decimal(share[1]).normalize():f}%"
        raise ValueError(
            "is a share of the values up to 100%, such as 20%, or a whole number of them, such as 50"
        )

    @field_validator("pick", mode="before")
    @classmethod
    def _magnitude(cls, pick: Any) -> Any:
        # The nearest name would be `max`, which drops the negative values without a word.
        if isinstance(pick, str) and pick != "absmax" and re.search("abs|mag", pick.lower()):
            raise ValueError(f"{pick!r} is not known; the largest magnitude is 'absmax'")
        return pick

    @field_validator("file")
    @classmethod
    def _in_the_call(cls, file: str | None) -> str | None:
        if file is not None and not is_inside(file):
            raise ValueError("must be inside the call's folder: calls run side by side, and would share it")
        return file

    @field_validator("regex")
    @classmethod
    def _one_group(cls, regex: str | None) -> str | None:
        compiled = re.compile(regex or "")
        if "value" not in compiled.groupindex and len(outer_groups(compiled.pattern)) > 1:
            raise ValueError(
                "has several groups: mark the number as (?P<value>...), or the others as (?:...); "
                r"brackets that are in the text are written \( and \)"
            )
        return regex

    @field_validator("column")
    @classmethod
    def _position_or_heading(cls, column: Any) -> int | str | None:
        if column is None or (isinstance(column, str) and column.strip()) or (type(column) is int and column):
            return column
        raise ValueError("is a heading, or a position: 1 is the first column and -1 the last")

    @field_validator("encoding")
    @classmethod
    def _known(cls, encoding: str | None) -> str | None:
        try:
            b"".decode(codecs.lookup(encoding or "utf-8").name)
            "".encode(encoding or "utf-8")
        except LookupError:
            raise ValueError(f"unknown encoding {encoding!r}") from None
        return encoding

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        given = {"regex": self.regex, "json": self.json_path, "column": self.column}
        ways = [way for way, value in given.items() if value is not None]
        if len(ways) > 1:
            raise ValueError(f"give one of {' and '.join(ways)}, not both")
        if (self.after or self.until) and ways in ([], ["json"]):
            raise ValueError("`after` and `until` go with `regex` or `column`")
        if self.suffixes and ways in ([], ["json"]):
            raise ValueError("`suffixes` goes with `regex` or `column`")
        if self.block != "last" and not self.after:
            raise ValueError("`block` chooses among the matches of `after`, so give that too")
        if self.latest and not self.file:
            raise ValueError("`latest` chooses among the files that `file` matches, so give that too")
        return self

    @model_validator(mode="after")
    def _vector_or_number(self) -> Self:
        if self.pick == "all" and self.size is None:
            raise ValueError("`pick: all` reads a vector, so give its length as `size`")
        if self.size and self.pick != "all":
            raise ValueError(
                f"`size` makes a vector, but `pick: {self.pick}` gives one number: leave one out"
            )
        if self.size and isinstance(self.window, int) and self.window != self.size:
            raise ValueError(f"`window` takes {self.window} values, but `size` is {self.size}")
        return self

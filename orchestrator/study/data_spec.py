"""The keys of `data`: fixed numbers that formulas use, such as a measured curve."""

from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr, model_validator

from evaluators.errors import CallError
from evaluators.reading.reader import Reader
from orchestrator.study.fields import MOST_ENTRIES, Number, Section
from orchestrator.study.reader_spec import Text

_MOST_BYTES = 50 * 10**6


class DataSpec(Section):
    """A column of a table in a file; or a list of numbers, or one number."""

    file: Text | None = None
    """A CSV file or another table of text, relative to the study."""
    column: Text | int | None = None
    """The column's heading, or its position from 1."""
    values: Number | Annotated[list[Number], Field(min_length=1, max_length=MOST_ENTRIES)] | None = None
    """The numbers themselves, in place of a file."""

    _in_file: list[float] = PrivateAttr(default_factory=list)

    @property
    def numbers(self) -> float | list[float]:
        """Those given, or those that `read` found."""
        return self._in_file if self.values is None else self.values

    def read(self, folder: Path) -> None:
        """Read its file, if it has one. Raises ValueError."""
        if self.file is None:
            return
        path = folder / Path(self.file).expanduser()
        try:
            if path.stat().st_size > _MOST_BYTES:
                raise ValueError(f"{path} is larger than the limit of {_MOST_BYTES // 10**6} MB")
            found = Reader("data", column=self.column, pick="all").find(path).value
        except (CallError, UnicodeError) as error:
            raise ValueError(f"{path}: {error}") from None
        except OSError as error:
            raise ValueError(f"cannot read {path}: {error.strerror}") from None
        self._in_file = found if isinstance(found, list) else [found]
        if len(self._in_file) > MOST_ENTRIES:
            raise ValueError(f"{path} has more rows than the limit of {MOST_ENTRIES:,}")

    @classmethod
    def _long_form(cls, given: Any) -> Any:
        if isinstance(given, str) and given.lower().endswith((".csv", ".txt", ".dat")):
            return {"file": given}
        if isinstance(given, dict | cls):
            return given
        return {"values": given.tolist() if hasattr(given, "tolist") else given}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.values is None) != (self.file is not None) or (self.file is None) != (not self.column):
            raise ValueError("write {file: lab.csv, column: concentration}, or a list of numbers")
        return self

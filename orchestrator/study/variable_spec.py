"""The keys of one variable in a study."""

import math
from fractions import Fraction
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from algorithms.space import Variable
from orchestrator.study.fields import (
    LARGEST_WHOLE,
    MOST_CHOICES,
    MOST_STEPS,
    MOST_VARIABLES,
    Number,
    Section,
    Whole,
    any_case,
)
from orchestrator.study.reader_spec import Text
from orchestrator.study.reading.error_messages import FieldError, shown


def _choice(value: Any) -> Any:
    if not isinstance(value, str | int | float):
        raise ValueError(f"a choice is a number, a label, true or false, not {shown(value)}")
    if isinstance(value, str) and (not value.strip() or "\0" in value):
        raise ValueError("a label cannot be blank or hold a NUL character")
    if isinstance(value, int) and abs(value) > LARGEST_WHOLE:
        raise ValueError("a whole number past 2^53 is not exact; quote it to make it a label")
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"must be a finite number, not {value}")
    return value


Choices = Annotated[
    list[Annotated[Any, AfterValidator(_choice)]], Field(min_length=1, max_length=MOST_CHOICES)
]


class VariableSpec(Section):
    """A range or a list of choices; with `size`, a vector of them."""

    low: Number | None = None
    """The smallest value."""
    high: Number | None = None
    """The largest value. Equal to `low`, it fixes the variable."""
    type: Annotated[Literal["real", "int"], any_case(float="real", integer="int")] = "real"
    """Whether the range holds real or whole numbers."""
    step: Annotated[Number, Field(gt=0)] | None = None
    """Allows only `low`, `low` + `step` and so on, up to `high`."""
    log: bool = False
    """Search on a logarithmic scale."""
    choices: Choices | None = None
    """The values that it may take. Numbers are ordered, labels are not."""
    size: Annotated[Whole, Field(ge=1, le=MOST_VARIABLES)] | None = None
    """Makes it a vector of this many entries."""
    sparse: bool = False
    """Most entries should be exactly 0."""
    when: Text | None = None
    """A condition on other variables, such as ribs > 0. Where it is false, the value is None."""

    @property
    def is_label(self) -> bool:
        """Whether it has choices with no order."""
        return any(isinstance(choice, str | bool) for choice in self.choices or ())

    @property
    def allowed(self) -> list[Any]:
        """Its choices, or the values on its steps; none for a plain range."""
        if self.step is None:
            return self.choices or []
        # In decimal, so that the third step of 0.1 is 0.3.
        low, step = Fraction(repr(self.low)), Fraction(repr(self.step))
        kind = int if low.denominator == step.denominator == 1 else float
        return [kind(low + index * step) for index in range(self._steps + 1)]

    @property
    def _steps(self) -> int:
        return (Fraction(repr(self.high)) - Fraction(repr(self.low))) // Fraction(repr(self.step))

    def columns(self, name: str) -> list[str]:
        """The name of each entry: `width`, or `w[0]`, `w[1]` and so on."""
        return [name] if self.size is None else [f"{name}[{index}]" for index in range(self.size)]

    def coordinate(self) -> Variable:
        """One entry of it, as a search sees it."""
        if self.choices is None and self.step is None:
            assert self.low is not None and self.high is not None
            return Variable(self.low, self.high, self.type, self.log, self.sparse)
        if self.is_label:
            return Variable(0, len(self.allowed) - 1, "label")
        levels = tuple(sorted(map(float, self.allowed)))
        return Variable(levels[0], levels[-1], "ordered", self.log, self.sparse, levels)

    @classmethod
    def _long_form(cls, given: Any) -> Any:
        if not isinstance(given, dict | cls):
            raise ValueError(f"write {{low: 0, high: 1}} or {{choices: [a, b]}}, not {shown(given)}")
        for key, meant in (("min", "low"), ("max", "high"), ("values", "choices"), ("options", "choices")):
            if isinstance(given, dict) and key in given:
                raise FieldError((key,), f"unknown key; did you mean {meant!r}?")
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.choices is None:
            self._check_range()
        else:
            self._check_choices(self.choices)
        coordinate = self.coordinate()
        if not math.isfinite(coordinate.high - coordinate.low):
            raise ValueError("the range is too wide to compute with")
        if self.log and coordinate.low <= 0:
            raise FieldError(("log",), f"a logarithmic scale needs values above 0, not {coordinate.low:.15g}")
        has_zero = 0 in coordinate.levels if coordinate.levels else coordinate.low <= 0 <= coordinate.high
        if self.sparse and not has_zero:
            raise FieldError(("sparse",), "a sparse variable must be able to take the value 0")
        return self

    def _check_range(self) -> None:
        if self.low is None or self.high is None:
            raise ValueError("give both `low` and `high`, or `choices`")
        if self.low > self.high:
            raise FieldError(("low",), f"low ({self.low:.15g}) is above high ({self.high:.15g})")
        for key, bound in (("low", self.low), ("high", self.high)):
            if self.type == "int" and (bound % 1 or abs(bound) > LARGEST_WHOLE):
                raise FieldError((key,), f"must be a whole number up to 2^53 for type int, not {bound:.15g}")
        if self.step is not None:
            self._check_step(self.step)

    def _check_step(self, step: float) -> None:
        if self.type == "int" and step % 1:
            raise FieldError(("step",), f"must be a whole number for type int, not {step:.15g}")
        if self._steps == 0 and self.low != self.high:
            raise FieldError(("step",), "is longer than the range, so only `low` would be left")
        if self._steps > MOST_STEPS or self._steps * (self.size or 1) > 1000 * MOST_STEPS:
            raise FieldError(
                ("step",),
                f"more than the limit of {MOST_STEPS:,} steps, or of a thousand times that in a vector",
            )
        if len(set(self.allowed)) <= self._steps:
            raise FieldError(("step",), "is too small beside the bounds to tell the values apart")

    def _check_choices(self, choices: list[Any]) -> None:
        if self.step is not None:
            raise FieldError(("step",), "goes with `low` and `high`, not with `choices`")
        if self.low is not None or self.high is not None:
            raise ValueError("give `low` and `high`, or `choices`, not both")
        if self.is_label and (self.log or self.sparse):
            raise FieldError(("log" if self.log else "sparse",), "applies to numbers, and these are labels")
        seen: set[object] = set()
        for index, choice in enumerate(choices):
            if choice in seen or str(choice) in seen:
                raise FieldError(("choices", index), f"{shown(choice)} is listed twice")
            if self.type == "int" and (self.is_label or choice % 1):
                raise FieldError(("type",), "these choices are not all whole numbers")
            seen |= {choice, str(choice)}

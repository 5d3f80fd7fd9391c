"""Recognises the values, such as 1e6 or -999, that a simulator returns in place of a result."""

import struct
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Self

from evaluators.call import Outcome

# The range of normal float32 numbers. Outside it, a value would round to 0 or to infinity.
_LEAST_SINGLE, _MOST_SINGLE = 1.1754943e-38, 3.4028235e38
_PRINTED_DIGITS = range(7, 18)


@dataclass(frozen=True)
class FailureValues:
    """The numbers that mean failure, for each output that has any."""

    by_output: Mapping[str, frozenset[float]] = field(default_factory=dict)

    @classmethod
    def of(cls, declared: Mapping[str, Iterable[float]]) -> Self:
        """The declared numbers, and what a single-precision program makes of them."""
        forms = {name: frozenset[float]().union(*map(_forms, values)) for name, values in declared.items()}
        return cls({name: values for name, values in forms.items() if values})

    def judge(self, outcome: Outcome) -> Outcome:
        """The outcome, or a failed one if an output, or any entry of a vector, has such a value."""
        for name, values in self.by_output.items():
            measured = outcome.outputs.get(name)
            for index, value in enumerate(measured if isinstance(measured, list) else [measured]):
                if value in values:
                    entry = f"{name}[{index}]" if isinstance(measured, list) else name
                    cause = f"{entry} is {value:.15g}, which `failure_values` marks as a failure"
                    return Outcome("failed", error=cause, details=outcome.details)
        return outcome


def _forms(value: float) -> set[float]:
    """The value, and its float32 rounding as it is read back after printing with 7 or more digits."""
    if not _LEAST_SINGLE <= abs(value) <= _MOST_SINGLE:
        return {value}
    (single,) = struct.unpack("f", struct.pack("f", value))
    return {value, *(float(f"{single:.{digits}g}") for digits in _PRINTED_DIGITS)}

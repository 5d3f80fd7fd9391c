"""A design on its way through the evaluators."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from algorithms.arrays import Floats
from algorithms.auto.models import Forecast
from algorithms.auto.planner import Gain, Purpose

if TYPE_CHECKING:
    from algorithms.auto.single.region import Region


@dataclass(eq=False)
class Trial:
    """A design `x` (D,), what was expected of it, and the test that it must keep passing to get more calls.

    `promise` is the gain that the models predicted, and `length` the step in radii of its region. A sample
    is for its `evaluators` only. A probe that interrupts a descent pays off if it gains more than `to_outdo`.
    """

    x: Floats
    forecast: Forecast
    gain: Gain
    purpose: Purpose
    design: int | None = None
    region: "Region | None" = None
    leading: bool = False
    leaps: bool = False
    promise: float = 0.0
    length: float = 0.0
    radius: float = 0.0
    reason: str | None = None
    cost: float = 0.0
    to_outdo: float = 0.0
    evaluators: tuple[int, ...] = ()

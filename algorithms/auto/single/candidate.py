"""A design that is being evaluated."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from algorithms.arrays import Floats
from algorithms.auto.planner import Gain
from algorithms.auto.reasons import Purpose, Reason
from algorithms.surrogates.forecast import Forecast

if TYPE_CHECKING:
    from algorithms.auto.single.trust_region import TrustRegion


@dataclass(eq=False)
class Candidate:
    """A design `x` (D,), its forecast, and the `gain` that must stay positive for it to get more calls.

    An initial sample gets its `evaluators` only. A step of a `region` has a `length` in the region's metric,
    from the `centre` of that time, and `leads` if it follows the models closely.
    """

    x: Floats
    forecast: Forecast
    gain: Gain
    purpose: Purpose
    design: int | None = None
    region: "TrustRegion | None" = None
    centre: int | None = None
    centre_outputs: Floats | None = None
    leads: bool = False
    changes_discrete: bool = False
    predicted_gain: float = 0.0
    length: float = 0.0
    reason: Reason | None = None
    cost: float = 0.0
    evaluators: tuple[int, ...] = ()

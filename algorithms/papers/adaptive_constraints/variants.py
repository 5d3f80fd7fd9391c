"""The paper's two algorithms and their ablations: two ways to breed, with and without the strategy."""

from typing import ClassVar, Literal, get_args

from pydantic import Field

from algorithms.arrays import Floats, Ints
from algorithms.base import Settings
from algorithms.operators.differential import best_1, composite
from algorithms.papers.adaptive_constraints.framework import Prescreening, PrescreeningSettings
from algorithms.papers.adaptive_constraints.strategy import AdaptiveEvaluation, AdaptiveSettings

# In the order of `composite`'s trials.
Operator = Literal["current-to-rand", "rand-to-best", "current-to-best"]


class GpemeSettings(PrescreeningSettings):
    """F and CR of DE/best/1."""

    scale: float = Field(0.8, gt=0, le=2)
    crossover_rate: float = Field(0.8, ge=0, le=1)


class SaC2odeSettings(PrescreeningSettings):
    """F and CR of the three composite operators. `operator` keeps only one, as in the paper's ablation."""

    scale: float = Field(0.6, gt=0, le=2)
    crossover_rate: float = Field(0.7, ge=0, le=1)
    operator: Operator | None = None


class DGpemeSettings(GpemeSettings, AdaptiveSettings):
    """The settings of GPEME-CH and of adaptive constraint evaluation."""


class DSaC2odeSettings(SaC2odeSettings, AdaptiveSettings):
    """The settings of SA-C2oDE and of adaptive constraint evaluation."""


class GpemeCh(Prescreening):
    """GPEME with constraint handling: one child per parent, by DE/best/1."""

    settings_type: ClassVar[type[Settings]] = GpemeSettings
    settings: GpemeSettings

    def _breed(self, members: Floats, parents: Ints, objective: Floats, violation: Floats) -> Floats:
        return best_1(members, parents, 0, self.settings.scale, self.settings.crossover_rate, self.rng)[
            :, None
        ]


class SaC2ode(Prescreening):
    """Surrogate-assisted C2oDE: three trials per parent, of which the best predicted is its child."""

    settings_type: ClassVar[type[Settings]] = SaC2odeSettings
    settings: SaC2odeSettings

    def _breed(self, members: Floats, parents: Ints, objective: Floats, violation: Floats) -> Floats:
        scales, rates = (self.settings.scale,), (self.settings.crossover_rate,)
        trials = composite(members, parents, objective, violation, scales, rates, self.rng)
        operator = self.settings.operator
        return trials if operator is None else trials[:, [get_args(Operator).index(operator)]]


class DGpemeCh(AdaptiveEvaluation, GpemeCh):
    """GPEME-CH with adaptive constraint evaluation."""

    settings_type = DGpemeSettings
    settings: DGpemeSettings


class DSaC2ode(AdaptiveEvaluation, SaC2ode):
    """SA-C2oDE with adaptive constraint evaluation."""

    settings_type = DSaC2odeSettings
    settings: DSaC2odeSettings

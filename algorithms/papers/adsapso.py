"""ADSAPSO: a particle swarm on RBF models of the few variables that matter most.

The interpretations chosen where the paper is unclear are listed in docs/explanation/papers/adsapso.md.
"""

import math
from typing import Self

import numpy as np
from pydantic import Field, model_validator
from scipy.spatial.distance import cdist

from algorithms.arrays import Floats, Rng
from algorithms.base import Settings
from algorithms.history import History
from algorithms.operators.initial_design import InitialDesign
from algorithms.operators.pareto import nsga2_order
from algorithms.operators.variation import mutate
from algorithms.papers.multi_objective.infill import SurrogateAssisted
from algorithms.papers.multi_objective.subspace import Subspace, most_different_variables
from algorithms.solvers.particle_swarm import run_swarm
from algorithms.surrogate_bank import SurrogateBank
from algorithms.surrogates.rbf import Kernel, Rbf

PAPER_INITIAL_DESIGNS = 500


class AdsapsoSettings(Settings):
    """In the paper's symbols, `elite` is N_alpha, `compared` N_s and `infill` k."""

    initial_designs: int | None = Field(None, ge=2, le=100_000)
    beta: float = Field(0.5, gt=0, le=1)
    random_dropout: float = Field(0.0, ge=0, le=1)
    elite: int = Field(200, ge=2, le=5000)
    compared: int = Field(50, ge=1)
    kernel: Kernel = "cubic"
    particles: int = Field(100, ge=1)
    generations: int = Field(100, ge=1)
    inertia: float = Field(0.5, ge=0, lt=1)
    redraw_leaders: bool = True
    mutation_from: float = Field(0.75, ge=0, le=1)
    distribution_index: float = Field(20.0, ge=0)
    infill: int = Field(5, ge=1)

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.infill > min(self.particles, self.elite):
            raise ValueError(f"infill ({self.infill}) cannot exceed particles or elite")
        return self


class Adsapso(SurrogateAssisted):
    """For costly problems with two or three objectives and 50 to 200 variables."""

    settings_type = AdsapsoSettings
    settings: AdsapsoSettings

    def __init__(
        self, history: History, rng: Rng, settings: AdsapsoSettings, surrogates: SurrogateBank
    ) -> None:
        super().__init__(history, rng, settings, surrogates)
        surrogates["objectives"] = Rbf(settings.kernel)

    def initial_design(self) -> InitialDesign:
        given = self.settings.initial_designs
        size, share = (given, 1.0) if given else (PAPER_INITIAL_DESIGNS, 0.5)
        return InitialDesign(self.history, self.rng, self.notes, size, share=share, least=min(size, 5))

    def next_round(self) -> None:
        """Algorithm 1: drop variables, search the rest on the models, and write the result into the elite."""
        settings, measured = self.settings, np.flatnonzero(self.history.complete)
        elite = measured[nsga2_order(self.objectives(measured))[: settings.elite]]
        unit, f = self.unit(elite), self.objectives(elite)

        kept = self._drop_variables(unit)
        coordinates = kept.encode(unit)
        self.surrogates.fit({"objectives": (coordinates, f)})
        model: Rbf = self.surrogates["objectives"]

        start = slice(settings.particles)
        swarm = run_swarm(
            coordinates[start],
            f[start],
            model,
            settings.generations,
            settings.inertia,
            self.rng,
            settings.redraw_leaders,
        )
        values = kept.decode(swarm)
        if self.history.progress >= settings.mutation_from:
            values = mutate(kept.space, values, self.rng, settings.distribution_index)
        predicted = model.predict(kept.space.features(values))

        chosen = nsga2_order(predicted)[: self.infill_count(settings.infill, len(swarm))]
        x = self.history.x[elite[: len(chosen)]]
        x[:, kept.variables] = kept.space.from_unit(values[chosen])
        self.propose(self._without_rounding_errors(x), "swarm infill", predicted[chosen])

    def _without_rounding_errors(self, x: Floats) -> Floats:
        """Replace designs that differ from a known one only by rounding errors with that design."""
        gaps = cdist(self.space.to_unit(x), self.history.unit, "chebyshev")
        return np.where(gaps.min(axis=1, keepdims=True) < 1e-9, self.history.x[gaps.argmin(axis=1)], x)

    def _drop_variables(self, elite: Floats) -> Subspace:
        """Keep the share beta of variables that differ most between the best and worst elite (n, D)."""
        settings, free = self.settings, np.flatnonzero(self.space.free)
        count = math.ceil(settings.beta * len(free) * (1 - 1e-12))
        if self.rng.random() < settings.random_dropout:
            return Subspace(self.space, self.rng.choice(free, count, replace=False))
        # While the elite is not full, the two sets keep their share of it.
        share = min(settings.compared / settings.elite, 0.5)
        compared = max(1, round(share * len(elite)))
        return Subspace(
            self.space, most_different_variables(self.space, elite[:compared], elite[-compared:], count)
        )

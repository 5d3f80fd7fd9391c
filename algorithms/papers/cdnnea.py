"""CDNNEA: an evolutionary search assisted by a constrained dropout neural network.

The interpretations chosen where the paper is unclear are listed in docs/explanation/papers/cdnnea.md.
"""

from typing import Literal

import numpy as np
from pydantic import Field

from algorithms.arrays import Floats, Ints, Rng
from algorithms.base import Settings
from algorithms.history import History
from algorithms.operators.initial_design import InitialDesign
from algorithms.papers.multi_objective.infill import SurrogateAssisted
from algorithms.papers.multi_objective.model_management import best_of_clusters, training_rows
from algorithms.solvers import peea
from algorithms.surrogate_bank import SurrogateBank
from algorithms.surrogates.dropout_network import NEEDS_TORCH, DropoutNetwork, Training, torch_is_installed
from algorithms.task import Task

# The most designs per round with many workers, as PeEA's time is cubic in its population.
MOST_INFILL = 100
# The evaluations that the paper makes after its initial design.
PAPER_INFILL_BUDGET = 120


class CdnneaSettings(Settings):
    """By default `initial_designs` and `training_designs` are 11 D - 1, and `batch` is D."""

    initial_designs: int | None = Field(None, ge=2, le=100_000)
    training_designs: int | None = Field(None, ge=2)
    infill: int = Field(5, ge=1, le=MOST_INFILL)
    criterion: Literal["adaptive", "convergence", "uncertainty"] = "adaptive"
    population: int = Field(50, ge=4, le=1000)
    generations: int = Field(20, ge=0)
    distribution_index: float = Field(20.0, ge=0)
    hidden_units: int = Field(40, ge=1, le=4096)
    input_dropout: float = Field(0.2, ge=0, lt=1)
    hidden_dropout: float = Field(0.5, ge=0, lt=1)
    training_steps: int = Field(10_000, ge=1)
    batch: int | None = Field(None, ge=2, le=10_000)
    learning_rate: float = Field(0.01, gt=0, le=1)
    agreement: float = 1.0
    passes: int = Field(100, ge=2, le=1000)
    scale_objectives: bool = False
    gpu: bool = True


class Cdnnea(SurrogateAssisted):
    """For costly problems with several objectives and tens of variables, of any kind."""

    settings_type = CdnneaSettings
    settings: CdnneaSettings

    def __init__(
        self, history: History, rng: Rng, settings: CdnneaSettings, surrogates: SurrogateBank
    ) -> None:
        super().__init__(history, rng, settings, surrogates)
        dimension = max(1, int(np.count_nonzero(self.space.free)))
        self._paper_size = 11 * dimension - 1
        #: rho of the last round's final population.
        self.ratio: float | None = None
        self._offered_to_network: Ints = np.zeros(0, dtype=int)
        training = Training(
            hidden=settings.hidden_units,
            input_dropout=settings.input_dropout,
            hidden_dropout=settings.hidden_dropout,
            steps=settings.training_steps,
            batch=settings.batch or max(2, dimension),
            learning_rate=settings.learning_rate,
            agreement=settings.agreement,
            gpu=settings.gpu,
        )
        surrogates["network"] = DropoutNetwork(training, seed=int(rng.integers(2**63)))

    @classmethod
    def refusal(cls, task: Task) -> str | None:
        return super().refusal(task) or (None if torch_is_installed() else NEEDS_TORCH)

    def initial_design(self) -> InitialDesign:
        size = self.settings.initial_designs or self._paper_size
        # The share that the paper's own budget gives to a design of this size, if that is over a half.
        share = (
            1.0 if self.settings.initial_designs else max(0.5, (size + 0.5) / (size + PAPER_INFILL_BUDGET))
        )
        return InitialDesign(self.history, self.rng, self.notes, size, share=share, least=min(size, 5))

    def next_round(self) -> None:
        """Algorithm 1: train, run PeEA on the network, and take one design from each cluster."""
        settings, measured = self.settings, np.flatnonzero(self.history.complete)
        low, span = self._objective_scale(measured)
        self._train(measured, low, span)

        def predict(unit: Floats) -> tuple[Floats, Floats]:
            network: DropoutNetwork = self.surrogates["network"]
            return network.predict(self.space.features(unit), settings.passes)

        count = self.infill_count(settings.infill, MOST_INFILL)
        size = max(settings.population, 2 * count)
        unit, f, uncertainty, first_ratio = peea.evolve(
            self.space, predict, size, settings.generations, self.rng, settings.distribution_index
        )

        # If the ratio fell, the search has converged further and now needs diversity.
        last_ratio, self.ratio = first_ratio if self.ratio is None else self.ratio, peea.assess(f).ratio
        if settings.criterion == "uncertainty" or (
            settings.criterion == "adaptive" and last_ratio > self.ratio
        ):
            reason, scores = "most uncertain", -uncertainty.mean(axis=1)
        else:
            reason, scores = "best predicted", np.linalg.norm(peea.from_origin(f), axis=1)

        x = self.space.from_unit(unit)
        rows = self._unseen(x)
        rows = rows[best_of_clusters(f[rows], scores[rows], count, self.rng)]
        self.propose(x[rows], reason, low + span * f[rows])

    def _objective_scale(self, measured: Ints) -> tuple[Floats, Floats]:
        """The offset and the unit, (M,) each, in which PeEA and the clusters see the objectives."""
        f = self.objectives(measured)
        if not self.settings.scale_objectives:
            return np.zeros(f.shape[1]), np.ones(f.shape[1])
        span = np.ptp(f, axis=0)
        return f.min(axis=0), np.where(span > 0, span, 1.0)

    def _train(self, measured: Ints, low: Floats, span: Floats) -> None:
        """Train on the new designs and those at the widest angles from them, if there are new ones."""
        size = self.settings.training_designs or self._paper_size
        newest = np.flatnonzero(~np.isin(measured, self._offered_to_network))[::-1]
        if len(newest) == 0:
            return
        if len(newest) > size:
            newest = newest[: self.settings.infill]
        f = (self.objectives(measured) - low) / span
        rows = training_rows(f, newest, size)
        self.surrogates.fit({"network": (self.space.features(self.unit(measured[rows])), f[rows])})
        self._offered_to_network = measured

    def _unseen(self, x: Floats) -> Ints:
        """The rows of x (n, D) that repeat neither each other nor the history; all, if there are none."""
        rows = np.sort(np.unique(x, axis=0, return_index=True)[1])
        unseen: Ints = rows[[self.history.find(x[row]) is None for row in rows]]
        return unseen if len(unseen) else rows

"""MaOEA-EGNG: a many-objective search whose reference points are the nodes of a growing neural gas.

The interpretations chosen where the paper is unclear are listed in docs/explanation/papers/maoea-egng.md.
"""

from typing import Literal

import numpy as np
from pydantic import Field

from algorithms.arrays import Floats, Ints, Rng
from algorithms.history import History
from algorithms.operators.initial_design import InitialDesign
from algorithms.operators.pareto import non_dominated, normalised, tournament
from algorithms.operators.variation import breed
from algorithms.papers.multi_objective.generations import Generational
from algorithms.papers.multi_objective.joint_metric import joint_metric, scaled_uniformly, truncate
from algorithms.papers.multi_objective.neural_gas import GasSettings, NeuralGas
from algorithms.surrogate_bank import SurrogateBank

# The paper's population size for each number of objectives that it lists.
POPULATIONS = {3: 100, 5: 121, 8: 156, 10: 169, 15: 200}
# As multiples of the population: the size of the archive, the most nodes, and the nodes per pruning.
ARCHIVE, CAPACITY, PRUNED = 2, 2.5, 0.5
# Signals are clipped to this multiple of the archive's range, or a value such as 1e50 would pull nodes far
# away.
FARTHEST = 100.0


class MaoeaEgngSettings(GasSettings):
    """By default `population` is the paper's value for the number of objectives."""

    population: int | None = Field(None, ge=4, le=1000)
    learning_share: float = Field(0.9, ge=0, le=1)
    neural_gas: bool = True
    regrowth: Literal["immediate", "gradual"] = "immediate"
    density: bool = True
    scale_objectives: bool = True
    distribution_index: float = Field(20.0, ge=0)


class MaoeaEgng(Generational):
    """For irregular fronts with many objectives, when tens of thousands of calls are affordable."""

    settings_type = MaoeaEgngSettings
    settings: MaoeaEgngSettings

    def __init__(
        self, history: History, rng: Rng, settings: MaoeaEgngSettings, surrogates: SurrogateBank
    ) -> None:
        super().__init__(history, rng, settings, surrogates)
        #: Non-dominated designs: the signals that the gas learns from.
        self.archive: Ints = np.zeros(0, dtype=int)
        self.gas: NeuralGas | None = None
        self._scaled = normalised if settings.scale_objectives else scaled_uniformly

    @property
    def size(self) -> int:
        listed = np.interp(len(self.task.objectives), list(POPULATIONS), list(POPULATIONS.values()))
        return self.settings.population or self.fitted_to_budget(round(listed))

    def initial_design(self) -> InitialDesign:
        return InitialDesign(self.history, self.rng, self.notes, self.size, least=2, latin=False)

    def reproduce(self) -> None:
        """SBX and mutation on the winners of tournaments by the joint metric."""
        metric = self._metric(self.objectives(self.population))
        parents = self.population[tournament(metric, len(metric), self.rng)]
        children = breed(self.space, self.unit(parents), self.rng, self.settings.distribution_index)
        self.propose(self.space.from_unit(children), "offspring")

    def survive(self, new_designs: Ints, replayed: bool) -> None:
        """Update the signals and the gas. Each node nominates a design, and the metric decides the rest."""
        pool = np.union1d(np.union1d(self.population, new_designs), self.archive)
        f, size = self.objectives(pool), self.size
        front = non_dominated(f)
        front = front[truncate(self._scaled(f[front]), ARCHIVE * size, density=False)]
        self.archive = pool[front]

        nominated = np.ones(len(pool), dtype=bool)
        if self.settings.neural_gas:
            scaled = self._scaled_by_archive(f, front)
            if self.gas is None:
                self.gas = self._new_gas(scaled, size)
            elif replayed or self.history.progress < self.settings.learning_share:
                self._update_gas(self.gas, scaled[front], size)
            nominated = np.isin(np.arange(len(pool)), self.gas.nearest(scaled))

        density = self.settings.density
        if np.count_nonzero(nominated) >= size:
            self.population = pool[nominated][truncate(self._scaled(f[nominated]), size, density=density)]
        else:
            self.population = pool[truncate(self._scaled(f), size, density=density, protected=nominated)]

    def _metric(self, f: Floats) -> Floats:
        return joint_metric(self._scaled(f), density=self.settings.density)

    def _scaled_by_archive(self, f: Floats, front: Ints) -> Floats:
        """f (n, M) in the ranges of its rows `front`. Where those have none, in the range of all rows."""
        scaled = self._scaled(f, f[front] if len(front) > 1 else f)
        if self.settings.scale_objectives:
            scaled = np.where(np.ptp(f[front], axis=0) > 0, scaled, normalised(f))
        return np.minimum(scaled, FARTHEST)

    def _new_gas(self, signals: Floats, size: int) -> NeuralGas:
        """A gas grown to its capacity on the first population."""
        gas, capacity = NeuralGas(self.rng.choice(signals, 2), self.settings), int(CAPACITY * size)
        gas.learn(self.rng.choice(signals, (capacity - 2) * self.settings.insertion_interval), capacity)
        return gas

    def _update_gas(self, gas: NeuralGas, signals: Floats, size: int) -> None:
        """Algorithm 2: reward the best nodes, renew the weakest of a full gas, and learn the signals."""
        metric, capacity = self._metric(gas.nodes), int(CAPACITY * size)
        gas.reward(metric)
        if len(gas) >= capacity:
            kept = gas.prune(len(gas) - capacity + int(PRUNED * size), metric)
            if self.settings.regrowth == "immediate":
                gas.grow(capacity - len(gas), metric[kept])
        gas.learn(self.rng.permutation(signals), capacity)

"""SMaOFA: a many-objective firefly algorithm for large problems in which most variables should be zero.

The interpretations chosen where the paper is unclear are listed in docs/explanation/papers/smaofa.md.
"""

from functools import cached_property
from typing import Literal

import numpy as np
from pydantic import Field

from algorithms.arrays import Floats, Ints, Mask, Rng
from algorithms.base import Settings
from algorithms.history import History
from algorithms.operators.masks import initial_masks, mask_crossover, mask_mutation
from algorithms.operators.nsga3 import nsga3_select, reference_directions
from algorithms.operators.pareto import front_numbers, tournament
from algorithms.operators.variation import mutate, simulated_binary_crossover
from algorithms.papers.multi_objective import fireflies
from algorithms.papers.multi_objective.generations import Generational
from algorithms.papers.multi_objective.probes import Probes
from algorithms.papers.multi_objective.sparsity import SparseEncoding, dynamic_scores, probe_scores
from algorithms.surrogate_bank import SurrogateBank

PAPER_POPULATION = 100


class SmaofaSettings(Settings):
    """In the paper's symbols, `step` is alpha, `attraction` beta_0 and `absorption` gamma."""

    population: int | None = Field(None, ge=4, le=2000)
    probes: int = Field(5, ge=0, le=100)
    scores: Literal["dynamic", "static", "literal"] = "dynamic"
    firefly: bool = True
    step: float = Field(0.25, ge=0, le=1)
    step_decay: float = Field(1e-4, gt=0, le=1)
    attraction: float = Field(1.0, ge=0, le=1)
    absorption: float = Field(1.0, ge=0)
    crossover: Literal["mixed", "moved", "none"] = "moved"
    distribution_index: float = Field(20.0, ge=0)


class Smaofa(Generational):
    """For hundreds of variables of which few matter, when about 100 calls per variable are affordable."""

    settings_type = SmaofaSettings
    settings: SmaofaSettings

    def __init__(
        self, history: History, rng: Rng, settings: SmaofaSettings, surrogates: SurrogateBank
    ) -> None:
        super().__init__(history, rng, settings, surrogates)
        self.encoding = SparseEncoding(self.space)
        self.scores: Floats = np.zeros(len(self.encoding.columns))
        self._ideal = np.full(len(self.task.objectives), np.inf)
        self._lattice: tuple[int, Floats] = (0, np.empty(0))
        self._seeded = False
        if not self.space.sparse.any():
            self.notes.append(
                f"No variable is marked sparse, so smaofa masks the {len(self.scores)} that can be 0."
            )

    @property
    def directions(self) -> Floats:
        """The reference directions, (N, M). As in NSGA-III, the population shrinks to their number."""
        most = self.settings.population or self.fitted_to_budget(PAPER_POPULATION)
        if most != self._lattice[0]:
            self._lattice = most, reference_directions(len(self._ideal), most)
        return self._lattice[1]

    @property
    def size(self) -> int:
        return len(self.directions)

    @property
    def first_pool_size(self) -> int:
        return self._probes.count + self.size

    def initial_design(self) -> Probes:
        """Step 1: designs with one variable on."""
        return self._probes

    def next_round(self) -> None:
        """Step 2 the first time: sparse designs that favour the variables whose probes did well."""
        if self._seeded:
            return super().next_round()
        self._seeded = True
        self.scores = self._probe_scores(len(self.history))
        values = self.space.to_unit(self.space.uniform(self.size, self.rng))
        self._propose(values, initial_masks(self.scores, len(values), self.rng), "initial design")

    def survive(self, new_designs: Ints, replayed: bool) -> None:
        """Steps 9 and 10: score the variables, then select as NSGA-III does."""
        f, latest = self.objectives(new_designs), int(new_designs[-1])
        if len(self.population) == 0:
            self.scores = self._probe_scores(latest + 1)
        elif self.settings.scores != "static":
            masks = self.encoding.masks(self.history.x[new_designs])
            self.scores = dynamic_scores(masks, f, literal=self.settings.scores == "literal")

        self._ideal = np.minimum(self._ideal, f.min(axis=0))
        pool = np.union1d(self.population, new_designs)
        f, distinct = np.unique(self.objectives(pool), axis=0, return_index=True)
        self.population = pool[distinct[nsga3_select(f, self.size, self.directions, self.rng, self._ideal)]]

        alive = {*self.population.tolist(), *(design for design, _ in self.history.pending)}
        self._attached = {d: values for d, values in self._attached.items() if d in alive or d > latest}

    def reproduce(self) -> None:
        """Steps 4 to 8: vary the masks by the scores, and move the values."""
        rng, count = self.rng, self.size
        x, f = self.history.x[self.population], self.objectives(self.population)
        masks = self.encoding.masks(x)
        parents, mates = tournament(front_numbers(f), 2 * count, rng).reshape(2, count)
        child_masks = mask_crossover(masks[parents], masks[mates], self.scores, rng)

        unit, on = self.space.to_unit(x), self.encoding.switched_on(masks)
        values = np.where(on, unit, self._remembered_values())
        moved = self._move(values, on, unit, f) if self.settings.firefly else values
        children = self._cross(values, moved, parents, mates)
        self._propose(children, mask_mutation(child_masks, self.scores, rng), "offspring")

    @cached_property
    def _probes(self) -> Probes:
        probes = Probes(self.history, self.rng, self.notes, self.encoding, self.settings.probes)
        self._seeded = len(self.history) >= probes.count + self.size
        return probes

    def _probe_scores(self, designs: int) -> Floats:
        measured = np.flatnonzero(self.task.complete(self.history.y[:designs]))
        return probe_scores(self.encoding.masks(self.history.x[measured]), self.objectives(measured))

    def _move(self, values: Floats, on: Mask, unit: Floats, f: Floats) -> Floats:
        """Steps 5 to 7: the firefly move. Labels have no order and are not moved."""
        settings, done = self.settings, max(0, len(self.history) - self.first_pool_size)
        elapsed = done / max(1.0, done + self.history.designs_left)
        k, step = fireflies.adjustment(elapsed), settings.step * settings.step_decay**elapsed
        attracts, pulls = fireflies.attractions(self.space.features(unit), f, k, settings.absorption)
        moved = fireflies.move(values, on, f, attracts, settings.attraction * pulls, k, step, self.rng)
        return np.where(self.space.label, values, moved)

    def _cross(self, values: Floats, moved: Floats, parents: Ints, mates: Ints) -> Floats:
        """SBX and mutation. In a `mixed` pair, the mate has moved and the mask's parent has not."""
        crossover, index = self.settings.crossover, self.settings.distribution_index
        if crossover == "none":
            return moved[parents]
        first = (values if crossover == "mixed" else moved)[parents]
        children, _ = simulated_binary_crossover(first, moved[mates], self.rng, index, self.space.label)
        return mutate(self.space, children, self.rng, index)

    def _remembered_values(self) -> Floats:
        """The population's values (N, D). Masked values are not in the history; a rebuild draws them."""
        for design in self.population.tolist():
            if design not in self._attached:
                self._attached[design] = self.space.to_unit(self.space.uniform(1, self.rng)[0])
        return np.array([self._attached[design] for design in self.population.tolist()])

    def _propose(self, values: Floats, masks: Mask, reason: str) -> None:
        self.propose(self.encoding.masked(self.space.from_unit(values), masks, self.rng), reason, values)

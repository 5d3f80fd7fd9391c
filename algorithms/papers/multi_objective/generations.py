"""Rounds that are the generations of an evolutionary algorithm with no surrogate."""

import copy
from abc import abstractmethod

import numpy as np

from algorithms.arrays import Ints, Rng
from algorithms.base import Settings
from algorithms.history import History
from algorithms.papers.multi_objective.base import RoundBased
from algorithms.surrogate_bank import SurrogateBank

FEWEST_GENERATIONS = 5
SMALLEST_POPULATION = 4


class Generational(RoundBased):
    """Each round, the designs measured since the last one compete with the population, which then breeds."""

    def __init__(self, history: History, rng: Rng, settings: Settings, surrogates: SurrogateBank) -> None:
        super().__init__(history, rng, settings, surrogates)
        #: The numbers of the designs in the population.
        self.population: Ints = np.zeros(0, dtype=int)
        self._told: set[int] = set()
        self._cut_noted = False

    @abstractmethod
    def survive(self, new_designs: Ints, replayed: bool) -> None:
        """Choose the next `population`. A generation is `replayed` when later ones are already measured."""

    @abstractmethod
    def reproduce(self) -> None:
        """`propose` the children of the population."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of designs that survive a generation, N."""

    @property
    def first_pool_size(self) -> int:
        """The number of designs from which the first population is chosen."""
        return self.size

    def fitted_to_budget(self, size: int) -> int:
        """The paper's population size, or less if the budget would not cover a few generations of it."""
        room = (len(self.history) + self.history.designs_left) / FEWEST_GENERATIONS
        fitted = min(size, max(SMALLEST_POPULATION, int(min(room + 1e-9, size))))
        if fitted < size and not self._cut_noted:
            self._cut_noted = True
            self.notes.append(f"The population is cut from {size} to {fitted} to fit the budget.")
        return fitted

    def tell(self, design: int, evaluator: int) -> None:
        self._told.add(design)

    def next_round(self) -> None:
        self._take_new_designs()
        self.reproduce()

    def final_population(self) -> Ints:
        """The designs that the paper would return if the run ended now. It does not change the search."""
        unchanged = self.history, self.task, self.space, self._round
        clone = copy.deepcopy(self, {id(part): part for part in unchanged})
        clone._take_new_designs()
        return clone.population

    def _take_new_designs(self) -> None:
        told = np.array(sorted(self._told), dtype=int)
        new_designs = told[self.task.complete(self.history.y[told])]
        self._told.clear()
        # A warm start or a rebuilt run arrives all at once. Replaying it by generations takes linear time.
        take = self.size if len(self.population) else self.first_pool_size
        while len(new_designs):
            replayed = len(new_designs) >= take + self.size
            generation, new_designs = np.split(new_designs, [take if replayed else len(new_designs)])
            self.survive(generation, replayed)
            take = self.size

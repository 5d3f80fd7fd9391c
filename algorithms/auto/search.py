"""`auto`: picks the search that suits the study."""

from typing import ClassVar

from algorithms.arrays import Floats, Rng
from algorithms.auto.options import Options
from algorithms.auto.settings import AutoSettings
from algorithms.auto.single.search import SingleObjectiveSearch
from algorithms.base import ConvergingAlgorithm, Request, Settings
from algorithms.history import History
from algorithms.surrogate_bank import SurrogateBank


class Auto(ConvergingAlgorithm):
    """The default search. It accepts every study, and reports at the start which method it chose."""

    settings_type = AutoSettings
    options: ClassVar[Options] = Options()

    def __init__(self, history: History, rng: Rng, settings: Settings, surrogates: SurrogateBank) -> None:
        super().__init__(history, rng, settings, surrogates)
        self.chosen: ConvergingAlgorithm
        if len(self.task.objectives) == 1:
            self.chosen = SingleObjectiveSearch(history, rng, settings, surrogates, self.options)
        else:
            # On use, as its libraries are slow to load and one objective never needs them.
            from algorithms.auto.multi.search import MultiObjectiveSearch

            self.chosen = MultiObjectiveSearch(history, rng, settings, surrogates)
        self.notes = self.chosen.notes

    def ask(self) -> Request | None:
        self.chosen.closing = self.closing
        return self.chosen.ask()

    @property
    def patience(self) -> float | None:
        return self.chosen.patience

    def tell(self, design: int, evaluator: int) -> None:
        self.chosen.tell(design, evaluator)

    def expected(self, design: int) -> Floats | None:
        return self.chosen.expected(design)

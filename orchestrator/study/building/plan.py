"""The base class and helpers for building an evaluator."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from evaluators.call import Evaluator
from evaluators.errors import SetupError
from evaluators.folders.call_folder import FolderRules
from orchestrator.study.study import Study


@dataclass(frozen=True)
class Options:
    """See `build_evaluators`. `run` is the same for the evaluators that are built together."""

    run: str
    isolate: bool
    check_programs: bool
    verbose: bool


class Plan(ABC):
    """One evaluator's files: `essential` ones, and `guessed` ones that its code or command only names."""

    def __init__(self, study: Study, name: str) -> None:
        self.study, self.name, self.spec = study, name, study.evaluators[name]
        self.essential: list[Path] = []
        self.guessed: list[Path] = []

    @abstractmethod
    def build(self, options: Options) -> Evaluator:
        """The evaluator. Raises SetupError."""

    def folder_rules(self, options: Options) -> FolderRules:
        """Which of a call's files are returned with its outcome."""
        is_needed = any(self.name in other.needs for other in self.study.evaluators.values())
        passes = None if self.spec.passes is None else tuple(self.spec.passes)
        if options.verbose:
            return FolderRules("all", passes=passes if is_needed else ())
        keep = self.spec.keep
        # A job's folder is in the run folder already, and is moved whole.
        best_bytes = 0 if self.spec.queue else keep.best or 0
        return FolderRules(keep.calls, keep.size, passes if is_needed else (), best_bytes)


@contextmanager
def at_keys(*keys: str | int) -> Iterator[None]:
    """Attribute a SetupError to these keys, unless it names keys already."""
    try:
        yield
    except SetupError as error:
        error.keys = error.keys or keys
        raise

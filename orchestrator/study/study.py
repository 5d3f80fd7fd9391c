"""A study: what to vary, what measures it, what is wanted and what may be spent."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, field_validator

from evaluators.call import Design
from orchestrator.errors import InputError
from orchestrator.study.data_spec import DataSpec
from orchestrator.study.evaluator_spec import EvaluatorSpec
from orchestrator.study.fields import (
    MOST_EVALUATORS,
    MOST_FORMULAS,
    MOST_OBJECTIVES,
    MOST_VARIABLES,
    MOST_WORKERS,
    Name,
    Section,
    Whole,
    any_case,
)
from orchestrator.study.goal_specs import ConstraintSpec, ObjectiveSpec
from orchestrator.study.layout import Layout
from orchestrator.study.noise_checks import check_noise
from orchestrator.study.plain import as_given, json_safe
from orchestrator.study.problem_spec import ProblemSpec, expand_problem
from orchestrator.study.reader_spec import Text
from orchestrator.study.reading.document import Document
from orchestrator.study.reading.error_messages import FieldError, Keys, shown
from orchestrator.study.references import check_references
from orchestrator.study.run_specs import AlgorithmSpec, Budget, Stop, Tracking
from orchestrator.study.variable_spec import VariableSpec

Workers = Annotated[Whole, Field(ge=1, le=MOST_WORKERS)]


class Study(Section):
    """An optimisation study. In Python, `python` may be a function and `algorithm` a class."""

    name: Name = "study"
    """Names the run; by default the file's name."""
    problem: ProblemSpec | None = None
    """A benchmark, in place of variables, evaluators, objectives and constraints."""
    variables: Annotated[dict[Name, VariableSpec], Field(min_length=1, max_length=MOST_VARIABLES)]
    """What the search may change."""
    evaluators: Annotated[dict[Name, EvaluatorSpec], Field(min_length=1, max_length=MOST_EVALUATORS)]
    """The functions and programs that measure a design."""
    formulas: Annotated[dict[Name, Text], Field(max_length=MOST_FORMULAS)] = Field(default_factory=dict)
    """Further outputs, as arithmetic on variables, outputs, `data` and other formulas."""
    data: Annotated[dict[Name, DataSpec], Field(max_length=MOST_FORMULAS)] = Field(default_factory=dict)
    """Fixed numbers for formulas, such as a measured curve."""
    objectives: Annotated[dict[str, ObjectiveSpec], Field(min_length=1, max_length=MOST_OBJECTIVES)]
    """The outputs to minimize or maximize."""
    constraints: dict[str, ConstraintSpec] = Field(default_factory=dict)
    """The limits that outputs must keep."""
    front_size: Annotated[Whole, Field(ge=1, le=1000)] | None = None
    """With several objectives: the most designs in the answer, spread evenly. By default the whole front."""
    algorithm: AlgorithmSpec = Field(default_factory=AlgorithmSpec)
    """The search method and its settings."""
    budget: Budget
    """What the run may spend."""
    stop: Stop = Field(default_factory=Stop)
    """When to end before the budget is spent."""
    workers: Workers | None = None
    """The most calls in flight; by default what the cluster holds."""
    mode: Annotated[Literal["async", "batch"], any_case(asynchronous="async")] = "async"
    """async keeps every worker busy; batch is repeatable for a seed and a batch_size."""
    batch_size: Workers = 8
    """The designs asked for at a time in batch mode."""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] | None = None
    """Seeds the search; by default one is drawn and recorded."""
    backend: Annotated[Literal["ray", "inline"], any_case()] = "ray"
    """inline runs everything in one process, without Ray."""
    surrogate_actors: Annotated[Whole, Field(ge=0, le=1000)] | None = None
    """Ray actors that fit models side by side; by default as many as pay."""
    warm_start: list[Any] = Field(default_factory=list)
    """Designs to start from: a CSV, Excel or JSON file, a run folder, a row, or a list of these."""
    tracking: Tracking | Literal[False] = Field(default_factory=Tracking)
    """Where MLflow records the run, or false."""

    _document: Document = PrivateAttr()
    _folder: Path = PrivateAttr()
    _problem_note: str | None = PrivateAttr(None)
    _notes: list[str] = PrivateAttr(default_factory=list)

    def __init__(self, /, **keys: Any) -> None:
        """Takes the keys of a study file, and raises InputError as `load_study` does."""
        self.__setstate__(self.from_document(Document.of(keys), Path.cwd()).__getstate__())

    # Without this mark, pydantic would send every validation through `__init__`.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @classmethod
    def from_document(cls, document: Document, folder: Path, expanded: bool = False) -> Self:
        """Validate. `expanded` says that the document already holds what its `problem` stands in for."""
        has_problem = document.data.get("problem") is not None
        note = expand_problem(document, folder) if has_problem and not expanded else None
        study = document.validate(cls)
        study._document, study._folder, study._problem_note = document, folder, note
        for name, spec in study.data.items():
            try:
                spec.read(folder)
            except InputError as error:
                raise study.fail(("data", name), str(error)) from None
        study._notes = check_references(study) + ([] if expanded else check_noise(study))
        return study

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any], folder: Path) -> Self:
        """The inverse of `stored`. It touches no file and imports none of the user's code."""
        return cls.from_document(Document.of(stored), Path(folder), expanded=True)

    def stored(self) -> dict[str, Any]:
        """Every key as JSON, in an order that matters, with `module:name` for a function or a class."""
        loose = {key: as_given(getattr(self, key)) for key in ("problem", "algorithm", "warm_start")}
        loose["algorithm"] = {"name": self.algorithm.name} | loose["algorithm"]
        keys = self.model_dump(mode="json", by_alias=True, exclude=set(loose)) | json_safe(loose)
        # Thousands of variables would each repeat the same defaults.
        keys["variables"] = {
            name: spec.model_dump(exclude_defaults=True) for name, spec in self.variables.items()
        }
        keys["data"] = {name: spec.numbers for name, spec in self.data.items()}
        return {key: keys[key] for key in type(self).model_fields}

    @property
    def folder(self) -> Path:
        """The absolute folder at which relative paths start."""
        return self._folder

    @property
    def path(self) -> Path | None:
        """The study's file, if it came from one."""
        return self._document.path and self._folder / self._document.path.name

    @property
    def notes(self) -> list[str]:
        """Lines that the user must see."""
        return [self._problem_note, *self._notes] if self._problem_note else list(self._notes)

    def note(self, line: str) -> None:
        """Add to `notes`."""
        if line not in self._notes:
            self._notes.append(line)

    def fail(self, keys: Keys, message: str) -> InputError:
        """An error about the value at `keys`, with its file and line."""
        return self._document.fail(keys, message)

    def middle_design(self) -> Design:
        """The valid design nearest to the middle of every range."""
        layout = Layout(self)
        space = layout.task.space
        return layout.design(space.from_unit(space.lower * 0 + 0.5))

    @field_validator("evaluators")
    @classmethod
    def _default_outputs(cls, evaluators: dict[str, EvaluatorSpec]) -> dict[str, EvaluatorSpec]:
        return {name: spec.with_default_output(name) for name, spec in evaluators.items()}

    @field_validator("warm_start", mode="before")
    @classmethod
    def _sources(cls, given: Any) -> Any:
        sources = []
        for index, source in enumerate(given if isinstance(given, list) else [given]):
            if hasattr(source, "columns") and hasattr(source, "to_dict"):
                sources += source.astype(object).where(source.notna(), None).to_dict("records")
            elif isinstance(source, str | dict) and source:
                sources.append(source)
            else:
                keys = (index,) if isinstance(given, list) else ()
                raise FieldError(keys, f"give a file, a run folder or a row of values, not {shown(source)}")
        return sources

    @field_validator("tracking", mode="before")
    @classmethod
    def _switch(cls, given: Any) -> Any:
        if isinstance(given, dict | Tracking):
            return given
        if str(given).lower() in ("false", "no", "off"):
            return False
        if str(given).lower() in ("true", "yes", "on"):
            return {}
        raise ValueError(f"write false, or {{uri: ..., experiment: ...}}, not {shown(given)}")

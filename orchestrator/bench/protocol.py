"""The keys of a protocol file: algorithms x problems x seeds."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BeforeValidator, ConfigDict, Field, field_validator, model_validator

from orchestrator.study.fields import MOST_WORKERS, Name, Number, Section, Whole, any_case
from orchestrator.study.reading.document import Document
from orchestrator.study.reading.error_messages import shown
from orchestrator.study.run_specs import Tracking

MOST_SEEDS = 1_000
MOST_ALGORITHMS = 50
MOST_PROBLEMS = 1_000
MOST_CALLS = 100_000_000
MOST_CHECKPOINTS = 1_000

Item = TypeVar("Item")
#: A list, or one value that stands for a list of one.
Several = Annotated[list[Item], BeforeValidator(lambda given: given if isinstance(given, list) else [given])]
Indicator = Annotated[
    Literal["best", "error", "igd", "igd_plus", "hypervolume"],
    any_case(**{"igd+": "igd_plus", "hv": "hypervolume"}),
]
Seed = Annotated[Whole, Field(ge=0, lt=2**63)]
Count = Annotated[Whole, Field(ge=1, le=MOST_CALLS)]


class Budget(Section):
    """What each run may spend. It ends when any one of these is used up."""

    calls: Count | None = None
    """Calls of all evaluators together, not counting those of cost 0."""
    cost: Annotated[Number, Field(gt=0)] | None = None
    """The summed cost of the calls."""
    designs: Count | None = None
    """The cost of this many fully evaluated designs."""

    @classmethod
    def _long_form(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise ValueError(f"write {{calls: 200}}, {{cost: 5000}} or {{designs: 300}}, not {shown(given)}")
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.calls is None and self.cost is None and self.designs is None:
            raise ValueError("give at least one of `calls`, `cost` and `designs`")
        return self


class _Entry(Section):
    model_config = ConfigDict(extra="allow")

    label: Name | None = None
    """What the tables call it."""

    @property
    def other_keys(self) -> dict[str, Any]:
        """The settings of an algorithm, or the parameters of a problem."""
        return {key: value for key, value in (self.model_extra or {}).items() if value is not None}

    @classmethod
    def _long_form(cls, given: Any) -> Any:
        return given if isinstance(given, dict) else {"name": given}


class AlgorithmEntry(_Entry):
    """A column. Any other key is one of the algorithm's settings."""

    name: Any
    """A built-in algorithm, nsga2, nsga3 or file.py:Class."""


class ProblemEntry(_Entry):
    """A row for each name and `n_var`. Any other key is one of the problem's parameters."""

    name: Annotated[Several[Any], Field(min_length=1)]
    n_var: Annotated[Several[Whole], Field(min_length=1)] | None = None
    budget: Budget | None = None
    indicator: Indicator | None = None
    reference_point: list[Number] | None = None
    """Where the hypervolume ends, in the objectives' units."""
    costs: dict[str, Annotated[Number, Field(ge=0)]] = Field(default_factory=dict)
    """The cost of a call, by evaluator; 1 for those left out."""
    settings: dict[str, Any] = Field(default_factory=dict)
    """Given to each algorithm that has the setting, unless its own entry sets it."""
    published: Several[Number | None] | None = None
    """A published mean for each row."""


class Protocol(Section):
    """A comparison of algorithms."""

    name: Name | None = None
    algorithms: Annotated[Several[AlgorithmEntry], Field(min_length=1, max_length=MOST_ALGORITHMS)]
    problems: Annotated[Several[ProblemEntry], Field(min_length=1, max_length=MOST_PROBLEMS)]
    seeds: list[Seed] = Field([1, 2, 3, 4, 5], min_length=1, max_length=MOST_SEEDS)
    """A list, or a count that stands for 1, 2 and so on."""
    budget: Budget | None = None
    indicator: Indicator | None = None
    score: Annotated[Literal["archive", "population"], any_case()] = "archive"
    """Whether every measured design is scored, or an algorithm's final population where it has one."""
    checkpoints: Annotated[Whole, Field(ge=1, le=MOST_CHECKPOINTS)] | None = None
    """How often a run is scored for its curve: by default 100 times, or 20 with several objectives."""
    workers: Annotated[Whole, Field(ge=1, le=MOST_WORKERS)] = 1
    """Calls in flight within each run, under a simulated clock."""
    mode: Annotated[Literal["async", "batch"], any_case()] = "async"
    data: str | None = None
    """The `data` of each problem that takes data and has none of its own."""
    published: Name = "published"
    """The heading of the column of published means."""
    backend: Annotated[Literal["ray", "inline"], any_case()] = "ray"
    tracking: Tracking | bool = True

    @field_validator("seeds", mode="before")
    @classmethod
    def _counted(cls, seeds: object) -> object:
        if isinstance(seeds, list):
            return seeds
        if isinstance(seeds, str) and seeds.strip().isdecimal():
            seeds = float(seeds)
        if (
            isinstance(seeds, bool)
            or not isinstance(seeds, int | float)
            or seeds not in range(1, MOST_SEEDS + 1)
        ):
            raise ValueError(
                f"must be a count from 1 to {MOST_SEEDS:,} or a list of seeds, not {shown(seeds)}"
            )
        return list(range(1, int(seeds) + 1))

    @field_validator("seeds")
    @classmethod
    def _distinct(cls, seeds: list[int]) -> list[int]:
        if repeated := [seed for seed in seeds if seeds.count(seed) > 1]:
            raise ValueError(f"the seed {repeated[0]} is repeated")
        return seeds


def read_protocol(
    source: str | os.PathLike[str] | Mapping[str, Any], overrides: Iterable[str] = ()
) -> tuple[Protocol, Document, Path]:
    """The protocol of a file or a mapping, the document for placing errors, and the folder of its paths."""
    document = Document.of(source) if isinstance(source, Mapping) else Document.read(source)
    document.override(overrides, {"algorithms": "name", "problems": "name"})
    folder = document.path.parent if document.path else Path()
    return document.validate(Protocol), document, folder.absolute()

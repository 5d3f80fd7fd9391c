"""Some outputs of a benchmark or a pymoo problem, as a function of a design."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from evaluators.call import Design

if TYPE_CHECKING:
    from evaluators.problems.base import Problem


@dataclass(frozen=True)
class ProblemFunction:
    """`columns` gives each output's place among f, g and h laid end to end."""

    problem: "Problem"
    columns: Mapping[str, int]

    def __call__(self, design: Design) -> dict[str, float]:
        x: list[Any] = [
            entry for value in design.values() for entry in (value if isinstance(value, list) else [value])
        ]
        values = [value for part in self.problem.evaluate(x) for value in part.tolist()]
        return {name: values[column] for name, column in self.columns.items()}


@dataclass(frozen=True)
class FromProblem:
    """Turns a user's problem, its class or a function that makes it into a `ProblemFunction`."""

    columns: Mapping[str, int]
    params: Mapping[str, Any] = field(default_factory=dict)

    def __call__(self, loaded: Any) -> ProblemFunction:
        from evaluators.pymoo_problems import as_problem

        return ProblemFunction(as_problem(loaded, self.params), self.columns)

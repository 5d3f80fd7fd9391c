"""Problems written variable by variable, as their sources print them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from evaluators.problems.base import Floats, Problem, Values

#: f, the list of g and the list of h; each entry is a number for one design, and (n,) for n designs.
Terms: TypeAlias = tuple[Any, Sequence[Any], Sequence[Any]]


@dataclass(frozen=True)
class Formula:
    """Runs `terms` on x (D,) or (D, n). One design then costs scalar arithmetic, far less than arrays do."""

    terms: Callable[[Floats], Terms]

    def __call__(self, x: Floats) -> Values:
        f, g, h = self.terms(x[0] if len(x) == 1 else x.T)
        values = np.array([f, *g, *h], dtype=float).reshape(1 + len(g) + len(h), len(x)).T
        return values[:, :1], values[:, 1 : 1 + len(g)], values[:, 1 + len(g) :]


def formula_problem(
    name: str,
    terms: Callable[[Floats], Terms],
    lower: Sequence[float],
    upper: Sequence[float],
    best_known: float | None,
    *,
    integers: tuple[int, ...] = (),
    choices: Mapping[int, tuple[float, ...]] | None = None,
    note: str | None = None,
) -> Problem:
    """A problem whose constraints are counted from its formula."""
    low, high = np.array(lower, dtype=float), np.array(upper, dtype=float)
    with np.errstate(all="ignore"):
        _, g, h = terms((low + high) / 2)
    return Problem(
        name,
        low,
        high,
        Formula(terms),
        n_ieq=len(g),
        n_eq=len(h),
        integers=integers,
        choices=choices or {},
        best_known=best_known,
        note=note,
    )

"""How much each variable moves an output, judged by a model of the measured designs."""

from dataclasses import dataclass

import numpy as np

from algorithms.arrays import Floats, Ints
from algorithms.space import Space
from algorithms.surrogates.gaussian_process import GaussianProcess
from orchestrator.report.drawing import drawable
from orchestrator.report.facts import thinned
from orchestrator.report.robust import in_bulk, rank_correlation, ranks

FEWEST_DESIGNS = 15
MOST_VARIABLES = 30
_MOST_FITTED, _MOST_SCREENED, _MOST_SCREENED_VALUES = 250, 5_000, 5_000_000
_HELD_OUT_ONE_IN, _BINS, _SAMPLES, _MOST_LABELS = 5, 4, 400, 12


@dataclass(frozen=True)
class Sensitivity:
    """`shares` (D,) sum to 1. `fit` is the model's rank correlation on designs that it had not seen."""

    shares: Floats
    fit: float


def sensitivity(space: Space, x: Floats, y: Floats) -> Sensitivity | None:
    """Total effects over the whole box, from designs x (n, D) with one output y (n,), NaN where unknown.

    T_i = E[(m(a) - m(a with entry i from b))^2] / 2 for random designs a, b and a Gaussian process m
    (Jansen's estimator). None if there are too few designs, or nothing varies.
    """
    y = drawable(y)
    rows = _spread(np.flatnonzero(in_bulk(y)), min(_MOST_SCREENED, _MOST_SCREENED_VALUES // space.dimension))
    if len(rows) < FEWEST_DESIGNS or np.ptp(y[rows]) == 0 or not space.free.any():
        return None
    unit, values = space.to_unit(x[rows]), (y[rows] - y[rows].min()) / np.ptp(y[rows])
    # The test designs take no part in choosing the variables either.
    is_tested = np.arange(len(rows)) % _HELD_OUT_ONE_IN == 2
    columns = _screened(space, unit[~is_tested], values[~is_tested])
    part, unit = Space([space.variables[column] for column in columns]), unit[:, columns]
    # A column for each of hundreds of labels would make the fit slow, so those stay one column.
    features = part.features if part.upper[part.label].max(initial=0) < _MOST_LABELS else np.asarray
    fitted, tested = (_spread(np.flatnonzero(side), _MOST_FITTED) for side in (~is_tested, is_tested))
    model = GaussianProcess(nugget="learnt")
    model.fit(features(unit[fitted]), values[fitted])

    rng = np.random.default_rng(0)
    first, second = (part.to_unit(part.latin_hypercube(_SAMPLES, rng)) for _ in range(2))
    at_first, effects = model.mean(features(first)), np.zeros(space.dimension)
    for place, column in enumerate(columns):
        mixed = np.where(np.arange(len(columns)) == place, second, first)
        effects[column] = np.mean((model.mean(features(mixed)) - at_first) ** 2)
    fit = rank_correlation(model.mean(features(unit[tested])), values[tested])
    return Sensitivity(effects / (effects.sum() or 1.0), fit)


def _spread(rows: Ints, most: int) -> Ints:
    """The first rows, which cover the box as an initial design does, and an even sample of the others."""
    return np.concatenate([rows[: most // 4], thinned(rows[most // 4 :], most - most // 4)])


def _screened(space: Space, unit: Floats, values: Floats) -> Ints:
    """The free columns, or those of them whose quarters differ most in the mean rank of the values."""
    free = np.flatnonzero(space.free)
    if len(free) <= MOST_VARIABLES:
        return free
    centred = ranks(values) - (len(values) + 1) / 2
    bins = np.minimum((unit[:, free] * _BINS).astype(int), _BINS - 1)
    explained = np.zeros(len(free))
    for number in range(_BINS):
        inside = bins == number
        explained += (centred @ inside) ** 2 / np.maximum(inside.sum(axis=0), 1)
    return free[np.sort(np.argsort(-explained)[:MOST_VARIABLES])]

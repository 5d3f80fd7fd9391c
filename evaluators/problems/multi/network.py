"""Sparse training of a classifier with one hidden layer (Tian et al., 2020): weights against errors."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from evaluators.problems import parameters
from evaluators.problems.base import Floats, Problem, Values
from evaluators.problems.multi import shapes
from evaluators.problems.multi.labelled_rows import read_labelled_rows

# The data set, and its rows and features.
_DATASETS = {
    "NN1": ("statlog_australian", (690, 14)),
    "NN2": ("climate", (540, 18)),
    "NN3": ("statlog_german", (1000, 24)),
    "NN4": ("sonar", (208, 60)),
}
NAMES = (*_DATASETS, "sparse_nn")
_TRAINING_SHARE = 0.8


@dataclass(frozen=True, eq=False)
class Network:
    """`inputs` (N, F + 1) start with a column of ones, and `targets` (N,) are 0 or 1.

    A design is each hidden unit's bias and F weights in turn, then the output's bias and `hidden` weights.
    """

    inputs: Floats
    targets: Floats
    hidden: int
    tune: bool

    def __call__(self, x: Floats) -> Values:
        f = np.empty((len(x), 2))
        for row, design in enumerate(x):
            weights = self.tuned(design) if self.tune else design
            wrong = (self._forward(weights)[1] >= 0.5) != self.targets
            f[row] = np.count_nonzero(weights) / len(weights), np.count_nonzero(wrong) / len(wrong)
        return shapes.unconstrained(f)

    def tuned(self, design: Floats) -> Floats:
        """The weights (D,) after one full-batch gradient step of size 1 on half the mean squared error."""
        units, output = self._forward(design)
        at_output = (output - self.targets) * output * (1 - output)
        at_units = at_output[:, None] * design[-self.hidden :] * (1 - units**2)
        gradient = np.concatenate([(at_units.T @ self.inputs).ravel(), [at_output.sum()], at_output @ units])
        weights: Floats = design - gradient / len(self.targets)
        return weights

    def _forward(self, weights: Floats) -> tuple[Floats, Floats]:
        first, second = weights[: -self.hidden - 1], weights[-self.hidden - 1 :]
        units = np.tanh(self.inputs @ first.reshape(self.hidden, -1).T)
        return units, 1 / (1 + np.exp(-second[0] - units @ second[1:]))


def build(
    name: str, *, data: object = None, dataset: object = None, hidden: object = 20, tune: object = True
) -> Problem:
    """`data` is a CSV file, or the folder of `dataset`.csv; `dataset` alone may be the file's path too."""
    units, tuning = parameters.whole("hidden", hidden, 1, 1000), parameters.flag("tune", tune)
    file = _find_file(name, data, dataset)
    features, targets = read_labelled_rows(file)
    variables = (features.shape[1] + 2) * units + 1
    if variables > parameters.MOST_VARIABLES:
        raise ValueError(
            f"the network has {variables} weights, past the limit of {parameters.MOST_VARIABLES}"
        )
    note = None
    if name in _DATASETS and features.shape != _DATASETS[name][1]:
        note = f"{file.name} does not have the size of {name}'s data set, {_DATASETS[name][0]}"
    constant = (features == features[0]).all(axis=0)
    standard = (features - features.mean(axis=0)) / np.where(constant, np.inf, features.std(axis=0, ddof=1))
    rows = math.ceil(_TRAINING_SHARE * len(features))
    network = Network(np.column_stack([np.ones(rows), standard[:rows]]), targets[:rows], units, tuning)
    bound = np.ones(variables)
    return Problem(name, -bound, bound, network, 2, sparse=tuple(range(variables)), note=note)


def _find_file(name: str, data: object, dataset: object) -> Path:
    usual = _DATASETS[name][0] if name in _DATASETS else None
    if data is None and dataset is None:
        wanted = f"{usual}.csv or its folder" if usual else "a CSV file with the class in its last column"
        raise ValueError(f"needs `data`, the path of {wanted}")
    place = Path() if data is None else parameters.path("data", data)
    if not place.is_dir():
        return place
    if dataset is None and usual is None:
        raise ValueError(f"{place} is a folder: give a CSV file as `data`, or its name as `dataset`")
    file = place / parameters.path("dataset", usual if dataset is None else dataset)
    return file if file.suffix or file.is_file() else Path(f"{file}.csv")

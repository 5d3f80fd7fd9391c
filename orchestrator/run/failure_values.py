"""Finds an evaluator's `failure_values` among values that were measured earlier."""

import numpy as np

from algorithms.arrays import Floats, Mask
from orchestrator.study import Layout, Study


def failure_mask(y: Floats, study: Study, layout: Layout) -> Mask:
    """Which of the outputs y (n, K) have a value that means failure, (n, K)."""
    mask = np.zeros(y.shape, dtype=bool)
    for evaluator, spec in study.evaluators.items():
        for name, values in spec.failures.by_output.items():
            columns = layout.outputs.of_evaluator[evaluator][name].columns
            mask[:, columns] = np.isin(y[:, columns], list(values))
    return mask


def first_failure(y: Floats, mask: Mask, layout: Layout) -> str:
    """The first value that the mask marks, as `stress = -999`."""
    row, column = np.argwhere(mask)[0]
    return f"{layout.output_names[column]} = {y[row, column]:.15g}"

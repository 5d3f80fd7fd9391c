"""The figures of the page on adaptive constraint evaluation."""

import math

import numpy as np
import pytest

from benchmarks import delay_experiment
from benchmarks.papers import adaptive_constraints as figures
from orchestrator.bench.plan import plan_bench
from orchestrator.bench.running import run_bench


def test_a_ratio_is_a_geometric_mean_over_the_problems_that_every_run_has_a_figure_for():
    ours = {"p": np.array([2.0, 2.0]), "q": np.array([1.0, 64.0]), "r": np.array([1.0, math.inf])}
    assert figures.ratio(ours, dict.fromkeys("pqr", np.ones(2))) == "4 (1.41 to 11.3) on 2"


def test_the_claims_of_a_real_bench(tmp_path):
    overrides = ["seeds=4", "budget.designs=30", "backend=inline", "tracking=false"]
    run_bench(plan_bench(figures.PROTOCOL, overrides), tmp_path, only=["g24 d-sa-c2ode", "g24 c2ode"])
    errors, pairs = figures.claims(tmp_path, overrides)
    assert errors[0] == ["problem", "d-sa-c2ode", "c2ode"]
    assert [(row[:2], row[-1]) for row in pairs[1:]] == [(["d-sa-c2ode", "c2ode"], "1 / 0 / 0")]


@pytest.mark.slow
def test_a_delay_on_ray_is_paid_for_each_call():
    result = delay_experiment.study_on_ray("g24", 0.2, 1, "d-sa-c2ode", calls=30)
    assert result.seconds > 0.2 * sum(result.calls.values()) > 5

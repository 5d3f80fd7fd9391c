from pathlib import Path

import numpy as np
import pytest

from evaluators import problems
from orchestrator.study import load_study
from tests.support.studies import run

DEMO = Path(__file__).parents[2] / "examples" / "car_side_impact.yaml"


@pytest.mark.slow
def test_it_is_the_published_problem_under_its_real_names_and_is_solved(tmp_path):
    problem = problems.get("car_side_impact")
    at_once = ["evaluators.weight_kg.delay=null", "backend=inline", "tracking=false", "workers=1"]
    at_once += [f"evaluators.{name}.delay=null" for name in load_study(DEMO).constraints]
    result, record = run(DEMO, tmp_path / "run", overrides=at_once)
    task, measured = record.layout.task, ~np.isnan(record.y[:, 1:])
    assert (task.space.lower.tolist(), task.space.upper.tolist()) == (
        problem.lower.tolist(),
        problem.upper.tolist(),
    )
    np.testing.assert_allclose(
        task.excess(record.y)[measured], problem.evaluate(record.x)[1][measured], atol=1e-12
    )
    assert result.feasible and result.stop_reason == "converged" and result.cost < 350
    assert result.best[0].outputs["weight_kg"] < 1.02 * problem.best_known

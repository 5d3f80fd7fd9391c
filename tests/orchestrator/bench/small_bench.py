"""A protocol that runs in a moment."""

from orchestrator.bench.plan import plan_bench

SMALL = {
    "name": "small",
    "algorithms": ["random", {"name": "nsga2", "population": 8, "label": "nsga2"}],
    "problems": [{"name": "IMF1", "n_var": 3}],
    "budget": {"calls": 21},
    "seeds": 2,
    "backend": "inline",
    "tracking": False,
}


def small_plan(**keys):
    return plan_bench(SMALL | keys)

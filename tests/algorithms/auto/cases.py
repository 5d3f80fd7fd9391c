"""Small tasks for `auto`, and a run of one under a simulated clock."""

import numpy as np

from algorithms.history import Allowance, History
from algorithms.space import Space, Variable
from algorithms.surrogates.forecast import Forecast, WarpedNormal
from algorithms.task import Constraint, Objective, Source, Task
from orchestrator.bench.simulation import simulate

#: The least objective of `bowl` that keeps its constraint.
BOWL_OPTIMUM = 1 + 0.3**2 / 3


def task_of(variables=3, costs=(1, 1), constraints=None, sources=None):
    """An objective and constraints of at most 0, an evaluator each."""
    if isinstance(variables, int):
        variables = [Variable(0.0, 1.0)] * variables
    sources = sources or tuple(Source((k,), cost) for k, cost in enumerate(costs))
    count = sum(len(source.outputs) for source in sources)
    limits = constraints or tuple(Constraint(k, high=0.0) for k in range(1, count))
    return Task(Space(variables), sources, (Objective(0),), limits)


def bowl(x):
    return np.array([1 + ((x - 0.3) ** 2).sum(), 1.2 - x.sum()])


def forecast(mean, error):
    """Of one design (K,) or of several (m, K), with every output modelled and none warped."""
    mean, error = np.atleast_2d(mean, error)
    width = np.full(mean.shape[1], 1e6)
    return Forecast(
        WarpedNormal(mean / width, error / width, 0 * width, width), width > 0, np.zeros(len(mean))
    )


def run(task, outputs, *, seed=1, workers=1, calls=np.inf, cost=np.inf, **options):
    return simulate(task, outputs, "auto", Allowance(calls, cost, None, workers), seed=seed, **options)


def answer(history):
    """The best design, which must be feasible and fully measured."""
    (best,) = history.task.best(history.y)
    assert history.task.feasible(history.y[best])
    return history.x[best]


def history_of(task, outputs, designs, workers=1):
    history = History(task, Allowance(workers=workers))
    for x in designs:
        history.add_measured(x, outputs(x))
    return history


def drive(search, outputs, requests=np.inf):
    """Make a search's calls one request at a time; returns the orders."""
    made = []
    while len(made) < requests and (orders := search.ask(requests=1)):
        for order in orders:
            y = outputs(search.history.x[order.design].copy())
            for e in order.evaluators:
                search.tell(order.design, e, y[list(search.history.task.evaluators[e].outputs)].tolist())
        made += orders
    return made

"""Small searches for the tests of the four algorithms."""

from itertools import groupby

import numpy as np

from algorithms import registry
from algorithms.history import Allowance
from algorithms.search import Search
from algorithms.space import Space, Variable
from algorithms.task import Objective, Source, Task

QUICK = {
    "adsapso": {"generations": 5},
    "cdnnea": {"training_steps": 20, "generations": 2, "passes": 4, "population": 12},
    "maoea-egng": {"insertion_interval": 5},
    "smaofa": {},
}


def task_of(variables=(Variable(-1, 1),) * 6, objectives=(Objective(0), Objective(1))):  # noqa: B008
    return Task(Space(variables), (Source(tuple(range(len(objectives)))),), objectives)


def bowls(x):
    """Two objectives whose front is 0 <= x_0 <= 1 with every other variable 0."""
    return np.array([x[0] ** 2, (x[0] - 1) ** 2]) + np.square(x[1:]).sum()


def start(name, calls, task=None, workers=1, seed=0, **settings):
    method = registry.get(name)
    chosen = method.settings_type(**QUICK[name] | settings)
    return Search(task or task_of(), method, chosen, seed, Allowance(calls=calls, workers=workers))


def advance(search, requests=None, outputs=bowls):
    """Make requests one at a time, to the end by default, and return their orders."""
    orders = []
    while len(orders) != requests and (asked := search.ask(requests=1)):
        (order,) = asked
        orders.append(order)
        for evaluator in order.evaluators:
            y = outputs(search.history.x[order.design])[
                list(search.history.task.evaluators[evaluator].outputs)
            ]
            search.tell(order.design, evaluator, y.tolist() if np.isfinite(y).all() else None)
    return orders


def phases(orders):
    """Each run of equal reasons, with its length."""
    return [(reason, len(list(run))) for reason, run in groupby(order.reason for order in orders)]


def record_fits(search):
    """The list to which each later fit adds its (x, y)."""
    fits, fitter = [], search.surrogates.fitter
    search.surrogates.fitter = lambda models, data: fits.extend(data.values()) or fitter(models, data)
    return fits

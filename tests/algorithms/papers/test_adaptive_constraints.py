import math
import pickle

import numpy as np
import pytest

from algorithms import registry
from algorithms.history import Allowance, History
from algorithms.operators.constraint_handling import feasibility_order
from algorithms.papers.adaptive_constraints.models import OutputModels
from algorithms.search import Order, Search
from algorithms.space import Space, Variable
from algorithms.surrogate_bank import SurrogateBank, fit_here
from algorithms.task import Constraint, Objective, Source, Task
from evaluators import problems
from orchestrator.bench.simulation import problem_outputs, problem_task, simulate

ADAPTIVE = ["d-sa-c2ode", "d-gpeme-ch"]
PRESCREENING = [*ADAPTIVE, "sa-c2ode", "gpeme-ch"]
SEPARATE = (Source((0,)), Source((1,)), Source((2,)))
SQUARE = Space([Variable(0, 1)] * 2)


def task_of(sources=SEPARATE):
    return Task(SQUARE, sources, (Objective(0),), (Constraint(1, high=0), Constraint(2, high=0)))


def corner(x):
    """The first constraint holds on 8 % of the square, the second on 90 %. The least f is 1.28."""
    return np.array([x @ x, 1.6 - x.sum(), 0.1 - x[0]])


def search_of(name, calls=900, task=None, **settings):
    method = registry.get(name)
    return Search(task or task_of(), method, method.settings_type(**settings), 0, Allowance(calls=calls))


def warm(search, outputs=corner, count=20):
    for x in SQUARE.latin_hypercube(count, np.random.default_rng(5)):
        search.add_measured(x, outputs(x))
    return search


def advance(search, count=math.inf, outputs=corner):
    """Work through orders one at a time, and return them."""
    orders = []
    while len(orders) < count and (asked := search.ask(requests=1)):
        orders += asked
        for evaluator in asked[0].evaluators:
            columns = list(search.history.task.evaluators[evaluator].outputs)
            search.tell(asked[0].design, evaluator, outputs(search.history.x[asked[0].design])[columns])
    return orders


def best_value(history):
    best = history.y[history.task.best(history.y)[0]]
    return best[0] if history.task.feasible(best) else math.inf


def has_converged(history):
    """Whether the last complete designs gather at the optimum of `corner`. Random ones lie 0.55 from it."""
    return np.median(np.linalg.norm(history.x[history.complete][-30:] - 0.8, axis=1)) < 0.25


@pytest.mark.parametrize("name", ADAPTIVE)
def test_gap_partial_steps_call_the_scarce_constraint_and_a_completion_calls_the_rest(name):
    orders = advance(warm(search_of(name, initial=20)), 22)
    cycle = [("scarce constraint", (1,))] * 10 + [("completion", (0, 2))]
    assert [(order.reason, order.evaluators) for order in orders] == 2 * cycle
    assert orders[10].design in [order.design for order in orders[:10]]


@pytest.mark.parametrize(("satisfied", "reason"), [(4, "scarce constraint"), (5, "completion")])
def test_a_constraint_is_scarce_below_half_of_the_population(satisfied, reason):
    def outputs(x):
        return np.array([x @ x, x[0] - satisfied / 20, -1.0])

    (order,) = advance(warm(search_of("d-sa-c2ode", initial=20, population=10), outputs), 1, outputs)
    assert order.reason == reason


def test_partial_steps_are_free_once_the_population_is_feasible():
    search = warm(search_of("d-sa-c2ode", initial=20, threshold=0.0))
    assert [(order.reason, order.evaluators) for order in advance(search, 3)] == [
        ("completion", (0, 1, 2))
    ] * 3
    assert len(search.history) == 23


def test_completion_takes_the_best_adaptive_penalty_and_prefers_measured_values():
    def outputs(x):
        return np.array([x[0], 0.5 - x[1], -1.0])

    search = warm(search_of("d-gpeme-ch", calls=2, initial=20), outputs)
    # f' = 0, 1/8, 1/2, 1 and v = 1/2, 1/20, 0, 0 with r = 1/2 give 0.75, 0.22, 0.5 and 1.
    for f, excess in [(0.1, 1.0), (0.2, 0.1), (0.5, -1.0), (0.9, -1.0)]:
        search.add_measured(np.array([f, 0.9]), np.array([np.nan, excess, np.nan]))
    assert [(order.design, order.evaluators) for order in advance(search, outputs=outputs)] == [(21, (0, 2))]


@pytest.mark.parametrize("name", ["sa-c2ode", "gpeme-ch"])
def test_the_ablations_evaluate_every_child_in_full(name):
    assert {order.evaluators for order in advance(warm(search_of(name, initial=20)), 12)} == {(0, 1, 2)}


def test_of_three_trials_the_best_by_feasibility_meets_the_others_by_penalty(monkeypatch):
    def outputs(x):
        return np.array([x[0], 0.5 - x[1], -1.0])

    search = warm(search_of("sa-c2ode", initial=20, population=5), outputs)
    # The trial (0, 0.499) has the best penalty of all, but loses to a feasible sibling.
    trials = np.tile([0.9, 0.1], (5, 3, 1))
    trials[0] = [0.0, 0.499], [0.7, 0.9], [0.6, 0.9]
    trials[1, 1] = 0.2, 0.49
    monkeypatch.setattr(search.algorithm, "_breed", lambda *_: trials)
    assert search.ask(requests=1)[0].x == pytest.approx((0.2, 0.49))


@pytest.mark.parametrize(("learn", "rows"), [(False, [15, 15, 15]), (True, [15, 25, 15])])
def test_models_train_through_the_bank_on_the_best_complete_designs(learn, rows):
    search, seen = warm(search_of("d-sa-c2ode", initial=20, training=15, learn_from_partial=learn)), []
    search.surrogates.fitter = lambda models, data: seen.append(data) or fit_here(models, data)
    advance(search, 11)
    latest = {key: y for data in seen for key, (_, y) in data.items()}
    assert [len(y) for y in latest.values()] == rows
    assert len(seen) == (11 if learn else 1)
    violation = search.history.task.violation(search.history.y[:20])
    assert set(latest["output 0"]) == set(search.history.y[np.argsort(violation)[:15], 0])


@pytest.mark.parametrize(
    ("omega", "excess"),
    [(2, [[2, 3, 0], [0.5, 3, 6]]), (0, [[3, 4, 0], [0.5, 4, 6]]), (-4, [[5, 6, 1], [0.5, 6, 6]])],
)
def test_bounds_lean_towards_a_better_objective_and_by_their_sign_towards_feasibility(omega, excess):
    class Fixed:
        lengths = np.ones(2)

        def mean(self, x):
            return np.full(len(x), 10.0)

        def predict(self, x):
            return self.mean(x), np.full(len(x), 0.5)

    limits = (Constraint(1, high=7), Constraint(2, low=14), Constraint(0, 9, 11))
    history, bank = (
        History(Task(SQUARE, SEPARATE, (Objective(0, True),), limits), Allowance()),
        SurrogateBank(),
    )
    models = OutputModels(history, bank, confidence=2, constraint_confidence=omega)
    for output in range(3):
        bank[f"output {output}"] = Fixed()
    forecast = models.forecast(np.zeros((2, 2)), np.array([[np.nan] * 3, [3.0, 7.5, np.nan]]))
    assert forecast.objective.tolist() == [-11, -3]
    assert forecast.excess.tolist() == excess


def test_rivals_that_drop_out_early_leave_each_contest_its_winner():
    def outputs(x):
        return np.array([np.sin(4 * x[0]) + x[1], np.cos(5 * x[1]) + x[0] ** 3, x[0] - 0.6])

    search = warm(search_of("sa-c2ode"), outputs)
    models = OutputModels(search.history, SurrogateBank(), confidence=2, constraint_confidence=2)
    models.train(np.arange(20), np.empty(0, dtype=int))
    x = np.random.default_rng(0).random((200, 2))
    full, quick = models.forecast(x), models.forecast(x, rivals=4)
    winners = [
        feasibility_order(each.objective.reshape(-1, 4), each.excess.sum(axis=1).reshape(-1, 4))[:, 0]
        for each in (full, quick)
    ]
    feasible = ~full.excess.any(axis=1).reshape(-1, 4)
    lost = (feasible.any(axis=1, keepdims=True) & ~feasible).ravel()
    assert 0 < feasible.any(axis=1).mean() < 1
    assert np.array_equal(*winners)
    assert np.array_equal(np.isnan(quick.objective), lost)
    assert quick.mean[~lost] == pytest.approx(full.mean[~lost])


@pytest.mark.parametrize("index", range(3))
def test_one_operator_gives_only_its_own_trial(index):
    operator = ["current-to-rand", "rand-to-best", "current-to-best"][index]
    members, scores = SQUARE.uniform(6, np.random.default_rng(0)), np.arange(6.0)
    every, one = (
        search_of("sa-c2ode", operator=name).algorithm._breed(members, np.arange(6), scores, scores)
        for name in (None, operator)
    )
    assert np.array_equal(one, every[:, [index]])


@pytest.mark.parametrize("name", PRESCREENING)
def test_predictions_are_reported_and_never_stored(name):
    search = search_of(name, initial=12)
    orders = advance(search, 14)
    assert [order.expected is None for order in orders] == [True] * 12 + [False] * 2
    assert orders[-1].expected == pytest.approx(corner(np.array(orders[-1].x)))
    assert np.array_equal(np.isnan(search.history.y), search.history.attempts == 0)


@pytest.mark.parametrize("name", [*PRESCREENING, "c2ode"])
@pytest.mark.parametrize("workers", [1, 24])
@pytest.mark.parametrize(
    "sources",
    [
        (Source((0, 1, 2), 2.5),),
        (Source((0,), 7), Source((1, 2), 0)),
        (Source((0,), 3, needs=(3,)), Source((1,), 0.1, needs=(3,)), Source((2,)), Source((), 2)),
    ],
    ids=["one evaluator", "free constraints", "a prerequisite"],
)
def test_the_budget_goes_to_the_last_whole_design_with_the_workers_busy(name, workers, sources):
    task = task_of(sources)
    whole = task.costs.sum()
    run = simulate(task, corner, name, Allowance(cost=100.5 * whole, workers=workers))
    assert run.stop_reason == "budget"
    assert 99.5 * whole < run.history.spent_cost <= 100.5 * whole + 1e-9
    assert len(np.unique(run.history.x, axis=0)) == len(run.history)
    # C2oDE has no surrogate, and needs far more designs than these to beat random search.
    if name != "c2ode":
        assert best_value(run.history) < 1.3
        assert has_converged(run.history)
    assert run.calls[-1][3] <= len(run.calls) / workers + 4


@pytest.mark.parametrize("name", [*PRESCREENING, "c2ode"])
def test_a_rebuilt_search_and_a_pickled_one_carry_on_under_a_raised_budget(name):
    settings = {"population": 10} | ({} if name == "c2ode" else {"initial": 15})
    first = search_of(name, calls=150, **settings)
    orders, rebuilt = advance(first), search_of(name, calls=400, **settings)
    for order in orders:
        rebuilt.restore(Order(order.design, order.evaluators, order.reason, order.x))
        for evaluator in order.evaluators:
            rebuilt.tell(order.design, evaluator, [first.history.y[order.design, evaluator]])
    before, copy = best_value(first.history), pickle.loads(pickle.dumps(first))
    first.history.allowance = copy.history.allowance = Allowance(calls=400)
    assert advance(first) == advance(copy)
    assert "initial design" not in {order.reason for order in advance(rebuilt)}
    for search in (first, rebuilt):
        assert search.history.spent_calls >= 398
        assert best_value(search.history) < min(before, 1.35)
        assert has_converged(search.history)


@pytest.mark.parametrize("name", PRESCREENING)
def test_a_region_that_fails_does_not_swallow_the_budget(name):
    def outputs(x):
        return np.array([np.nan if x[0] < 0.3 else np.sin(x.sum() / 2), -1.0, -1.0])

    history = simulate(task_of(), outputs, name, Allowance(calls=240)).history
    assert history.complete[24:].mean() > 0.4
    assert best_value(history) < np.sin(0.17)


def test_a_time_budget_leaves_most_of_the_time_to_the_search():
    run = simulate(task_of(), corner, "sa-c2ode", Allowance(), seconds=240)
    assert run.search.algorithm.notes == ["The initial design is cut from 300 to 24 to fit the time budget."]
    assert best_value(run.history) < 1.35
    assert has_converged(run.history)


def test_on_g07_constraints_are_called_unequally_and_c2ode_is_beaten():
    problem = problems.get("g07")
    task, outputs, budget = problem_task(problem), problem_outputs(problem), Allowance(calls=250 * 9)
    for seed in range(2):
        ours, plain = (
            simulate(task, outputs, name, budget, seed=seed).history for name in ("d-sa-c2ode", "c2ode")
        )
        assert ours.calls[1:].max() > 1.5 * ours.calls[1:].min()
        assert len(set(plain.calls)) == 1
        assert best_value(ours) < best_value(plain)

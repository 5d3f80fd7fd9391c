"""Each kind of problem that the search has a part for."""

import pickle
import tracemalloc

import numpy as np
import pytest

import orchestrator
from algorithms.auto.search import Auto
from algorithms.auto.settings import AutoSettings
from algorithms.history import Allowance
from algorithms.search import Search
from algorithms.space import Variable
from algorithms.task import Objective
from evaluators import problems
from orchestrator.analysis.summary import summary_lines
from orchestrator.storage.reader import RunRecord
from tests.algorithms.auto.multi.runs import (
    BOWLS,
    CURVE,
    answer,
    centre,
    curve,
    distance,
    make_task,
    search,
    shifted,
    two_bowls,
)
from tests.support.studies import plain_study


def fresh(task, calls):
    return Search(task, Auto, AutoSettings(), 1, Allowance(calls=calls))


def step(running, function):
    (order,) = running.ask(calls=1)
    running.tell(order.design, 0, function(np.array(order.x)).tolist())
    return order.x


def test_a_few_sequential_designs_cover_a_front():
    assert distance(search(make_task(4), two_bowls, 30), two_bowls, BOWLS) < 0.04


@pytest.mark.parametrize(("workers", "batch"), [(1, False), (8, False), (25, True)])
def test_many_variables_converge_to_an_inner_point_however_calls_overlap(workers, batch):
    rng = np.random.default_rng(0)
    run = search(make_task(50), shifted, 400, workers, batch=batch, duration=lambda _: rng.uniform(0.2, 2))
    assert distance(run, shifted, CURVE) < (0.02 if workers == 1 else 0.15)
    assert len(np.unique(run.history.x, axis=0)) == 400


def test_variables_that_all_trade_off_are_balanced():
    assert distance(search(make_task(120), two_bowls, 700), two_bowls, BOWLS) < 0.025


def test_a_pareto_set_that_runs_across_the_box_is_followed():
    linked = curve(lambda x: 3 * ((x[1:] - 0.2 - x[0] * 0.7 * centre(len(x) - 1)) ** 2).sum())
    assert distance(search(make_task(30), linked, 700), linked, CURVE) < 0.05


def test_sparse_variables_end_exactly_at_zero():
    def sparse(x):
        return np.array([x[0], (1 - x[0]) ** 2]) + ((x[1:4] - 1) ** 2).sum() + np.sqrt(np.abs(x[4:])).sum()

    run = search(make_task([Variable(0, 1)] + [Variable(-1, 2, sparse=True)] * 60), sparse, 500)
    assert distance(run, sparse, CURVE) < 0.03
    assert np.median(np.count_nonzero(answer(run), axis=1)) == 4


def test_labels_integers_and_log_variables_find_their_best_values():
    kinds = [Variable(0, 4, "label"), Variable(0, 9, "int"), Variable(1e-4, 1, log=True)]
    kinds.append(Variable(1, 8, "ordered", levels=(1, 2, 4, 8)))

    def gap(x):
        label, whole, small, level = x[1:].reshape(-1, 4).T
        return ((label != 2) + np.abs(whole - 6) / 5 + (np.log10(small) + 3) ** 2 / 4 + (level != 4)).sum()

    assert (
        distance(search(make_task([Variable(0, 1), *kinds * 4]), curve(gap), 350), curve(gap), CURVE) < 0.03
    )


@pytest.mark.parametrize(("variables", "budget"), [(4, 30), (30, 300)])
def test_thresholds_focus_the_search_also_on_an_objective_to_maximise(variables, budget):
    objectives = [Objective(0, threshold=0.3), Objective(1, maximize=True, threshold=-0.8)]
    run = search(make_task(variables, objectives), lambda x: shifted(x) * [1, -1], budget)
    late = run.history.y[-budget // 3 :]
    assert np.mean((late[:, 0] <= 0.3) & (late[:, 1] >= -0.8)) > 0.6
    assert distance(run, shifted, CURVE[(CURVE <= [0.3, 0.8]).all(axis=1)]) < 0.02


def test_thresholds_that_nothing_meets_lead_to_the_nearest_part_of_the_front():
    objectives = [Objective(0, threshold=-0.1), Objective(1, threshold=0.6)]
    run = search(make_task(20, objectives), shifted, 250)
    assert distance(run, shifted, CURVE[20:25]) < 0.1


@pytest.mark.slow
def test_fifteen_objectives_converge():
    problem = problems.get("DTLZ2", n_obj=15, n_var=50)
    run = search(make_task(50, 15), lambda x: problem.evaluate(x)[0], 400)
    radii = np.linalg.norm(run.history.y, axis=1)
    assert np.median(radii[:10]) > 3
    assert (radii < 1.05).sum() > 30


def test_a_long_history_of_many_objectives_is_taken_up_in_bounded_memory():
    rng, running = np.random.default_rng(0), fresh(make_task(8, 8), 100_000)
    for x in rng.random((12_000, 8)):
        running.add_measured(x, x / x.sum())
    tracemalloc.start()
    try:
        asked = [step(running, lambda x: (x + 1e-9) / (x + 1e-9).sum()) for _ in range(45)]
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
    assert len(set(asked)) == 45


def test_a_pickled_search_goes_on_exactly_and_a_rebuilt_one_from_its_front():
    running = fresh(make_task(20), 400)
    for _ in range(150):
        step(running, shifted)
    copy, rebuilt = pickle.loads(pickle.dumps(running)), fresh(make_task(20), 250)
    for x, y in zip(running.history.x, running.history.y, strict=True):
        rebuilt.add_measured(x, y)
    assert [step(copy, shifted) for _ in range(20)] == [step(running, shifted) for _ in range(20)]
    gaps = [shifted(np.array(x))[0] - x[0] for x in (step(rebuilt, shifted) for _ in range(20))]
    assert np.median(gaps) < 0.2


def test_the_result_of_a_study_marks_one_knee(tmp_path):
    def goals(design):
        return {
            "f": abs(design["x"]) + design["y"] ** 2,
            "g": max(0.2 - design["x"], 1 - 5 * design["x"]) + 1,
        }

    evaluators = {"goals": {"python": goals, "outputs": ["f", "g"]}}
    objectives = dict.fromkeys("fg", "minimize")
    variables = {"x": {"low": 0, "high": 1}, "y": {"low": -1, "high": 1}}
    study = plain_study(variables=variables, evaluators=evaluators, objectives=objectives, algorithm="auto")
    result = orchestrator.optimize(study | {"budget": {"calls": 30}}, out=tmp_path / "run")
    (knee,) = (solution for solution in result.best if solution.knee)
    assert knee.variables["x"] == pytest.approx(0.2, abs=0.07)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_threshold_far_beyond_the_first_designs_is_reached_along_a_limit(seed):
    def tube(x):
        area, stiffness = x[0] * x[1], x[0] ** 3 * x[1] / x[2] ** 3
        return [area * x[2], np.sqrt(stiffness), x[0] - 4 * x[1]]

    variables = [Variable(0.2, 1), Variable(0.1, 0.8), Variable(0.8, 1.2)]
    task = make_task(variables, [Objective(0), Objective(1, maximize=True, threshold=1.1)], 1)
    y = search(task, tube, 20, seed=seed).history.y
    assert (task.feasible(y) & (y[:, 1] >= 1.1)).sum() >= 3


def test_a_short_answer_is_listed_and_says_when_it_misses_a_threshold(tmp_path):
    evaluators = {"goals": {"python": lambda d: {"f": d["x"], "g": d["x"]}, "outputs": ["f", "g"]}}
    objectives = {"f": "minimize", "g": {"goal": "maximize", "threshold": 2}}
    study = plain_study(variables={"x": {"low": 0, "high": 1}}, evaluators=evaluators, objectives=objectives)
    result = orchestrator.optimize(study | {"budget": {"calls": 30}, "front_size": 3}, out=tmp_path / "run")
    assert min(solution.outputs["g"] for solution in result.best) > 0.7
    text = "\n".join(summary_lines(RunRecord(tmp_path / "run"), result))
    assert "No design found meets the thresholds, which are on g." in text
    assert "the distance from the thresholds" in text
    assert all(f"design {solution.design} " in text for solution in result.best)


@pytest.mark.slow
def test_designs_that_were_wrongly_predicted_to_pass_do_not_keep_others_out_of_a_short_answer(tmp_path):
    def goals(d):
        a, b = (d["x"] + 0.5) ** 2 + d["y"] ** 2, (d["x"] - 0.5) ** 2 + d["y"] ** 2 + d["z"] ** 2
        return {"a": a + d["t"] * d["x"], "b": b, "c": d["y"] + d["t"] * d["x"]}

    study = plain_study(
        variables={name: {"low": -1, "high": 1} for name in "xyz"},
        evaluators={"goals": {"python": goals, "outputs": list("abc"), "cases": {"t": [-0.1, 0, 0.1]}}},
        objectives=dict.fromkeys("ab", "minimize"),
        constraints={"c": {"max": -0.1}},
        algorithm="auto",
    )
    result = orchestrator.optimize(study | {"budget": {"calls": 150}, "front_size": 4}, out=tmp_path / "run")
    assert len(result.best) == 4
    assert np.ptp([solution.variables["x"] for solution in result.best]) > 0.7

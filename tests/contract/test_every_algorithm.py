"""What holds for every built-in algorithm that accepts the study."""

import json
import math
import random
from collections import Counter

import numpy as np
import pytest

import orchestrator
from algorithms import registry
from orchestrator import InputError, RunError
from orchestrator.analysis.summary import summary_lines
from orchestrator.storage.reader import RunRecord
from tests.contract.cases import CASES, CONSTRAINED, WITH_OBJECTIVES
from tests.support.studies import history, run


@pytest.fixture(params=CASES, ids=str)
def case(request):
    return request.param


@pytest.fixture(params=CONSTRAINED, ids=str)
def constrained(request):
    return request.param


def checked(study, folder, **options):
    result, record = run(study, folder, **options)
    assert [text for _, text in record.notes if "rebuilt" in text] == [], "the algorithm raised"
    assert not record.pending
    return result, record


def distinct(record):
    searched = record.x[~record.imported]
    return len(np.unique(searched, axis=0)) == len(searched)


def test_every_name_is_covered():
    assert {case.name for case in CASES} == set(registry.NAMES)


def test_one_evaluator_with_several_outputs_runs_and_is_charged_once_a_design(case, tmp_path):
    seen = Counter()

    def solver(design):
        seen[design["x"], design["y"]] += 1
        return case.goals(design) | {"a": design["x"] - 0.8, "b": -0.7 - design["y"]}

    evaluator = {"python": solver, "outputs": [*case.objectives, "a", "b"], "cost": 2.5}
    constraints = {"a": {"max": 0}, "b": {"max": 0}} if case.takes_constraints else {}
    study = case.study(evaluators={"solver": evaluator}, constraints=constraints, budget={"cost": 75})
    result, _ = checked(study, tmp_path)
    assert set(seen.values()) == {1}
    assert (len(seen), result.calls, result.cost) == (30, {"solver": 30}, 75)


@pytest.mark.parametrize("workers", [1, 6])
def test_calls_counted_by_the_user_are_those_reported_and_stay_in_budget(constrained, workers, tmp_path):
    made = []

    def counting(name, function):
        return lambda design: made.append(name) or function(design)

    study = constrained.with_constraint(budget={"calls": 61}, workers=workers)
    for name, evaluator in study["evaluators"].items():
        evaluator["python"] = counting(name, evaluator["python"])
    _, record = checked(study, tmp_path)
    stored = json.loads((tmp_path / "result.json").read_text())
    assert stored["calls"] == Counter(made)
    assert 60 <= len(made) <= 61
    assert (stored["stop_reason"], stored["feasible"]) == ("budget", True)
    assert distinct(record)


def test_a_better_objective_whose_constraint_is_unknown_is_not_the_best(constrained, tmp_path):
    goals = ",".join(constrained.objectives)
    (tmp_path / "old.csv").write_text(f"x,y,{goals},g\n-0.9,-0.9,{'-99,' * len(constrained.objectives)}\n")
    study = constrained.with_constraint(warm_start=str(tmp_path / "old.csv"))
    result, record = checked(study, tmp_path / "run")
    assert result.best
    assert all(solution.design != 0 and solution.outputs["g"] <= 0 for solution in result.best)
    assert "-99" not in "\n".join(summary_lines(record, result)[:-1])


def test_nothing_feasible_is_a_normal_end_with_the_least_violating_design(constrained, tmp_path):
    result, record = checked(constrained.with_constraint(lambda design: 2 + design["x"]), tmp_path)
    assert (result.stop_reason, result.feasible, len(result.best)) == ("budget", False, 1)
    complete = record.y[record.layout.task.complete(record.y)]
    assert result.best[0].outputs["g"] == complete[:, record.layout.output_names.index("g")].min()
    assert "breaks g" in "\n".join(summary_lines(record, result))


def test_bad_values_and_errors_are_failed_calls_and_the_run_goes_on(case, tmp_path):
    first = case.objectives[0]
    faults = {3: math.nan, 6: math.inf, 9: None, 12: "missing", 15: "raise"}
    made = []

    def flaky(design):
        made.append(design)
        outputs, fault = case.goals(design), faults.get(len(made), "none")
        if fault == "raise":
            raise ZeroDivisionError("mesh collapsed")
        if fault == "missing":
            del outputs[first]
        return outputs if isinstance(fault, str) else outputs | {first: fault}

    result, record = checked(case.study(flaky), tmp_path)
    errors = [outcome.error for outcome in record.outcomes if outcome.status == "failed"]
    assert (result.calls, result.failures, result.feasible) == ({"goals": 30}, {"goals": 5}, True)
    assert all(first in error for error in errors[:4])
    assert "mesh collapsed" in errors[4]


def test_when_every_early_call_fails_it_stops_quickly_with_the_first_error(case, tmp_path):
    made = []

    def broken(design):
        made.append(design)
        raise OSError(f"no licence, attempt {len(made)}")

    with pytest.raises(RunError, match=r"no licence, attempt 1\b"):
        run(case.study(broken, budget={"calls": 500}), tmp_path)
    assert len(made) <= 12
    assert orchestrator.open_run(tmp_path).stop_reason == "error"


def test_a_constant_objective_and_a_yes_or_no_constraint_leave_designs_distinct(case, tmp_path):
    study = (
        case.with_constraint(lambda design: float(design["x"] < 0))
        if case.takes_constraints
        else case.study()
    )
    study["evaluators"]["goals"]["python"] = lambda design: dict.fromkeys(case.objectives, 7.0)
    # A jump looks like noise to a model, and an evaluator that might be noisy is tested by a repeat.
    for evaluator in study["evaluators"].values():
        evaluator["noisy"] = False
    result, record = checked(study, tmp_path)
    assert (result.stop_reason, result.feasible) == ("budget", True)
    assert distinct(record)


def test_designs_a_hair_apart_and_two_values_at_one_design_do_no_harm(case, tmp_path):
    rows = [(0.25 + step * 1e-12, 0.1, value) for step, value in [(0, 0.01), (0, 0.05), (1, 0.02), (2, 0.9)]]
    lines = [f"{x!r},{y},{','.join([str(value)] * len(case.objectives))}" for x, y, value in rows]
    (tmp_path / "old.csv").write_text("\n".join([f"x,y,{','.join(case.objectives)}", *lines]))
    result, record = checked(case.study(warm_start=str(tmp_path / "old.csv")), tmp_path / "run")
    assert result.calls == {"goals": 30}
    # Such values suggest noise, which `auto` may spend one repeat to rule out.
    assert sum(row >= len(rows) for row in record.repeats) <= (case.name == "auto")
    assert not result.best[0].uncertainty


def test_every_kind_of_variable_arrives_as_declared(case, tmp_path):
    seen = []
    variables = {
        "x": {"low": -1, "high": 1},
        "y": {"low": 0.1, "high": 0.1},
        "gap": {"low": 1e-6, "high": 1e-3, "log": True},
        "ribs": {"low": 1, "high": 8, "type": "int"},
        "sheet": {"choices": [0.8, 1.0, 1.5]},
        "metal": {"choices": ["steel", "on", "01"]},
        "w": {"low": -1, "high": 1, "size": 3, "sparse": True},
    }
    result, record = checked(
        case.study(lambda d: seen.append(d) or case.goals(d), variables=variables), tmp_path
    )
    assert len(seen) == 30
    assert distinct(record)
    for design in [*seen, *(solution.variables for solution in result.best)]:
        assert design["y"] == 0.1
        assert 1e-6 <= design["gap"] <= 1e-3
        assert type(design["ribs"]) is int
        assert 1 <= design["ribs"] <= 8
        assert design["sheet"] in (0.8, 1.0, 1.5)
        assert design["metal"] in ("steel", "on", "01")
        assert [abs(entry) <= 1 for entry in design["w"]] == [True] * 3


@pytest.mark.parametrize(
    "keys",
    [
        {"budget": {"calls": 1}},
        {"budget": {"calls": 3}},
        {"budget": {"calls": 17}, "mode": "batch", "batch_size": 5},
    ],
    ids=["one call", "below the initial design", "17 in batches of 5"],
)
def test_the_budget_is_met_and_never_passed(case, keys, tmp_path):
    result, _ = checked(case.study(**keys), tmp_path)
    assert (result.calls["goals"], result.stop_reason, result.feasible) == (
        keys["budget"]["calls"],
        "budget",
        True,
    )


@pytest.mark.parametrize("constraint", [False, True])
def test_a_small_grid_is_exhausted_without_a_repeat(case, constraint, tmp_path):
    grid = {name: {"low": 0, "high": 2, "type": "int"} for name in "xy"}
    make = case.with_constraint if constraint and case.takes_constraints else case.study
    result, record = checked(make(variables=grid, workers=8, budget={"calls": 20}), tmp_path)
    assert (result.stop_reason, result.feasible) == ("space exhausted", True)
    assert max(result.calls.values()) <= 9
    assert len(record.x) == 9


def test_an_evaluator_that_changes_its_argument_leaves_the_record_alone(case, tmp_path):
    def vandal(design):
        outputs = case.goals(design)
        design["w"][0] = design["x"] = 99.0
        del design["y"]
        return outputs

    variables = case.study()["variables"] | {"w": {"low": 0, "high": 1, "size": 2}}
    result, record = checked(case.study(vandal, variables=variables), tmp_path)
    assert record.x.max() <= 1
    assert result.best[0].outputs == case.goals(result.best[0].variables)


def test_a_finished_run_is_extended_by_exactly_the_raise(case, tmp_path):
    _, before = checked(case.study(budget={"calls": 20}), tmp_path)
    result, after = checked(case.study(budget={"calls": 30}), tmp_path, resume=True)
    assert result.calls == {"goals": 30}
    assert history(after)[:20] == history(before)
    assert distinct(after)


def test_batch_history_does_not_depend_on_workers_or_on_a_break(case, tmp_path):
    make = case.with_constraint if case.takes_constraints else case.study
    keys = {"mode": "batch", "batch_size": 4, "budget": {"calls": 44}}
    _, unbroken = checked(make(workers=1, **keys), tmp_path / "unbroken")

    shuffled = make(workers=5, **keys)
    for evaluator in shuffled["evaluators"].values():
        evaluator["delay"] = {"distribution": "uniform", "low": 0, "high": 0.004}
    assert history(checked(shuffled, tmp_path / "shuffled")[1]) == history(unbroken)

    made, broken = [], make(workers=1, **keys)

    def interrupted_once(design):
        made.append(design)
        if len(made) == 11:
            raise KeyboardInterrupt
        return case.goals(design)

    broken["evaluators"]["goals"]["python"] = interrupted_once
    with pytest.raises(KeyboardInterrupt):
        run(broken, tmp_path / "broken")
    assert history(checked(broken, tmp_path / "broken", resume=True)[1]) == history(unbroken)


def test_it_fills_many_workers_with_distinct_designs_and_takes_outcomes_in_any_order(case, tmp_path):
    shuffle = random.Random(0)
    with orchestrator.AskTell(case.study(budget={"calls": 64}, workers=16), tmp_path) as study:
        open_calls, busy = study.ask(16), []
        while open_calls:
            busy.append(len(open_calls))
            call = open_calls.pop(shuffle.randrange(len(open_calls)))
            study.tell(call, case.goals(call.variables))
            open_calls += study.ask(16 - len(open_calls))
    assert len(busy) == 64
    assert np.mean(busy[:48]) >= 12
    assert distinct(RunRecord(tmp_path))


@pytest.mark.parametrize("name", registry.NAMES)
def test_a_study_that_it_cannot_take_is_refused_before_any_call(name, tmp_path):
    made = []
    for count, case in WITH_OBJECTIVES.items():
        study = case.with_constraint(
            lambda design: made.append(design) or 0.0, algorithm=name, budget={"calls": 2}
        )
        if any(c.name == name and len(c.objectives) == count and c.takes_constraints for c in CASES):
            assert run(study, tmp_path / str(count))[0].stop_reason == "budget"
            continue
        made.clear()
        with pytest.raises(InputError, match=rf"{name} .*can take the study: auto,.* random"):
            run(study, tmp_path / str(count))
        assert not made
        assert not (tmp_path / str(count)).exists()

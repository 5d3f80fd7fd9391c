import pytest
from pymoo.problems import get_problem

from evaluators import problems
from orchestrator.bench.simulation import problem_task
from orchestrator.errors import InputError
from orchestrator.study import Layout, Study, differences, load_study


def benchmark(problem, *overrides):
    return load_study({"problem": problem, "budget": {"calls": 50}}, overrides)


@pytest.mark.parametrize("name", ["g05", "G07", "helical_spring", "car_side_impact", "dtlz2", "SMOP1"])
def test_a_problem_is_the_task_that_the_benchmarks_run(name):
    task, expected = Layout(benchmark(name)).task, problem_task(problems.get(name))
    assert task.space.variables == expected.space.variables
    assert (task.evaluators, task.objectives) == (expected.evaluators, expected.objectives)
    assert task.constraints == expected.constraints


def test_names_parameters_costs_and_delay():
    study = benchmark({"name": "g05", "delay": "1s", "costs": {"h2": 7}})
    assert Layout(study).output_names == tuple(study.evaluators) == ("f", "g1", "g2", "h1", "h2", "h3")
    assert [spec.cost for spec in study.evaluators.values()] == [1, 1, 1, 1, 7, 1]
    assert study.evaluators["g2"].delay.mean == 1
    layout = Layout(benchmark("dtlz2", "problem.n_var=5", "problem.n_obj=4"))
    assert (layout.columns[-1], layout.output_names) == ("x5", ("f1", "f2", "f3", "f4"))


def test_a_stored_problem_takes_overrides():
    stored = benchmark({"name": "G07", "delay": 1}).stored()
    again = load_study(Study.from_stored(stored, "."), ["problem.delay=0", "problem.name=g07"])
    assert again.evaluators["g8"].delay.mean == 0
    assert differences(stored, again.stored()) == []


def test_a_problems_note_is_shown_and_survives_overrides():
    note = problems.get("CEC2010_C01").note
    assert note
    assert load_study(benchmark("cec2010_c01"), ["seed=1"]).notes == [note]


def test_a_pymoo_problem():
    study = benchmark(get_problem("bnh"))
    assert Layout(study).output_names == ("f1", "f2", "g1", "g2")
    assert Study.from_stored(study.stored(), ".").stored() == study.stored()


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("problem=car_side_impakt", "car_side_impact"),
        ("problem.colour=red", "colour"),
        ("problem.costs.g11=2", "no such evaluator; did you mean 'g1'"),
        ("objectives.f=max", "`problem` stands in for this"),
    ],
)
def test_mistakes(override, cause):
    with pytest.raises(InputError, match=cause):
        benchmark("g07", override)

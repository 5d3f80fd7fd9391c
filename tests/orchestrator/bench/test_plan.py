"""Protocol files: what they expand to, and how mistakes are named."""

from pathlib import Path

import pytest

from orchestrator.bench.plan import plan_bench
from orchestrator.errors import InputError
from tests.orchestrator.bench.small_bench import small_plan

PROTOCOLS = Path(__file__).parents[3] / "benchmarks" / "protocols"
FILE = """\
algorithms:
  - NSGA-II
  - {name: random}
problems:
  - name: [dtlz2, imf1]
    n_var: [5, 6]
    settings: {population: 10}
budget: {calls: 1e2}
seeds: 3
"""


def planned(tmp_path, text, *overrides):
    (tmp_path / "mine.yaml").write_text(text)
    return plan_bench(tmp_path / "mine.yaml", overrides)


def test_a_file_expands_to_rows_columns_and_seeds(tmp_path):
    plan = planned(tmp_path, FILE, "seeds=[7, 9]")
    assert (plan.name, plan.columns) == ("mine", ["nsga2", "random"])
    assert [row.label for row in plan.rows] == [
        "DTLZ2 M=3 D=5",
        "DTLZ2 M=3 D=6",
        "IMF1 M=2 D=5",
        "IMF1 M=2 D=6",
    ]
    assert [cell.seed for cell in plan.cells] == [7] * 8 + [9] * 8
    assert [cell.settings for cell in plan.cells[:2]] == [{"population": 10}, {}]
    assert len({cell.key for cell in plan.cells}) == 16
    assert len(plan.select(["d=5 NSGA2", "IMF1 D=6"])) == 8
    with pytest.raises(InputError, match="--only D=50: no run"):
        plan.select(["D=50"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seeds", "seed", "line 9: seed: unknown key; did you mean 'seeds'"),
        ("seeds: 3", "seeds: 0", "line 9: seeds: must be a count"),
        ("seeds: 3", "seeds: 1e12", "line 9: seeds: must be a count"),
        ("seeds: 3", "seeds: [1, 1]", "line 9: .*seed 1 is repeated"),
        ("NSGA-II", "adsapos", "line 2: .*did you mean 'adsapso'"),
        ("NSGA-II", "random", "line 3: .*random is there twice"),
        ("NSGA-II", "{name: nsga2, populaton: 8}", "line 2: .*did you mean 'population'"),
        (
            "NSGA-II",
            "{name: nsga2, population: 1}",
            r"line 2: algorithms\[0\].population: must be at least 4",
        ),
        ("NSGA-II", "c2ode", "line 2: .*c2ode .*can run on no problem"),
        ("NSGA-II", "missing.py:Search", "line 2: .*missing.py"),
        ("population: 10", "population: 1", r"line 7: problems\[0\].settings.population: must be at least 4"),
        ("population: 10", "size: 10", "line 7: .*no algorithm has this setting"),
        ("dtlz2", "dtzl2", "line 5: .*did you mean 'DTLZ2'"),
        ("dtlz2", "7", "line 5: .*must be the name of a problem"),
        ("[5, 6]", "[5, 5]", "line 5: .*is there twice"),
        ("[5, 6]", "2", "line 5: .*n_var must be a whole number from 3"),
        ("[5, 6]", "[5, six]", r"line 6: .*n_var\[1\]: must be a whole number"),
        ("[5, 6]", str(list(range(5, 600))), "past the limit of 1,000 problems"),
        ("n_var", "nvar", "line 6: .*did you mean 'n_var'"),
        ("settings", "setings", "line 7: .*did you mean 'settings'"),
        ("settings: {population: 10}", "published: [1, 2]", "line 7: .*2 values for 4 rows"),
        ("settings: {population: 10}", "costs: {g1: 2}", "line 7: .*no such evaluator"),
        ("settings: {population: 10}", "costs: {f: 0}", "line 7: .*every call is free"),
        ("settings: {population: 10}", "reference_point: [1]", "line 7: .*must have 3 values"),
        ("seeds: 3", "indicator: best", "best cannot score DTLZ2; use igd or"),
        ("seeds: 3", "indicator: idg", "line 9: .*did you mean 'igd'"),
        ("budget: {calls: 1e2}", "", "line 5: .*has no `budget`"),
        ("{calls: 1e2}", "100", "line 8: budget: write {calls"),
        ("{calls: 1e2}", "{cost: 0.5}", "too small for one design"),
    ],
)
def test_mistakes_are_named_with_their_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        planned(tmp_path, FILE.replace(old, new))


def test_a_count_of_seeds_may_be_quoted():
    assert small_plan(seeds="3").protocol.seeds == [1, 2, 3]


def test_an_algorithm_is_left_out_of_the_problems_that_it_refuses():
    plan = small_plan(algorithms=["nsga3", "random"], problems=["g06", "DTLZ2"], seeds=1)
    assert [(cell.row.problem.name, cell.column) for cell in plan.cells] == [
        ("g06", "random"),
        ("DTLZ2", "nsga3"),
        ("DTLZ2", "random"),
    ]
    assert plan.refusals == ["nsga3 is left out of 1 of 2 problems: it takes two objectives or more"]
    with pytest.raises(InputError, match=r"no algorithm takes g06.*These can: .*random"):
        small_plan(algorithms=["nsga3"], problems=["g06", "DTLZ2"])


def test_a_cell_is_known_by_what_decides_its_result():
    def key(**keys):
        return small_plan(**{"algorithms": "nsga2"} | keys).cells[0].key

    assert key() == key(algorithms={"name": "NSGA2", "population": 100, "label": "other"}, seeds=9, name="x")
    assert key() == key(problems={"name": "imf1", "n_var": 3, "published": 1, "label": "mine"})
    changes = [{"budget": {"calls": 22}}, {"workers": 2}, {"indicator": "hv"}, {"score": "population"}]
    changes += [{"algorithms": {"name": "nsga2", "population": 9}}, {"seeds": [2]}, {"problems": "IMF1"}]
    assert len({key(), *(key(**change) for change in changes)}) == len(changes) + 1


def test_data_is_found_beside_the_file_and_known_by_its_contents(tmp_path):
    text = "algorithms: random\nproblems: [sparse_nn, DTLZ2]\nbudget: {calls: 5}\ndata: a.csv\n"
    for name, rows in {"a": "1,0\n2,1\n3,1\n", "same": "1,0\n2,1\n3,1\n", "other": "1,0\n2,0\n3,1\n"}.items():
        (tmp_path / f"{name}.csv").write_text(rows)
    a, same, other = (planned(tmp_path, text, f"data={n}.csv").cells[0].key for n in ("a", "same", "other"))
    assert a == same != other


def test_editing_a_file_that_an_own_algorithm_imports_gives_new_cells(tmp_path):
    (tmp_path / "own_search.py").write_text("from own_part import RandomSearch as Mine")
    keys = []
    for ending in ("", "", "\nSTEP = 2"):
        (tmp_path / "own_part.py").write_text(f"from algorithms.random_search import RandomSearch{ending}")
        keys.append(planned(tmp_path, FILE.replace("{name: random}", "own_search.py:Mine")).cells[1].key)
    assert keys[0] == keys[1] != keys[2]


def test_a_pymoo_problem_can_be_a_row():
    entry = {"name": "pymoo:zdt1", "n_var": 4, "reference_point": [11, 11]}
    (row,) = small_plan(problems=[entry]).rows
    assert (row.problem.n_var, row.indicator) == (4, "hypervolume")


@pytest.mark.parametrize(
    ("name", "rows", "seeds"),
    [
        ("adaptive-constraints", 25, 25),
        ("adsapso", 51, 20),
        ("cdnnea", 28, 20),
        ("maoea-egng", 44, 30),
        ("smaofa", 72, 30),
        ("quick", 3, 5),
    ],
)
def test_shipped_protocols_are_valid(name, rows, seeds):
    if name == "cdnnea":
        pytest.importorskip("torch")
    plan = plan_bench(PROTOCOLS / f"{name}.yaml")
    assert (len(plan.rows), len(plan.cells)) == (rows, rows * seeds * len(plan.columns))


@pytest.mark.parametrize("name", ["cdnnea", "maoea-egng", "smaofa", "smaofa-networks"])
def test_shipped_protocols_quote_the_papers_tables(name, shared):
    import csv

    if name == "cdnnea":
        pytest.importorskip("torch")
    with (shared / "reference" / "published.csv").open() as file:
        published = {
            (line["problem"], int(line["n_obj"]), int(line["n_var"]), int(line["budget"])): float(
                line["mean"]
            )
            for line in csv.DictReader(file)
            if line["algorithm"].lower() == name.removesuffix("-networks")
        }
    for row in plan_bench(PROTOCOLS / f"{name}.yaml", [f"data={shared / 'data'}"]).rows:
        assert (
            row.published
            == published[row.problem.name, row.problem.n_obj, row.problem.n_var, row.allowance.calls]
        )

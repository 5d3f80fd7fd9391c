import math
import pickle
import subprocess
import sys

import numpy as np
import optuna
import pytest
from optuna.testing import pytest_samplers
from optuna.trial import TrialState

from orchestrator.errors import InputError
from orchestrator.integrations.optuna import AutoSampler
from tests.orchestrator.integrations.problems import (
    LEAST,
    bowl,
    constrained,
    in_a_script,
    on_the_front,
    point,
    two_bowls,
    wall,
)

optuna.logging.set_verbosity(optuna.logging.ERROR)
pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")


@pytest.mark.slow
class TestOptunasOwnSuite(
    pytest_samplers.BasicSamplerTestCase,
    pytest_samplers.RelativeSamplerTestCase,
    pytest_samplers.MultiObjectiveSamplerTestCase,
):
    @pytest.fixture
    def sampler(self):
        return lambda: AutoSampler(seed=0)


def run(objective, trials, sampler=None, *, n_jobs=1, catch=(), **options):
    study = optuna.create_study(sampler=sampler or AutoSampler(seed=1), **options)
    study.optimize(objective, n_trials=trials, n_jobs=n_jobs, catch=catch)
    return study


def designs(study):
    return [tuple(trial.params.values()) for trial in study.trials]


def test_it_finds_a_constrained_optimum_that_random_search_does_not():
    assert run(constrained, 40).best_value == pytest.approx(LEAST, rel=0.01)
    trials = run(constrained, 400, optuna.samplers.RandomSampler(1)).trials
    assert not [t for t in trials if t.constraints["wall"] <= 0 and t.value < 1.05 * LEAST]


def test_a_constraints_func_and_maximising():
    sampler = AutoSampler(seed=1, n_trials=40, constraints_func=lambda t: [wall(list(t.params.values()))])
    study = run(lambda trial: -bowl(point(trial)), 40, sampler, direction="maximize")
    assert study.best_value == pytest.approx(-LEAST, rel=0.01)
    study.optimize(lambda trial: -bowl(point(trial)), n_trials=10)
    assert len(set(designs(study)[40:])) >= 9


@pytest.mark.slow
def test_several_objectives_in_either_direction():
    def objective(trial):
        first, second = two_bowls(point(trial))
        return first, -second

    study = run(objective, 50, directions=["minimize", "maximize"])
    assert on_the_front(np.abs([trial.values for trial in study.best_trials])) >= 15


@pytest.mark.slow
def test_every_kind_of_parameter_and_one_that_is_conditional():
    def objective(trial):
        value = (math.log10(trial.suggest_float("rate", 1e-6, 1, log=True)) + 4) ** 2
        value += (trial.suggest_int("width", 8, 128, step=8) / 40 - 1) ** 2
        value += (trial.suggest_float("share", 0.1, 0.9, step=0.1) - 0.3) ** 2
        value += (trial.suggest_int("depth", 1, 9) / 3 - 1) ** 2 + trial.suggest_float("fixed", 0, 0)
        if trial.suggest_categorical("kind", [None, "momentum"]):
            return value + (trial.suggest_float("momentum", 0, 1) - 0.8) ** 2
        return value + 0.5

    study = run(objective, 80)
    assert study.best_value < 1e-3
    assert (study.best_params["width"], study.best_params["depth"]) == (40, 3)


@pytest.mark.slow
def test_several_threads():
    study = run(constrained, 90, n_jobs=4)
    assert study.best_value == pytest.approx(LEAST, rel=0.02)
    assert len(set(designs(study))) >= 89


@pytest.mark.slow
def test_a_stored_study_goes_on_in_a_new_process(tmp_path):
    storage = f"sqlite:///{tmp_path}/study.db"
    script = f"""
import optuna
from orchestrator.integrations.optuna import AutoSampler

study = optuna.create_study(storage={storage!r}, study_name="s", sampler=AutoSampler(seed=1))
study.optimize(constrained, n_trials=4)
print(study.ask().number)
"""
    assert in_a_script(tmp_path, script) == [4]
    # Each leg alone is too short to find it, and has the same seed.
    for _ in range(5):
        study = run(constrained, 8, storage=storage, study_name="s", load_if_exists=True)
    assert study.best_value == pytest.approx(LEAST, rel=0.02)
    assert len(set(designs(study))) >= 44


@pytest.mark.slow
def test_two_samplers_share_a_study():
    storage = optuna.storages.InMemoryStorage()
    options = {"storage": storage, "study_name": "s", "load_if_exists": True}
    studies = [optuna.create_study(sampler=AutoSampler(seed=1), **options) for _ in range(2)]
    for _ in range(25):
        for study, trial, value in [(s, trial := s.ask(), constrained(trial)) for s in studies]:
            study.tell(trial, value)
    assert study.best_value == pytest.approx(LEAST, rel=0.02)
    assert len(set(designs(study))) >= 48


@pytest.mark.slow
@pytest.mark.parametrize("way", ["raises", "nan", "inf", "pruned"])
def test_it_learns_where_trials_end_without_a_value(way):
    def objective(trial):
        x = point(trial)
        if x[0] > 0.5:
            return bowl(x)
        if way in ("nan", "inf"):
            return float(way)
        raise optuna.TrialPruned if way == "pruned" else RuntimeError

    study = run(objective, 50, catch=(RuntimeError,))
    assert study.best_value < 1e-3
    # Random search would lose 31.
    assert 0 < sum(trial.params["x0"] <= 0.5 for trial in study.trials) < 22


@pytest.mark.slow
@pytest.mark.parametrize("pruner", [optuna.pruners.MedianPruner, optuna.pruners.HyperbandPruner])
def test_with_a_pruner(pruner):
    def objective(trial):
        value = bowl(point(trial))
        for step in range(9):
            trial.report(value + 1 / (1 + step), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return value

    study = run(objective, 50, pruner=pruner(), study_name="fixes the brackets")
    assert study.get_trials(states=[TrialState.PRUNED])
    assert study.best_value < 1e-2


@pytest.mark.slow
def test_enqueued_trials():
    study = run(constrained, 8)
    study.enqueue_trial({"x0": -1.5})
    study.enqueue_trial({f"x{i}": 0.1 for i in range(4)})
    study.optimize(constrained, n_trials=32)
    assert study.trials[8].params["x0"] == -1.5
    assert study.best_value == pytest.approx(LEAST, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("low", "high", "least"), [(-0.5, 0.5, 1), (-2, 3, 0)])
def test_a_range_that_is_narrowed_or_widened(low, high, least):
    def within(low, high):
        return lambda trial: bowl([trial.suggest_float(f"x{i}", low, high) for i in range(4)])

    study = run(within(-2, 0.8), 15)
    study.optimize(within(low, high), n_trials=25)
    assert min(trial.value for trial in study.trials[15:]) == pytest.approx(least, abs=1e-3)


@pytest.mark.parametrize("seed", [2, 3])
def test_trials_from_before_a_parameter_was_added_do_not_mislead(seed):
    def objective(trial, z=None):
        x, y = (trial.suggest_float(name, -2, 2) for name in "xy")
        return (x - 1) ** 2 + (y - 1) ** 2 + ((z or trial.suggest_float("z", 0, 10)) - 1.5) ** 2

    study = run(lambda trial: objective(trial, 1.0), 20, AutoSampler(seed=seed))
    study.optimize(objective, n_trials=25)
    assert study.best_value < 1e-3


def test_trials_at_other_values_of_a_pinned_parameter_do_not_mislead():
    def within(low, high):
        def objective(trial):
            a, x = trial.suggest_float("a", low, high), trial.suggest_float("x", -2, 2)
            return (x - a) ** 2 + (a + 1) ** 2

        return objective

    study = run(within(-2, 2), 20)
    study.optimize(within(1, 1), n_trials=12)
    assert min(trial.value for trial in study.trials[20:]) == pytest.approx(4, abs=1e-3)


def test_a_change_of_unused_parameters_alone_is_not_paid_for():
    def objective(trial):
        if trial.suggest_categorical("model", ["tree", "svm"]) == "tree":
            return (trial.suggest_int("depth", 1, 10) - 6) ** 2 / 10
        return 0.2 + (trial.suggest_float("c", 0, 1) - 0.3) ** 2 + (trial.suggest_float("g", 0, 1) - 0.7) ** 2

    study = run(objective, 30, AutoSampler(seed=3))
    assert study.best_value == 0 and len(set(designs(study))) >= 27


@pytest.mark.slow
@pytest.mark.parametrize("planned", [None, 60])
def test_noisy_values(planned):
    rng = np.random.default_rng(0)
    study = run(lambda t: bowl(point(t)) + rng.normal(0, 0.05), 80, AutoSampler(seed=1, n_trials=planned))
    assert bowl(list(study.best_params.values())) < 0.1


@pytest.mark.slow
def test_several_objectives_with_a_constraint_on_several_threads():
    def objective(trial):
        x = point(trial)
        trial.set_constraint("half", x[0] - 0.5)
        return two_bowls(x)

    study = run(objective, 70, n_jobs=3, directions=["minimize"] * 2)
    assert on_the_front([trial.values for trial in study.best_trials]) >= 15


def test_a_range_that_depends_on_another_parameter_is_named():
    def objective(trial):
        return trial.suggest_float("inner", 0, trial.suggest_float("outer", 1, 2))

    with pytest.warns(UserWarning, match="range of 'inner' keeps changing") as caught:
        run(objective, 8)
    assert len(caught) == 1


def test_a_small_space_is_covered_before_a_design_is_repeated():
    study = run(lambda t: t.suggest_int("a", 0, 2) + t.suggest_int("b", 0, 1), 9)
    assert len(set(designs(study)[:6])) == 6
    assert len(study.get_trials(states=[TrialState.COMPLETE])) == 9


def test_a_seed_repeats_a_study_also_after_pickling_or_another_study():
    whole, half = run(constrained, 10), run(constrained, 5)
    half = pickle.loads(pickle.dumps(half))
    half.optimize(constrained, n_trials=5)
    assert designs(half) == designs(whole)
    assert designs(run(constrained, 10, whole.sampler)) == designs(whole)
    assert designs(run(constrained, 3, AutoSampler(seed=2))) != designs(whole)[:3]


@pytest.mark.parametrize("options", [{"seed": -1}, {"n_trials": 0}, {"n_trials": 2.5}])
def test_a_bad_argument_is_named(options):
    with pytest.raises(InputError, match=f"{next(iter(options))} must be a whole number"):
        AutoSampler(**options)


def test_no_tool_is_imported_before_its_use_and_a_missing_one_is_named():
    script = """
import sys, orchestrator.integrations, orchestrator.study
assert not {"optuna", "gest_api", "openpyxl", "scipy.optimize"} & sys.modules.keys()
sys.modules.update(optuna=None, gest_api=None)
for name in ("optuna", "gest"):
    try:
        __import__(f"orchestrator.integrations.{name}")
    except ImportError as error:
        print(error)
"""
    printed = subprocess.run(
        [sys.executable, "-c", script], check=True, capture_output=True, text=True
    ).stdout
    assert "pip install 'optuna>=5'" in printed and "pip install gest-api" in printed

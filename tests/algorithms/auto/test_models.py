import numpy as np
import pytest

from algorithms.auto.models import OutputModels
from algorithms.auto.sentinels import SentinelFilter
from algorithms.history import Allowance, History
from algorithms.surrogate_bank import SurrogateBank
from algorithms.task import Source
from tests.algorithms.auto.cases import bowl, history_of, task_of

DESIGNS, TRIED = np.random.default_rng(0).random((2, 40, 3))


def models_of(outputs, size=50, centre=None):
    models = OutputModels(history_of(task_of(), outputs, DESIGNS), SurrogateBank(), size)
    models.refresh(centre=centre)
    return models


def test_each_output_learns_from_its_own_values_lone_ones_too():
    models = models_of(lambda x: np.where([x[0] < 0.3, False], np.nan, bowl(x)))
    assert models.counts.tolist() == [(DESIGNS[:, 0] >= 0.3).sum(), 40]
    np.testing.assert_allclose(models.predict(TRIED).mean, [bowl(x) for x in TRIED], atol=1e-3)


def test_a_model_rests_on_a_bounded_number_of_values():
    assert models_of(bowl, size=12, centre=np.zeros(3)).counts.tolist() == [12, 12]


@pytest.mark.parametrize("sentinel", [1e50, 1e10, 99999.0, 300.0])
def test_a_sentinel_value_trains_the_failure_model_and_no_other(sentinel):
    models = models_of(lambda x: np.array([sentinel, bowl(x)[1]]) if x[0] > 0.7 else bowl(x))
    forecast = models.predict(np.array([[0.2, 0.5, 0.5], [0.9, 0.5, 0.5]]))
    assert forecast.failure[0] < 0.2 < 0.8 < forecast.failure[1]
    assert forecast.mean[:, 0].max() < 2


@pytest.mark.parametrize("outputs", [lambda x: 1e40 * bowl(x), lambda x: np.exp(40 * x[:2])])
def test_outputs_that_are_huge_or_long_tailed_by_nature_are_not_sentinels(outputs):
    assert not SentinelFilter(history_of(task_of(), outputs, DESIGNS)).failed(np.arange(40)).any()


def test_a_failure_on_a_bound_marks_that_bound_and_trains_no_model():
    designs = np.vstack([DESIGNS, [[0, 0.5, 0.5], [0.5, 1, 0.5]]])
    history = history_of(task_of(), lambda x: bowl(x) + 1e50 * (x[0] == 0), designs)
    models = OutputModels(history, SurrogateBank(), 50)
    models.avoids_failing_bounds = True
    models.refresh()
    assert np.argwhere(models.failing_bounds).tolist() == [[0, 0]] and not models.predicts_failure
    np.testing.assert_allclose(models.predict(TRIED).mean, [bowl(x) for x in TRIED], atol=1e-3)


def test_a_blank_column_of_a_warm_start_leaves_the_others_of_a_shared_kernel_their_values():
    task = task_of(sources=(Source(tuple(range(400))),))
    history = history_of(task, lambda x: np.append(x.sum() * np.arange(1, 400), np.nan), DESIGNS)
    models = OutputModels(history, SurrogateBank(), 50)
    models.refresh()
    assert models.counts.tolist() == [40] * 399 + [0]


def test_a_design_that_is_asked_for_is_trained_on_however_far_from_a_cluster():
    designs = np.vstack([0.5 + 1e-6 * DESIGNS, [[0.9, 0.5, 0.5]]])
    counts = []
    for first in ([], [40]):
        models = OutputModels(history_of(task_of(), bowl, designs), SurrogateBank(), 50)
        models.refresh(centre=designs[0], first=first)
        counts.append(models.counts[0])
    assert counts == [40, 41]


def test_designs_outside_narrowed_bounds_train_the_models():
    history = History(task_of(), Allowance())
    for x in np.random.default_rng(0).uniform(1.01, 2, (25, 3)):
        history.check_bounds(history.add_measured(x, bowl(x)))
    models = OutputModels(history, SurrogateBank(), 100)
    models.refresh()
    inside = np.full(3, 0.9)
    assert np.isnan(history.y).all()
    assert models.predict(inside[None]).mean[0] == pytest.approx(bowl(inside), abs=1e-3)

import pickle
import subprocess
import sys

import numpy as np
import pytest

from algorithms.surrogates.dropout_network import DropoutNetwork, Training

torch = pytest.importorskip("torch")

from algorithms.surrogates import dropout_layers  # noqa: E402

X = np.random.default_rng(0).random((80, 4))
Y = np.column_stack([1e6 * (X[:, 0] + X[:, 1]), 1e-6 * X[:, 2], np.full(80, 3.0)])


@pytest.mark.parametrize("agreement", [1.0, 0.0, -1.0])
@pytest.mark.parametrize("xp", [np, torch])
def test_a_step_is_that_of_autograd_on_the_papers_loss(agreement, xp):
    batch, hidden, generator = 6, 5, torch.Generator().manual_seed(0)

    def normal(*shape):
        return torch.randn(shape, generator=generator, dtype=torch.float64)

    weights = [normal(hidden, 4), normal(hidden, hidden + 1), normal(2, hidden + 1)]
    inputs, targets = normal(2 * batch, 3), normal(batch, 2).repeat(2, 1)
    masks = 2.0 * (normal(2 * batch, hidden) > 0)

    leaves = [matrix.clone().requires_grad_() for matrix in weights]

    def layer(number, signal):
        return torch.nn.functional.linear(signal, leaves[number][:, :-1], leaves[number][:, -1])

    first, second = layer(2, layer(1, layer(0, inputs).relu() * masks).relu()).split(batch)
    l1 = (first - targets[:batch]).square().sum() / 2
    l2 = l1 + (second - targets[batch:]).square().sum() / 2
    correlation = sum(torch.corrcoef(torch.stack([first[:, m], second[:, m]]))[0, 1] for m in range(2)) / 2
    loss = l2 + agreement * ((l2 - l1).abs() / l2).detach() * (1 - correlation)
    (loss / (2 * batch)).backward()
    torch.optim.SGD(leaves, lr=0.1).step()

    training = Training(hidden=hidden, batch=batch, agreement=agreement)
    with_ones = torch.column_stack([inputs, torch.ones(2 * batch)])
    optimiser = dropout_layers.GradientDescent(list(map(xp.asarray, weights)), training, 0.1, xp)
    optimiser.step(*map(xp.asarray, (with_ones, targets.T, masks.T)))
    for ours, theirs in zip(weights, leaves, strict=True):
        np.testing.assert_allclose(ours, theirs.detach(), atol=1e-10)


def test_the_passes_have_the_mean_and_spread_of_the_two_dropouts():
    # One unit a layer with weight 1: the output is x / 0.8 / 0.5 with chance 0.8 * 0.5, else 0.
    layers = dropout_layers.Layers([np.array([[1.0, 0.0]])] * 3, Training(hidden=1), np.random.default_rng(0))
    samples = layers.sample(np.array([[1.0], [2.0]]), 20_000)[:, :, 0]
    assert np.unique(samples[:, 1]) == pytest.approx([0, 5])
    assert samples.mean(axis=0) == pytest.approx([1, 2], rel=0.03)
    assert samples.var(axis=0) == pytest.approx([1.5, 6], rel=0.03)
    assert abs(np.corrcoef(samples.T)[0, 1]) < 0.03


def test_training_draws_fresh_masks_for_each_pass_and_keeps_the_bias(monkeypatch):
    steps = []
    monkeypatch.setattr(
        dropout_layers.GradientDescent, "step", lambda _, *arrays: steps.append([a.copy() for a in arrays])
    )
    training = Training(hidden=3, batch=4, steps=1050, weight_decay=0.01)
    layers = dropout_layers.Layers([np.ones((3, 3)), *np.ones((2, 3, 4))], training, np.random.default_rng(0))
    labels = np.arange(1.0, 10.0)[:, None]
    assert layers.train(np.tile(labels, 2), np.tile(labels, 3), 0.1)
    batches, targets, masks = map(np.array, zip(*steps, strict=True))
    assert len(batches) == 1050
    assert (batches[..., -1] == 1).all()
    assert np.array_equal(targets[..., :4], targets[..., 4:])
    for drawn, kept in ((batches[..., :-1] / targets[:, 0, :, None], 0.8), (masks, 0.5)):
        assert np.unique(drawn) == pytest.approx([0, 1 / kept])
        assert drawn.mean() == pytest.approx(1, abs=0.03)
        assert np.abs(np.triu(np.corrcoef(drawn.reshape(1050, -1).T), 1)).max() < 0.15
    assert layers.arrays()[0] == pytest.approx(0.999**1050, rel=1e-4)


def test_the_tensors_that_a_gpu_uses_give_the_result_of_numpy(monkeypatch):
    def predicted():
        return DropoutNetwork(Training(steps=50)).fit(X, Y).predict(X)[0]

    expected = predicted()
    monkeypatch.setattr(dropout_layers, "array_library", lambda device: torch)
    np.testing.assert_allclose(predicted(), expected, rtol=1e-3)


def test_it_learns_outputs_of_any_scale_and_goes_on_from_its_last_fit():
    network = DropoutNetwork(Training(steps=400, batch=10))
    errors = [np.abs(network.fit(X, Y).predict(X)[0] - Y)[:, :2].mean(axis=0) for _ in range(4)]
    assert (errors[-1] < errors[0]).all()
    assert (errors[-1] < 0.5 * Y[:, :2].std(axis=0)).all()
    mean, spread = network.predict(X)
    assert (mean[:, 2] == 3).all()
    assert (spread[:, 2] == 0).all()
    assert np.log10(spread[:, :2].mean(axis=0)) == pytest.approx([5.2, -6.9], abs=0.5)


def test_the_seed_alone_decides_and_global_generators_are_left_alone():
    state = torch.get_rng_state()
    one, same, other = (DropoutNetwork(Training(steps=20), seed).fit(X, Y) for seed in (1, 1, 2))
    same = pickle.loads(pickle.dumps(same))
    first, second, third = (network.fit(X, Y).predict(X)[0] for network in (one, same, other))
    assert np.array_equal(first, second)
    assert not np.array_equal(first, third)
    assert torch.equal(state, torch.get_rng_state())


def test_training_that_diverges_is_repeated_with_smaller_steps():
    mean, _ = DropoutNetwork(Training(steps=300, learning_rate=100.0)).fit(X, Y).predict(X)
    assert np.corrcoef(mean[:, 0], Y[:, 0])[0, 1] > 0.8


@pytest.mark.parametrize(("present", "wanted", "device"), [(1, 1, "cuda"), (1, 0, "cpu"), (0, 1, "cpu")])
def test_a_gpu_is_chosen_when_there_is_one(monkeypatch, present, wanted, device):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: bool(present))
    assert dropout_layers.choose_device(bool(wanted)).type == device


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_a_gpu_gives_the_result_of_the_cpu():
    means = [DropoutNetwork(Training(steps=50, gpu=gpu)).fit(X, Y).predict(X)[0] for gpu in (True, False)]
    np.testing.assert_allclose(*means, rtol=1e-2)


def test_cdnnea_imports_without_torch_and_names_the_extra():
    script = """
import sys
sys.modules["torch"] = None
from algorithms.papers.cdnnea import Cdnnea
from algorithms.space import Space, Variable
from algorithms.task import Objective, Source, Task
print(Cdnnea.refusal(Task(Space([Variable(0, 1)]), (Source((0, 1)),), (Objective(0), Objective(1)))))
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "pip install 'saea-orchestrator[torch]'" in result.stdout

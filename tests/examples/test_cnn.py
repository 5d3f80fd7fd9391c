"""The CNN example really trains, on either data set, and its study runs."""

import gzip
import importlib
import sys
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("torch")

EXAMPLE = Path(__file__).parents[2] / "examples" / "cnn"
DESIGN = {
    "channels": [8, 16, 16],
    "kernels": [3, 2, 3],
    "activations": ["relu", "tanh", "relu"],
    "pooling": ["max", "average", "max"],
    "units": [32, 16],
    "optimizer": "adam",
    "learning_rate": 0.01,
    "batch_size": 64,
}


@pytest.fixture
def network(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLE)
    monkeypatch.delenv("MNIST_FOLDER", raising=False)
    monkeypatch.setenv("EPOCHS", "6")
    yield importlib.import_module("network")
    del sys.modules["network"], sys.modules["images"]


def write_idx(path, array):
    content = (
        bytes([0, 0, 8, array.ndim]) + np.array(array.shape, ">u4").tobytes() + array.astype("u1").tobytes()
    )
    path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)


@pytest.mark.slow
def test_training_learns_the_digits_and_counts_operations(network):
    trained = network.train(DESIGN, seed=1)
    untrained = network.train(DESIGN | {"optimizer": "sgd", "learning_rate": 1e-4}, seed=1)
    assert trained["error"] < 0.2 and untrained["error"] > 0.7
    convolutions = 64 * 8 * 9 + 16 * 16 * 8 * 4 + 4 * 16 * 16 * 9
    assert trained["flops"] == 2 * (convolutions + 16 * 32 + 32 * 16 + 16 * 10)
    assert trained["inference_ms"] > 0


def test_images_come_from_a_folder_of_idx_files(network, monkeypatch, tmp_path):
    from sklearn.datasets import load_digits

    digits = load_digits()
    images = np.pad(np.kron(digits.images[:700] * 15, np.ones((3, 3))), ((0, 0), (2, 2), (2, 2)))
    raw = tmp_path / "MNIST" / "raw"
    raw.mkdir(parents=True)
    write_idx(raw / "train-images-idx3-ubyte.gz", images[:600])
    write_idx(raw / "train-labels-idx1-ubyte", digits.target[:600])
    write_idx(raw / "t10k-images.idx3-ubyte", images[600:])
    monkeypatch.setenv("MNIST_FOLDER", str(tmp_path))
    with pytest.raises(FileNotFoundError, match="t10k-labels"):
        network.train(DESIGN, seed=1)
    (raw / "t10k-labels.idx1-ubyte").write_text("<html>Not found</html>")
    with pytest.raises(ValueError, match="not a whole IDX file"):
        network.train(DESIGN, seed=1)
    write_idx(raw / "t10k-labels.idx1-ubyte", digits.target[600:700])
    outputs = network.train(DESIGN, seed=1)
    assert outputs["error"] < 0.4
    assert outputs["flops"] > 2 * 28 * 28 * 8 * 9


def test_the_study_runs(tmp_path):
    from orchestrator import optimize

    quick = [
        "evaluators.train.env.EPOCHS=1",
        "budget.calls=12",
        "workers=1",
        "backend=inline",
        "tracking=false",
    ]
    quick += ["algorithm.initial_designs=8", "algorithm.training_steps=20", "algorithm.generations=2"]
    result = optimize(EXAMPLE / "study.yaml", tmp_path / "run", overrides=quick)
    assert result.calls == {"train": 12}
    assert result.best
    for design in result.best:
        assert set(design.outputs) == {"error", "flops", "inference_ms"}
        assert sum(np.size(value) for value in design.variables.values()) == 17

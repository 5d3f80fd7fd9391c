"""Handwritten digits, with six training images to each test image."""

import gzip
import math
from functools import cache
from pathlib import Path

import numpy as np


@cache
def load_images(mnist_folder: str = "") -> tuple[np.ndarray, ...]:
    """Training images (n, 1, side, side) and labels (n,), then the test ones. Pixels are standardised."""
    images, labels, test_images, test_labels = _mnist(Path(mnist_folder)) if mnist_folder else _digits()
    mean, deviation = np.float32(images.mean()), np.float32(images.std())
    images, test_images = (
        (part[:, None].astype(np.float32) - mean) / deviation for part in (images, test_images)
    )
    return images, labels.astype(np.int64), test_images, test_labels.astype(np.int64)


def _digits() -> list[np.ndarray]:
    from sklearn.datasets import load_digits

    digits = load_digits()
    test = np.random.default_rng(0).permutation(len(digits.target)) % 7 == 0
    return [digits.images[~test], digits.target[~test], digits.images[test], digits.target[test]]


def _mnist(folder: Path) -> list[np.ndarray]:
    return [
        _read_idx(folder, f"{part}-{kind}") for part in ("train", "t10k") for kind in ("images", "labels")
    ]


def _read_idx(folder: Path, name: str) -> np.ndarray:
    # The files come with a dash or a dot before "idx", gzipped or not, and often in a sub-folder.
    files = sorted(file for file in folder.expanduser().rglob(f"{name}?idx?-ubyte*") if file.is_file())
    if not files:
        raise FileNotFoundError(f"MNIST_FOLDER is {folder}, which holds no file {name}-idx*-ubyte")
    content = files[0].read_bytes()
    if content.startswith(b"\x1f\x8b"):
        content = gzip.decompress(content)
    start = 4 + 4 * int.from_bytes(content[3:4])
    shape = [int.from_bytes(content[at : at + 4]) for at in range(4, start, 4)]
    if not content.startswith(b"\0\0\x08") or len(content) != start + math.prod(shape):
        raise ValueError(f"{files[0]} is not a whole IDX file of bytes")
    return np.frombuffer(content, np.uint8, offset=start).reshape(shape)

"""Trains the network that a design describes, and measures it."""

import os
import time

import torch
from images import load_images
from torch import nn
from torch.utils.flop_counter import FlopCounterMode

ACTIVATIONS = {"relu": nn.ReLU, "tanh": nn.Tanh, "sigmoid": nn.Sigmoid}
POOLING = {"max": nn.MaxPool2d, "average": nn.AvgPool2d}
OPTIMIZERS = {"sgd": torch.optim.SGD, "adam": torch.optim.Adam, "rmsprop": torch.optim.RMSprop}


def build(design: dict, side: int) -> nn.Sequential:
    """Three convolutions, each with an activation and pooling, then two dense layers and ten classes."""
    layers, width = [], 1
    for channels, kernel, activation, pooling in zip(
        design["channels"], design["kernels"], design["activations"], design["pooling"], strict=True
    ):
        # The image keeps its size whatever the kernel, so every design is a valid network.
        padding = nn.ZeroPad2d(((kernel - 1) // 2, kernel // 2) * 2)
        layers += [
            padding,
            nn.Conv2d(width, channels, kernel),
            ACTIVATIONS[activation](),
            POOLING[pooling](2),
        ]
        width, side = channels, side // 2
    layers.append(nn.Flatten())
    width *= side**2
    for units in design["units"]:
        layers += [nn.Linear(width, units), nn.ReLU()]
        width = units
    return nn.Sequential(*layers, nn.Linear(width, 10))


def train(design: dict, seed: int) -> dict[str, float]:
    """The share of test images misread, the operations for one image, and the time for all test images."""
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    images, labels, test_images, test_labels = map(
        torch.from_numpy, load_images(os.getenv("MNIST_FOLDER", ""))
    )
    network = build(design, images.shape[-1])
    optimizer = OPTIMIZERS[design["optimizer"]](network.parameters(), lr=design["learning_rate"])
    for _ in range(int(os.getenv("EPOCHS", "20"))):
        for batch in torch.randperm(len(images)).split(design["batch_size"]):
            optimizer.zero_grad()
            nn.functional.cross_entropy(network(images[batch]), labels[batch]).backward()
            optimizer.step()
    with torch.no_grad():
        with FlopCounterMode(display=False) as counter:
            network(test_images[:1])
        # The least CPU time of three, so that other calls on the machine disturb it little.
        seconds = []
        for _ in range(3):
            began = time.thread_time()
            guesses = torch.cat([network(batch).argmax(dim=1) for batch in test_images.split(500)])
            seconds.append(time.thread_time() - began)
    return {
        "error": int((guesses != test_labels).sum()) / len(test_labels),
        "flops": counter.get_total_flops(),
        "inference_ms": 1000 * min(seconds),
    }

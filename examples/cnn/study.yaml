# The application of the CDNNEA paper: 17 hyperparameters of a three-layer CNN, and three objectives.
name: cnn
variables:
  channels:    {low: 4, high: 32, type: int, size: 3}
  kernels:     {low: 2, high: 5, type: int, size: 3}
  activations: {choices: [relu, tanh, sigmoid], size: 3}
  pooling:     {choices: [max, average], size: 3}
  units:       {low: 16, high: 128, type: int, size: 2}
  optimizer:   {choices: [sgd, adam, rmsprop]}
  learning_rate: {low: 1e-4, high: 1e-1, log: true}
  batch_size:  {low: 32, high: 256, type: int, log: true}
evaluators:
  train:
    python: network.py:train
    outputs: [error, flops, inference_ms]
    env:
      EPOCHS: 20
      MNIST_FOLDER: ""   # an absolute path; empty for scikit-learn's 8 x 8 digits
objectives:
  error: {goal: minimize, threshold: 0.2}   # a tiny network that only guesses is of no interest
  flops: minimize
  inference_ms: minimize
# Unscaled, as in the paper, the infill would see only the FLOPs.
algorithm: {name: cdnnea, population: 20, scale_objectives: true}
budget: {calls: 216}
seed: 1

# Fits five rate constants to a curve. lab.csv is simulated: the model's own curve with noise of 0.002 mol/l.
name: calibration

variables:                          # 1/min; joining in l/(mol min)
  forward: {low: 0.05, high: 3}
  back:    {low: 0.05, high: 3}
  onward:  {low: 0.05, high: 3}
  joining: {low: 0.05, high: 3}
  decay:   {low: 0.05, high: 3}

evaluators:
  reactor:
    python: reactor.py:run
    outputs: {curve: {size: 24}}

data:
  measured: {file: lab.csv, column: concentration}

formulas:
  misfit: rms(curve - measured)

objectives:
  misfit: minimize

budget: {calls: 50}
seed: 1

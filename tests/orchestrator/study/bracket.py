"""A study file with every kind of variable, objective and constraint."""

from orchestrator.study import load_study

BRACKET = r"""name: bracket
variables:
  width: {low: 5, high: 40}
  gap:   {low: 1e-6, high: 1e-3, log: true}
  ribs:  {low: 1, high: 8, type: int}
  sheet: {choices: [1.5, 0.8, 1]}
  coat:  {choices: [on, no, 01, =1+1, Stahl grün]}
  w:     {low: -1, high: 1, size: 2, sparse: true}
evaluators:
  geometry:
    python: model.py:geometry
    outputs: [mass, clearance]
    cost: 0
  static:
    command: [ccx, static, 1.50, 1e-3, true, null]
    needs: [geometry]
    outputs:
      stress: {file: static.dat, regex: 'peak\s+(\S+)'}
    cost: 30
    timeout: 10m
    retries: 1
objectives: {mass: Minimise}
constraints:
  stress:    {max: 250}
  clearance: {equals: 2}
budget: {cost: 5000, time: 8h}
seed: 1
"""


def written(folder, text=BRACKET, overrides=()):
    path = folder / "study.yaml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_study(path, overrides)

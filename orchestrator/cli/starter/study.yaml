# The lightest cantilever beam that is strong and stiff enough. Put your own model in its place.
name: beam

variables:
  width: {low: 10, high: 60}        # mm; also `type: int`, `log: true`, `size: 20`
  height: {low: 20, high: 120}
  material: {choices: [steel, aluminium]}

evaluators:
  mass:                             # a Python function of the design
    python: model.py:mass
    cost: 0                         # cheap enough to call freely
  bending:                          # an external program, run in a folder of its own
    command: python3 solver.py beam.inp
    templates: {beam.inp: beam.inp.j2}
    outputs:                        # from standard output; add `file:` to read a file
      stress: {regex: 'peak stress\s*=\s*(\S+)'}
      deflection: {regex: 'tip deflection\s*=\s*(\S+)'}
    timeout: 1m

objectives:
  mass: minimize

constraints:
  stress: {max: 150}                # MPa
  deflection: {max: 4}              # mm

budget: {calls: 40}                 # or `cost`, or `time: 8h`

# The lightest girder that carries each of eight loads at its tip. Needs CalculiX (ccx).
name: loads

variables:                          # mm
  root_height: {low: 100, high: 300}
  tip_height:  {low: 40, high: 200}
  root_width:  {low: 40, high: 160}
  tip_width:   {low: 20, high: 120}
  web:         {low: 1.5, high: 6}
  flange:      {low: 2, high: 10}

evaluators:
  mesh:
    python: girder.py:mesh
    outputs: [mass]
    cost: 0
  static:
    needs: [mesh]
    command: ccx loads
    templates: [loads.inp.j2]
    cases:                          # kN
      - {along: 0,   sideways: 0,   upwards: -5}
      - {along: 0,   sideways: 0,   upwards: 3}
      - {along: 0,   sideways: 0.6, upwards: 0}
      - {along: 0,   sideways: 0.4, upwards: -4}
      - {along: 30,  sideways: 0,   upwards: -2}
      - {along: -20, sideways: 0.2, upwards: -3}
      - {along: 50,  sideways: 0,   upwards: 0}
      - {along: 10,  sideways: 0.5, upwards: 1}
    outputs:
      sway: {file: loads.dat, after: displacements, column: 3, pick: absmax}
      sag: {file: loads.dat, after: displacements, column: 4, pick: absmax}
      stress: {file: loads.dat, after: stresses, column: 3, pick: absmax}
    fail_on: '\*ERROR'
    timeout: 2m

formulas:
  deflection: sqrt(sway**2 + sag**2)

objectives:
  mass: minimize                    # kg

constraints:
  deflection: {max: 20}             # mm
  stress: {max: 100}                # MPa, along the flanges

budget: {calls: 120}
seed: 1

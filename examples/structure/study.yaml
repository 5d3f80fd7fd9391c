# The lightest tapered I-section cantilever, 2 m long, that carries 5 kN at its tip. Needs CalculiX (ccx).
name: structure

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
    command: ccx static
    templates: [static.inp.j2]
    outputs:
      deflection: {file: static.dat, after: displacements, column: 4, pick: absmax}
      stress: {file: static.dat, after: stresses, column: 3, pick: absmax}
    fail_on: '\*ERROR'
    timeout: 2m
  modal:
    needs: [mesh]
    command: ccx modal
    templates: [modal.inp.j2]
    outputs:
      frequency: {file: modal.dat, after: E I G E N V A L U E   O U T P U T, column: 4, pick: first}
    fail_on: '\*ERROR'
    timeout: 2m
  buckling:
    needs: [mesh]
    command: ccx buckling
    templates: [buckling.inp.j2]
    outputs:
      buckling_factor: {file: buckling.dat, after: B U C K L I N G   F A C T O R, column: 2, pick: absmax}
    fail_on: '\*ERROR'
    timeout: 2m

objectives:
  mass: minimize                    # kg

constraints:
  deflection: {max: 15}             # mm
  stress: {max: 120}                # MPa, along the flanges
  frequency: {min: 20}              # Hz
  buckling_factor: {min: 200}       # times 50 N: twice the load

budget: {calls: 120}
seed: 1

# The wall of a laminar plane diffuser that needs the least pressure at its inlet. Needs OpenFOAM.
name: diffuser

variables:
  height: {low: 0.5, high: 1.1, size: 4}    # of the wall, at four places between inlet and outlet

evaluators:
  fine: &flow
    command: blockMesh -case case && simpleFoam -case case
    files: [case]
    templates: {case/system/blockMeshDict: fine.j2}
    env: {WM_PROJECT_DIR: /usr/share/openfoam}  # Debian's; leave this out if your shell has loaded OpenFOAM
    outputs:
      pressure: {file: case/postProcessing/inlet/0/surfaceFieldValue.dat, column: 2, pick: last}
    fail_on: '^Time = 2000$'                # it has not converged
    cost: 10
    timeout: 5m
  coarse:
    <<: *flow
    templates: {case/system/blockMeshDict: coarse.j2}
    cost: 1
    approximates: fine

objectives:
  pressure: minimize                        # over the density, with 0 at the outlet

budget: {cost: 120}
seed: 1

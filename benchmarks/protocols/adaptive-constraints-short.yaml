# The 15 CEC 2006 problems and four designs of adaptive-constraints.yaml, at 100 designs for its 1,300.
name: adaptive-constraints-short
algorithms: [d-sa-c2ode, d-gpeme-ch, sa-c2ode, gpeme-ch, c2ode]
seeds: 5
budget: {designs: 100}
indicator: best
problems:
  - name: [g01, g02, g03, g04, g06, g07, g08, g09, g10, g11, g12, g16, g18, g19, g24]
  - name: [belleville_spring, bulk_carrier, car_side_impact, helical_spring]

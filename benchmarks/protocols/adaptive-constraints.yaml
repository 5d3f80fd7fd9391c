# The protocol of the paper on adaptive constraint evaluation. A call of the objective or of one
# constraint costs 1. The paper allows the cost of 1,000 full designs, seemingly after its 300 initial
# ones; here those are charged too. Its tables were not available, so there are no published means.
# For the official CEC 2010 data, add --set data=PATH (see docs/reference/problems.md).
name: adaptive-constraints
algorithms:
  - d-sa-c2ode
  - sa-c2ode
  - d-gpeme-ch
  - gpeme-ch
  - c2ode
  - auto
  # The paper's studies of thr, F, CR and the operators, at their ends, and its discussion of Gap.
  # Each label is one word, so that --only d-sa-c2ode leaves these out.
  - {name: d-sa-c2ode, threshold: 0, label: thr=0}
  - {name: d-sa-c2ode, threshold: 0.1, label: thr=0.1}
  - {name: d-sa-c2ode, threshold: 1, label: thr=1}
  - {name: d-sa-c2ode, gap: 1, label: gap=1}
  - {name: d-sa-c2ode, gap: 20, label: gap=20}
  - {name: d-sa-c2ode, scale: 0.1, label: F=0.1}
  - {name: d-sa-c2ode, scale: 1, label: F=1}
  - {name: d-sa-c2ode, crossover_rate: 0.1, label: CR=0.1}
  - {name: d-sa-c2ode, crossover_rate: 1, label: CR=1}
  - {name: d-sa-c2ode, operator: current-to-rand, label: current-to-rand}
  - {name: d-sa-c2ode, operator: rand-to-best, label: rand-to-best}
  - {name: d-sa-c2ode, operator: current-to-best, label: current-to-best}
  # Not in the paper: cautious bounds on the constraints.
  - {name: d-sa-c2ode, constraint_confidence: -1, label: cautious}
seeds: 25
budget: {designs: 1300}
indicator: best
problems:
  - name: [g01, g02, g03, g04, g06, g07, g08, g09, g10, g11, g12, g16, g18, g19, g24]
  - name: [CEC2010_C01, CEC2010_C07, CEC2010_C08, CEC2010_C13, CEC2010_C14, CEC2010_C15]
  - name: [belleville_spring, bulk_carrier, car_side_impact, helical_spring]

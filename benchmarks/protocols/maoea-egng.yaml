# The protocol of the MaOEA-EGNG paper. Each problem has its default number of variables.
# The published means are those of its Tables 2-4, and IGD+ is not normalised.
name: maoea-egng
algorithms:
  - maoea-egng
  - {name: maoea-egng, density: false, label: no-density}  # the paper's ablation, Nu-MaOEA-EGNG
  - {name: maoea-egng, neural_gas: false, label: no-gas}
  - {name: maoea-egng, regrowth: gradual, label: gradual}
  - {name: maoea-egng, scale_objectives: false, label: unscaled}
  - nsga3
  - nsga2
  - auto
seeds: 30
indicator: igd_plus
score: population
published: published MaOEA-EGNG
problems:
  - name: [DTLZ5, DTLZ6, DTLZ7, WFG1, WFG2, WFG3, CDTLZ2, IDTLZ1, IDTLZ2, SDTLZ1, SDTLZ2]
    n_obj: 3
    budget: {calls: 10000}
    settings: {population: 100}
    published: [1.4978e-3, 1.1805e-3, 4.8400e-2, 4.8137e-1, 5.3021e-2, 6.3076e-2,
                1.2808e-2, 2.2629e-1, 1.9544e-2, 1.3449e-1, 3.6085e-2]
  - name: [DTLZ5, DTLZ6, DTLZ7, WFG1, WFG2, WFG3, CDTLZ2, IDTLZ1, IDTLZ2, SDTLZ1, SDTLZ2]
    n_obj: 5
    budget: {calls: 15000}
    settings: {population: 121}
    published: [2.2240e-2, 1.3558e-1, 2.2815e-1, 1.1036e+0, 1.5598e-1, 2.7320e-1,
                2.0661e-2, 4.4952e-1, 9.5339e-2, 6.1421e-1, 1.7630e-1]
  - name: [DTLZ5, DTLZ6, DTLZ7, WFG1, WFG2, WFG3, CDTLZ2, IDTLZ1, IDTLZ2, SDTLZ1, SDTLZ2]
    n_obj: 10
    budget: {calls: 25000}
    settings: {population: 169}
    published: [3.9903e-2, 2.6055e-1, 1.1355e+0, 1.5022e+0, 3.2029e-1, 5.6985e-1,
                1.8657e-2, 9.5408e-1, 2.5217e-1, 3.8490e+0, 7.1171e-1]
  - name: [DTLZ5, DTLZ6, DTLZ7, WFG1, WFG2, WFG3, CDTLZ2, IDTLZ1, IDTLZ2, SDTLZ1, SDTLZ2]
    n_obj: 15
    budget: {calls: 30000}
    settings: {population: 200}
    published: [5.5448e-2, 3.2219e-1, 1.1385e+1, 2.6130e+0, 6.8803e-1, 1.0333e+0,
                1.8136e-2, 3.8680e+0, 3.8590e-1, 1.0928e+2, 2.6055e+0]

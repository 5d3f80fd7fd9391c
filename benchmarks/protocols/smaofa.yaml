# The SMaOFA paper's protocol on SMOP1-8: 100 D evaluations, the probes of single variables included.
# The published means are those of its Table 1. smaofa-networks.yaml has its other experiment.
name: smaofa
algorithms:
  - smaofa
  - {name: smaofa, scores: static, label: static-scores}
  - {name: smaofa, firefly: false, label: no-firefly}
  - {name: smaofa, crossover: mixed, label: mixed}
  - {name: smaofa, crossover: none, label: no-crossover}
  - {name: smaofa, scores: literal, label: literal-scores}
  - {name: smaofa, step_decay: 1, label: constant-step}
  - nsga3
  - auto
seeds: 30
indicator: igd
score: population
published: published SMaOFA
problems:
  - name: [SMOP1, SMOP2, SMOP3, SMOP4, SMOP5, SMOP6, SMOP7, SMOP8]
    n_obj: 3
    n_var: 100
    budget: {calls: 10000}
    published: [0.0470, 0.0673, 0.0653, 0.0286, 0.0288, 0.0288, 0.0745, 0.1907]
  - name: [SMOP1, SMOP2, SMOP3, SMOP4, SMOP5, SMOP6, SMOP7, SMOP8]
    n_obj: 3
    n_var: 500
    budget: {calls: 50000}
    published: [0.0442, 0.0845, 0.0671, 0.0281, 0.0283, 0.0282, 0.1103, 0.2882]
  - name: [SMOP1, SMOP2, SMOP3, SMOP4, SMOP5, SMOP6, SMOP7, SMOP8]
    n_obj: 3
    n_var: 1000
    budget: {calls: 100000}
    published: [0.0452, 0.0835, 0.0627, 0.0284, 0.0282, 0.0283, 0.1274, 0.3214]
  - name: [SMOP1, SMOP2, SMOP3, SMOP4, SMOP5, SMOP6, SMOP7, SMOP8]
    n_obj: 5
    n_var: 100
    budget: {calls: 10000}
    published: [0.1424, 0.1636, 0.2375, 0.0621, 0.0665, 0.0652, 0.2814, 0.4787]
  - name: [SMOP1, SMOP2, SMOP3, SMOP4, SMOP5, SMOP6, SMOP7, SMOP8]
    n_obj: 5
    n_var: 500
    budget: {calls: 50000}
    published: [0.1359, 0.1572, 0.1553, 0.0619, 0.0625, 0.0629, 0.2716, 0.4565]
  - name: [SMOP1, SMOP2, SMOP3, SMOP4, SMOP5, SMOP6, SMOP7, SMOP8]
    n_obj: 5
    n_var: 1000
    budget: {calls: 100000}
    published: [0.1361, 0.1524, 0.2498, 0.0620, 0.0621, 0.0629, 0.2706, 0.4478]
  - name: [SMOP1, SMOP2, SMOP3, SMOP4, SMOP5, SMOP6, SMOP7, SMOP8]
    n_obj: 10
    n_var: 100
    budget: {calls: 10000}
    published: [0.2997, 0.3392, 0.7655, 0.1240, 0.1544, 0.1701, 0.5829, 0.7249]
  - name: [SMOP1, SMOP2, SMOP3, SMOP4, SMOP5, SMOP6, SMOP7, SMOP8]
    n_obj: 10
    n_var: 500
    budget: {calls: 50000}
    published: [0.3019, 0.3725, 0.6757, 0.1390, 0.1526, 0.2206, 0.5748, 0.6989]
  - name: [SMOP1, SMOP2, SMOP3, SMOP4, SMOP5, SMOP6, SMOP7, SMOP8]
    n_obj: 10
    n_var: 1000
    budget: {calls: 100000}
    published: [0.2960, 0.3935, 0.6806, 0.1338, 0.1623, 0.1221, 0.5726, 0.7074]

# The SMaOFA paper's protocol on sparse network training, with the means of its Table 2.
# It needs the four data sets that docs/reference/problems.md names: add --set data=FOLDER.
name: smaofa-networks
algorithms:
  - smaofa
  - {name: smaofa, scores: static, label: static-scores}
  - {name: smaofa, firefly: false, label: no-firefly}
  - {name: smaofa, crossover: mixed, label: mixed}
  - nsga3
  - auto
seeds: 30
budget: {calls: 25000}
indicator: hypervolume
score: population
published: published SMaOFA
problems:
  - name: [NN1, NN2, NN3, NN4]
    settings: {population: 50}
    published: [0.9039, 0.9799, 0.8164, 0.8869]

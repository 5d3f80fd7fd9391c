# A first look at the bench: a surrogate-assisted search against two baselines, on a small budget.
name: quick
algorithms:
  - {name: adsapso, initial_designs: 100, generations: 20, label: adsapso}
  - nsga2
  - random
seeds: 5
budget: {calls: 200}
problems:
  - {name: [DTLZ2, DTLZ7, IMF1], n_var: 20, settings: {population: 20}}

# A first look at the bench: ADSAPSO on small problems, beside NSGA-II at two population sizes.
name: quick
algorithms:
  - adsapso
  - nsga2
  - {name: nsga2, population: 20}
  - random
seeds: 5
budget: {calls: 300}
problems:
  - {name: [DTLZ2, DTLZ7, IMF1], n_var: 30}

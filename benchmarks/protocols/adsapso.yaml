# The protocol of the ADSAPSO paper: 1,000 evaluations, of which 500 are the initial sample.
# Its tables were not available, so there are no published means. beta = 1 drops no variable.
name: adsapso
algorithms:
  - adsapso
  - {name: adsapso, beta: 1}
  - nsga2
  - random
seeds: 20
budget: {calls: 1000}
indicator: igd
problems:
  - name: [DTLZ1, DTLZ2, DTLZ3, DTLZ4, DTLZ5, DTLZ6, DTLZ7]
    n_obj: 3
    n_var: [50, 100, 200]
  - name: [IMF1, IMF2, IMF3, IMF4, IMF5, IMF6, IMF7, IMF8, IMF9, IMF10]
    n_var: [50, 100, 200]

# The protocol of the ADSAPSO paper: 1,000 evaluations, of which 500 are the initial sample.
# Its tables were not available, so there are no published means.
name: adsapso
algorithms:
  - adsapso
  # Its Table 2 varies beta, and its Table 1 N_s.
  - {name: adsapso, beta: 1, label: no-dropout}
  - {name: adsapso, beta: 0.1, label: beta=0.1}
  - {name: adsapso, beta: 0.3, label: beta=0.3}
  - {name: adsapso, beta: 0.7, label: beta=0.7}
  - {name: adsapso, compared: 67, label: compared=67}
  - {name: adsapso, compared: 100, label: compared=100}
  # Other readings of the paper.
  - {name: adsapso, random_dropout: 0.2, label: random-rounds}
  - {name: adsapso, initial_designs: 100, kernel: gaussian, label: platemo}
  - {name: adsapso, redraw_leaders: false, label: one-leader}
  - nsga2
  - random
  - auto
seeds: 20
budget: {calls: 1000}
indicator: igd
problems:
  - name: [DTLZ1, DTLZ2, DTLZ3, DTLZ4, DTLZ5, DTLZ6, DTLZ7]
    n_obj: 3
    n_var: [50, 100, 200]
  - name: [IMF1, IMF2, IMF3, IMF4, IMF5, IMF6, IMF7, IMF8, IMF9, IMF10]
    n_var: [50, 100, 200]

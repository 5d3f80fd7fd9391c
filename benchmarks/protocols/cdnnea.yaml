# The protocol of the CDNNEA paper: 11 D + 119 evaluations, the initial sample included.
# The published means are those of its Table 1. Its six rivals are not built in.
name: cdnnea
algorithms:
  - cdnnea
  # The paper has no ablation. These switch off its two contributions: the loss term, and the adaptive infill.
  - {name: cdnnea, agreement: 0, label: plain-dropout}
  - {name: cdnnea, criterion: convergence, label: convergence-only}
  - {name: cdnnea, criterion: uncertainty, label: uncertainty-only}
  - nsga2
  - random
  - auto
seeds: 20
indicator: igd
published: published CDNNEA
problems:
  - name: [DTLZ1, DTLZ2, DTLZ3, DTLZ4, DTLZ5, DTLZ6, DTLZ7]
    n_obj: 3
    n_var: 20
    budget: {calls: 339}
    published: [3.0089e+2, 7.0417e-1, 8.6561e+2, 1.1015e+0, 3.2076e-1, 1.3912e+1, 2.6596e+0]
  - name: [DTLZ1, DTLZ2, DTLZ3, DTLZ4, DTLZ5, DTLZ6, DTLZ7]
    n_obj: 3
    n_var: 40
    budget: {calls: 559}
    published: [8.7661e+2, 1.8615e+0, 2.5788e+3, 2.2221e+0, 1.7936e+0, 3.1451e+1, 5.6064e+0]
  - name: [DTLZ1, DTLZ2, DTLZ3, DTLZ4, DTLZ5, DTLZ6, DTLZ7]
    n_obj: 3
    n_var: 60
    budget: {calls: 779}
    published: [1.3995e+3, 3.1739e+0, 4.3055e+3, 3.3609e+0, 3.0233e+0, 4.7899e+1, 8.2577e+0]
  - name: [DTLZ1, DTLZ2, DTLZ3, DTLZ4, DTLZ5, DTLZ6, DTLZ7]
    n_obj: 3
    n_var: 100
    budget: {calls: 1219}
    # Distrust DTLZ7: every algorithm in the paper does better here than at 60 variables.
    published: [2.4891e+3, 5.7468e+0, 7.8914e+3, 6.0653e+0, 5.6065e+0, 8.4437e+1, 5.7565e+0]

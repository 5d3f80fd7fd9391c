"""Universal kriging that is quick enough to refit after every call.

n points, m points to predict, F inputs, p trend terms. `u` is the inputs standardised column by column,
`z = u / lengths`, and K the correlation matrix with the nugget on its diagonal.
"""

from algorithms.surrogates.gaussian_process.model import GaussianProcess

__all__ = ["GaussianProcess"]

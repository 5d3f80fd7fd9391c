"""One Gaussian process, quick enough to refit after every call.

`kernel` and `likelihood` are its core. `GaussianProcess` is plain universal kriging on top of it, for the
papers' algorithms and for users. `process`, `stack` and `surface` serve `auto`.
"""

from algorithms.surrogates.gaussian_process.model import GaussianProcess

__all__ = ["GaussianProcess"]

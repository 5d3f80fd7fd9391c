"""Exchanges one training point in the inverse root R (n, n) of a kernel matrix, K^-1 = R' R, in O(n^2).

Column j of R belongs to point j. R need not be triangular, and is changed in place.
"""

import math

import numpy as np
from scipy.linalg import blas

from algorithms.arrays import Floats


def remove_point(root: Floats, point: int) -> int:
    """Leave the point's column and one row at 0, and return that row.

    Without point j, K^-1 = R' (I - v v') R for the unit vector v along column j. A Householder reflection
    turns v into an axis, so that the projection only clears a row.
    """
    normal = root[:, point] / np.linalg.norm(root[:, point])
    # The rows differ in size by many orders. Pivoting keeps the large ones out of the small ones.
    row = int(np.abs(normal).argmax())
    normal[row] += math.copysign(1.0, normal[row])
    root[:] = blas.dger(-1 / abs(normal[row]), normal, normal @ root, a=root, overwrite_a=1)
    root[row], root[:, point] = 0.0, 0.0
    return row


def insert_point(root: Floats, point: int, row: int, correlations: Floats, nugget: float) -> bool:
    """Fill an empty column and row for a point with these correlations k (n,). False if rounding prevents it.

    With w = R k and d^2 = 1 + nugget - w' w, the row is (e_j - w' R) / d.
    """
    white = root @ correlations
    variance = 1 + nugget - white @ white
    if not variance > nugget / 2:
        return False
    root[row] = -white @ root
    root[row, point] = 1.0
    root[row] /= math.sqrt(variance)
    return True

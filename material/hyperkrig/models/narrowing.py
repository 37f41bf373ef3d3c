"""Gaussian conditioning of quantities that are linear in independent, standard normal variables ξ."""

import numpy as np

from hyperkrig.mechanics.tensors import Array


def narrowed(rows: Array, measured: Array) -> Array:
    """Return `rows` (..., columns) as they are once `measured` · ξ is known, with errors of one.

    `measured` is G, (m, columns). The result is rows (I + Gᵀ G)^(−1/2), so the norm of each new row
    is the standard deviation that remains.
    """
    _, seen, directions = np.linalg.svd(measured, full_matrices=False)
    return rows - (rows @ directions.T * (1 - 1 / np.hypot(1, seen))) @ directions

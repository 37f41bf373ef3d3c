"""What measurements do to quantities, when both are linear in independent, standard normal doubts."""

import numpy as np

from hyperkrig.mechanics.tensors import Array


def narrowed(rows: Array, measured: Array) -> Array:
    """The rows (..., doubts) once `measured` (m, doubts) is known, each with an error of one."""
    _, seen, directions = np.linalg.svd(measured, full_matrices=False)
    return rows - (rows @ directions.T * (1 - 1 / np.hypot(1, seen))) @ directions

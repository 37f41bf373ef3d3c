"""The check that each C of a batch is finite, symmetric and positive definite."""

import math

import numpy as np
from numpy.typing import ArrayLike

from hyperkrig.errors import InputError
from hyperkrig.kernels.lanes import Lanes
from hyperkrig.kernels.runtime import kernel, stage
from hyperkrig.mechanics.tensors import Array, as_tensors, entry

_PROBLEMS = (
    "contains NaN or infinity.",
    "is not symmetric. Pass C = FᵀF, not F.",
    "is not positive definite, so no deformation gives it. C = FᵀF is the identity at rest.",
)


def checked_C(value: ArrayLike, name: str = "C") -> Array:
    """Return contiguous float64 (..., 3, 3), or raise an error that names the first bad tensor."""
    C = np.require(as_tensors(name, value), requirements=["C", "W"])
    index, problem = _first_fault(C.reshape(-1, 3, 3))
    if index >= 0:
        raise InputError(f"{entry(name, index, C.shape[:-2])} {_PROBLEMS[problem]}")
    return C


@stage
def pivots[T: (float, Lanes)](C11: T, C22: T, C33: T, C23: T, C13: T, C12: T) -> tuple[T, T, T]:
    """Return the pivots of C = L diag Lᵀ. Their product is det C, accurate even if C is nearly singular."""
    inverse = 1 / C11
    second, mixed = C22 - C12 * inverse * C12, C23 - C12 * inverse * C13
    return C11, second, C33 - C13 * inverse * C13 - mixed * mixed / second


@kernel
def _first_fault(C: Array) -> tuple[int, int]:
    """Return the index of the first bad C and that of its entry in `_PROBLEMS`, or (−1, 0)."""
    for i in range(len(C)):
        size = abs(C[i, 0, 0]) + abs(C[i, 1, 1]) + abs(C[i, 2, 2])
        skew = abs(C[i, 0, 1] - C[i, 1, 0]) + abs(C[i, 0, 2] - C[i, 2, 0])
        skew += abs(C[i, 1, 2] - C[i, 2, 1])
        if not math.isfinite(size + skew):
            return i, 0
        if skew > 1e-6 * size:
            return i, 1
        first, second, third = pivots(
            C[i, 0, 0], C[i, 1, 1], C[i, 2, 2], C[i, 1, 2], C[i, 0, 2], C[i, 0, 1]
        )
        if not (first > 0 and second > 0 and third > 0):
            return i, 2
    return -1, 0

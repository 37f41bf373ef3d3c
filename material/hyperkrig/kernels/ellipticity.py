"""The search for the wave normal at which the acoustic tensor has its least eigenvalue."""

import math

import numpy as np

from hyperkrig.kernels.runtime import kernel, stage
from hyperkrig.mechanics.tensors import Array

_DIRECTIONS = 120
_HEIGHT = (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS
_TURN = np.pi * (3 - np.sqrt(5)) * np.arange(_DIRECTIONS)
_RADIUS = np.sqrt(1 - _HEIGHT**2)
_HEMISPHERE = np.concatenate(
    [np.eye(3), np.column_stack([_RADIUS * np.cos(_TURN), _RADIUS * np.sin(_TURN), _HEIGHT])]
)
"""The normals to start from: the three axes, and a Fibonacci lattice on a hemisphere."""


@stage
def _least_eigenvalue(A: Array, n: Array, incompressible: bool, Q: Array) -> float:
    """Return the least eigenvalue of Q_ik = A_ijkl n_j n_l, in closed form. Q is scratch memory.

    If `incompressible`, Q is restricted to the plane that is normal to n.
    """
    for i in range(3):
        for k in range(i, 3):
            total = 0.0
            for j in range(3):
                total += n[j] * (A[i, j, k, 0] * n[0] + A[i, j, k, 1] * n[1] + A[i, j, k, 2] * n[2])
            Q[i, k] = Q[k, i] = total
    trace, square, along, image = 0.0, 0.0, 0.0, 0.0
    for i in range(3):
        row = Q[i, 0] * n[0] + Q[i, 1] * n[1] + Q[i, 2] * n[2]
        trace, along, image = trace + Q[i, i], along + row * n[i], image + row * row
        square += Q[i, 0] ** 2 + Q[i, 1] ** 2 + Q[i, 2] ** 2
    if incompressible:
        mean = (trace - along) / 2
        return mean - math.sqrt(max((square - 2 * image + along * along) / 2 - mean * mean, 0.0))
    mean = trace / 3
    radius = math.sqrt(max(square / 6 - mean * mean / 2, 1e-200))
    a, b, c = Q[0, 0] - mean, Q[1, 1] - mean, Q[2, 2] - mean
    det = a * b * c + 2 * Q[0, 1] * Q[1, 2] * Q[0, 2]
    det -= a * Q[1, 2] ** 2 + b * Q[0, 2] ** 2 + c * Q[0, 1] ** 2
    angle = math.acos(min(max(det / (2 * radius**3), -1.0), 1.0))
    return mean + 2 * radius * math.cos((angle + 2 * math.pi) / 3)


@kernel
def critical_normals(A: Array, incompressible: bool, normals: Array) -> None:
    """Fill `normals` (n, 3) with the critical normal of each spatial tangent A (n, 3, 3, 3, 3).

    The best normal of a grid is refined by compass search, with ten ever smaller step lengths.
    """
    Q, trial = np.empty((3, 3)), np.empty(3)
    for p in range(len(A)):
        best, normal = math.inf, normals[p]
        for n in _HEMISPHERE:
            value = _least_eigenvalue(A[p], n, incompressible, Q)
            if not value >= best:
                best, normal[0], normal[1], normal[2] = value, n[0], n[1], n[2]
        for move in range(60):
            for i in range(3):
                trial[i] = normal[i]
            trial[move % 3] += (1 - 2 * (move % 2)) * 0.15 * 0.6 ** (move // 6)
            length = math.sqrt(trial[0] ** 2 + trial[1] ** 2 + trial[2] ** 2)
            for i in range(3):
                trial[i] /= length
            value = _least_eigenvalue(A[p], trial, incompressible, Q)
            if value < best:
                best, normal[0], normal[1], normal[2] = value, trial[0], trial[1], trial[2]

"""The inner loops of the space-filling designs: annealing moves, and farthest-point sampling."""

import math

import numpy as np

from hyperkrig.kernels.runtime import kernel, stage
from hyperkrig.mechanics.tensors import Array, Indices


def cubic(I1: Array, I2: Array, I3: Array) -> tuple[Array, Array]:
    """Return H and G of the characteristic cubic of C, whose roots are real where G² ≤ 4 H³."""
    return (I1 * I1 - 3 * I2) / 9, I1 * I2 / 3 - I3 - 2 * I1 * I1 * I1 / 27


_cubic = stage(cubic)


@stage
def _is_more_isolated(points: Array, j: int, trial: Array) -> bool:
    """Return whether `trial` is further from the other points than point j is. Points are (d, n)."""
    now, then = math.inf, math.inf
    for i in range(points.shape[1]):
        if i != j:
            to_point, to_trial = 0.0, 0.0
            for axis in range(len(points)):
                to_point += (points[axis, i] - points[axis, j]) ** 2
                to_trial += (points[axis, i] - trial[axis]) ** 2
            now, then = min(now, to_point), min(then, to_trial)
    return then > now


@stage
def _in_hull(planes: Array, x: Array) -> bool:
    """Return whether x is inside the convex hull whose facets are `planes`, as SciPy gives them."""
    for f in range(len(planes)):
        if planes[f, 0] * x[0] + planes[f, 1] * x[1] + planes[f, 2] * x[2] + planes[f, 3] > 0:
            return False
    return True


@kernel
def move_invariants(points: Array, fixed: int, steps: Array, planes: Array) -> None:
    """Anneal the columns (I1, I2, I3) of `points` in place, except for the first `fixed`.

    Each of `steps` (sweeps, free points, 3) is taken if it leads to a real deformation inside the
    hull, and further from the nearest neighbour.
    """
    trial = np.empty(3)
    for sweep in range(len(steps)):
        for j in range(fixed, points.shape[1]):
            for axis in range(3):
                trial[axis] = points[axis, j] + steps[sweep, j - fixed, axis]
            H, G = _cubic(trial[0], trial[1], trial[2])
            physical = G * G <= 4 * H**3 and min(trial[0], trial[1], trial[2]) > 0
            if physical and _is_more_isolated(points, j, trial) and _in_hull(planes, trial):
                for axis in range(3):
                    points[axis, j] = trial[axis]


@stage
def _rotate(a: Array, i: int, j: int, angle: float) -> None:
    """Rotate the vector a in place, in the plane of its components i and j."""
    c, s = math.cos(angle), math.sin(angle)
    a[i], a[j] = c * a[i] - s * a[j], s * a[i] + c * a[j]


@kernel
def move_rotations(
    points: Array,
    fixed: int,
    steps: Array,
    angles: Array,
    squares: Array,
    fibre: Array,
    force: bool,
) -> None:
    """Anneal the three Euler `angles` of each C = diag(squares), to spread the points (I4, I5).

    A step is taken if it leads further from the nearest neighbour, or always with `force`. The
    columns of `points` after the first `fixed` are updated with the angles.
    """
    trial, a = np.empty(2), np.empty(3)
    for sweep in range(len(steps)):
        for j in range(len(angles)):
            step = steps[sweep, j]
            for axis in range(3):
                a[axis] = fibre[axis]
            _rotate(a, 0, 1, angles[j, 0] + step[0])
            _rotate(a, 2, 0, angles[j, 1] + step[1])
            _rotate(a, 1, 2, angles[j, 2] + step[2])
            trial[0] = trial[1] = 0.0
            for axis in range(3):
                trial[0] += squares[j, axis] * a[axis] ** 2
                trial[1] += (squares[j, axis] * a[axis]) ** 2
            if force or _is_more_isolated(points, fixed + j, trial):
                points[0, fixed + j], points[1, fixed + j] = trial[0], trial[1]
                for axis in range(3):
                    angles[j, axis] += step[axis]


@kernel
def pick_farthest(candidates: Array, gaps: Array, picks: Indices) -> None:
    """Fill `picks` with the candidates that lie furthest from all points so far, one at a time.

    `candidates` is (images, d, n): each with its images under the symmetry. `gaps` holds their
    squared distances to the nearest existing point, and is updated.
    """
    images, d, n = candidates.shape
    distance = np.empty(n)
    for m in range(len(picks)):
        best = 0
        for i in range(n):
            if gaps[i] > gaps[best]:
                best = i
        picks[m] = best
        for image in range(images):
            for i in range(n):
                distance[i] = 0.0
            for axis in range(d):
                x = candidates[image, axis, best]
                for i in range(n):
                    distance[i] += (candidates[0, axis, i] - x) ** 2
            for i in range(n):
                gaps[i] = min(gaps[i], distance[i])

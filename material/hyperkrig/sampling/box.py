"""The box that bounds F, and Latin hypercubes in it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hyperkrig.errors import InputError
from hyperkrig.mechanics.tensors import Array, as_floats, cauchy_green, refuse


@dataclass(frozen=True)
class Box:
    """Bounds (3, 3) on each component of F."""

    lower: Array
    upper: Array

    @classmethod
    def of(cls, delta: float | None, bounds: ArrayLike | None) -> "Box":
        """Check and build the box I ± `delta`, or the one with these (lower, upper) `bounds`."""
        if delta is not None:
            size = as_floats("delta", delta)
            if size.ndim or not 0 < size < 1:
                raise InputError(
                    f"delta is {delta!r}; it must be one number between 0 and 1. "
                    "Use bounds for a wider or uneven box."
                )
            return cls(np.eye(3) - size, np.eye(3) + size)
        pairs = as_floats("bounds", bounds)  # type: ignore[arg-type]
        if pairs.shape not in ((3, 3, 2), (9, 2)):
            raise InputError(
                f"bounds has shape {pairs.shape}; it must be (3, 3, 2): "
                "a (lower, upper) pair for each component of F."
            )
        lower, upper = np.moveaxis(pairs.reshape(3, 3, 2), -1, 0)
        refuse("bounds", ~np.isfinite(lower + upper), "contains NaN or infinity.")
        refuse(
            "bounds",
            (lower > np.eye(3)) | (upper < np.eye(3)),
            "must be (lower, upper) around the rest state: 1 on the diagonal of F and 0 off it.",
        )
        if (lower == upper).all():
            raise InputError("bounds leaves F no room to vary; widen at least one pair.")
        return cls(lower, upper)

    def states(self, unit: Array) -> Array:
        """Map points (n, 9) of the unit cube to C, dropping those whose F is inverted or nearly flat."""
        F = self.lower + (self.upper - self.lower) * unit.reshape(-1, 3, 3)
        return cauchy_green(F[np.linalg.det(F) > 1e-3])


def latin_hypercube(n: int, random: np.random.Generator) -> Array:
    """Return a random Latin hypercube (n, 9): one point in each n-th of every axis of the unit cube."""
    strata = random.permuted(np.tile(np.arange(n), (9, 1)), axis=1).T
    return (strata + random.random((n, 9))) / n


def propagated_hypercube(n: int, random: np.random.Generator) -> Array:
    """Return a Latin hypercube (n, 9) by translational propagation of one point (Viana et al. 2010).

    The design is deterministic. `random` only decides which axis is which component of F.
    """
    divisions = math.ceil(n ** (1 / 9) - 1e-9)
    points = np.zeros((1, 9))
    for axis in range(9):
        shift = np.where(np.arange(9) < axis, divisions ** (axis - 1.0), divisions**axis)
        shift[axis] = divisions**8
        points = np.concatenate([points + copy * shift for copy in range(divisions)])
    distance = np.linalg.norm(points - (len(points) - 1) / 2, axis=1)
    ranks = points[np.argsort(distance, kind="stable")[:n]].argsort(axis=0).argsort(axis=0)
    return ranks[:, random.permutation(9)] / (n - 1) if n > 1 else np.full((1, 9), 0.5)

"""Bounds on the principal stretches and on the volume, and random states within them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from hyperkrig.errors import InputError
from hyperkrig.mechanics.tensors import Array, as_floats


@dataclass(frozen=True)
class Stretches:
    """The (lower, upper) logarithms of each principal stretch, and of J."""

    stretch: Array
    volume: Array

    @classmethod
    def of(cls, stretch: ArrayLike, volume: ArrayLike | None) -> "Stretches":
        """Check the user's bounds, which must leave the stretches half of their range at these volumes."""
        logs = _logarithms("stretch", stretch, "(0.3, 6)")
        if logs[0] == logs[1]:
            raise InputError("stretch leaves no room to vary; widen it, as in (0.3, 6).")
        J = 3 * logs if volume is None else _logarithms("volume", volume, "(0.98, 1.02)")
        J = J.clip(*3 * logs)
        least, most = max(logs[0], J[0] - 2 * logs[1]), min(logs[1], J[1] - 2 * logs[0])
        if most - least < 0.5 * (logs[1] - logs[0]):
            raise InputError(
                "At this volume one stretch can grow only as the others shrink, so they would stay "
                f"within ({np.exp(least):.3g}, {np.exp(most):.3g}). Widen stretch on both sides of 1, "
                "as in (0.3, 6)."
            )
        return cls(logs, J)

    @property
    def inner_quarter(self) -> "Stretches":
        """The region around rest in which the logarithmic strains are a quarter as large."""
        return Stretches(self.stretch / 4, self.volume.clip(*(3 * self.stretch / 4)))

    def states(self, unit: Array) -> Array:
        """Map points (n, 9) of the unit cube to C, using the first six coordinates.

        ln J is uniform. Each log stretch is then uniform in the range that the earlier ones leave,
        and the principal axes are a uniformly random rotation.
        """
        (low, high), logs = self.stretch, []
        remaining = self.volume[0] + unit[:, 0] * (self.volume[1] - self.volume[0])
        for others in (2, 1):
            least = np.maximum(low, remaining - others * high)
            most = np.minimum(high, remaining - others * low)
            logs.append(least + unit[:, others] * (most - least))
            remaining = remaining - logs[-1]
        angles = [2 * np.pi * unit[:, 3], np.arccos(2 * unit[:, 4] - 1), 2 * np.pi * unit[:, 5]]
        R = Rotation.from_euler("zyz", np.column_stack(angles)).as_matrix()
        return (R * np.exp(2 * np.column_stack([*logs, remaining]))[:, None]) @ R.mT


def _logarithms(name: str, pair: ArrayLike, example: str) -> Array:
    """Check a (lower, upper) pair around 1, and return its logarithms."""
    ends = as_floats(name, pair)
    if ends.shape != (2,) or not 1e-3 <= ends[0] <= 1 <= ends[1] <= 1e3:
        raise InputError(
            f"{name} is {pair!r}; it must be (lower, upper) around the rest state's 1, within "
            f"0.001 and 1,000, such as {example}."
        )
    return np.log(ends)

"""Two fibre families that lie between a material's axes, and the search for their angle."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from hyperkrig.mechanics.symmetry import Symmetry
from hyperkrig.mechanics.tensors import Array

_OTHER_PLANE = 3.0
"""Users put families in the plane of their first two axes, so another must cost this much less."""


@dataclass(frozen=True)
class Families:
    """At ± `angle` degrees from the first axis of `plane`, towards its second."""

    plane: tuple[int, int]
    angle: float
    dispersion: float = 0.0

    @property
    def tensors(self) -> list[Array]:
        """H = d I + (1 − 3 d) a ⊗ a for each, after Gasser, Ogden & Holzapfel (2006)."""
        first, second = np.eye(3)[list(self.plane)]
        angle, d = np.radians(self.angle), self.dispersion
        both = (np.cos(angle) * first + sign * np.sin(angle) * second for sign in (1, -1))
        return [d * np.eye(3) + (1 - 3 * d) * np.outer(a, a) for a in both]

    @property
    def info(self) -> dict[str, object]:
        axes = [axis + 1 for axis in self.plane]
        return {
            "axes": axes,
            "angle": round(self.angle, 6),
            "dispersion": round(self.dispersion, 6),
        }

    def refined(
        self, cost: Callable[["Families"], float], step: float, least: float, calls: int
    ) -> "Families":
        """The nearby angle and dispersion that cost least, by steps from `step` to `least` degrees."""

        def at(x: Array) -> Families:
            return replace(self, angle=float(x[0]), dispersion=float(x[1]) / 100)

        options = {"maxfev": calls, "initial_tr_radius": step, "final_tr_radius": least}
        start, bounds = [self.angle, 100 * self.dispersion], [(0.5, 89.5), (0, 32)]
        return at(
            minimize(
                lambda x: cost(at(x)), start, method="COBYQA", bounds=bounds, options=options
            ).x
        )


def likeliest(
    symmetry: Symmetry, cost: Callable[[Families], float], spacing: float = 22.5
) -> Families | None:
    """The best of a grid of angles in each of the symmetry's planes, refined. None if it has none."""
    angles = np.arange(spacing / 2, 90, spacing).tolist()
    grid = [Families(plane, angle) for plane in symmetry.family_planes for angle in angles]
    if not grid:
        return None
    start = min(grid, key=lambda f: cost(f) + _OTHER_PLANE * (f.plane != grid[0].plane))
    return start.refined(cost, spacing / 3, 0.05, 20)

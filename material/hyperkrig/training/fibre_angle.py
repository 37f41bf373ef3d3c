"""Two fibre families that lie between a material's axes, and the search for their angle."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from hyperkrig.mechanics.symmetry import Symmetry
from hyperkrig.mechanics.tensors import Array

_OTHER_PLANE = 3.0
"""Users put families in the plane of their first two axes, so another must cost this much less."""

type _Cost = Callable[[FibrePair], float]
"""How badly a pair suits the data, on the scale of −2 log marginal likelihood."""


@dataclass(frozen=True)
class FibrePair:
    """Two fibre families at ± `angle` degrees from the first axis of `plane`, towards its second."""

    plane: tuple[int, int]
    angle: float
    dispersion: float = 0.0
    """From 0 for parallel fibres to 1/3 for an isotropic distribution."""

    @property
    def tensors(self) -> list[Array]:
        """Their structure tensors d I + (1 − 3 d) a ⊗ a, after Gasser, Ogden & Holzapfel (2006)."""
        first, second = np.eye(3)[list(self.plane)]
        angle, d = np.radians(self.angle), self.dispersion
        both = (np.cos(angle) * first + sign * np.sin(angle) * second for sign in (1, -1))
        return [d * np.eye(3) + (1 - 3 * d) * np.outer(a, a) for a in both]

    @property
    def info(self) -> dict[str, object]:
        """The entry `info["families"]` of a model, whose axes count from 1."""
        angle, dispersion = round(self.angle, 6), round(self.dispersion, 6)
        return {"axes": [axis + 1 for axis in self.plane], "angle": angle, "dispersion": dispersion}

    def refined(self, cost: _Cost, step: float, least: float, calls: int) -> "FibrePair":
        """Return the nearby angle and dispersion that cost least, in at most `calls` evaluations.

        The search is derivative-free. Its steps fall from `step` to `least`, in degrees of the angle
        and in hundredths of the dispersion.
        """

        def at(x: Array) -> FibrePair:
            return replace(self, angle=float(x[0]), dispersion=float(x[1]) / 100)

        options = {"maxfev": calls, "initial_tr_radius": step, "final_tr_radius": least}
        start, bounds = [self.angle, 100 * self.dispersion], [(0.5, 89.5), (0, 32)]
        fit = minimize(lambda x: cost(at(x)), start, (), "COBYQA", bounds=bounds, options=options)
        return at(fit.x)


def best_fibre_pair(symmetry: Symmetry, cost: _Cost, spacing: float = 22.5) -> FibrePair | None:
    """Search a grid of angles in each of the symmetry's planes, and refine the best.

    `spacing` is in degrees. Return None if the symmetry has no plane for such a pair.
    """
    angles = np.arange(spacing / 2, 90, spacing).tolist()
    grid = [FibrePair(plane, angle) for plane in symmetry.family_planes for angle in angles]
    if not grid:
        return None
    start = min(grid, key=lambda pair: cost(pair) + _OTHER_PLANE * (pair.plane != grid[0].plane))
    return start.refined(cost, spacing / 3, 0.05, 20)

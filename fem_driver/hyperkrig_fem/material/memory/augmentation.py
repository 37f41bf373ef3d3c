"""The part of the mixed formulation's augmentation that relaxes as a viscoelastic material does.

A fast step needs an augmentation as stiff as the viscous branches, and a slow one would lock with that.
So each term (τ, μ) of a Prony series of the material adds a Maxwell element on the volume defect g. Its
elastic stretch q follows dq/dt = dg/dt − q / τ, and it lowers the pressure by a μ q. That law has no time
step in it, and vanishes once the material has relaxed. A step is exact if g is linear in time.

The internal variables at a point are g, and then q for each relaxation time.
"""

import numpy as np
from scipy.optimize import nnls
from scipy.special import exprel

import hyperkrig as hk
from hyperkrig_fem.material.moduli import viscous_shear_modulus
from hyperkrig_fem.runtime.arrays import Array


def variable_count(model: hk.Material) -> int:
    """Return the number of the augmentation's internal variables at a point."""
    return 1 + len(model.relaxation_times) if model.viscoelastic else 0


class ViscousAugmentation:
    """The Maxwell elements for a viscoelastic model, whose stiffnesses are `factor` times its own."""

    def __init__(self, model: hk.Material, factor: float) -> None:
        self._times = times = model.relaxation_times
        t = np.geomspace(0.1 * times[0], 3 * times[-1], 4 * len(times))
        decays = np.exp(-np.outer(t, 1 / times))
        self._moduli = factor * nnls(decays, viscous_shear_modulus(model, t))[0]

    def step(self, old: Array, dt: float) -> tuple[float, Array]:
        """Return k and r, for which the pressure falls by k g + r at the end of a step."""
        decay, gain = self._factors(dt)
        stiffness = float(gain @ self._moduli)
        return stiffness, old[..., 1:] @ (decay * self._moduli) - stiffness * old[..., 0]

    def advanced(self, old: Array, dt: float, g: Array) -> Array:
        """Return the internal variables after a step to the defect g, (..., 1)."""
        decay, gain = self._factors(dt)
        return np.concatenate([g, decay * old[..., 1:] + gain * (g - old[..., :1])], axis=-1)

    def _factors(self, dt: float) -> tuple[Array, Array]:
        """Return the shares of the old q, and of the change of g, that a step leaves in q."""
        return np.exp(-dt / self._times), exprel(-dt / self._times)

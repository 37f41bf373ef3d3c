"""Conditioning a fitted energy on strong ellipticity.

The stable fit is the most probable one under the Gaussian posterior that is strongly elliptic at the
check states. `cutting_planes.py` has the method, and this module has training's choices for it.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from hyperkrig.experiments.lateral_stretches import VoigtResponse
from hyperkrig.kernels import energy
from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.basis import Basis
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.material import States
from hyperkrig.models.stability.cutting_planes import CuttingPlanes, LinearEnergy, Waves
from hyperkrig.models.stability.survey import surveyed_states

_MARGIN = 0.05
"""A cut asks for this share of the stiffness at rest, so that neighbouring states hold too."""
_ROUNDS, _CUTS = 25, 120
"""The most rounds of cutting, and the most cuts that one round adds."""
_HOPELESS = 1e3
"""A cut that needs a move by more standard deviations than this contradicts the data."""


@dataclass
class Stabiliser:
    """The search for strongly elliptic weights near a posterior mean. `weights` is its result."""

    inputs: Inputs
    basis: Basis
    mean: Array
    factor: Array
    """L, where L Lᵀ is the posterior covariance of the weights."""
    lower_bounds: Array
    """A lower bound on each weight, or −∞."""
    incompressible: bool
    fits_data: Callable[[Array], bool]
    """Whether the given weights still fit the data well enough."""
    max_distance: float = np.inf
    """How many standard deviations the weights may move."""

    def __post_init__(self) -> None:
        self._energy = LinearEnergy(self.inputs, self.basis, self.incompressible)
        unbounded = CuttingPlanes.at(self._energy, self.mean, self.factor)
        self._cuts = unbounded.with_lower_bounds(self.lower_bounds)
        self._at_rest = abs(self._waves(np.eye(3)[None]).stiffness[0])

    @property
    def weights(self) -> Array:
        return self._cuts.weights

    def enforce(self, batches: Iterator[Array]) -> bool:
        """Move `weights` until two batches of C in a row are stable, or the rounds run out.

        Return False if the data forbid a move. The weights are then the last that they allowed.
        """
        stable_batches, recheck = 0, np.empty((0, 3, 3))
        for _, C in zip(range(_ROUNDS), batches, strict=False):
            C = np.concatenate([recheck, C])
            waves = self._waves(C)
            unstable = np.flatnonzero(waves.stiffness <= 0)
            stable_batches = 0 if len(unstable) else stable_batches + 1
            if stable_batches == 2:
                break
            if len(unstable):
                unstable = unstable[:: math.ceil(len(unstable) / _CUTS)]
                recheck = np.concatenate([recheck[-4 * _CUTS :], C[unstable]])
                if not self._cut(waves[unstable]):
                    return False
        return True

    def enforce_on_survey(self, C: Array, near: bool = False) -> bool:
        """Enforce stability at the states where `survey` will judge a model of data at C.

        With `near`, only states up to 1.15 times the data's largest strain count. If the data forbid
        it, return False and leave the weights as they were.
        """

        def strain(C: Array) -> Array:
            return np.abs(np.log(np.linalg.eigvalsh(C))).max(axis=1)

        def batch() -> Array:
            states = surveyed_states(C, self.inputs.symmetry, self.incompressible, self._voigt())
            return states[strain(states) <= 1.15 * strain(C).max()] if near else states

        before = self._cuts
        if not (allowed := self.enforce(batch() for _ in range(_ROUNDS // 2))):
            self._cuts = before
        return allowed

    def _cut(self, waves: Waves) -> bool:
        """Stiffen these waves if the data allow it, and return whether they do."""
        trial = self._cuts.with_cuts(waves, _MARGIN * self._at_rest)
        if trial.h.max() > _HOPELESS:
            return False
        trial = trial.solved()
        if not self.fits_data(trial.weights) or trial.squared_distance > self.max_distance**2:
            return False
        self._cuts = replace(trial, weights=np.maximum(trial.weights, self.lower_bounds))
        return True

    def _waves(self, C: Array) -> Waves:
        """Return the critical waves of the current weights, searched for in the material's axes."""
        states = States.of(self.inputs.symmetry, C).in_material_axes()
        return self._energy.critical_waves(self.weights, states)

    def _voigt(self) -> VoigtResponse:
        """Return the equivalent of `Material.voigt` for the current weights."""
        compiled = self.basis.compile(self.inputs, self.weights, 0.0)

        def respond(C: Array) -> tuple[Array, Array, Array]:
            states = States.of(self.inputs.symmetry, C)
            psi, S, D = np.empty(len(C)), np.empty((len(C), 6)), np.empty((len(C), 36))
            energy.respond(compiled, states.C, states.frames, psi, S, D)
            return psi, S, D.reshape(-1, 6, 6)

        return respond

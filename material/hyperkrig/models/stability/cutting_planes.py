"""The cutting-plane solver, which moves an energy's weights until it is strongly elliptic.

The stiffness of one plane wave at one state is linear in the weights w. Strong ellipticity asks that
it be positive for every wave and state, which is infinitely many linear inequalities. A cutting-plane
method keeps the few that matter:

1. At each of a batch of states, find the wave of least stiffness (`critical_waves`).
2. For each that is not stiff enough, add its inequality, a "cut" (`with_cuts`).
3. Find the nearest weights that satisfy the cuts, and drop the inactive cuts (`solved`). Repeat.

"Nearest" is by the Mahalanobis distance. With w = start + L ξ, where L Lᵀ is a covariance, step 3 is
the least-distance problem: minimise |ξ| subject to G ξ ≥ h.

Training (`conditioning.py`) and posterior draws (`draws.py`) both use this solver. They choose the
states, the stiffness to ask for, and when to stop.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hyperkrig.kernels import energy
from hyperkrig.mechanics.tensors import Array, Indices, to_voigt
from hyperkrig.models.acoustic import critical_wave
from hyperkrig.models.basis import Basis
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.material import States
from hyperkrig.symbolic.jets import Jet

_SLACK = 1e-3
"""The last ε of the penalty |max(h − G ξ, 0)|² / ε² by which the cuts are enforced."""
_INACTIVE = 0.3
"""A cut that holds with this many standard deviations to spare is dropped."""


@dataclass(frozen=True)
class Waves:
    """The plane wave of least stiffness at each of n states."""

    stiffness: Array
    """The least eigenvalue of the acoustic tensor, (n,)."""
    F: Array
    """A deformation gradient of the state, from the material's axes, (n, 3, 3)."""
    dF: Array
    """The wave's rank-one perturbation (a ⊗ n) F, (n, 3, 3)."""

    def __getitem__(self, chosen: Indices) -> Waves:
        return Waves(self.stiffness[chosen], self.F[chosen], self.dF[chosen])


@dataclass(frozen=True)
class LinearEnergy:
    """An energy as a linear function of its weights, plus a fixed volumetric term."""

    inputs: Inputs
    basis: Basis
    incompressible: bool
    """Whether only waves that keep the volume count."""
    bulk_modulus: float = 0.0

    def critical_waves(self, weights: Array, states: States) -> Waves:
        """Return each state's wave of least stiffness, for the energy with these weights."""
        n, compiled = len(states), self.basis.compile(self.inputs, weights, self.bulk_modulus)
        S, D = np.empty((n, 9)), np.empty((n, 81))
        energy.respond(compiled, states.C, states.frames, np.empty(n), S, D)
        F = np.linalg.cholesky(states.C).mT
        stiffness, a, normal = critical_wave(F, S.reshape(-1, 3, 3), D, self.incompressible)
        F = F @ states.frames.mT if len(states.frames) else F
        return Waves(stiffness, F, a[:, :, None] * normal[:, None] @ F)

    def stiffness_gradients(self, waves: Waves) -> Array:
        """Return the derivative of each wave's stiffness by each weight, (waves, weights).

        That is d²/ds² of each basis function along F + s dF, at s = 0.
        """
        F, dF = waves.F, waves.dF
        path = (to_voigt(x).T for x in (F.mT @ F, F.mT @ dF + dF.mT @ F, 2 * dF.mT @ dF))
        C = [Jet(c, {0: dc}, {(0, 0): ddc}) for c, dc, ddc in zip(*path, strict=True)]
        y = self.inputs.of(C)
        return self.basis.curvatures(
            np.array([x.value for x in y]),
            np.array([x.gradient[0] for x in y]).T,
            np.array([x.hessian[0, 0] for x in y]).T,
        )


@dataclass(frozen=True)
class CuttingPlanes:
    """One iterate of the method: the cuts G ξ ≥ h, and the current weights.

    Each step returns a new iterate, so a caller rejects a step by keeping the old one.
    """

    energy: LinearEnergy
    start: Array
    """The weights to stay near."""
    factor: Array
    """L, in w = start + L ξ."""
    weights: Array
    G: Array
    """The cuts' unit normals, (cuts, columns of L)."""
    h: Array
    """How many standard deviations each cut asks the weights to move from `start`."""
    permanent: int = 0
    """How many of the first cuts are never dropped."""
    squared_distance: float = 0.0
    """|ξ|² of the last solution."""

    @classmethod
    def at(cls, energy: LinearEnergy, start: Array, factor: Array) -> CuttingPlanes:
        """Return the first iterate, which has no cuts."""
        return cls(energy, start, factor, start, np.empty((0, factor.shape[1])), np.empty(0))

    def with_lower_bounds(self, bounds: Array) -> CuttingPlanes:
        """Return the first iterate with a permanent cut for each finite bound on a weight."""
        finite = np.isfinite(bounds)
        bounded = self._requiring(np.eye(len(bounds))[finite], (bounds - self.weights)[finite])
        return replace(bounded, permanent=len(bounded.h))

    def with_cuts(self, waves: Waves, target: Array | float) -> CuttingPlanes:
        """Add cuts that raise these waves, found at the current weights, to a target stiffness."""
        return self._requiring(self.energy.stiffness_gradients(waves), target - waves.stiffness)

    def solved(self) -> CuttingPlanes:
        """Move to the nearest weights that satisfy the cuts, and drop the inactive cuts."""
        shift = least_distance(self.G, self.h)
        kept = self.G @ shift - self.h < _INACTIVE
        kept[: self.permanent] = True
        weights, G, h = self.start + self.factor @ shift, self.G[kept], self.h[kept]
        return replace(self, weights=weights, G=G, h=h, squared_distance=float(shift @ shift))

    def _requiring(self, gradients: Array, rise: Array) -> CuttingPlanes:
        """Add the cuts gradients · (w − weights) ≥ rise, written in ξ and normalised."""
        whitened = gradients @ self.factor
        deviation = np.maximum(np.linalg.norm(whitened, axis=1), 1e-100)
        G = np.concatenate([self.G, whitened / deviation[:, None]])
        h = np.concatenate([self.h, (rise + gradients @ (self.weights - self.start)) / deviation])
        return replace(self, G=G, h=h)


def least_distance(G: Array, h: Array) -> Array:
    """Return the shortest ξ with G ξ ≥ h, to within a small slack.

    Newton's method with a line search minimises |ξ|² + |max(h − G ξ, 0)|² / ε² for ever smaller ε.
    It works in the Lagrange multipliers, of which ξ = Gᵀ multipliers. The slack that remains keeps
    nearly parallel cuts from making the problem singular.
    """
    gram, multipliers = G @ G.T, np.zeros(len(G))
    for slack in np.geomspace(1, _SLACK, 5):
        for _ in range(15):
            violation = h - gram @ multipliers
            active, target = violation > 0, np.zeros(len(G))
            matrix = gram[np.ix_(active, active)] + slack**2 * np.eye(active.sum())
            target[active] = np.linalg.solve(matrix, h[active])
            step, lengths = target - multipliers, 0.7 ** np.arange(30)
            change = gram @ step
            if np.array_equal(violation > change, active):
                # The active set stays, so this is exact.
                multipliers = target
                break
            penalty = np.sum(np.maximum(violation - lengths[:, None] * change, 0) ** 2, axis=1)
            growth = lengths * (2 * multipliers + lengths[:, None] * step).dot(change)
            multipliers = multipliers + lengths[(growth + penalty / slack**2).argmin()] * step
    return G.T @ multipliers

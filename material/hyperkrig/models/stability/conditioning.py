"""Conditioning the energy on strong ellipticity.

The stiffness of one wave at one state is linear in the weights. So a stable fit is the point
nearest to the posterior mean, in the posterior's own metric, that satisfies linear inequalities.
Cutting planes find the ones that matter: look for soft waves, add them, solve again.
"""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, field

import numpy as np

from hyperkrig.experiments.lateral_stretches import VoigtResponse
from hyperkrig.kernels import energy
from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.acoustic import softest_wave
from hyperkrig.models.basis import Basis
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.material import States
from hyperkrig.models.stability.cutting_planes import shortest, stiffness_rows
from hyperkrig.models.stability.survey import surveyed_states

_MARGIN = 0.05
"""A soft wave is stiffened to this share of the stiffness at rest, so that its neighbours hold too."""
_ROUNDS = 25
_CUTS = 120


@dataclass
class Stabiliser:
    inputs: Inputs
    basis: Basis
    mean: Array
    factor: Array
    least: Array
    """A lower bound on each weight."""
    incompressible: bool
    affordable: Callable[[Array], bool]
    """Whether the data allow these weights."""
    furthest: float = np.inf
    """How many standard deviations the weights may move."""
    rows: list[Array] = field(default_factory=list)
    needs: list[Array] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.weights = self.mean
        self._at_rest = abs(self._waves(np.eye(3)[None])[0][0])
        bounded = np.isfinite(self.least)
        self._add(np.eye(len(self.mean))[bounded], self.least[bounded])

    def enforce(self, batches: Iterator[Array]) -> bool:
        """Move `weights` until two batches of states running are stable. False if the data forbid it."""
        clean, troubled = 0, np.empty((0, 3, 3))
        for _, C in zip(range(_ROUNDS), batches, strict=False):
            C = np.concatenate([troubled, C])
            stiffness, F, dF = self._waves(C)
            soft = np.flatnonzero(stiffness <= 0)
            clean = 0 if len(soft) else clean + 1
            if clean == 2:
                break
            if len(soft):
                soft = soft[:: -(-len(soft) // _CUTS)]
                troubled = np.concatenate([troubled[-4 * _CUTS :], C[soft]])
                rows = stiffness_rows(self.inputs, self.basis, F[soft], dF[soft])
                self._add(rows, _MARGIN * self._at_rest)
                if not self._solve():
                    return False
        return True

    def reach_out(self, C: Array, near: bool = False) -> bool:
        """Also hold where a model of data at C is surveyed, or the part of that `near` their strains.

        If the data forbid it, nothing changes.
        """

        def strain(C: Array) -> Array:
            return np.abs(np.log(np.linalg.eigvalsh(C))).max(axis=1)

        def batch() -> Array:
            states = surveyed_states(C, self.inputs.symmetry, self.incompressible, trial.material())
            return states[strain(states) <= 1.15 * strain(C).max()] if near else states

        trial = copy(self)
        trial.rows, trial.needs = list(self.rows), list(self.needs)
        batches = (batch() for _ in range(_ROUNDS // 2))
        if held := trial.enforce(batches):
            self.weights = trial.weights
        return held

    def material(self) -> VoigtResponse:
        compiled = self.basis.compile(self.inputs, self.weights, 0.0)

        def respond(C: Array) -> tuple[Array, Array, Array]:
            states = States.of(self.inputs.symmetry, C)
            psi, S, D = np.empty(len(C)), np.empty((len(C), 6)), np.empty((len(C), 36))
            energy.respond(compiled, states.C, states.frames, psi, S, D)
            return psi, S, D.reshape(-1, 6, 6)

        return respond

    def _waves(self, C: Array) -> tuple[Array, Array, Array]:
        """Each state's least stiffness, an F in material axes, and the change of F that is softest."""
        C = np.ascontiguousarray(States.of(self.inputs.symmetry, C).to_material(C))
        S, D = np.empty((len(C), 9)), np.empty((len(C), 81))
        compiled = self.basis.compile(self.inputs, self.weights, 0.0)
        energy.respond(compiled, C, np.empty((0, 3, 3)), np.empty(len(C)), S, D)
        F = np.linalg.cholesky(C).mT
        stiffness, a, n = softest_wave(F, S.reshape(-1, 3, 3), D, self.incompressible)
        return stiffness, F, a[:, :, None] * n[:, None] @ F

    def _add(self, rows: Array, bounds: Array | float) -> None:
        """Require rows · weights ≥ bounds, in whitened and normalised form."""
        white = rows @ self.factor
        spread = np.maximum(np.linalg.norm(white, axis=1), 1e-100)
        self.rows.append(white / spread[:, None])
        self.needs.append((bounds - rows @ self.mean) / spread)

    def _solve(self) -> bool:
        """Move to the most probable weights that satisfy the cuts, if the data allow them."""
        G, h = np.concatenate(self.rows), np.concatenate(self.needs)
        if h.max() > 1e3:  # A thousand standard deviations: the data are sure of it.
            return False
        shift = shortest(G, h)
        weights = self.mean + self.factor @ shift
        if not self.affordable(weights) or shift @ shift > self.furthest**2:
            return False
        self.weights = np.maximum(weights, self.least)
        # Cuts that are far from binding go, to keep the problem small. The bounds stay.
        bounds = len(self.rows[0])
        close = (G @ shift - h < 0.3)[bounds:]
        self.rows[1:], self.needs[1:] = [G[bounds:][close]], [h[bounds:][close]]
        return True

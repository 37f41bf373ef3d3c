"""Making a draw from the posterior stable wherever its model is.

A draw that is soft somewhere moves to the nearest weights that are not, in the posterior's own
metric with a toll on changes at the data. So draws scatter there as the posterior does.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.acoustic import softest_wave
from hyperkrig.models.basis import Basis
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.material import States
from hyperkrig.models.model import Model, is_isochoric
from hyperkrig.models.narrowing import narrowed
from hyperkrig.models.stability import check_states, survey
from hyperkrig.models.stability.cutting_planes import shortest, stiffness_rows

_SOFT, _STIFFENED, _WATCHED = 0.1, 0.25, 0.6
"""As shares of the model's own stiffness: a state that needs a cut, what the cut asks, and a state
that may need one next. The model satisfies every such cut, so there is always a solution."""
_MARGINAL = 1e-3
"""Below this share of its stiffness at rest, the model is at its own limit."""
_ONWARD = np.linspace(1, 1.1, 60)
"""States past a draw's limit. If the model does not hold to the third, the two limits are one."""
_RELUCTANCE = 15.0
"""What a change of the stress at the data by one standard deviation costs, as a move by so many."""
_SURVEYS, _ROUNDS, _CUTS = 6, 30, 40
_GRADES = ("no", "in the data", "everywhere")


@dataclass(frozen=True)
class Drawing:
    model: Model
    inputs: Inputs
    basis: Basis
    factor: Array
    """Of the posterior's covariance."""
    material: Callable[[Array], Model]
    """The model with other weights."""

    def stable(self, weights: Array) -> Model | None:
        """The stable material nearest to these weights, or None if the search does not settle."""
        (C, stiffness), cuts = self._states, _Cuts(weights, self._freedom)
        for _ in range(_SURVEYS):
            if not self._stiffen(cuts, C, stiffness):
                return None
            drawn = self.material(cuts.weights)
            limits = survey.survey(drawn, self._horizon)
            onward = (x.path.C(x.lost * _ONWARD) for x in limits if x.lost is not None)
            missed = [states for states in onward if len(self._firm(states[[0, 2]])[0]) == 2]
            if not missed:
                drawn.info["stable"] = grade = survey.grade(limits)
                return drawn if _GRADES.index(grade) >= self._grade else None
            C, stiffness = self._firm(np.concatenate([C, *missed]))
        return None

    def _stiffen(self, cuts: "_Cuts", C: Array, stiffness: Array) -> bool:
        """Add cuts until none of these states, where the model has this stiffness, is soft."""
        watched = everywhere = np.arange(len(C))
        for _ in range(_ROUNDS):
            own, F, dF = self._waves(self.material(cuts.weights), C[watched])
            share = own / stiffness[watched]
            soft = np.flatnonzero(~(share > _SOFT))
            if not len(soft) and len(watched) == len(C):
                return True
            if not len(soft):
                watched = everywhere
                continue
            soft = soft[np.argsort(share[soft])][:: -(-len(soft) // _CUTS)]
            rows = stiffness_rows(self.inputs, self.basis, F[soft], dF[soft])
            cuts.add(rows, _STIFFENED * stiffness[watched[soft]] - own[soft])
            watched = watched[share < _WATCHED]
        return False

    def _waves(self, material: Model, C: Array) -> tuple[Array, Array, Array]:
        """Each state's least stiffness, with an F and its softest change in material axes."""
        F, frames = np.linalg.cholesky(C).mT, States.of(material.symmetry, C).frames
        stiffness, a, n = softest_wave(F, *material.stress_and_tangent(C), material.incompressible)
        F = F @ frames.mT if len(frames) else F
        return stiffness, F, a[:, :, None] * n[:, None] @ F

    def _firm(self, C: Array) -> tuple[Array, Array]:
        """Those of the states at which the model is stable, and its stiffness there."""
        stiffness = self.model.ellipticity(C)
        firm = stiffness > _MARGINAL * abs(self.model.ellipticity(np.eye(3)))
        return C[firm], stiffness[firm]

    @cached_property
    def _states(self) -> tuple[Array, Array]:
        """Where a draw is checked: a part of the survey's states, and others around the data."""
        model, C = self.model, self.model.data.C
        surveyed = survey.surveyed_states(C, model.symmetry, is_isochoric(model), model.voigt)
        around = next(check_states.around(C, 2.5, np.random.default_rng(0)))
        if is_isochoric(model):
            around /= np.cbrt(np.linalg.det(around))[:, None, None]
        if model.symmetry.frames() is None:  # Its states have only two or three dimensions.
            around, surveyed = around[:: 1 + 4 * is_isochoric(model)], surveyed[::3]
        return self._firm(np.concatenate([around, surveyed]))

    @cached_property
    def _freedom(self) -> Array:
        """The factor, made stiff against changes that show in the stress at the data."""
        C = self.model.data.C[:: 1 + len(self.model.data) // 60]
        y, gradients = self.inputs.gradients(States.of(self.model.symmetry, C))
        stress = self.basis.slopes(y, gradients.T).reshape(-1, len(self.basis)) @ self.factor
        size = np.linalg.norm(stress, axis=1, keepdims=True)
        stress /= np.maximum(size, 1e-6 * size.max() + 1e-300) * np.sqrt(len(stress))
        return narrowed(self.factor, _RELUCTANCE * stress)

    @cached_property
    def _horizon(self) -> float:
        return survey.horizon(self.model.data.C)

    @cached_property
    def _grade(self) -> int:
        return _GRADES.index(survey.grade(survey.survey(self.model, self._horizon)))


class _Cuts:
    """Inequalities G ξ ≥ h, and the weights `start + factor ξ` for the shortest such ξ."""

    def __init__(self, start: Array, factor: Array) -> None:
        self.weights, self._start, self._factor = start, start, factor
        self._G, self._h = np.empty((0, factor.shape[1])), np.empty(0)

    def add(self, rows: Array, rise: Array) -> None:
        """Require rows · weights to rise by this much."""
        white = rows @ self._factor
        spread = np.maximum(np.linalg.norm(white, axis=1), 1e-100)
        G = np.concatenate([self._G, white / spread[:, None]])
        h = np.concatenate([self._h, (rise + rows @ (self.weights - self._start)) / spread])
        shift = shortest(G, h)
        close = G @ shift - h < 0.3
        self.weights, self._G, self._h = self._start + self._factor @ shift, G[close], h[close]

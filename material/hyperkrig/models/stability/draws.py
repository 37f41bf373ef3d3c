"""Making a draw from the posterior strongly elliptic wherever its model is.

A draw that loses ellipticity moves to the nearest weights that keep it (see `cutting_planes.py`).
The distance is the posterior's Mahalanobis distance, plus a penalty on changes of the stress at the
training states. The correction so acts away from the data, and at the data the draws keep the
posterior's scatter.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.basis import Basis
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.material import States
from hyperkrig.models.model import Model, is_isochoric
from hyperkrig.models.narrowing import narrowed
from hyperkrig.models.stability import check_states, survey
from hyperkrig.models.stability.cutting_planes import CuttingPlanes, LinearEnergy

_CUT_BELOW, _CUT_TO, _RECHECK_BELOW = 0.1, 0.25, 0.6
"""Shares of the model's own wave stiffness at a state: below the first a draw gets a cut, which asks
for the second; below the third the state is checked again in the next round. The model satisfies
every such cut, so there is always a solution."""
_MARGINAL = 1e-3
"""Below this share of its stiffness at rest, the model itself counts as unstable."""
_ONWARD = np.linspace(1, 1.1, 60)
"""Multiples of the strain at which a draw loses ellipticity. If the model has lost it too by the
third of them, the two limits count as the same."""
_PENALTY = 15.0
"""Changing the stress at the data by one standard deviation costs as much as a move by this many."""
_SURVEYS, _ROUNDS, _CUTS = 6, 30, 40
"""The most surveys of one draw, rounds of cutting before each survey, and cuts in one round."""
_GRADES = ("no", "in the data", "everywhere")
"""The values of `survey.grade`, from worst to best."""


@dataclass(frozen=True)
class DrawStabiliser:
    """The search for a stable material near each draw. It caches what one model's draws share."""

    model: Model
    inputs: Inputs
    basis: Basis
    factor: Array
    """L, where L Lᵀ is the posterior covariance of the weights."""
    bulk_modulus: float
    """That of the model's fixed volumetric term, or zero."""
    with_weights: Callable[[Array], Model]
    """Makes the model that has the given weights."""

    def stabilise(self, weights: Array) -> tuple[Model, str] | None:
        """Return the stable material nearest to these weights, with its `survey.grade`.

        Return None if the search does not converge, or ends with a worse grade than the model's.
        """
        energy = LinearEnergy(self.inputs, self.basis, self.model.incompressible, self.bulk_modulus)
        cuts = CuttingPlanes.at(energy, weights, self._penalised_factor)
        C, stiffness = self._check_states
        for _ in range(_SURVEYS):
            if (enforced := self._enforce(cuts, C, stiffness)) is None:
                return None
            cuts, drawn = enforced, self.with_weights(enforced.weights)
            # Where the draw fails on a path sooner than the model, add states just past its limit.
            limits = survey.survey(drawn, self._horizon)
            onward = (x.path.C(x.lost * _ONWARD) for x in limits if x.lost is not None)
            missed = [states for states in onward if len(self._stable(states[[0, 2]])[0]) == 2]
            if not missed:
                grade = survey.grade(limits)
                return (drawn, grade) if _GRADES.index(grade) >= self._model_rank else None
            C, stiffness = self._stable(np.concatenate([C, *missed]))
        return None

    def _enforce(self, cuts: CuttingPlanes, C: Array, stiffness: Array) -> CuttingPlanes | None:
        """Cut until the draw keeps its share of the model's `stiffness` at all C, or return None."""
        checked = np.arange(len(C))
        for _ in range(_ROUNDS):
            states = States.of(self.model.symmetry, C[checked])
            waves = cuts.energy.critical_waves(cuts.weights, states)
            share = waves.stiffness / stiffness[checked]
            failing = np.flatnonzero(~(share > _CUT_BELOW))  # NaN fails too.
            if len(failing):
                failing = failing[np.argsort(share[failing])][:: math.ceil(len(failing) / _CUTS)]
                target = _CUT_TO * stiffness[checked[failing]]
                cuts = cuts.with_cuts(waves[failing], target).solved()
                checked = checked[share < _RECHECK_BELOW]
            elif len(checked) == len(C):
                return cuts
            else:
                checked = np.arange(len(C))
        return None

    def _stable(self, C: Array) -> tuple[Array, Array]:
        """Return those C at which the model is stable, and its least wave stiffness there."""
        stiffness = self.model.ellipticity(C)
        stable = stiffness > _MARGINAL * abs(self.model.ellipticity(np.eye(3)))
        return C[stable], stiffness[stable]

    @cached_property
    def _check_states(self) -> tuple[Array, Array]:
        """The C at which draws are checked, from the survey and around the data, as by `_stable`."""
        model, C = self.model, self.model.data.C
        surveyed = survey.surveyed_states(C, model.symmetry, is_isochoric(model), model.voigt)
        around = next(check_states.around(C, 2.5, np.random.default_rng(0)))
        if is_isochoric(model):
            around /= np.cbrt(np.linalg.det(around))[:, None, None]
        if model.symmetry.frames() is None:  # Two or three invariants fix a state, so fewer do.
            around, surveyed = around[:: 5 if is_isochoric(model) else 1], surveyed[::3]
        return self._stable(np.concatenate([around, surveyed]))

    @cached_property
    def _penalised_factor(self) -> Array:
        """The factor of the metric that also penalises changes of the stress at the data."""
        C = self.model.data.C[:: 1 + len(self.model.data) // 60]
        y, gradients = self.inputs.gradients(States.of(self.model.symmetry, C))
        stress = self.basis.slopes(y, gradients.T).reshape(-1, len(self.basis)) @ self.factor
        size = np.linalg.norm(stress, axis=1, keepdims=True)
        stress /= np.maximum(size, 1e-6 * size.max() + 1e-300) * np.sqrt(len(stress))
        return narrowed(self.factor, _PENALTY * stress)

    @cached_property
    def _horizon(self) -> float:
        return survey.horizon(self.model.data.C)

    @cached_property
    def _model_rank(self) -> int:
        """The position of the model's own grade in `_GRADES`."""
        return _GRADES.index(survey.grade(survey.survey(self.model, self._horizon)))

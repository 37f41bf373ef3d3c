"""The posterior of ψ = forms + a flexible process, from a few tests. See docs/theory.md."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.basis import Basis
from hyperkrig.models.energy import Posterior
from hyperkrig.models.inputs import I1_BAR
from hyperkrig.models.stability import check_states
from hyperkrig.models.stability.conditioning import Stabiliser
from hyperkrig.training.energy_fit import Fitted, Request
from hyperkrig.training.parametric import model_averaging
from hyperkrig.training.parametric.curves import Readings
from hyperkrig.training.parametric.hyperparameters import Tuned

_USUAL_SCATTER = 0.01
"""Between specimens, beside what the data show."""
_FOLLOW = 0.02
_LOOSE = 0.15
"""The doubt about each slope of a fibred or porous material, wherever no test fixes it."""
_SHARP = 10.0
"""Keeps a doubt from counting the tests' noise a second time."""


@dataclass(frozen=True)
class FormsFit:
    tuned: Tuned
    ensemble: model_averaging.Ensemble
    basis: Basis
    design: Array
    """(readings, weights)."""
    mean: Array
    gain: Array
    """The change of the mean that a change of the readings brings, through the process alone."""
    factor: Array
    unseen: Array
    """More columns of the factor, that only the band has."""

    @classmethod
    def of(
        cls, readings: Readings, request: Request, last: "FormsFit | None", blame: bool
    ) -> "FormsFit":
        """The arguments are those of `Tuned.of`."""
        tuned = Tuned.of(readings, request, last.tuned if last else None, blame)
        sizes, best, process = tuned.sizes, tuned.candidates[0], tuned.process
        ensemble = model_averaging.Ensemble.of(sizes, tuned.candidates)
        exact = model_averaging.exact(
            sizes, [c.family for c in tuned.candidates], tuned.doubt.scale
        )
        leanings, lean = sizes.leanings(sizes.at_probes(best.family, best.problem.mode))
        basis, (of_members, of_exact, of_leanings, of_process) = process.with_forms(
            ensemble.forms, list(exact), list(leanings)
        )
        design = sizes.rows.design(basis, None)
        observed, values = (
            tuned.whitener @ design,
            tuned.whitener @ sizes.rows.values[sizes.rows.used],
        )

        # Given the forms the process is Gaussian, and its mean is linear in their weights.
        free = of_process @ tuned.tie * np.sqrt(tuned.doubt.variances(tuned.theta))
        gain = free @ (observed @ free).T
        mean, members = of_members @ ensemble.mean, of_members @ ensemble.factor
        mean += gain @ (values - observed @ mean)
        _, seen, Vt = np.linalg.svd(observed @ free, full_matrices=False)
        lost = 1 - np.sqrt(np.maximum(1 - seen**2, 1e-12))
        factor = np.hstack(
            [members - gain @ (observed @ members), free - (free @ Vt.T * lost) @ Vt]
        )
        if len(readings.specimens.runs) == 1:
            # Its gain and offset kept one curve from saying too much. But it is all that is known
            # of the material, so in the end the model follows it.
            follow = _FOLLOW * of_process @ process.loose(tuned.tie, I1_BAR if leanings else None)
            seen = design @ follow
            noise = tuned.doubt.of_errors(tuned.theta, without=("specimen", "gain", "offset"))
            missed = sizes.rows.values[sizes.rows.used] - design @ mean
            mean += follow @ seen.T @ np.linalg.solve(seen @ seen.T + noise, missed)
        if exact:
            mean = of_exact @ np.array(list(exact.values()))

        # How the material leans is in doubt too, for the slope by Ī1 can undo that on the tested curves.
        loose = of_process @ process.loose(tuned.tie, I1_BAR if leanings else None)
        loose = np.hstack(
            [of_leanings * list(leanings.values()), (lean if leanings else _LOOSE) * loose]
        )
        white = observed @ loose
        if tuned.cautious is not None:
            # The tests have shown the forms right, so these doubts remain only where none has looked.
            floors = of_process @ tuned.tie * np.sqrt(tuned.doubt.variances(tuned.cautious))
            loose = np.hstack([loose, floors])
            white = _SHARP * observed @ loose
        if last and sizes.inputs.fibres:
            # Sides that give way hide how stiff a fibre is, by more than first order tells.
            giving = np.char.startswith(readings.data.mode, "uniaxial")[
                np.nonzero(sizes.rows.used)[0]
            ]
            gains = 0.04**2 * tuned.doubt.errors[1] * np.outer(giving, giving)
            root, loose = (
                np.linalg.cholesky(tuned.doubt.covariance(tuned.theta) + gains),
                2.5 * loose,
            )
            white = np.linalg.solve(root, design @ loose)
        L = np.linalg.cholesky(np.eye(white.shape[1]) + white.T @ white)
        unseen = np.hstack([np.linalg.solve(L, loose.T).T, of_process @ tuned.tails])
        return cls(tuned, ensemble, basis, design, mean, gain @ tuned.whitener, factor, unseen)

    @property
    def draft(self) -> Fitted:
        """The mean alone, before it is made stable."""
        zero = np.array(0.0)
        posterior = Posterior(self.mean, self.factor[:, :1], zero, zero)
        return Fitted(self.tuned.sizes.inputs, self.basis, posterior, {})

    def corrected(self, predict: Callable[[Fitted], Array]) -> "FormsFit":
        """Let the process make up for what first order misses of the sides' giving way.

        `predict` gives a material's true stresses (n, 9) for the readings.
        """
        rows, fit = self.tuned.sizes.rows, self
        for _ in range(4):
            true = (rows.axes @ predict(fit.draft)[..., None])[rows.used][:, 0]
            missed = true - self.design @ fit.mean
            fit = replace(self, mean=self.mean - self.gain @ missed)
        return fit

    def finished(self, judged: Array) -> Fitted:
        """`judged` are the states around which its stability will be surveyed."""
        sizes, weights = self.tuned.sizes, self._stable(judged)
        # The material need not be as stable as its model.
        another = self._another_specimen
        factor = np.hstack(
            [self.factor, self.unseen, np.column_stack([another * weights, weights - self.mean])]
        )
        # Tensors err alike at every stress, so what they leave unexplained is no share of it.
        residual = (self.design @ weights - sizes.rows.values[sizes.rows.used]) ** 2 - self._noises
        tensors = sizes.readings.data.mode[np.nonzero(sizes.rows.used)[0]] == ""
        misfit = np.sqrt(np.maximum(np.mean(residual * tensors), 0))
        posterior = Posterior(
            weights, factor, np.array(misfit), np.array(0.0), self.ensemble.chances
        )
        return Fitted(sizes.inputs, self.basis, posterior, self._info)

    def _stable(self, judged: Array) -> Array:
        sizes, doubt = self.tuned.sizes, self.tuned.doubt
        errors = doubt.of_errors(self.tuned.theta) + np.diag((0.002 * doubt.scale) ** 2)
        values = sizes.rows.values[sizes.rows.used]
        missed = np.linalg.norm(self.design @ self.mean - values)

        def affordable(weights: Array) -> bool:
            change = self.design @ (weights - self.mean)
            small = np.linalg.norm(change) <= max(1.5 * missed, 0.002 * np.linalg.norm(values))
            return bool(small and change @ np.linalg.solve(errors, change) <= 10 + len(change))

        least, isochoric = np.full(len(self.mean), -np.inf), sizes.scope.incompressible
        stabiliser = Stabiliser(
            sizes.inputs, self.basis, self.mean, self.factor, least, isochoric, affordable, 30.0
        )
        if not stabiliser.enforce_on_survey(judged) and not stabiliser.enforce_on_survey(
            judged, near=True
        ):
            stabiliser.enforce(check_states.among(sizes.readings.data.C, np.random.default_rng(0)))
        return stabiliser.weights

    @cached_property
    def _noises(self) -> Array:
        return self.tuned.doubt.noises(self.tuned.theta)

    @cached_property
    def _scatter(self) -> float:
        """Between repeats, and between tests that disagree by a factor."""
        between = self.tuned.doubt.size(self.tuned.theta, "specimen")
        return float(np.hypot(self.tuned.sizes.readings.specimens.scatter, between))

    @property
    def _another_specimen(self) -> float:
        """It differs from these by their scatter, and departs from the forms in its own way."""
        tuned = self.tuned
        if tuned.cautious is None:
            return float(np.linalg.norm([self._scatter, _USUAL_SCATTER, self._departure]))
        # These agree, as far as the noise in each of the three modes lets one tell.
        return float(np.hypot(self._scatter, np.sqrt(3) * tuned.doubt.standard_error(tuned.theta)))

    @cached_property
    def _departure(self) -> float:
        """The relative error, beyond the noise, that the tests keep from the best that the forms can do."""
        scale = self.tuned.doubt.scale
        misfit = model_averaging.closest(self.tuned.sizes, self.tuned.candidates[0].family, scale)[
            1
        ]
        return float(np.sqrt(max(misfit**2 - np.mean(self._noises / scale**2), 0)))

    @property
    def _info(self) -> dict[str, object]:
        tuned, best = self.tuned, self.tuned.candidates[0].family
        readings = tuned.sizes.readings
        names = (f"{kind} {j}".removesuffix(" -1") for kind, j in tuned.doubt.names)
        return {
            "prior": "forms",
            "forms": self.ensemble.families,
            "families": tuned.families.info if tuned.families and best.helical else None,
            "noise": float(np.sqrt(self._noises.mean())),
            "scatter": self._scatter
            if self._scatter > 2 * _USUAL_SCATTER
            else readings.specimens.scatter,
            "repeats": readings.specimens.repeats,
            "readings": len(readings.data),
            "departure": self._departure,
            "stress_rms": tuned.sizes.rows.rms,
            "tension_only": bool(tuned.sizes.inputs.fibres) and not best.struts,
            "joint": [],
            "reach": 1.0,
            "hyperparameters": dict(zip(names, tuned.theta.round(3).tolist(), strict=True)),
        }

"""Training the energy Gaussian process."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hyperkrig.data import Data
from hyperkrig.errors import InputError
from hyperkrig.models.basis import Basis
from hyperkrig.models.energy import Posterior
from hyperkrig.models.inputs import Inputs
from hyperkrig.progress import track
from hyperkrig.tensors import Array
from hyperkrig.training import beyond, evidence, residuals
from hyperkrig.training.prior import Name, Prior, Space
from hyperkrig.training.pruning import TOLERANCE, pruned
from hyperkrig.training.rows import Rows

_TUNING_STATES = 2000
_SWITCH_COST = 30.0
_PATHS_MISFIT = 1e-3
_CLEAN = 1e-4
"""The relative noise below which data count as computed rather than measured."""
_ROUNDS = (0.3, 0.6, 1.0, 1.0)
"""The share of the joint terms in each round. Every round picks them by the last one's rates."""


@dataclass(frozen=True)
class _Trial:
    """A fit with one choice of inputs for the joint process."""

    space: Space
    prior: Prior
    fit: evidence.Fit

    @classmethod
    def after(cls, space: Space, last: "_Trial | None", rows: Rows, part: float) -> "_Trial":
        known = last.theta if last else {}
        centre = space.hyperprior([]).centre
        theta = np.array(
            [known.get(name, usual) for name, usual in zip(space.names, centre, strict=True)]
        )
        monomials = min(16 * len(space.joint) ** 2, 100 + 2 * int(rows.count))
        # θ alone can miss terms that mattered, so those of a full set stay.
        also = last.determined if last and len(last.prior.exponents) >= monomials else []
        prior = Prior.leading(space, theta, int(part * monomials), also)
        blocks = rows.blocks(space.basis(prior.exponents), prior.tie)
        R = evidence.triangle(blocks, prior.tie.shape[1] + 1)
        return cls(space, prior, evidence.maximise(R, rows.count, prior.hyperprior, theta, 25))

    @property
    def theta(self) -> dict[Name, float]:
        return dict(zip(self.space.names, self.fit.theta.tolist(), strict=True))

    @property
    def determined(self) -> list[tuple[int, ...]]:
        """The monomials whose weights owe more to the data than to the prior."""
        exponents = self.prior.exponents
        freedom = (self.prior.tie @ self.fit.freedom[:-1])[-len(exponents) :]
        return list(map(tuple, exponents[freedom > 0.5].tolist()))

    @property
    def cost(self) -> float:
        return self.fit.cost + _SWITCH_COST * self.space.switched

    def predict(self, rows: Rows) -> Array:
        return rows.predict(self.space.basis(self.prior.exponents), self.prior.tie @ self.fit.mean)


def fit_energy(
    data: Data, inputs: Inputs, incompressible: bool, bulk_modulus: float, progress: bool
) -> tuple[Basis, Posterior, dict[str, Any]]:
    everything = Rows.of(data, inputs, incompressible)
    rows = everything[everything.used.any(axis=1)]
    if len(rows) < 2 or rows.rms == 0:
        raise InputError(
            "The data hold nothing to learn from: training needs at least two deformed states, "
            "with stresses that are not all zero."
        )
    unit = rows.rms
    rows = replace(rows, values=rows.values / unit)
    tuning = _representatives(rows)
    choices = [inputs.independent[1:]] if incompressible else [inputs.independent, inputs.plain]
    spaces = [Space.around(inputs, rows, incompressible, joint) for joint in choices]
    if not incompressible:  # Isochoric inputs run wild as J → 0, so a foam may do better without.
        spaces.append(
            replace(spaces[1], active=[j for j in spaces[1].active if j not in inputs.isochoric])
        )
    starts: list[tuple[Space, _Trial | None]] = [(space, None) for space in spaces]
    for i, part in enumerate(track(_ROUNDS, "Training", progress), start=1):
        used = rows if i == len(_ROUNDS) else rows[tuning]
        trials = [_Trial.after(space, last, used, part) for space, last in starts]
        best = min(trials, key=lambda trial: trial.cost)
        if i == 1 and best.space.fibre_inputs:
            switched = _Trial.after(replace(best.space, switched=True), None, used, part)
            if switched.cost < best.cost:
                trials.append(switched)
        starts = [(trial.space, trial) for trial in (trials if i == 1 else [best])]
        if i < len(_ROUNDS):
            predicted = best.predict(used)
            rows = residuals.with_scatter(rows, used, predicted)
            if i == 1 and best.fit.noise > _PATHS_MISFIT:
                rows = residuals.with_pooling(rows, used, predicted)
    space, prior, fit = best.space, best.prior, best.fit

    factor = prior.tie @ fit.factor
    # For clean data a stable fit is sought among the terms that are kept, so that it stays fast.
    mean, kept = pruned(space, prior, fit, rows.count)
    freedom = kept if fit.noise < _CLEAN else factor
    found = beyond.Inside(space, prior.exponents, mean, factor, freedom, fit.noise)
    basis, mean, factor, info = beyond.extend(found, rows, rows[tuning])

    # Noise also shows in the part of the stress that no energy gives. A residual that does not
    # is the basis's own error, and belongs in the bands.
    squares, components = everything.stray.sum(axis=0)
    misfit = (
        0.0 if squares > 0.1 * components * (fit.noise * unit) ** 2 and components else fit.noise
    )
    misfit = float(np.hypot(misfit, TOLERANCE))
    posterior = Posterior(
        unit * mean, unit * factor, np.array(unit * misfit), np.array(bulk_modulus)
    )
    names = [f"{kind} {j}".removesuffix(" -1") for kind, j in space.names]
    info |= {
        "noise": fit.noise * unit,
        "stress_rms": unit,
        "tension_only": space.switched,
        "joint": space.joint.tolist(),
        "hyperparameters": dict(zip(names, fit.theta.round(3).tolist(), strict=True)),
    }
    return basis, posterior, info


def _representatives(rows: Rows) -> Any:
    """The states that the hyperparameters are first found from, with crowded ones thinned most."""
    keys = np.random.default_rng(0).exponential(size=len(rows)) / rows.share
    return np.sort(np.argsort(keys)[:_TUNING_STATES])

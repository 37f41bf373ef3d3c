"""Training the energy Gaussian process on data that fill the space of deformations."""

import numpy as np

from hyperkrig.experiments.data import Data
from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.energy import Posterior
from hyperkrig.models.inputs import Inputs
from hyperkrig.progress import track
from hyperkrig.training.energy_fit import Fitted
from hyperkrig.training.flexible import extrapolation, noise
from hyperkrig.training.flexible.extra_inputs import with_extras
from hyperkrig.training.flexible.model_selection import Opening, Trial
from hyperkrig.training.flexible.pruning import TOLERANCE, pruned

_PATHS_MISFIT = 1e-3
_CLEAN = 1e-4
"""The relative noise below which data count as computed rather than measured."""
_ROUNDS = (0.3, 0.6, 1.0, 1.0)
"""The share of the joint terms in each round. Every round picks them by the last one's rates."""


def fit_energy(
    data: Data, inputs: Inputs, incompressible: bool, judged: Array, progress: bool
) -> Fitted:
    """`judged` are the states around which its stability will be surveyed."""

    def opened(inputs: Inputs) -> Opening:
        return Opening.of(data, inputs, incompressible, _ROUNDS[0])

    for i, part in enumerate(track(_ROUNDS, "Training", progress), start=1):
        if i == 1:
            opening, families = with_extras(opened(inputs), incompressible, opened)
            rows, unit, tuning, trials = opening.rows, opening.unit, opening.tuning, opening.trials
        used = rows if i == len(_ROUNDS) else rows[tuning]
        if i > 1:
            trials = [Trial.after(last.space, last, used, part) for last in trials]
        best = min(trials, key=lambda trial: trial.cost)
        trials = trials if i == 1 else [best]
        if i < len(_ROUNDS):
            predicted = best.predict(used)
            rows = noise.with_scatter(rows, used, predicted)
            if i == 1 and best.fit.noise > _PATHS_MISFIT:
                rows = noise.with_pooling(rows, used, predicted)
    space, prior, fit = best.space, best.prior, best.fit

    factor = prior.tie @ fit.factor
    # For clean data a stable fit is sought among the terms that are kept, so that it stays fast.
    mean, kept = pruned(space, prior, fit, rows)
    freedom = kept if fit.noise < _CLEAN else factor
    found = extrapolation.Inside(space, prior.exponents, mean, factor, freedom, fit.noise)
    basis, mean, factor, reach = extrapolation.extend(found, rows, rows[tuning], judged)

    # Noise also shows in the part of the stress that no energy gives. A residual that does not
    # is the basis's own error, and belongs in the bands.
    squares, components = opening.stray
    misfit = (
        0.0 if squares > 0.1 * components * (fit.noise * unit) ** 2 and components else fit.noise
    )
    misfit = float(np.hypot(misfit, TOLERANCE))
    posterior = Posterior(unit * mean, unit * factor, np.array(unit * misfit), np.array(0.0))
    names = [f"{kind} {j}".removesuffix(" -1") for kind, j in space.names]
    info = {
        "reach": reach,
        "prior": "flexible",
        "families": families and families.info,
        "noise": fit.noise * unit,
        "stress_rms": unit,
        "tension_only": space.switched,
        "joint": space.joint.tolist(),
        "hyperparameters": dict(zip(names, fit.theta.round(3).tolist(), strict=True)),
    }
    return Fitted(space.inputs, basis, posterior, info)

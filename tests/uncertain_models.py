"""Uncertain models, and versions with one source of uncertainty, whose error bars two solves give."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.integrate import quad

import hyperkrig as hk
import rubbers
from hyperkrig.models.posterior import FactorBlock, stacked

STEP = 1e-3


@cache
def rubber():
    x = np.linspace(1.1, 2.5, 12)
    noisy = (x - x**-2) * (1 + 0.02 * np.random.default_rng(0).normal(size=12))
    curve = hk.Data.from_curve("uniaxial", x, noisy, measure="nominal")
    return hk.train(curve, hk.Isotropic(), incompressible=True)


@cache
def noisy(fibres=False):
    law = hk.laws.Guccione(kappa=10.0) if fibres else hk.laws.MooneyRivlin()
    C = hk.sample(law.symmetry, 60, 0.2)
    S = law.stress(C)
    noise = 0.02 * S.std() * np.random.default_rng(0).normal(size=S.shape)
    return hk.train(hk.Data(C=C, S=S + (noise + noise.mT) / 2), law.symmetry)


def along_one_direction(model):
    """Return the model with one random direction of uncertainty, and those `STEP` deviations to each side."""
    posterior = model.posterior
    column = posterior.factor @ np.random.default_rng(1).normal(size=posterior.factor.shape[1])
    factor, columns = stacked({FactorBlock.UNNAMED: column[:, None]})
    single = replace(posterior, factor=factor, columns=columns, probabilities=np.empty(0))
    means = (posterior.mean + h * column for h in (0, STEP, -STEP))
    return [replace(model, posterior=replace(single, mean=mean)) for mean in means]


def balloon(inner):
    """The true pressure of the demos' ball at this stretch."""
    energy, outer = rubbers.LAWS["Ogden"][0], (1 + (inner**3 - 1) / 1.1**3) ** (1 / 3)
    pressure, _ = quad(
        lambda x: 2 * rubbers.nominal(energy, "equibiaxial", x) / (x**3 - 1), outer, inner
    )
    return pressure

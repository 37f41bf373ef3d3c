"""Incompressible materials with memory, written out independently of the package, and synthetic histories.

Each law takes the principal stretches (n, 3) and the times (n,) of a finely stepped test whose third axis is
free, and gives the nominal stress along the first.
"""

import numpy as np
from scipy.special import erf

import hyperkrig as hk

_SECOND = {"uniaxial": -0.5, "equibiaxial": 1, "pure_shear": 0}


def principal(mode, x):
    return np.stack([x, x ** _SECOND[mode], x ** (-1 - _SECOND[mode])], axis=1)


def _nominal(true, l):
    return (true[:, 0] - true[:, 2]) / l[:, 0]


def yeoh(c1=0.5, c2=-0.04, c3=0.009):
    """Return ψ and dψ/dI1 as functions of I1 − 3."""
    return lambda x: (c1 * x + c2 * x**2 / 2 + c3 * x**3 / 3, c1 + c2 * x + c3 * x**2)


def fung(rate=3.0):
    return lambda x: (np.expm1(rate * x) / rate, np.exp(rate * x))


def elastic(energy):
    return lambda l, t: _nominal(2 * energy((l**2).sum(axis=1) - 3)[1][:, None] * l**2, l)


def ogden_roxburgh(energy, r=2.0, m=0.3, beta=0.2):
    def law(l, t):
        W = energy((l**2).sum(axis=1) - 3)[0]
        most = np.maximum.accumulate(W)
        return (1 - erf((most - W) / (m + beta * most)) / r) * elastic(energy)(l, t)

    return law


def convolved(values, t, terms):
    """Return Σ g ∫ exp(−(t − s)/τ) d values(s), for terms (g, τ)."""
    g, tau = np.transpose(terms)
    h, out = np.zeros((*values.shape[1:], len(g))), np.zeros_like(values)
    for i in range(1, len(t)):
        half = np.exp(-(t[i] - t[i - 1]) / tau / 2)
        h = half * (half * h + (values[i] - values[i - 1])[..., None])
        out[i] = h @ g
    return out


def simo(energy, terms):
    """Return the Prony series on the deviatoric S of Simo (1987), which Abaqus uses too."""

    def law(l, t):
        I1 = (l**2).sum(axis=1, keepdims=True)
        S = 2 * energy(I1 - 3)[1] * (1 - I1 / 3 / l**2)
        return _nominal((S + convolved(S, t, terms)) * l**2, l)

    return law


def quasi_linear(law, terms):
    """Return Fung's convolution of the nominal stress."""
    return lambda l, t: law(l, t) + convolved(law(l, t), t, terms)


def maxwell(law, branches):
    """Add neo-Hookean Maxwell branches (μ, τ), updated as by Shutov, Landgraf & Ihlemann (2013)."""
    mu, tau = np.transpose(branches)

    def with_branches(l, t):
        viscous, true = np.ones((len(mu), 3)), np.zeros_like(l)
        for i in range(1, len(t)):
            viscous = viscous + (t[i] - t[i - 1]) / tau[:, None] * l[i] ** 2
            viscous /= np.cbrt(viscous.prod(axis=1, keepdims=True))
            true[i] = mu @ (l[i] ** 2 / viscous)
        return law(l, t) + _nominal(true, l)

    return with_branches


def bergstrom_boyce(law, mu=2.5, resistance=2.0, m=4.0, C=-0.5):
    """Add a neo-Hookean network that flows at (λ_chain − 1 + 0.05)^C (τ / resistance)^m."""

    def with_network(l, t):
        viscous, true = np.ones(3), np.zeros_like(l)
        for i in range(1, len(t)):
            left = t[i] - t[i - 1]
            while left > 0:
                stress = mu * (l[i] / viscous) ** 2
                stress -= stress.mean()
                size = np.sqrt(stress @ stress) + 1e-300
                rate = (np.sqrt(viscous @ viscous / 3) - 0.95) ** C * (size / resistance) ** m
                step = min(left, 0.01 * size / mu / (rate + 1e-300))
                viscous, left = viscous * np.exp(step * rate * stress / size), left - step
            true[i] = mu * (l[i] / viscous) ** 2
        return law(l, t) + _nominal(true, l)

    return with_network


def through(stretches, times, rows=40):
    """Return the stretch and the time of a test that is linear between these corners. Holds start densely."""
    share = np.arange(1, rows + 1) / rows
    legs = zip(times, times[1:], np.diff(stretches), strict=False)
    t = np.concatenate(
        [[times[0]], *(a + (b - a) * share ** (1 if move else 3) for a, b, move in legs)]
    )
    return np.interp(t, times, stretches), t


def cycles(stretches, rate, rows=40):
    return through(stretches, np.append(0, np.cumsum(np.abs(np.diff(stretches)))) / rate, rows)


def stress(law, mode, x, t, substeps=10):
    k = np.arange((len(x) - 1) * substeps + 1) / substeps
    fine = (np.interp(k, range(len(x)), column) for column in (x, t))
    return law(principal(mode, next(fine)), next(fine))[::substeps]


def programme(most, rows=40):
    """Return cycles at three rates, and a relaxation test, to the stretch `most`."""
    half, held = (1 + share * (most - 1) for share in (0.5, 0.7))
    loops = [cycles([1, half, 1, most, 1], rate * abs(most - 1), rows) for rate in (0.01, 0.1, 1)]
    return [*loops, through([1, held, held], [0, 0.5, 200], rows)]


def unseen(most):
    """Return a history of ramps and holds that is unlike any of `programme`."""
    shares = np.array([0, 0.6, 0.6, 0.2, 0.9, 0.9, 0.1, 0.5])
    return through(1 + (most - 1) * shares, [0, 3, 20, 30, 32, 60, 70, 75])


def measured(law, tests, mode="uniaxial", noise=0.01, seed=0, timed=True, substeps=10):
    """Return a law's tests as data, with noise relative to each stress."""
    random, parts = np.random.default_rng(seed), []
    for k, (x, t) in enumerate(tests):
        y = stress(law, mode, x, t, substeps) * (1 + noise * random.normal(size=len(x)))
        options = {"time": t if timed else None, "name": f"{mode} {k}"}
        parts.append(hk.Data.from_curve(mode, x, y, measure="nominal", **options))
    return sum(parts)


def score(model, true, mode, x, t):
    """Return a model's relative error on a history, and the share of it that the 95 % band covers."""
    mean, std = (f(mode, x, measure="nominal", time=t) for f in (model.curve, model.curve_std))
    covered = np.abs(mean - true) <= 1.96 * std + 1e-12
    return np.linalg.norm(mean - true) / np.linalg.norm(true), covered.mean()


PRONY = [(0.6, 0.7), (0.4, 6.0), (0.3, 45.0)]
LAWS = {
    "Prony series, Yeoh": (simo(yeoh(), PRONY), 3.0),
    "Prony series, Fung": (simo(fung(), PRONY), 1.5),
    "Quasi-linear": (quasi_linear(elastic(yeoh(0.5, -0.02, 0.004)), PRONY), 2.5),
    "Maxwell branches": (maxwell(elastic(yeoh()), [(2 * g, tau) for g, tau in PRONY]), 3.0),
    "Ogden–Roxburgh": (ogden_roxburgh(yeoh(0.5, 0.02, 0)), 3.0),
    "Bergström–Boyce with softening": (bergstrom_boyce(ogden_roxburgh(yeoh(0.5, 0.02, 0))), 2.5),
    "Elastic": (elastic(yeoh()), 3.0),
}
"""Each law, with the largest stretch of its tests."""

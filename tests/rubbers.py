"""Incompressible laws of many shapes, written out independently of the package, and their curves."""

import numpy as np

import hyperkrig as hk

_SECOND = {"uniaxial": -0.5, "equibiaxial": 1, "pure_shear": 0}
"""The second stretch of each mode, as a power of the first."""


def ogden(*terms):
    """Return Ogden's energy for these pairs (μ, α)."""
    return lambda x, y, l: sum(mu / alpha * (l**alpha).sum(axis=0) for mu, alpha in terms)


def tube(Gc, Ge, delta2, beta):
    """Return the energy of the extended tube model of Kaliske & Heinrich (1999)."""

    def energy(x, y, l):
        chains = (1 - delta2) * x / (1 - delta2 * x) + np.log(1 - delta2 * x)
        return Gc / 2 * chains + 2 * Ge / beta**2 * (l**-beta).sum(axis=0)

    return energy


def arruda_boyce(x, y, l):
    series = (1 / 2, 1 / 20, 11 / 1050, 19 / 7000, 519 / 673750)
    return sum(c / 8**i * (x + 3) ** (i + 1) for i, c in enumerate(series))


LAWS = {
    "Ogden": (ogden((0.63, 1.3), (0.0012, 5), (-0.01, -2)), 6),
    "Gent": (lambda x, y, l: -30 * np.log(1 - x / 60), 6),
    "Gent–Gent": (lambda x, y, l: -9.4 * np.log(1 - x / 78) + 0.3 * np.log(3 + y), 5),
    "Arruda–Boyce": (arruda_boyce, 4),
    "Tube": (tube(0.2, 0.2, 0.009, 0.2), 6),
    "Entangled tube": (tube(0.1, 0.4, 0.02, 0.5), 3),
    "Mooney–Rivlin": (lambda x, y, l: 0.2 * x + 0.03 * y, 2.5),
    "Yeoh": (lambda x, y, l: 0.5 * x - 0.02 * x**2 + 0.002 * x**3, 3),
    "Filled": (
        lambda x, y, l: 0.3 * x + 0.004 * x**2 - 0.06 * np.exp(-6 * x) + 0.1 * (3 + y) ** 0.5,
        2.5,
    ),
    "Fung": (lambda x, y, l: np.exp(3 * x), 1.4),
    "Ogden, α = 8": (ogden((1, 8)), 1.5),
    "Ogden, α = −6": (ogden((-1, -6)), 1.3),
}
"""Each law's energy ψ(I1 − 3, I2 − 3, principal stretches), and the end stretch of its tensile test."""


def nominal(energy, mode, stretch):
    """Return the nominal stress in a mode, by complex-step differentiation of the energy."""
    z = np.asarray(stretch) + 1e-30j
    l = np.array([z, z ** _SECOND[mode], z ** (-1 - _SECOND[mode])])
    work = energy((l**2).sum(axis=0) - 3, (l**-2).sum(axis=0) - 3, l).imag / 1e-30
    return work / (2 if mode == "equibiaxial" else 1)


def stretches(mode, tensile, count=20):
    """Return even steps of stretch in a mode, up to the I1 of uniaxial tension to the stretch `tensile`."""
    x = np.linspace(1, tensile, 10_000)
    I1 = x**2 + x ** (2 * _SECOND[mode]) + x ** (-2 - 2 * _SECOND[mode])
    return np.linspace(1, np.interp(tensile**2 + 2 / tensile, I1, x), count + 1)[1:]


def curve(law, mode, noise=0.01, seed=0, factor=1.0, **options):
    """Return a law's curve in a mode, with relative `noise` and its stress scaled by `factor`."""
    energy, tensile = LAWS[law]
    x = stretches(mode, tensile)
    scatter = 1 + noise * np.random.default_rng([seed, len(mode)]).normal(size=len(x))
    stress = factor * scatter * nominal(energy, mode, x)
    return hk.Data.from_curve(mode, x, stress, measure="nominal", **options)


def predicted(model, name, modes):
    """Return a model's error in these modes, and the share of the true stresses within its 95 % band."""
    energy, tensile = LAWS[name]
    tests = [(mode, stretches(mode, tensile)) for mode in modes]
    true = np.concatenate([nominal(energy, *test) for test in tests])
    mean, spread = (
        np.concatenate([f(*test, measure="nominal") for test in tests])
        for f in (model.curve, model.curve_std)
    )
    error = np.linalg.norm(mean - true) / np.linalg.norm(true)
    return error, np.mean(np.abs(mean - true) <= 1.96 * spread)

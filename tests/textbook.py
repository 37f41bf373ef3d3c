"""Textbook laws, written out independently of the package, and their least-squares fits to lab curves.

An energy takes its parameters p and a `State`. Stresses come from it by a complex step.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

import hyperkrig as hk

_POWERS = {"uniaxial": (-0.5, -0.5), "equibiaxial": (1, -2), "pure_shear": (0, -1)}


@dataclass(frozen=True)
class State:
    """Deformations C (n, 3, 3), with their principal stretches l (3, n)."""

    C: np.ndarray
    l: np.ndarray

    @cached_property
    def x(self):
        """I1 − 3."""
        return (self.l**2).sum(axis=0) - 3

    @cached_property
    def y(self):
        """I2 − 3, at constant volume."""
        return (self.l**-2).sum(axis=0) - 3

    @cached_property
    def E(self):
        return (self.C - np.eye(3)) / 2


@dataclass(frozen=True)
class Curve:
    """One nominal stress of a lab test. The volume is constant, unless it is a `foam`'s test."""

    mode: str
    stretch: np.ndarray
    """(n,), or (n, 2) if biaxial. In simple shear, the amount."""
    stress: np.ndarray
    column: int = 0
    """Which of a biaxial test's two stresses this is."""
    axes: str = "xy"
    foam: bool = False
    """Whether it is a uniaxial test whose lateral stretches stay 1."""
    name: str = ""

    @cached_property
    def state(self):
        """The states along the test, with a complex step in the direction of its stress."""
        first, second = map("xyz".index, self.axes)
        F = np.tile(np.eye(3, dtype=complex), (len(self.stretch), 1, 1))
        if self.mode == "simple_shear":
            F[:, second, first] = shear = self.stretch + 1e-30j
            longest = shear / 2 + np.sqrt(1 + shear**2 / 4)
            return State(F.mT @ F, np.array([longest, 1 / longest, 1 + 0 * shear]))
        if self.mode == "biaxial":
            held = self.stretch.T + 0j
        else:
            held = np.array([self.stretch, self.stretch ** _POWERS[self.mode][0]]) + 0j
        held[self.column] += 1e-30j
        if self.mode == "uniaxial":  # Both lateral faces are free.
            held[1] = held[0] ** -0.5
        l = np.array([*held, 1 / held.prod(axis=0)])
        if self.foam:
            l[1:] = 1
        order = [first, second, 3 - first - second]
        F[:, order, order] = l.T
        return State(F.mT @ F, l)

    def of(self, energy, p):
        """Return this test with the stress of a law."""
        return replace(self, stress=nominal(energy, p, [self]))

    def predicted(self, method):
        """Return `model.curve` or `model.curve_std` for this test."""
        mode = "confined" if self.foam else self.mode
        values = method(mode, self.stretch, measure="nominal", axes=self.axes)
        return values.reshape(len(self.stretch), -1)[:, self.column]


def as_data(curves):
    """Return curves as `Data`. The two stresses of a biaxial test are joined if they share their states."""
    parts, waiting = [], list(curves)
    while waiting:
        own = waiting.pop(0)
        stress = own.stress
        if own.mode == "biaxial":
            stress = np.full(own.stretch.shape, np.nan)
            stress[:, own.column] = own.stress
            if waiting and waiting[0].column and np.array_equal(waiting[0].stretch, own.stretch):
                stress[:, 1] = waiting.pop(0).stress
        options = {"axes": own.axes, "lateral": 1 if own.foam else None, "measure": "nominal"}
        name = own.name or f"{own.mode} {len(parts) + 1}"
        parts.append(hk.Data.from_curve(own.mode, own.stretch, stress, name=name, **options))
    return sum(parts)


def nominal(energy, p, curves):
    """Return a law's stresses in all these curves, as one vector."""
    return np.concatenate([energy(p, curve.state).imag / 1e-30 for curve in curves])


def error(predicted, curves):
    """Return ‖predicted − measured‖ / ‖measured‖."""
    measured = np.concatenate([curve.stress for curve in curves])
    return np.linalg.norm(predicted - measured) / np.linalg.norm(measured)


def ogden(p, s):
    """Σ 2 μ / α² Σ λ^α, for the pairs (μ, α)."""
    return sum(2 * mu / a**2 * (s.l**a).sum(axis=0) for mu, a in np.reshape(p, (-1, 2)))


def hyperfoam(p, s):
    """Hill's foam with a Poisson's ratio of zero, for the pairs (μ, α)."""
    pairs = np.reshape(p, (-1, 2))
    return ogden(p, s) - sum(2 * mu / a for mu, a in pairs) * np.log(s.l).sum(axis=0)


def mooney_rivlin(p, s):
    return p[0] * s.x + p[1] * s.y


def yeoh(p, s):
    return p[0] * s.x + p[1] * s.x**2 + p[2] * s.x**3


def gent_gent(p, s):
    """Gent's law for μ and 1 / Jm, with Gent and Thomas's logarithm of I2."""
    return -p[0] / (2 * p[1]) * np.log(1 - p[1] * s.x) + p[2] * np.log(3 + s.y)


def tube(p, s):
    """The extended tube of Kaliske & Heinrich (1999), for Gc, Ge, δ² and β."""
    Gc, Ge, delta2, beta = p
    chains = (1 - delta2) * s.x / (1 - delta2 * s.x) + np.log(1 - delta2 * s.x)
    return Gc / 2 * chains + 2 * Ge / beta**2 * (s.l**-beta).sum(axis=0)


def _exponential(a, b, x):
    return a / (2 * b) * np.exp(b * x)


def _taut(x):
    return x * (x.real > 0)


def demiray(p, s):
    return _exponential(p[0], p[1], s.x)


def fung(p, s):
    """Fung's law in the plane, c/2 exp Q, with five parameters."""
    Ex, Ey, Ez = (s.E[:, i, i] for i in range(3))
    return p[0] / 2 * np.exp(p[1] * Ex**2 + p[2] * Ey**2 + 2 * p[3] * Ex * Ey + p[4] * Ez**2)


def gasser(p, s):
    """Holzapfel–Gasser–Ogden, for μ, k1, k2, the dispersion, and the fibres' angle in radians."""
    mu, k1, k2, d, angle = p
    fibres = (np.array([np.cos(angle), sign * np.sin(angle), 0]) for sign in (1, -1))
    strains = (d * s.x + (1 - 3 * d) * (s.C @ a @ a - 1) for a in fibres)
    return mu / 2 * s.x + sum(_exponential(k1, k2, _taut(e) ** 2) for e in strains)


def holzapfel_ogden(p, s):
    strains = s.x, _taut(2 * s.E[:, 0, 0]) ** 2, _taut(2 * s.E[:, 1, 1]) ** 2, s.C[:, 0, 1] ** 2
    return sum(_exponential(*pair, x) for pair, x in zip(p.reshape(4, 2), strains, strict=True))


def _starts(energy, m, e):
    """Return a law's starting points, and its lower and upper bounds, for a modulus m at a strain e."""
    inf, x = np.inf, 3 * np.expm1(e) ** 2 + 1e-3
    return {
        mooney_rivlin: ([[m, m]], [0, 0], inf),
        yeoh: ([[m, 0, 0]], [0, -inf, -inf], inf),
        gent_gent: ([[m, 0.1 / x, m]], [0, 1e-9, 0], inf),
        tube: (
            [[m, m, d / x, b] for d in (0.05, 0.4, 0.8) for b in (0.1, 0.9)],
            [0, 0, 0, 1e-3],
            [inf, inf, inf, 1],
        ),
        demiray: ([[m, 1 / x]], [0, 1e-9], inf),
        fung: ([[m * x / k, k / x, k / x, 0, k / x] for k in (0.3, 2)], [0, 0, 0, -inf, 0], inf),
        gasser: (
            [[m, m, 1 / x, 0.1, a] for a in (0.2, 0.8, 1.4)],
            [0, 0, 1e-6, 0, 0],
            [inf, inf, inf, 1 / 3, np.pi / 2],
        ),
        holzapfel_ogden: ([[m, k / x] * 4 for k in (0.2, 1)], [0, 1e-6] * 4, inf),
    }[energy]


def fit(energy, curves, terms=1):
    """Return a law's parameters by plain least squares, from several starts.

    Ogden's law and the foam have that many `terms`, each with a positive modulus.
    """
    measured = np.concatenate([curve.stress for curve in curves])
    e = max(np.abs(np.log(curve.state.l.real)).max() for curve in curves)
    unit = nominal(hyperfoam, [1, 2], curves)
    m = abs(unit @ measured) / (unit @ unit) / 4
    if energy in (ogden, hyperfoam):
        exponents = {
            1: [[1], [-1], [4]],
            2: [[3, -1], [0.5, 4], [1, -3]],
            3: [[0.5, 4, -1], [2, -3, 6]],
        }
        starts = [
            [v for a in own for v in (m / np.exp(abs(a) / 2), a / e)] for own in exponents[terms]
        ]
        lower, upper = [0, -np.inf] * terms, np.inf
    else:
        starts, lower, upper = _starts(energy, m, e)

    def residual(p):
        with np.errstate(all="ignore"):
            gap = (nominal(energy, p, curves) - measured) / np.linalg.norm(measured)
        return np.nan_to_num(gap, nan=1e3).clip(-1e3, 1e3)

    options = {
        "bounds": (lower, upper),
        "x_scale": "jac",
        "max_nfev": 2000 if energy is tube else 60,
    }
    return min((least_squares(residual, x, **options) for x in starts), key=lambda f: f.cost).x


PEERS = {
    "rubber": {
        "Mooney–Rivlin": (mooney_rivlin, 1),
        "Yeoh": (yeoh, 1),
        "Gent–Gent": (gent_gent, 1),
        "Extended tube": (tube, 1),
        "Demiray": (demiray, 1),
        **{f"Ogden, N = {n}": (ogden, n) for n in (1, 2, 3)},
    },
    "foam": {f"Hyperfoam, N = {n}": (hyperfoam, n) for n in (1, 2, 3)},
    "fibred": {
        "Fung": (fung, 1),
        "Holzapfel–Gasser–Ogden": (gasser, 1),
        "Holzapfel–Ogden": (holzapfel_ogden, 1),
    },
}
"""For each kind of material, the laws that its users would fit, with their numbers of terms."""


def best_fit(kind, curves):
    """Return the least error of any of this kind's laws on the curves, and the name of that law."""
    return min(
        (error(nominal(energy, fit(energy, curves, terms), curves), curves), name)
        for name, (energy, terms) in PEERS[kind].items()
    )

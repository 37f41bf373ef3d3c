"""Laws with fibres. A bar marks the isochoric part, C̄ = J^(−2/3) C, and ⟨x⟩ = max(x, 0)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated

from hyperkrig.laws.law import InvariantLaw
from hyperkrig.laws.parameters import Modulus, Range
from hyperkrig.laws.terms import exponential, volumetric
from hyperkrig.mechanics.polynomials import Polynomial
from hyperkrig.mechanics.symmetry import (
    C11,
    C12,
    C22,
    I1,
    I3,
    Orthotropic,
    TransverselyIsotropic,
)
from hyperkrig.symbolic.algebra import Algebra, Scalar


@dataclass(kw_only=True)
class _OneAxis(InvariantLaw):
    """A transversely isotropic law, with its fibre direction."""

    fibre: Sequence[float] = (1, 0, 0)

    _kind = TransverselyIsotropic


@dataclass(kw_only=True)
class _ThreeAxes(InvariantLaw):
    """An orthotropic law, with its first two axes or all three."""

    axes: Sequence[Sequence[float]] = ((1, 0, 0), (0, 1, 0))

    _kind = Orthotropic


@lru_cache(maxsize=64)
def _family_stretches(angle: float) -> tuple[Polynomial, ...]:
    """Return I4 of the two fibre families at ± `angle` degrees, as polynomials of C."""
    c, s = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    return tuple(C11 + s * s * (C22 - C11) + sign * c * s * C12 for sign in (2, -2))


def _exponential[T: Scalar](fn: Algebra[T], a: T, b: T, x: T) -> T:
    """Return a / (2 b) (exp(b x) − 1), or its limit at b = 0."""
    return exponential(fn, 0.5 * a, b, x)


@dataclass(kw_only=True)
class BonetBurton(_OneAxis):
    """The transversely isotropic law of Bonet and Burton.

    ψ = [α + 2 β ln J + γ (I4 − 1)] (I4 − 1) − α/2 (I5 − 1) + a neo-Hookean matrix.

    The matrix is μ/2 (I1 − 3) − μ ln J + λ/2 (ln J)². The defaults are those of Fuhg & Bouklas, who
    leave it out. Without it the law is unstable at rest, so set `mu` and `lam` for a solve.
    """

    alpha: float = 1.585e5
    beta: float = 5e4
    gamma: float = 1.8e5
    mu: float = 0.0
    lam: float = 0.0

    def _formula[T: Scalar](self, fn: Algebra[T], p: Mapping[str, T], *invariants: T) -> T:
        I1, _, I3, I4, shear = invariants
        I5, log_J = shear + I4**2, 0.5 * fn.log(I3)
        matrix = 0.5 * p["mu"] * (I1 - 3) - p["mu"] * log_J + 0.5 * p["lam"] * log_J**2
        factor = p["alpha"] + 2 * p["beta"] * log_J + p["gamma"] * (I4 - 1)
        return matrix + factor * (I4 - 1) - 0.5 * p["alpha"] * (I5 - 1)


@dataclass(kw_only=True)
class Guccione(_OneAxis):
    """Guccione's law for myocardium, with the fibre as axis 1.

    ψ = c/2 (exp Q − 1) + κ/4 (J² − 1 − 2 ln J)
    Q = bf Ē11² + bt (Ē22² + Ē33² + 2 Ē23²) + bfs (2 Ē12² + 2 Ē13²)
    """

    c: Modulus = 2.0
    bf: float = 8.0
    bt: float = 2.0
    bfs: float = 4.0
    kappa: Modulus = 100.0

    def _formula[T: Scalar](self, fn: Algebra[T], p: Mapping[str, T], *invariants: T) -> T:
        I1, I2, I3, I4, shear = invariants
        r = fn.power(I3, -1 / 3)
        along, across = 0.25 * (r * I4 - 1) ** 2, 0.5 * r**2 * shear
        total = 0.25 * (r**2 * (I1**2 - 2 * I2) - 2 * r * I1 + 3)
        Q = p["bf"] * along + p["bfs"] * across + p["bt"] * (total - along - across)
        return 0.5 * p["c"] * fn.expm1(Q) + volumetric(fn, p["kappa"], I3)


@dataclass(kw_only=True)
class HolzapfelGasserOgden(_ThreeAxes):
    """The Holzapfel–Gasser–Ogden law for arteries, with two dispersed fibre families.

    ψ = μ/2 (Ī1 − 3) + Σ k1 / (2 k2) (exp(k2 ⟨E⟩²) − 1) + κ/4 (J² − 1 − 2 ln J).

    The families lie at ± `angle` degrees from axis 1, towards axis 2. For each, E = d (Ī1 − 3) + (1
    − 3 d) (Ī4 − 1), where d is the `dispersion`.
    """

    mu: Modulus = 1.0
    k1: float = 2.0
    k2: float = 1.0
    angle: float = 30.0
    dispersion: Annotated[float, Range("must lie between 0 and 1/3", 0.0, 1 / 3)] = 0.0
    kappa: Modulus = 10.0

    def _arguments(self, p: Mapping[str, object]) -> list[Polynomial]:
        # An angle that all points share goes into the invariants, which is faster.
        if isinstance(angle := p["angle"], float):
            return [I1, I3, *_family_stretches(angle)]
        return [I1, I3, C11, C22, C12]

    def _formula[T: Scalar](self, fn: Algebra[T], p: Mapping[str, T], *invariants: T) -> T:
        I1, I3, *families = invariants
        if not isinstance(p["angle"], float):
            first, second, shear = families
            angle = math.pi / 180 * p["angle"]
            mean, half = first + fn.sin(angle) ** 2 * (second - first), fn.sin(2 * angle) * shear
            families = [mean + half, mean - half]
        r, d = fn.power(I3, -1 / 3), p["dispersion"]
        psi = 0.5 * p["mu"] * (r * I1 - 3) + volumetric(fn, p["kappa"], I3)
        for I4 in families:
            E = d * (r * I1 - 3) - (3 * d - 1) * (r * I4 - 1)
            psi += _exponential(fn, p["k1"], p["k2"], fn.positive_part(E) ** 2)
        return psi


@dataclass(kw_only=True)
class HolzapfelOgden(_ThreeAxes):
    """The Holzapfel–Ogden law for myocardium, with the fibre as axis 1 and the sheet as axis 2.

    ψ = w(a, b, Ī1 − 3) + w(af, bf, ⟨C̄11 − 1⟩²) + w(as, bs, ⟨C̄22 − 1⟩²) + w(afs, bfs, C̄12²) + κ/4
    (J² − 1 − 2 ln J), where w(a, b, x) = a / (2 b) (exp(b x) − 1).
    """

    a: Modulus = 0.059
    b: float = 8.023
    a_f: float = 18.472
    b_f: float = 16.026
    a_s: float = 2.481
    b_s: float = 11.12
    a_fs: float = 0.216
    b_fs: float = 11.436
    kappa: Modulus = 100.0

    def _arguments(self, p: Mapping[str, object]) -> list[Polynomial]:
        return [I1, I3, C11, C22, C12]

    def _formula[T: Scalar](self, fn: Algebra[T], p: Mapping[str, T], *invariants: T) -> T:
        I1, I3, fibre, sheet, shear = invariants
        r = fn.power(I3, -1 / 3)
        return (
            _exponential(fn, p["a"], p["b"], r * I1 - 3)
            + _exponential(fn, p["a_f"], p["b_f"], fn.positive_part(r * fibre - 1) ** 2)
            + _exponential(fn, p["a_s"], p["b_s"], fn.positive_part(r * sheet - 1) ** 2)
            + _exponential(fn, p["a_fs"], p["b_fs"], (r * shear) ** 2)
            + volumetric(fn, p["kappa"], I3)
        )

"""Isotropic laws in the invariants of C. A bar marks the isochoric part, C̄ = J^(−2/3) C."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from operator import mul
from typing import Annotated

from hyperkrig.laws.law import InvariantLaw, Values
from hyperkrig.laws.parameters import (
    POISSON,
    HigherVolumetric,
    Modulus,
    Positive,
    numbered,
    require_shear_modulus,
)
from hyperkrig.laws.terms import EIGHT_CHAIN_SERIES, inverse, volumetric
from hyperkrig.symbolic.algebra import Algebra, Scalar


@dataclass(kw_only=True)
class NeoHooke(InvariantLaw):
    """The neo-Hookean law, ψ = μ/2 (J^(−2/3) I1 − 3) + κ/4 (J² − 1 − 2 ln J)."""

    mu: Modulus = 1.0
    kappa: Modulus = 10.0

    def _formula[T: Scalar](self, fn: Algebra[T], p: Mapping[str, T], *invariants: T) -> T:
        return _neo_hookean(fn, p["mu"], p["kappa"], *invariants)


@dataclass(kw_only=True)
class MooneyRivlin(InvariantLaw):
    """The coupled Mooney–Rivlin law.

    ψ = c (J − 1)² − 2 (c1 + 2 c2) ln J + c1 (I1 − 3) + c2 (I2 − 3).
    """

    c: float = 1.0
    c1: float = 0.2
    c2: float = 0.8

    def _formula[T: Scalar](self, fn: Algebra[T], p: Mapping[str, T], *invariants: T) -> T:
        I1, I2, I3 = invariants
        volume = p["c"] * (fn.power(I3, 0.5) - 1) ** 2 - (p["c1"] + 2 * p["c2"]) * fn.log(I3)
        return volume + p["c1"] * (I1 - 3) + p["c2"] * (I2 - 3)


@dataclass(kw_only=True)
class _PolynomialSeries(InvariantLaw):
    """A series in Ī1 − 3 and Ī2 − 3. Each field named cij is the factor of one term."""

    def _check(self, p: Values) -> None:
        name = "c10 + c01" if "c01" in p else "c10"
        require_shear_modulus(f"{type(self).__name__}: {name}", p["c10"] + p.get("c01", 0.0))

    def _formula[T: Scalar](self, fn: Algebra[T], p: Mapping[str, T], *invariants: T) -> T:
        I1, I2, I3 = invariants
        r, dilatation = fn.power(I3, -1 / 3), (fn.power(I3, 0.5) - 1) ** 2
        psi = 0.5 * p["kappa"] * dilatation
        for i, k in enumerate(numbered(p, "volumetric"), 2):
            psi += k * dilatation**i
        factors = {
            (int(name[1]), int(name[2])): c
            for name, c in p.items()
            if name[0] == "c" and not (isinstance(c, float) and c == 0)
        }
        x = [r * I1 - 3, r**2 * I2 - 3] if any(j for _, j in factors) else [r * I1 - 3]
        for powers, c in factors.items():
            psi += reduce(mul, (y**n for y, n in zip(x, powers, strict=False) if n), c)
        return psi


@dataclass(kw_only=True)
class Yeoh(_PolynomialSeries):
    """Yeoh's law, ψ = c10 (Ī1 − 3) + c20 (Ī1 − 3)² + c30 (Ī1 − 3)³ + κ/2 (J − 1)².

    The constants are Abaqus's, with κ = 2/D1. `volumetric` adds higher terms, as in `PolynomialLaw`.
    """

    c10: float = 0.5
    c20: float = 0.0
    c30: float = 0.0
    kappa: Modulus = 10.0
    volumetric: HigherVolumetric = ()


@dataclass(kw_only=True)
class PolynomialLaw(_PolynomialSeries):
    """Rivlin's polynomial law, ψ = Σ cij (Ī1 − 3)^i (Ī2 − 3)^j + κ/2 (J − 1)².

    The constants are Abaqus's, with κ = 2/D1. Its neo-Hookean law is c10 alone, and its
    Mooney–Rivlin law c10 and c01. `volumetric` lists the factors of (J − 1)⁴, (J − 1)⁶, ..., which
    are 1/D2, 1/D3, ...
    """

    c10: float = 0.5
    c01: float = 0.0
    c20: float = 0.0
    c11: float = 0.0
    c02: float = 0.0
    c30: float = 0.0
    c21: float = 0.0
    c12: float = 0.0
    c03: float = 0.0
    c40: float = 0.0
    c50: float = 0.0
    c60: float = 0.0
    kappa: Modulus = 10.0
    volumetric: HigherVolumetric = ()


@dataclass(kw_only=True)
class ArrudaBoyce(InvariantLaw):
    """The eight-chain law of Arruda and Boyce, as a series of five terms.

    ψ = μ Σ a_i λm^(2 − 2i) (Ī1^i − 3^i) + κ/4 (J² − 1 − 2 ln J), with the a_i of `EIGHT_CHAIN_SERIES`.

    The constants are Abaqus's, with κ = 2/D. The shear modulus at rest is μ (1 + 3/(5 λm²) + ...).
    """

    mu: Modulus = 1.0
    lambda_m: Positive = 7.0
    kappa: Modulus = 10.0

    def _formula[T: Scalar](self, fn: Algebra[T], p: Mapping[str, T], *invariants: T) -> T:
        I1, _, I3 = invariants
        x, scale = fn.power(I3, -1 / 3) * I1, inverse(fn, p["lambda_m"] ** 2)
        psi, factor, power = volumetric(fn, p["kappa"], I3), p["mu"], x
        for i, a in enumerate(EIGHT_CHAIN_SERIES, 1):
            psi += a * factor * (power - 3.0**i)
            factor, power = factor * scale, power * x
        return psi


@dataclass(kw_only=True)
class Gent(InvariantLaw):
    """Gent's law, ψ = −μ Jm/2 ln(1 − (Ī1 − 3)/Jm) + κ/4 (J² − 1 − 2 ln J).

    A state with Ī1 − 3 ≥ Jm is inadmissible. There `voigt` and the symbolic energy give NaN, so that
    a solver can cut its step, and the other methods raise an InputError.
    """

    mu: Modulus = 1.0
    jm: Positive = 100.0
    kappa: Modulus = 10.0

    _limit = "the limit of Gent's law, where Ī1 − 3 reaches jm"

    def _formula[T: Scalar](self, fn: Algebra[T], p: Mapping[str, T], *invariants: T) -> T:
        I1, _, I3 = invariants
        slack = 1 + -1.0 * inverse(fn, p["jm"]) * (fn.power(I3, -1 / 3) * I1 - 3)
        # The logarithm's slope is finite beyond the limit. The root makes every derivative NaN there.
        chains = -1.0 * p["mu"] * p["jm"] * fn.log(fn.power(slack, 0.5))
        return chains + volumetric(fn, p["kappa"], I3)


@dataclass(kw_only=True)
class Metal(InvariantLaw):
    """A stiff elastic solid, by Young's modulus `E` and Poisson's ratio `nu`. It does not yield.

    ψ is `NeoHooke`'s, with μ = E / (2 + 2ν) and κ = E / (3 − 6ν). That is Hooke's law at small
    strains under any rotation, and unlike Saint Venant–Kirchhoff's it is polyconvex, so it does not
    collapse in compression. The defaults are those of steel, in MPa.
    """

    E: Modulus = 210e3
    nu: Annotated[float, POISSON] = 0.3

    def _formula[T: Scalar](self, fn: Algebra[T], p: Mapping[str, T], *invariants: T) -> T:
        mu = p["E"] * inverse(fn, 2 + 2 * p["nu"])
        kappa = p["E"] * inverse(fn, 3 + -6 * p["nu"])
        return _neo_hookean(fn, mu, kappa, *invariants)


def _neo_hookean[T: Scalar](fn: Algebra[T], mu: T, kappa: T, *invariants: T) -> T:
    I1, _, I3 = invariants
    return 0.5 * mu * (fn.power(I3, -1 / 3) * I1 - 3) + volumetric(fn, kappa, I3)

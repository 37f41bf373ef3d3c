"""Isotropic laws in the invariants of C."""

from collections.abc import Mapping
from dataclasses import dataclass

from hyperkrig.laws.law import InvariantLaw
from hyperkrig.laws.parameters import Modulus
from hyperkrig.laws.terms import volumetric
from hyperkrig.symbolic.algebra import Algebra, Scalar


@dataclass(kw_only=True)
class NeoHooke(InvariantLaw):
    """The neo-Hookean law, ψ = μ/2 (J^(−2/3) I1 − 3) + κ/4 (J² − 1 − 2 ln J)."""

    mu: Modulus = 1.0
    kappa: Modulus = 10.0

    def _formula[T: Scalar](self, fn: Algebra[T], p: Mapping[str, T], *invariants: T) -> T:
        I1, _, I3 = invariants
        return 0.5 * p["mu"] * (fn.power(I3, -1 / 3) * I1 - 3) + volumetric(fn, p["kappa"], I3)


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

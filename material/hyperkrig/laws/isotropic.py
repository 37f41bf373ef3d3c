"""Isotropic laws in the invariants of C."""

from dataclasses import dataclass

from hyperkrig.laws.law import InvariantLaw, volumetric
from hyperkrig.symbolic.algebra import Functions, Scalar


@dataclass(kw_only=True)
class NeoHooke(InvariantLaw):
    """The neo-Hookean law, ψ = μ/2 (J^(−2/3) I1 − 3) + κ/4 (J² − 1 − 2 ln J)."""

    mu: float = 1.0
    kappa: float = 10.0

    def _formula[T: Scalar](self, fn: Functions[T], *invariants: T) -> T:
        I1, _, I3 = invariants
        return self.mu / 2 * (fn.power(I3, -1 / 3) * I1 - 3) + volumetric(fn, self.kappa, I3)


@dataclass(kw_only=True)
class MooneyRivlin(InvariantLaw):
    """The coupled Mooney–Rivlin law.

    ψ = c (J − 1)² − 2 (c1 + 2 c2) ln J + c1 (I1 − 3) + c2 (I2 − 3).
    """

    c: float = 1.0
    c1: float = 0.2
    c2: float = 0.8

    def _formula[T: Scalar](self, fn: Functions[T], *invariants: T) -> T:
        I1, I2, I3 = invariants
        volume = self.c * (fn.power(I3, 0.5) - 1) ** 2 - (self.c1 + 2 * self.c2) * fn.log(I3)
        return volume + self.c1 * (I1 - 3) + self.c2 * (I2 - 3)

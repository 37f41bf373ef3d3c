"""Laws with fibres. A bar marks the isochoric part, C̄ = J^(−2/3) C, and ⟨x⟩ = max(x, 0)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from hyperkrig.errors import InputError
from hyperkrig.laws.law import InvariantLaw, volumetric
from hyperkrig.mechanics.polynomials import Polynomial
from hyperkrig.mechanics.symmetry import C11, C12, C22, I1, I3, Orthotropic, TransverselyIsotropic
from hyperkrig.symbolic.algebra import Functions, Scalar


@dataclass(kw_only=True)
class _OneAxis(InvariantLaw):
    """A transversely isotropic law, with its fibre direction."""

    fibre: Sequence[float] = (1, 0, 0)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.symmetry = TransverselyIsotropic(self.fibre)


@dataclass(kw_only=True)
class _ThreeAxes(InvariantLaw):
    """An orthotropic law, with its first two axes or all three."""

    axes: Sequence[Sequence[float]] = ((1, 0, 0), (0, 1, 0))

    def __post_init__(self) -> None:
        super().__post_init__()
        self.symmetry = Orthotropic(self.axes)


def _exponential[T: Scalar](fn: Functions[T], a: float, b: float, x: T) -> T:
    """Return a / (2 b) (exp(b x) − 1), or its limit at b = 0."""
    return a / (2 * b) * fn.expm1(b * x) if b else a / 2 * x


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

    def _formula[T: Scalar](self, fn: Functions[T], *invariants: T) -> T:
        I1, _, I3, I4, shear = invariants
        I5, log_J = shear + I4**2, 0.5 * fn.log(I3)
        matrix = self.mu / 2 * (I1 - 3) - self.mu * log_J + self.lam / 2 * log_J**2
        factor = self.alpha + 2 * self.beta * log_J + self.gamma * (I4 - 1)
        return matrix + factor * (I4 - 1) - self.alpha / 2 * (I5 - 1)


@dataclass(kw_only=True)
class Guccione(_OneAxis):
    """Guccione's law for myocardium, with the fibre as axis 1.

    ψ = c/2 (exp Q − 1) + κ/4 (J² − 1 − 2 ln J)
    Q = bf Ē11² + bt (Ē22² + Ē33² + 2 Ē23²) + bfs (2 Ē12² + 2 Ē13²)
    """

    c: float = 2.0
    bf: float = 8.0
    bt: float = 2.0
    bfs: float = 4.0
    kappa: float = 100.0

    def _formula[T: Scalar](self, fn: Functions[T], *invariants: T) -> T:
        I1, I2, I3, I4, shear = invariants
        r = fn.power(I3, -1 / 3)
        along, across = 0.25 * (r * I4 - 1) ** 2, 0.5 * r**2 * shear
        total = 0.25 * (r**2 * (I1**2 - 2 * I2) - 2 * r * I1 + 3)
        Q = self.bf * along + self.bfs * across + self.bt * (total - along - across)
        return self.c / 2 * fn.expm1(Q) + volumetric(fn, self.kappa, I3)


@dataclass(kw_only=True)
class HolzapfelGasserOgden(_ThreeAxes):
    """The Holzapfel–Gasser–Ogden law for arteries, with two dispersed fibre families.

    ψ = μ/2 (Ī1 − 3) + Σ k1 / (2 k2) (exp(k2 ⟨E⟩²) − 1) + κ/4 (J² − 1 − 2 ln J).

    The families lie at ± `angle` degrees from axis 1, towards axis 2. For each, E = d (Ī1 − 3) + (1
    − 3 d) (Ī4 − 1), where d is the `dispersion`.
    """

    mu: float = 1.0
    k1: float = 2.0
    k2: float = 1.0
    angle: float = 30.0
    dispersion: float = 0.0
    kappa: float = 10.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.dispersion <= 1 / 3:
            raise InputError("HolzapfelGasserOgden: dispersion must lie between 0 and 1/3.")

    def _arguments(self) -> list[Polynomial]:
        c, s = math.cos(math.radians(self.angle)), math.sin(math.radians(self.angle))
        return [I1, I3, *(C11 + s * s * (C22 - C11) + sign * c * s * C12 for sign in (2, -2))]

    def _formula[T: Scalar](self, fn: Functions[T], *invariants: T) -> T:
        I1, I3, *families = invariants
        r, d = fn.power(I3, -1 / 3), self.dispersion
        psi = self.mu / 2 * (r * I1 - 3) + volumetric(fn, self.kappa, I3)
        for I4 in families:
            E = d * (r * I1 - 3) + (1 - 3 * d) * (r * I4 - 1)
            psi += _exponential(fn, self.k1, self.k2, fn.positive_part(E) ** 2)
        return psi


@dataclass(kw_only=True)
class HolzapfelOgden(_ThreeAxes):
    """The Holzapfel–Ogden law for myocardium, with the fibre as axis 1 and the sheet as axis 2.

    ψ = w(a, b, Ī1 − 3) + w(af, bf, ⟨C̄11 − 1⟩²) + w(as, bs, ⟨C̄22 − 1⟩²) + w(afs, bfs, C̄12²) + κ/4
    (J² − 1 − 2 ln J), where w(a, b, x) = a / (2 b) (exp(b x) − 1).
    """

    a: float = 0.059
    b: float = 8.023
    a_f: float = 18.472
    b_f: float = 16.026
    a_s: float = 2.481
    b_s: float = 11.12
    a_fs: float = 0.216
    b_fs: float = 11.436
    kappa: float = 100.0

    def _arguments(self) -> list[Polynomial]:
        return [I1, I3, C11, C22, C12]

    def _formula[T: Scalar](self, fn: Functions[T], *invariants: T) -> T:
        I1, I3, fibre, sheet, shear = invariants
        r = fn.power(I3, -1 / 3)
        return (
            _exponential(fn, self.a, self.b, r * I1 - 3)
            + _exponential(fn, self.a_f, self.b_f, fn.positive_part(r * fibre - 1) ** 2)
            + _exponential(fn, self.a_s, self.b_s, fn.positive_part(r * sheet - 1) ** 2)
            + _exponential(fn, self.a_fs, self.b_fs, (r * shear) ** 2)
            + volumetric(fn, self.kappa, I3)
        )

"""The laws that both Abaqus and CalculiX have built in, in their conventions.

They are written in the logarithms e (n, 3) of the principal stretches. Those may be complex, so
that a law can be differentiated by a complex step.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from hyperkrig.laws.terms import EIGHT_CHAIN_SERIES
from hyperkrig.mechanics.tensors import Array

_EXPONENTS = (-13, -8, -4, -2, -1.1, 1.3, 2, 3, 5, 8, 13)
"""The exponents α from which fits of Ogden's law and Hyperfoam start."""
_LARGEST_EXPONENT = 25.0
_ABSENT = 1e30
"""A D that drops its term. Abaqus takes 0 for that too, but CalculiX puts a default in its place."""

type Bounds = list[tuple[float, float]]


class LawFamily(ABC):
    """A built-in law whose parameters are still to be fitted.

    They are of two kinds. The stress is linear in the `moduli`, and nonlinear in the `shape`
    parameters, such as Ogden's exponents.
    """

    has_bulk = True
    """Whether the energy is split, with the bulk modulus as the last of the moduli."""
    signed: tuple[int, ...] = ()
    """The indices of the moduli that may be negative."""

    @property
    @abstractmethod
    def keyword(self) -> str:
        """The line that opens the card."""

    @abstractmethod
    def terms(self, shape: Array, e: Array) -> Array:
        """Return the principal Kirchhoff stresses for a unit of each modulus, (n, 3, moduli)."""

    @abstractmethod
    def energies(self, shape: Array, e: Array) -> Array:
        """Return the energy for a unit of each modulus but the bulk modulus, (n, moduli)."""

    @abstractmethod
    def constants(self, moduli: Array, shape: Array) -> dict[str, float]:
        """Return the numbers on the card by name, in the card's order."""

    def shapes(self) -> Iterator[tuple[float, ...]]:
        """Yield the shape parameters from which a fit may start."""
        yield ()

    def bounds(self, start: Array) -> Bounds:
        """Return the bounds on each shape parameter, for a fit that begins at `start`."""
        return []


@dataclass(frozen=True)
class PolynomialFamily(LawFamily):
    """The polynomial law, U = Σ Cij (Ī1 − 3)^i (Ī2 − 3)^j + (J − 1)² / D1, over `powers` (i, j)."""

    name: str
    powers: tuple[tuple[int, int], ...]
    signed: tuple[int, ...] = ()

    @property
    def keyword(self) -> str:
        return f"*HYPERELASTIC, {self.name}"

    def terms(self, shape: Array, e: Array) -> Array:
        c = np.exp(2 * _deviator(e))
        x, y = c.sum(axis=1, keepdims=True) - 3, (1 / c).sum(axis=1, keepdims=True) - 3
        dx, dy = 2 * _deviator(c), -2 * _deviator(1 / c)
        terms = [
            i * x ** max(i - 1, 0) * y**j * dx + j * x**i * y ** max(j - 1, 0) * dy
            for i, j in self.powers
        ]
        return np.stack([*terms, _pressure(e)], axis=-1)

    def energies(self, shape: Array, e: Array) -> Array:
        c = np.exp(2 * _deviator(e))
        x, y = c.sum(axis=1) - 3, (1 / c).sum(axis=1) - 3
        return np.stack([x**i * y**j for i, j in self.powers], axis=-1)

    def constants(self, moduli: Array, shape: Array) -> dict[str, float]:
        own = {f"C{i}{j}": c for (i, j), c in zip(self.powers, moduli[:-1], strict=True)}
        return own | _compliances(moduli[-1], max(map(sum, self.powers)))


class ArrudaBoyceFamily(LawFamily):
    """The Arruda–Boyce law, whose shape parameter is 1/λm².

    U = μ Σ c_i λm^(2 − 2i) (Ī1^i − 3^i) + ((J² − 1)/2 − ln J) / D.
    """

    @property
    def keyword(self) -> str:
        return "*HYPERELASTIC, ARRUDA-BOYCE"

    def terms(self, shape: Array, e: Array) -> Array:
        c = np.exp(2 * _deviator(e))
        x = shape[0] * c.sum(axis=1, keepdims=True)
        slope = sum((i + 1) * a * x**i for i, a in enumerate(EIGHT_CHAIN_SERIES))
        return np.stack([2 * slope * _deviator(c), (_volume(e) ** 2 - 1) / 2], axis=-1)

    def energies(self, shape: Array, e: Array) -> Array:
        first = np.exp(2 * _deviator(e)).sum(axis=1, keepdims=True)
        terms = enumerate(EIGHT_CHAIN_SERIES, 1)
        return np.sum([a * shape[0] ** (i - 1) * (first**i - 3**i) for i, a in terms], axis=0)

    def constants(self, moduli: Array, shape: Array) -> dict[str, float]:
        return {"mu": moduli[0], "lambda_m": shape[0] ** -0.5, "D": 2 / moduli[1]}

    def shapes(self) -> Iterator[tuple[float, ...]]:
        return ((x,) for x in (0.003, 0.01, 0.03, 0.1, 0.3, 0.9))

    def bounds(self, start: Array) -> Bounds:
        return [(1e-4, 1.0)]


@dataclass(frozen=True)
class OgdenFamily(LawFamily):
    """Ogden's law, whose shape parameters are the exponents α.

    U = Σ 2μ/α² (Σ λ̄^α − 3) + (J − 1)² / D1. A term with μ > 0 and |α| ≥ 1 is stable.
    """

    order: int

    @property
    def keyword(self) -> str:
        return f"*HYPERELASTIC, OGDEN, N={self.order}"

    def terms(self, shape: Array, e: Array) -> Array:
        terms = 2 / shape * _deviator(np.exp(_deviator(e)[..., None] * shape))
        return np.concatenate([terms, _pressure(e)[..., None]], axis=-1)

    def energies(self, shape: Array, e: Array) -> Array:
        return 2 / shape**2 * np.expm1(_deviator(e)[..., None] * shape).sum(axis=1)

    def constants(self, moduli: Array, shape: Array) -> dict[str, float]:
        return _pairs(moduli[:-1], shape) | _compliances(moduli[-1], self.order)

    def shapes(self) -> Iterator[tuple[float, ...]]:
        return combinations(_EXPONENTS, self.order)

    def bounds(self, start: Array) -> Bounds:
        return _exponent_bounds(start)


@dataclass(frozen=True)
class HyperfoamFamily(LawFamily):
    """The Hyperfoam law, whose shape parameters are each α and then each β.

    U = Σ 2μ/α² (Σ λ^α − 3 + (J^(−αβ) − 1)/β), with β = ν/(1 − 2ν).
    """

    order: int
    has_bulk = False

    @property
    def keyword(self) -> str:
        return f"*HYPERFOAM, N={self.order}"

    def terms(self, shape: Array, e: Array) -> Array:
        alpha, beta = shape.reshape(2, -1)
        log_J = e.sum(axis=1)[:, None, None]
        return 2 / alpha * (np.exp(alpha * e[..., None]) - np.exp(-alpha * beta * log_J))

    def energies(self, shape: Array, e: Array) -> Array:
        alpha, beta = shape.reshape(2, -1)
        of_volume = np.expm1(-alpha * beta * e.sum(axis=1, keepdims=True)) / beta
        return 2 / alpha**2 * (np.expm1(alpha * e[..., None]).sum(axis=1) + of_volume)

    def constants(self, moduli: Array, shape: Array) -> dict[str, float]:
        alpha, beta = shape.reshape(2, -1)
        return _pairs(moduli, alpha) | {f"nu{i}": b / (1 + 2 * b) for i, b in enumerate(beta, 1)}

    def shapes(self) -> Iterator[tuple[float, ...]]:
        for alpha, beta in product(combinations(_EXPONENTS, self.order), (0.02, 0.4, 3.0)):
            yield *alpha, *[beta] * self.order

    def bounds(self, start: Array) -> Bounds:
        return _exponent_bounds(start[: self.order]) + [(1e-4, 25.0)] * self.order


@dataclass(frozen=True)
class BuiltIn:
    """A built-in law with values for its parameters."""

    family: LawFamily
    moduli: Array
    shape: Array

    def kirchhoff(self, e: Array) -> Array:
        """Return the principal Kirchhoff stresses, (n, 3)."""
        return self.family.terms(self.shape, e) @ self.moduli

    def energy(self, e: Array) -> Array:
        """Return the energy that softens, (n,): the deviatoric part if the law is split, or else all."""
        terms = self.family.energies(self.shape, e)
        return terms @ self.moduli[: terms.shape[1]]

    def slope(self, e: Array, direction: Array) -> tuple[Array, Array]:
        """Return the Kirchhoff stresses, and their derivative in a direction of e, by a complex step."""
        tau = self.kirchhoff(e + 1e-30j * direction)
        return tau.real, tau.imag * 1e30


FAMILIES = (
    PolynomialFamily("NEO HOOKE", ((1, 0),)),
    PolynomialFamily("POLYNOMIAL, N=1", ((1, 0), (0, 1))),
    ArrudaBoyceFamily(),
    OgdenFamily(1),
    PolynomialFamily("YEOH", ((1, 0), (2, 0), (3, 0)), signed=(1,)),
    OgdenFamily(2),
    PolynomialFamily("POLYNOMIAL, N=2", ((1, 0), (0, 1), (2, 0), (1, 1), (0, 2))),
    HyperfoamFamily(2),
    OgdenFamily(3),
    HyperfoamFamily(3),
)
"""The candidates, simplest first. CalculiX 2.20 gets a singular matrix from a one-term Hyperfoam."""


def _deviator(x: Array) -> Array:
    return x - x.sum(axis=1, keepdims=True) / 3


def _volume(e: Array) -> Array:
    """Return J, repeated for each principal direction, (n, 3)."""
    return np.exp(e @ np.ones((3, 3)))


def _pressure(e: Array) -> Array:
    """Return the Kirchhoff stresses of the volumetric energy (J − 1)² / 2."""
    J = _volume(e)
    return J * (J - 1)


def _compliances(bulk_modulus: float, order: int) -> dict[str, float]:
    """Return the card's D1, D2, ..., of which only the first has an effect."""
    return {"D1": 2 / bulk_modulus} | {f"D{i}": _ABSENT for i in range(2, order + 1)}


def _pairs(mu: Array, alpha: Array) -> dict[str, float]:
    """Return the card's mu1, alpha1, mu2, alpha2, ..."""
    terms = enumerate(zip(mu, alpha, strict=True), 1)
    return {key: x for i, (m, a) in terms for key, x in ((f"mu{i}", m), (f"alpha{i}", a))}


def _exponent_bounds(start: Array) -> Bounds:
    """Return bounds that keep each exponent's sign, and its size at 1 or more."""
    return [(1.0, _LARGEST_EXPONENT) if a > 0 else (-_LARGEST_EXPONENT, -1.0) for a in start]

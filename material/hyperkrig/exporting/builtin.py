"""The laws that both Abaqus and CalculiX have built in, in their conventions.

They are written in the logarithms e (n, 3) of the principal stretches, which may be complex.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from hyperkrig.mechanics.tensors import Array

_EXPONENTS = (-13, -8, -4, -2, -1.1, 1.3, 2, 3, 5, 8, 13)
_LARGEST_EXPONENT = 25.0
_ABSENT = 1e30
"""A D that drops its term. Abaqus takes 0 for that too, but CalculiX puts a default in its place."""

type Bounds = list[tuple[float, float]]


class Family(ABC):
    """A law that is linear in its moduli once its shape is set."""

    has_bulk = True
    """Whether the energy is split, with the bulk modulus as the last of the moduli."""
    signed: tuple[int, ...] = ()
    """The moduli that may be negative."""

    @property
    @abstractmethod
    def keyword(self) -> str: ...

    @abstractmethod
    def terms(self, shape: Array, e: Array) -> Array:
        """The principal Kirchhoff stresses for a unit of each modulus, (n, 3, moduli)."""

    @abstractmethod
    def constants(self, moduli: Array, shape: Array) -> dict[str, float]:
        """The numbers on the card, in their order."""

    def shapes(self) -> Iterator[tuple[float, ...]]:
        """Those to start a fit from."""
        yield ()

    def bounds(self, start: Array) -> Bounds:
        """Of a shape that starts here."""
        return []


@dataclass(frozen=True)
class Polynomial(Family):
    """U = Σ Cij (Ī1 − 3)^i (Ī2 − 3)^j + (J − 1)² / D1."""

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

    def constants(self, moduli: Array, shape: Array) -> dict[str, float]:
        own = {f"C{i}{j}": c for (i, j), c in zip(self.powers, moduli[:-1], strict=True)}
        return own | _compliances(moduli[-1], max(map(sum, self.powers)))


class ArrudaBoyce(Family):
    """U = μ Σ c_i λm^(2 − 2i) (Ī1^i − 3^i) + ((J² − 1)/2 − ln J) / D. The shape is 1/λm²."""

    _SERIES = (1 / 2, 1 / 20, 11 / 1050, 19 / 7000, 519 / 673750)

    @property
    def keyword(self) -> str:
        return "*HYPERELASTIC, ARRUDA-BOYCE"

    def terms(self, shape: Array, e: Array) -> Array:
        c = np.exp(2 * _deviator(e))
        x = shape[0] * c.sum(axis=1, keepdims=True)
        slope = sum((i + 1) * a * x**i for i, a in enumerate(self._SERIES))
        return np.stack([2 * slope * _deviator(c), (_volume(e) ** 2 - 1) / 2], axis=-1)

    def constants(self, moduli: Array, shape: Array) -> dict[str, float]:
        return {"mu": moduli[0], "lambda_m": shape[0] ** -0.5, "D": 2 / moduli[1]}

    def shapes(self) -> Iterator[tuple[float, ...]]:
        return ((x,) for x in (0.003, 0.01, 0.03, 0.1, 0.3, 0.9))

    def bounds(self, start: Array) -> Bounds:
        return [(1e-4, 1.0)]


@dataclass(frozen=True)
class Ogden(Family):
    """U = Σ 2μ/α² (Σ λ̄^α − 3) + (J − 1)² / D1. With μ > 0 and |α| ≥ 1 a term is stable."""

    order: int

    @property
    def keyword(self) -> str:
        return f"*HYPERELASTIC, OGDEN, N={self.order}"

    def terms(self, shape: Array, e: Array) -> Array:
        terms = 2 / shape * _deviator(np.exp(_deviator(e)[..., None] * shape))
        return np.concatenate([terms, _pressure(e)[..., None]], axis=-1)

    def constants(self, moduli: Array, shape: Array) -> dict[str, float]:
        return _pairs(moduli[:-1], shape) | _compliances(moduli[-1], self.order)

    def shapes(self) -> Iterator[tuple[float, ...]]:
        return combinations(_EXPONENTS, self.order)

    def bounds(self, start: Array) -> Bounds:
        return _of_exponents(start)


@dataclass(frozen=True)
class Hyperfoam(Family):
    """U = Σ 2μ/α² (Σ λ^α − 3 + (J^(−αβ) − 1)/β), with β = ν/(1 − 2ν). The shape is each α, then each β."""

    order: int
    has_bulk = False

    @property
    def keyword(self) -> str:
        return f"*HYPERFOAM, N={self.order}"

    def terms(self, shape: Array, e: Array) -> Array:
        alpha, beta = shape.reshape(2, -1)
        log_J = e.sum(axis=1)[:, None, None]
        return 2 / alpha * (np.exp(alpha * e[..., None]) - np.exp(-alpha * beta * log_J))

    def constants(self, moduli: Array, shape: Array) -> dict[str, float]:
        alpha, beta = shape.reshape(2, -1)
        return _pairs(moduli, alpha) | {f"nu{i}": b / (1 + 2 * b) for i, b in enumerate(beta, 1)}

    def shapes(self) -> Iterator[tuple[float, ...]]:
        for alpha, beta in product(combinations(_EXPONENTS, self.order), (0.02, 0.4, 3.0)):
            yield *alpha, *[beta] * self.order

    def bounds(self, start: Array) -> Bounds:
        return _of_exponents(start[: self.order]) + [(1e-4, 25.0)] * self.order


@dataclass(frozen=True)
class BuiltIn:
    """A family with its parameters."""

    family: Family
    moduli: Array
    shape: Array

    def kirchhoff(self, e: Array) -> Array:
        return self.family.terms(self.shape, e) @ self.moduli

    def slope(self, e: Array, direction: Array) -> tuple[Array, Array]:
        """The Kirchhoff stresses, and their derivative in a direction of e, by a complex step."""
        tau = self.kirchhoff(e + 1e-30j * direction)
        return tau.real, tau.imag * 1e30


FAMILIES = (
    Polynomial("NEO HOOKE", ((1, 0),)),
    Polynomial("POLYNOMIAL, N=1", ((1, 0), (0, 1))),
    ArrudaBoyce(),
    Ogden(1),
    Polynomial("YEOH", ((1, 0), (2, 0), (3, 0)), signed=(1,)),
    Ogden(2),
    Polynomial("POLYNOMIAL, N=2", ((1, 0), (0, 1), (2, 0), (1, 1), (0, 2))),
    Hyperfoam(2),
    Ogden(3),
    Hyperfoam(3),
)
"""The simplest first. CalculiX 2.20 gets a singular matrix from a Hyperfoam of one term."""


def _deviator(x: Array) -> Array:
    return x - x.sum(axis=1, keepdims=True) / 3


def _volume(e: Array) -> Array:
    return np.exp(e @ np.ones((3, 3)))


def _pressure(e: Array) -> Array:
    J = _volume(e)
    return J * (J - 1)


def _compliances(bulk_modulus: float, order: int) -> dict[str, float]:
    return {"D1": 2 / bulk_modulus} | {f"D{i}": _ABSENT for i in range(2, order + 1)}


def _pairs(mu: Array, alpha: Array) -> dict[str, float]:
    terms = enumerate(zip(mu, alpha, strict=True), 1)
    return {key: x for i, (m, a) in terms for key, x in ((f"mu{i}", m), (f"alpha{i}", a))}


def _of_exponents(start: Array) -> Bounds:
    return [(1.0, _LARGEST_EXPONENT) if a > 0 else (-_LARGEST_EXPONENT, -1.0) for a in start]

"""Forward-mode automatic differentiation to second order, so that each energy is written once.

A jet's numbers may belong to any `Algebra`: NumPy arrays, to evaluate a law or linearise a wave's
stiffness; UFL expressions; or the traced values of an exported routine. Derivatives that are
identically zero are not stored, so they cost no arithmetic and appear in no formula.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import cast

from hyperkrig.mechanics.tensors import Array
from hyperkrig.symbolic.algebra import Algebra, ArrayAlgebra, Scalar, pairwise_sum

type Pair = tuple[int, int]


@dataclass(slots=True)
class Jet[T: Scalar]:
    """A value with its first and second derivatives by numbered variables. An absent one is zero."""

    value: T
    gradient: dict[int, T] = field(default_factory=dict)
    hessian: dict[Pair, T] = field(default_factory=dict)
    """The upper triangle: the entries (a, b) with a ≤ b."""

    @classmethod
    def variables(cls, values: Iterable[T]) -> list[Jet[T]]:
        """Return the independent variables 0, 1, ... that have these values."""
        return [cls(value, {i: cast(T, 1.0)}) for i, value in enumerate(values)]

    def compose(self, arguments: Sequence[Jet[T]]) -> Jet[T]:
        """Return the jet of f(arguments), where this is the jet of f by its own variables.

        With X as the Jacobian of the arguments x, the Hessian is Xᵀ f″ X + Σ f′_i x_i″.
        """
        slopes = [(slope, arguments[i]) for i, slope in self.gradient.items()]
        mirrored = self.hessian | {(j, i): h for (i, j), h in self.hessian.items()}
        half = _sums(
            ((i, b), h * dx)
            for (i, j), h in mirrored.items()
            for b, dx in arguments[j].gradient.items()
        )
        outer = [
            ((a, b), dx * h)
            for (i, b), h in half.items()
            for a, dx in arguments[i].gradient.items()
            if a <= b
        ]
        inner = [(pair, slope * ddx) for slope, x in slopes for pair, ddx in x.hessian.items()]
        gradient = _sums((a, slope * dx) for slope, x in slopes for a, dx in x.gradient.items())
        return Jet(self.value, gradient, _sums(outer + inner))

    def chain(self, f: T, slope: T, curvature: T) -> Jet[T]:
        """Return the jet of f(self), from f, f′ and f″ at the value."""
        outer = _outer(self.gradient, _times(self.gradient, curvature))
        return Jet(f, _times(self.gradient, slope), _plus(outer, _times(self.hessian, slope)))

    def __add__(self, other: Jet[T] | float) -> Jet[T]:
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.gradient, self.hessian)
        gradient, hessian = _plus(self.gradient, other.gradient), _plus(self.hessian, other.hessian)
        return Jet(self.value + other.value, gradient, hessian)

    def __mul__(self, other: Jet[T] | float) -> Jet[T]:
        if not isinstance(other, Jet):
            return Jet(
                self.value * other, _times(self.gradient, other), _times(self.hessian, other)
            )
        x, dx, y, dy = self.value, self.gradient, other.value, other.gradient
        outer = _plus(_outer(dx, dy), _outer(dy, dx))
        inner = _plus(_times(self.hessian, y), _times(other.hessian, x))
        return Jet(x * y, _plus(_times(dx, y), _times(dy, x)), _plus(outer, inner))

    def __sub__(self, other: Jet[T] | float) -> Jet[T]:
        return self + other * -1.0

    def __pow__(self, exponent: int) -> Jet[T]:
        return self * self ** (exponent - 1) if exponent > 1 else self

    __radd__ = __add__
    __rmul__ = __mul__


@dataclass(frozen=True)
class JetAlgebra[T: Scalar]:
    """The `Algebra` of jets whose numbers belong to the algebra `base`."""

    base: Algebra[T]

    def log(self, x: Jet[T]) -> Jet[T]:
        slope = self.base.power(x.value, -1)
        return x.chain(self.base.log(x.value), slope, -1.0 * slope * slope)

    def power(self, x: Jet[T], p: float) -> Jet[T]:
        f, inverse = self.base.power(x.value, p), self.base.power(x.value, -1)
        return x.chain(f, p * f * inverse, p * (p - 1) * f * inverse * inverse)

    def sin(self, x: Jet[T]) -> Jet[T]:
        f = self.base.sin(x.value)
        return x.chain(f, self.base.sin(x.value + math.pi / 2), -1.0 * f)

    def expm1(self, x: Jet[T]) -> Jet[T]:
        f = self.base.expm1(x.value)
        return x.chain(f, f + 1.0, f + 1.0)

    def positive_part(self, x: Jet[T]) -> Jet[T]:
        [is_positive] = self.base.lookup(x.value * -1.0, [0.0], [1.0, 0.0])
        return x * Jet(is_positive)

    def lookup(self, x: Jet[T], edges: Sequence[float], *columns: Sequence[float]) -> list[Jet[T]]:
        return [Jet(entry) for entry in self.base.lookup(x.value, edges, *columns)]


ARRAY_JETS: JetAlgebra[Array] = JetAlgebra(ArrayAlgebra())
"""The algebra that differentiates a formula numerically, at many points at once."""


def as_constant[T: Scalar](algebra: Algebra[T], x: object) -> T:
    """Return x as a number of the algebra. For jets, a number of their base gets no derivatives.

    A float stays a float, since every algebra's numbers have arithmetic with those.
    """
    if isinstance(algebra, JetAlgebra) and not isinstance(x, float | Jet):
        return cast(T, Jet(as_constant(algebra.base, x)))
    return cast(T, x)


def preaccumulated[T: Scalar](f: Callable[[Sequence[T]], T], arguments: Sequence[T]) -> T:
    """Return f(arguments). For jets, differentiate f by its own arguments and then compose.

    This is preaccumulation: the operations inside f carry derivatives by its few arguments, and not by
    all the outer variables. It changes no result, and keeps traced formulas small.
    """
    jets = [x for x in arguments if isinstance(x, Jet)]
    if not jets:
        return f(arguments)
    local = f(cast(list[T], Jet.variables(x.value for x in jets)))
    assert isinstance(local, Jet)
    return cast(T, local.compose(jets))


def _times[Key, T: Scalar](entries: dict[Key, T], factor: T | float) -> dict[Key, T]:
    return {key: entry * factor for key, entry in entries.items()}


def _plus[Key, T: Scalar](a: dict[Key, T], b: dict[Key, T]) -> dict[Key, T]:
    return a | {key: a[key] + entry if key in a else entry for key, entry in b.items()}


def _outer[T: Scalar](a: dict[int, T], b: dict[int, T]) -> dict[Pair, T]:
    """Return the upper triangle of a ⊗ b."""
    return {(i, j): x * y for j, y in b.items() for i, x in a.items() if i <= j}


def _sums[Key, T: Scalar](terms: Iterable[tuple[Key, T]]) -> dict[Key, T]:
    """Add up the terms that share a key."""
    groups = defaultdict(list)
    for key, term in terms:
        groups[key].append(term)
    return {key: pairwise_sum(group) for key, group in groups.items()}

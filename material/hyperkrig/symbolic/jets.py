"""Forward differentiation to second order, so that a formula is written once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hyperkrig.mechanics.tensors import Array


@dataclass(frozen=True)
class Jet:
    """Values (n,) with their gradients (k, n) and Hessians (k, k, n) by k variables."""

    value: Array
    gradient: Array
    hessian: Array

    @classmethod
    def variables(cls, values: Array) -> list[Jet]:
        """The independent variables, from their values (k, n)."""
        k = len(values)
        return [cls(values[i], np.eye(k)[i, :, None], np.zeros((k, k, 1))) for i in range(k)]

    def chain(self, f: Array, slope: Array, curvature: Array) -> Jet:
        """The jet of f(self), from f, f′ and f″ at the values."""
        outer = self.gradient[:, None] * self.gradient
        return Jet(f, slope * self.gradient, slope * self.hessian + curvature * outer)

    def __add__(self, other: Jet | float) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.gradient, self.hessian)
        return Jet(
            self.value + other.value, self.gradient + other.gradient, self.hessian + other.hessian
        )

    def __mul__(self, other: Jet | float) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.value * other, self.gradient * other, self.hessian * other)
        cross = self.gradient[:, None] * other.gradient
        return Jet(
            self.value * other.value,
            self.gradient * other.value + other.gradient * self.value,
            self.hessian * other.value + other.hessian * self.value + cross + cross.swapaxes(0, 1),
        )

    def __sub__(self, other: Jet | float) -> Jet:
        return self + other * -1.0

    def __pow__(self, p: float) -> Jet:
        x = self.value
        return self.chain(x**p, p * x ** (p - 1), p * (p - 1) * x ** (p - 2))

    __radd__ = __add__
    __rmul__ = __mul__


def log(x: Jet) -> Jet:
    return x.chain(np.log(x.value), 1 / x.value, -1 / x.value**2)


def expm1(x: Jet) -> Jet:
    """exp(x) − 1."""
    return x.chain(np.expm1(x.value), np.exp(x.value), np.exp(x.value))


def power(x: Jet, exponent: float) -> Jet:
    return x**exponent


def positive_part(x: Jet) -> Jet:
    """max(x, 0)."""
    on = x.value > 0
    return Jet(x.value * on, x.gradient * on, x.hessian * on)

"""The operations in which an energy is written.

An algebra supplies them for one kind of number. `ArrayAlgebra` does so for NumPy, `JetAlgebra` for
derivatives, the exporter's `Program` for source code, and hyperkrig_fem's own module for UFL.
"""

from collections.abc import Sequence
from typing import Protocol, Self

import numpy as np

from hyperkrig.mechanics.tensors import Array


class Scalar(Protocol):
    """A number that has arithmetic with its own kind and with floats."""

    def __add__(self, other: Self | float, /) -> Self: ...
    def __radd__(self, other: float, /) -> Self: ...
    def __sub__(self, other: Self | float, /) -> Self: ...
    def __mul__(self, other: Self | float, /) -> Self: ...
    def __rmul__(self, other: float, /) -> Self: ...
    def __pow__(self, exponent: int, /) -> Self: ...


class Functions[T: Scalar](Protocol):
    """The functions, beyond arithmetic, that closed-form laws need."""

    def log(self, x: T, /) -> T: ...

    def sin(self, x: T, /) -> T: ...

    def expm1(self, x: T, /) -> T:
        """Return exp(x) − 1."""

    def power(self, x: T, exponent: float, /) -> T:
        """Return any real power of a positive x, or the power −1 of any x but 0.

        The operator ** takes only positive whole exponents.
        """

    def positive_part(self, x: T, /) -> T:
        """Return max(x, 0), whose slope at 0 is 0."""


class Algebra[T: Scalar](Functions[T], Protocol):
    """The functions that any energy needs: those of the laws, and the table look-up of splines."""

    def lookup(self, x: T, edges: Sequence[float], /, *columns: Sequence[float]) -> list[T]:
        """Return entry k of each column, where x has reached k of the rising edges. Its slope is 0."""


class ArrayAlgebra:
    """The `Algebra` of NumPy arrays, which hold a number for each of many points."""

    log, sin, expm1 = np.log, np.sin, np.expm1

    def power(self, x: Array, exponent: float) -> Array:
        return x**exponent

    def positive_part(self, x: Array) -> Array:
        return np.maximum(x, 0)

    def lookup(self, x: Array, edges: Sequence[float], *columns: Sequence[float]) -> list[Array]:
        return [np.take(column, np.searchsorted(edges, x, side="right")) for column in columns]


def pairwise_sum[T: Scalar](terms: Sequence[T]) -> T:
    """Return the sum of one or more terms, added by halves, which keeps an expression shallow."""
    middle = len(terms) // 2
    return pairwise_sum(terms[:middle]) + pairwise_sum(terms[middle:]) if middle else terms[0]

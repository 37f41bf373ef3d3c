"""What an energy asks of the numbers that it is written in. A back end supplies these."""

from collections.abc import Sequence
from typing import Protocol, Self

import numpy as np

from hyperkrig.mechanics.tensors import Array


class Scalar(Protocol):
    """A number that has arithmetic with its like and with floats."""

    def __add__(self, other: Self | float, /) -> Self: ...
    def __radd__(self, other: float, /) -> Self: ...
    def __sub__(self, other: Self | float, /) -> Self: ...
    def __mul__(self, other: Self | float, /) -> Self: ...
    def __rmul__(self, other: float, /) -> Self: ...
    def __pow__(self, exponent: int, /) -> Self: ...


class Functions[T: Scalar](Protocol):
    """What closed-form laws need."""

    def log(self, x: T, /) -> T: ...

    def expm1(self, x: T, /) -> T:
        """exp(x) − 1."""

    def power(self, x: T, exponent: float, /) -> T:
        """Any real power of a positive x. The operator ** takes only positive whole exponents."""

    def positive_part(self, x: T, /) -> T:
        """max(x, 0), whose slope at 0 is 0."""


class Algebra[T: Scalar](Functions[T], Protocol):
    """What any energy needs."""

    def lookup(self, x: T, edges: Sequence[float], /, *columns: Sequence[float]) -> list[T]:
        """Entry k of each column, where x is at or above k of the rising edges. Their slope is 0."""


class ArrayAlgebra:
    """The `Algebra` of NumPy arrays, which hold a number for each of many points."""

    log, expm1 = np.log, np.expm1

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

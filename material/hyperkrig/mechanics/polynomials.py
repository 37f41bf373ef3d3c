"""Sparse polynomials in several variables, and the flat tables that the kernels evaluate."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple, Protocol, Self

import numpy as np

from hyperkrig.mechanics.tensors import Array, Indices

type Monomial = tuple[int, ...]
"""The variables of a product in rising order: (0, 0, 2) is x0² x2, and () is 1."""


class Ring(Protocol):
    """A number that can be added to and multiplied by its own kind, or a float."""

    def __add__(self, other: Self | float, /) -> Self: ...
    def __mul__(self, other: Self | float, /) -> Self: ...


class Indexed[T](Protocol):
    """A container that can be indexed by an integer, such as a list or an array."""

    def __getitem__(self, index: int, /) -> T: ...


@dataclass(frozen=True)
class Polynomial:
    """A sum of monomials, each with its coefficient."""

    terms: dict[Monomial, float]

    @classmethod
    def of(cls, terms: Iterable[tuple[Monomial, float]]) -> Polynomial:
        """Return the sum of (monomial, coefficient) pairs, with like terms merged and zeros dropped."""
        total: dict[Monomial, float] = {}
        for monomial, coefficient in terms:
            total[monomial] = total.get(monomial, 0.0) + coefficient
        return cls({monomial: value for monomial, value in total.items() if value != 0})

    @classmethod
    def from_powers(cls, powers: Indices, coefficients: Array) -> Polynomial:
        """Return the polynomial whose monomials have the exponents `powers`, (monomials, variables)."""
        monomials = (tuple(np.repeat(range(len(row)), row).tolist()) for row in powers)
        return cls.of(zip(monomials, coefficients.tolist(), strict=True))

    @property
    def variables(self) -> list[int]:
        """The variables that occur in it, in rising order."""
        return sorted({variable for monomial in self.terms for variable in monomial})

    def renamed(self, variables: list[int]) -> Polynomial:
        """Return the same function with `variables[i]` renumbered as i. The list must rise."""
        return Polynomial({tuple(map(variables.index, m)): c for m, c in self.terms.items()})

    def derivatives(self, count: int) -> list[Polynomial]:
        """Return itself, its gradient by `count` variables, and its Hessian's upper triangle by rows."""
        first = [self.derivative(i) for i in range(count)]
        pairs = combinations_with_replacement(range(count), 2)
        return [self, *first, *(first[i].derivative(j) for i, j in pairs)]

    @property
    def degree(self) -> int:
        return max(map(len, self.terms), default=0)

    def derivative(self, variable: int) -> Polynomial:
        """Return the partial derivative by one variable."""
        return Polynomial.of(
            (m[:i] + m[i + 1 :], value)
            for m, value in self.terms.items()
            for i in range(len(m))
            if m[i] == variable
        )

    def __call__[T: Ring](self, x: Indexed[T]) -> T:
        """Return the value at x[0], x[1], ..., which may be numbers, arrays, jets or polynomials."""
        total = x[0] * 0
        for monomial, coefficient in self.terms.items():
            product: T | float = coefficient
            for variable in monomial:
                product = x[variable] * product
            total = total + product
        return total

    def __add__(self, other: Polynomial | float) -> Polynomial:
        return Polynomial.of([*self.terms.items(), *polynomial(other).terms.items()])

    def __sub__(self, other: Polynomial | float) -> Polynomial:
        return self + other * -1.0

    def __mul__(self, other: Polynomial | float) -> Polynomial:
        return Polynomial.of(
            (tuple(sorted(m + n)), a * b)
            for m, a in self.terms.items()
            for n, b in polynomial(other).terms.items()
        )

    __radd__ = __add__
    __rmul__ = __mul__


def polynomial(value: Polynomial | float) -> Polynomial:
    """Return a polynomial as it is, and a number as a constant polynomial."""
    return value if isinstance(value, Polynomial) else Polynomial.of([((), float(value))])


def variables(count: int) -> list[Polynomial]:
    """Return the polynomials x0, x1, ..., from which others are built by arithmetic."""
    return [Polynomial({(i,): 1.0}) for i in range(count)]


class Table(NamedTuple):
    """Polynomials that share their monomials, as a compressed sparse row matrix.

    Monomial 0 is 1, and monomial m is monomial `parent[m]` times variable `factor[m]`. Polynomial r
    is the sum of `coefficient[t]` times monomial `column[t]`, for t from `start[r]` up to `start[r
    + 1]`. Rows are padded with zeros to an even number of terms, which the kernel adds in pairs.
    """

    parent: Indices
    factor: Indices
    start: Indices
    column: Indices
    coefficient: Array


def tabulate(polynomials: Sequence[Polynomial]) -> Table:
    """Return the table that has these polynomials as its rows."""
    needed = {m[:i] for p in polynomials for m in p.terms for i in range(len(m) + 1)} | {()}
    position = {monomial: i for i, monomial in enumerate(sorted(needed))}
    start, entries = [0], []
    for p in polynomials:
        entries += sorted((position[m], value) for m, value in p.terms.items())
        entries += [(0, 0.0)] * (-len(entries) % 2)
        start.append(len(entries))
    return Table(
        parent=np.array([position[m[:-1]] for m in position]),
        factor=np.array([m[-1] if m else 0 for m in position]),
        start=np.array(start),
        column=np.array([column for column, _ in entries], dtype=np.int64),
        coefficient=np.array([value for _, value in entries], dtype=np.float64),
    )

"""The functions of a number that the memory's formulas use, and symmetric tensors as six numbers.

In Python each function calls a NumPy ufunc, which a traced number can intercept. In a kernel it is
compiled for floats or for `Lanes`.
"""

import math
from collections.abc import Callable
from typing import Protocol, Self

import numpy as np
from numba import types
from numba.extending import overload

from hyperkrig.kernels import elementary, lanes
from hyperkrig.kernels.runtime import shared, stage


class Number(Protocol):
    """A float, an array, `Lanes` or a traced number."""

    def __add__(self, other: Self | float, /) -> Self: ...
    def __radd__(self, other: float, /) -> Self: ...
    def __sub__(self, other: Self | float, /) -> Self: ...
    def __rsub__(self, other: float, /) -> Self: ...
    def __mul__(self, other: Self | float, /) -> Self: ...
    def __rmul__(self, other: float, /) -> Self: ...
    def __truediv__(self, other: Self | float, /) -> Self: ...
    def __rtruediv__(self, other: float, /) -> Self: ...


class Slots[T](Protocol):
    """Numbers by index: a list, an array, or a kernel's `Rows`."""

    def __getitem__(self, index: int, /) -> T: ...
    def __setitem__(self, index: int, value: T, /) -> None: ...


type Six[T] = tuple[T, T, T, T, T, T]
"""A symmetric tensor, by its components 11, 22, 33, 23, 13 and 12."""


def exp[T: Number](x: T) -> T:
    return np.exp(x)  # type: ignore[call-overload]


def log[T: Number](x: T) -> T:
    return np.log(x)  # type: ignore[call-overload]


def erf[T: Number](x: T) -> T:
    from scipy.special import erf as ufunc  # Slow to import, and kernels do not need it.

    return ufunc(x)


def inverse_cube_root[T: Number](x: T) -> T:
    return exp(log(x) * (-1 / 3))


def at_least[T: Number](x: T, bound: T | float) -> T:
    return np.maximum(x, bound)  # type: ignore[call-overload]


def at_most[T: Number](x: T, bound: T | float) -> T:
    return np.minimum(x, bound)  # type: ignore[call-overload]


def _compile(function: Callable[..., object], of_floats: Callable, of_lanes: Callable) -> None:
    """Tell Numba what a function of one or two numbers calls, by the kind of its first."""

    def of_one(x):  # type: ignore[no-untyped-def]  # Numba compares these signatures with the lambdas'.
        own = of_floats if isinstance(x, types.Number) else of_lanes
        return lambda x: own(x)

    def of_two(x, bound):  # type: ignore[no-untyped-def]
        own = of_floats if isinstance(x, types.Number) else of_lanes
        return lambda x, bound: own(x, bound)

    options = {"forceinline": True, "_nrt": False}
    overload(function, jit_options=options)(of_two if function in (at_least, at_most) else of_one)


_compile(exp, math.exp, elementary.exp)
_compile(log, math.log, elementary.log)
_compile(inverse_cube_root, stage(lambda x: 1 / np.cbrt(x)), elementary.inverse_cube_root)
_compile(erf, math.erf, lanes.error_function)
_compile(at_least, max, lanes.greatest)
_compile(at_most, min, lanes.least)


@shared
def power[T: Number](x: T, exponent: T | float) -> T:
    """Return a real power of a positive x."""
    return exp(log(x) * exponent)


@shared
def is_positive[T: Number](x: T) -> T:
    """Return 1 where x > 0, and 0 where x ≤ 0."""
    return at_least(x, 0.0) / at_least(x, 1e-300)


@shared
def decay[T: Number](z: T) -> tuple[T, T]:
    """Return φ = (1 − e^(−z)) / z and e^(−z) / φ, for a step of z relaxation times.

    They integrate da/dt = (b − a) / τ exactly if b is linear in time over the step:

        a_new = φ [kept a_old + (1 − kept) b_old] + (1 − φ) b_new,    kept = e^(−z) / φ

    Below z = 0.01 the quotient would cancel, and a series takes over.
    """
    large = at_most(at_least(z, 0.01), 1e15)
    phi = (1 - exp(at_most(large, 600.0) * -1.0)) / large
    phi = phi * _series(at_most(z, 0.01)) * (1 / _series(0.01))
    phi = at_most(phi, 1.0)
    return phi, at_least(1 / phi - at_most(z, 1e15), 0.0) * at_most(at_least(41 - z, 0.0), 1.0)


@shared
def _series[T: Number](z: T) -> T:
    return 1 - z * (1 / 2 - z * (1 / 6 - z * (1 / 24 - z * (1 / 120 - z * (1 / 720)))))


@shared
def contract[T: Number](a: Six[T], b: Six[T]) -> T:
    """Return a : b."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + 2 * (a[3] * b[3] + a[4] * b[4] + a[5] * b[5])


@shared
def adjugate[T: Number](a: Six[T]) -> Six[T]:
    """Return det a times the inverse of a."""
    return (
        a[1] * a[2] - a[3] * a[3],
        a[0] * a[2] - a[4] * a[4],
        a[0] * a[1] - a[5] * a[5],
        a[4] * a[5] - a[0] * a[3],
        a[3] * a[5] - a[1] * a[4],
        a[3] * a[4] - a[2] * a[5],
    )


@shared
def determinant[T: Number](a: Six[T]) -> T:
    b = adjugate(a)
    return a[0] * b[0] + a[5] * b[5] + a[4] * b[4]


@shared
def scaled[T: Number](s: T | float, a: Six[T]) -> Six[T]:
    return a[0] * s, a[1] * s, a[2] * s, a[3] * s, a[4] * s, a[5] * s


@shared
def combined[T: Number](s: T | float, a: Six[T], t: T | float, b: Six[T]) -> Six[T]:
    """Return s a + t b."""
    x, y = scaled(s, a), scaled(t, b)
    return x[0] + y[0], x[1] + y[1], x[2] + y[2], x[3] + y[3], x[4] + y[4], x[5] + y[5]


@shared
def from_slots[T: Number](slots: Slots[T], k: int) -> Six[T]:
    """Return the tensor that differs from the identity by the six slots from k on."""
    return (
        slots[k] + 1,
        slots[k + 1] + 1,
        slots[k + 2] + 1,
        slots[k + 3],
        slots[k + 4],
        slots[k + 5],
    )


@shared
def to_slots[T: Number](a: Six[T], slots: Slots[T], k: int) -> None:
    """Store a − I in the six slots from k on."""
    slots[k], slots[k + 1], slots[k + 2] = a[0] - 1, a[1] - 1, a[2] - 1
    slots[k + 3], slots[k + 4], slots[k + 5] = a[3], a[4], a[5]


@shared
def sandwiched[T: Number](a: Six[T], b: Six[T]) -> Six[T]:
    """Return the matrix product a b a."""
    rows = _crossed(a)
    return (
        0.5 * contract(rows[0], b),
        0.5 * contract(rows[1], b),
        0.5 * contract(rows[2], b),
        0.5 * contract(rows[3], b),
        0.5 * contract(rows[4], b),
        0.5 * contract(rows[5], b),
    )


@shared
def add_outer[T: Number](a: Six[T], b: Six[T], D: Slots[T]) -> None:
    """Add a ⊗ b to the upper triangle of D, which is 6 by 6."""
    rows = scaled(a[0], b), scaled(a[1], b), scaled(a[2], b)
    _add((*rows, scaled(a[3], b), scaled(a[4], b), scaled(a[5], b)), 1.0, D)


@shared
def add_crossed[T: Number](weight: T, a: Six[T], D: Slots[T]) -> None:
    """Add weight (a_ik a_jl + a_il a_jk) to the upper triangle of D."""
    _add(_crossed(a), weight, D)


@shared
def _crossed[T: Number](a: Six[T]) -> Six[Six[T]]:
    """Return a_ik a_jl + a_il a_jk, with a row for each ij."""
    x, y, z = (a[0], a[5], a[4]), (a[5], a[1], a[3]), (a[4], a[3], a[2])
    return _pair(x, x), _pair(y, y), _pair(z, z), _pair(y, z), _pair(x, z), _pair(x, y)


@shared
def _pair[T: Number](x: tuple[T, T, T], y: tuple[T, T, T]) -> Six[T]:
    """Return x ⊗ y + y ⊗ x."""
    shears = x[1] * y[2] + x[2] * y[1], x[0] * y[2] + x[2] * y[0], x[0] * y[1] + x[1] * y[0]
    return 2 * x[0] * y[0], 2 * x[1] * y[1], 2 * x[2] * y[2], shears[0], shears[1], shears[2]


@shared
def _add[T: Number](rows: Six[Six[T]], weight: T | float, D: Slots[T]) -> None:
    """Add to D's upper triangle. It is written out, since a loop over a tuple would keep it in memory."""
    _add_row(0, scaled(weight, rows[0]), D)
    _add_row(1, scaled(weight, rows[1]), D)
    _add_row(2, scaled(weight, rows[2]), D)
    _add_row(3, scaled(weight, rows[3]), D)
    _add_row(4, scaled(weight, rows[4]), D)
    _add_row(5, scaled(weight, rows[5]), D)


@shared
def _add_row[T: Number](v: int, row: Six[T], D: Slots[T]) -> None:
    if v < 1:
        D[6 * v] = D[6 * v] + row[0]
    if v < 2:
        D[6 * v + 1] = D[6 * v + 1] + row[1]
    if v < 3:
        D[6 * v + 2] = D[6 * v + 2] + row[2]
    if v < 4:
        D[6 * v + 3] = D[6 * v + 3] + row[3]
    if v < 5:
        D[6 * v + 4] = D[6 * v + 4] + row[4]
    D[6 * v + 5] = D[6 * v + 5] + row[5]


@shared
def add_tensor[T: Number](a: Six[T], S: Slots[T]) -> None:
    """Add a to the first six slots."""
    S[0], S[1], S[2] = S[0] + a[0], S[1] + a[1], S[2] + a[2]
    S[3], S[4], S[5] = S[3] + a[3], S[4] + a[4], S[5] + a[5]

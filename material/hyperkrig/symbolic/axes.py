"""The material's axes, and tensor components in them, written for any `Algebra`."""

from collections.abc import Sequence

from hyperkrig.mechanics.tensors import COLUMN, ROW, VOIGT
from hyperkrig.symbolic.algebra import Algebra, Scalar, pairwise_sum


def frame[T: Scalar](algebra: Algebra[T], fibres: Sequence[T]) -> list[list[T]]:
    """Return three orthonormal rows, from the three components of a fibre or the six of two axes.

    This is the symbolic counterpart of `Symmetry.frames`.
    """
    first = x, y, z = _unit(algebra, fibres[:3])
    if len(fibres) > 3:
        along = _dot(first, fibres[3:])
        second = _unit(algebra, [b - along * a for a, b in zip(first, fibres[3:], strict=True)])
    else:
        [sign] = algebra.lookup(x, [0.0], [-1.0, 1.0])
        k = -1.0 * algebra.power(1.0 + sign * x, -1)
        second = [-1.0 * sign * y, 1.0 + k * y * y, k * y * z]
    third = [first[i - 2] * second[i - 1] - first[i - 1] * second[i - 2] for i in range(3)]
    return [[x, y, z], second, third]


def rotated[T: Scalar](strain: Sequence[T], axes: Sequence[Sequence[T | float]]) -> list[T]:
    """Return the six Voigt components of a symmetric tensor in the axes that are the rows of `axes`."""
    images = [[_dot([strain[v] for v in row], axis) for row in VOIGT] for axis in axes]
    return [_dot(images[i], axes[j]) for i, j in zip(ROW, COLUMN, strict=True)]


def _dot[T: Scalar](a: Sequence[T], b: Sequence[T | float]) -> T:
    return pairwise_sum([x * y for x, y in zip(a, b, strict=True)])


def _unit[T: Scalar](algebra: Algebra[T], a: Sequence[T]) -> list[T]:
    scale = algebra.power(_dot(a, a), -0.5)
    return [x * scale for x in a]

"""Tensors as arrays: checks on what users pass, and the Voigt form used inside.

Voigt order is 11, 22, 33, 23, 13, 12. Stresses and C keep their tensor components. The strain
e = (E11, E22, E33, 2 E23, 2 E13, 2 E12) has engineering shears, so that S = dψ/de and D = dS/de.
"""

from collections.abc import Callable, Iterable
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hyperkrig.errors import InputError

type Array = NDArray[np.float64]
type Indices = NDArray[np.int64]
type Mask = NDArray[np.bool_]
type Labels = NDArray[np.str_]

ROW = np.array([0, 1, 2, 1, 0, 0])
COLUMN = np.array([0, 1, 2, 2, 2, 1])
"""ROW[v] and COLUMN[v] are the tensor indices of Voigt component v."""
VOIGT = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
"""The Voigt component of each pair of tensor indices."""
DC_DE = np.array([2.0, 2.0, 2.0, 1.0, 1.0, 1.0])
"""The derivative of each component of C by the same component of e."""
_DEEPEST_LIST = 8
"""The levels of nested lists that `holds_ufl` searches."""


def to_voigt(tensor: Array) -> Array:
    """Return the Voigt components (..., 6) of symmetric tensors (..., 3, 3)."""
    return tensor[..., ROW, COLUMN]


def from_voigt(components: Array) -> Array:
    """Return the symmetric tensors (..., 3, 3) that have these Voigt components (..., 6)."""
    return components[..., VOIGT]


def cauchy_green(F: Array) -> Array:
    """Return the right Cauchy–Green tensor C = Fᵀ F."""
    return F.mT @ F


def spectral(function: Callable[[Array], Array], tensor: Array) -> Array:
    """Apply a scalar function to the eigenvalues of symmetric tensors."""
    values, vectors = np.linalg.eigh(tensor)
    result = (vectors * function(values)[..., None, :]) @ vectors.mT
    return (result + result.mT) / 2


def holds_ufl(value: object) -> bool:
    """Tell whether a value is a UFL expression, such as a DOLFINx function, or a list that has one.

    NumPy must not see one: it takes a constant's present value, and indexes a function without end.
    """
    if isinstance(value, np.ndarray) and value.dtype != object:
        return False
    level = [value]
    for _ in range(_DEEPEST_LIST):
        kinds = set(map(type, level))
        if any(hasattr(kind, "ufl_shape") for kind in kinds):
            return True
        if not any(issubclass(kind, list | tuple | np.ndarray) for kind in kinds):
            break
        level = list(chain.from_iterable(map(_items, level)))
    return False


def _items(value: object) -> Iterable[object]:
    """Return the Python objects in a list, a tuple or an array."""
    if isinstance(value, np.ndarray):
        return value.flat if value.dtype == object else ()
    return value if isinstance(value, list | tuple) else ()


def as_floats(name: str, value: ArrayLike) -> Array:
    """Convert to float64, refusing text, complex numbers, ragged lists and UFL expressions."""
    if holds_ufl(value):
        raise InputError(
            f"{name} must be plain numbers, not a DOLFINx Constant, a Function or a UFL expression. "
            "Pass its present values: constant.value, or function.x.array."
        )
    try:
        if np.iscomplexobj(value):
            raise TypeError("it is complex")
        if np.asarray(value).dtype.kind in "mM":
            raise TypeError(
                "it holds dates or durations. Divide durations by np.timedelta64(1, 's')"
            )
        return np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}.") from None


def as_tensors(name: str, value: ArrayLike) -> Array:
    """Convert to float64 of shape (..., 3, 3)."""
    array = as_floats(name, value)
    if array.shape[-2:] != (3, 3):
        raise InputError(
            f"{name} has shape {array.shape}; it must be (..., 3, 3): full tensors, batch axes first."
        )
    return array


def entry(name: str, flat_index: int, batch: tuple[int, ...]) -> str:
    """Name one item of a batch as its owner would index it, such as `C[4, 2]`."""
    index = ", ".join(str(i) for i in np.unravel_index(flat_index, batch))
    return f"{name}[{index}]" if batch else name


def refuse(name: str, bad: Mask, problem: str) -> None:
    """Raise an InputError that names the first item of a batch for which `bad` is true, if any."""
    if bad.any():
        raise InputError(f"{entry(name, int(bad.argmax()), bad.shape)} {problem}")


def stress_rotation(R: Array) -> Array:
    """Return the matrices (..., 6, 6) that take S to R S Rᵀ in Voigt form."""
    R = R[..., None, :, :]
    return to_voigt(R @ from_voigt(np.eye(6)) @ R.mT).mT


def eigenvalues(C: Array) -> Array:
    """Return the rising eigenvalues (n, 3) of positive definite tensors, by Cardano's formula.

    Two eigenvalues that nearly coincide are accurate to about 8 digits.
    """
    a, b, c, d, e, f = np.ascontiguousarray(to_voigt(C).T)
    det = a * (b * c - d * d) + f * (d * e - f * c) + e * (f * d - b * e)
    mean = (a + b + c) / 3
    a, b, c = a - mean, b - mean, c - mean
    radius = np.sqrt((a * a + b * b + c * c) / 6 + (d * d + e * e + f * f) / 3)
    third = a * (b * c - d * d) + f * (d * e - f * c) + e * (f * d - b * e)
    angle = np.arccos(np.clip(third / np.maximum(2 * radius**3, 1e-300), -1, 1)) / 3
    largest = mean + 2 * radius * np.cos(angle)
    middle = np.maximum(
        mean + 2 * radius * np.cos(angle - 2 * np.pi / 3), np.sqrt(np.abs(det) / largest)
    )
    return np.stack([det / (largest * middle), middle, largest], axis=1)

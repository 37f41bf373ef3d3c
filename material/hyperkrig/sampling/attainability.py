"""The classical invariants, which of their values a deformation attains, and C from them."""

import numpy as np
from numpy.typing import ArrayLike

from hyperkrig.errors import InputError
from hyperkrig.kernels.annealing import cubic
from hyperkrig.kernels.checks import checked_C
from hyperkrig.mechanics.symmetry import ISOTROPIC, TransverselyIsotropic
from hyperkrig.mechanics.tensors import Array, Mask, as_floats, from_voigt, refuse, to_voigt


def invariants(C: ArrayLike, fibre: ArrayLike | None = None) -> Array:
    """Return (I1, I2, I3) along the last axis, and with a fibre a also I4 = a · C a and I5 = a · C² a."""
    return _invariants(checked_C(C), None if fibre is None else TransverselyIsotropic(fibre).fibre)


def attainable(values: ArrayLike) -> Mask:
    """Return whether some deformation has these three or five invariants, (..., 3 or 5) → (...)."""
    return _closest(values)[1]


def rebuild(values: ArrayLike, fibre: ArrayLike = (1, 0, 0)) -> Array:
    """Return a C with these invariants: diagonal for three, and oriented to `fibre` for five."""
    C, reached = _closest(values)
    refuse("values", ~reached, "belongs to no deformation. `attainable` tells which do.")
    if np.shape(values)[-1] == 3:
        return C
    frame = TransverselyIsotropic(fibre).frames()
    return np.eye(3) + frame.T @ (C - np.eye(3)) @ frame


def _invariants(C: Array, a: Array | None) -> Array:
    """Compute `invariants` without checking C, for a unit fibre a or None."""
    c = np.moveaxis(to_voigt(C), -1, 0)
    columns = [invariant.polynomial(c) for invariant in ISOTROPIC[:3]]
    if a is not None:
        columns += [C @ a @ a, ((C @ a) ** 2).sum(axis=-1)]
    return np.stack(columns, axis=-1)


def _closest(values: ArrayLike) -> tuple[Array, Mask]:
    """Return a real C for any invariants, and whether it is positive definite and reproduces them."""
    I = as_floats("values", values)
    if I.shape[-1:] not in ((3,), (5,)):
        raise InputError(f"values has shape {I.shape}; it must be (..., 3) or (..., 5).")
    three = I.shape[-1] == 3
    with np.errstate(all="ignore"):
        C = (_diagonal if three else _tridiagonal)(*np.moveaxis(I, -1, 0))
        again = _invariants(C, None if three else np.eye(3)[0])
        # Real roots of a cubic are all positive when its three invariants are.
        return C, (np.abs(again - I) <= 1e-10 * I).all(axis=-1) & (I > 0).all(axis=-1)


def _diagonal(I1: Array, I2: Array, I3: Array) -> Array:
    """Return the diagonal C of the roots of λ³ − I1 λ² + I2 λ − I3, by the trigonometric formula.

    Where the roots are complex, clipping gives real ones that do not reproduce the invariants.
    """
    H, G = cubic(I1, I2, I3)
    H = np.maximum(H, 0)
    beta = np.arccos(np.clip(np.nan_to_num(-G / (2 * H**1.5)), -1, 1))
    angles = (beta[..., None] + np.array([2, 4, 0]) * np.pi) / 3
    squares = I1[..., None] / 3 + 2 * np.sqrt(H)[..., None] * np.cos(angles)
    return squares[..., None] * np.eye(3)


def _tridiagonal(I1: Array, I2: Array, I3: Array, I4: Array, I5: Array) -> Array:
    """Return the C of five invariants with the fibre along axis 1, rotated about it until C13 = 0.

    The invariants then give the components one after another. Unlike a construction in the
    eigenbasis, this needs no separate treatment of repeated stretches.
    """
    shear = np.maximum(I5 - I4**2, 0)
    trace = I1 - I4
    minor = I2 - I4 * trace + shear
    radius = np.sqrt(np.maximum(trace**2 / 4 - minor, 0))
    offset = np.clip(np.nan_to_num((I4 * minor - I3) / shear - trace / 2), -radius, radius)
    C22, C33, C23 = trace / 2 - offset, trace / 2 + offset, np.sqrt(radius**2 - offset**2)
    return from_voigt(np.stack([I4, C22, C33, C23, 0 * I4, np.sqrt(shear)], axis=-1))

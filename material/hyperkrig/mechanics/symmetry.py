"""Material symmetries.

In the material's own axes every invariant is a polynomial in the six components of C. A symmetry
lists those polynomials, and their derivatives and compiled form follow from the list, so a new
symmetry is one more class here.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import permutations, product
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from hyperkrig.errors import InputError, one_of
from hyperkrig.mechanics.polynomials import Polynomial, variables
from hyperkrig.mechanics.tensors import Array, as_floats, from_voigt, refuse

type Polynomials = np.ndarray
"""A tensor (3, 3) whose components are polynomials or numbers."""

C11, C22, C33, C23, C13, C12 = COMPONENTS = variables(6)
C: Polynomials = from_voigt(np.array(COMPONENTS))
I = np.eye(3)
I1 = C11 + C22 + C33
I2 = 0.5 * (I1 * I1 - np.trace(C @ C))
ADJUGATE = C @ C - C * I1 + I * I2
I3 = (C @ ADJUGATE)[0, 0]


@dataclass(frozen=True)
class Invariant:
    """A polynomial of C in material axes, which the symmetry keeps or swaps with another invariant."""

    name: str
    polynomial: Polynomial
    split: bool = True
    """Whether the energy may also depend on its value for J^(−2/3) C. It must then be homogeneous."""


@dataclass(frozen=True, eq=False)
class Representation:
    """A tensor representation of the stress: S = Σ c_i(arguments) H_i, with the generators H_i."""

    arguments: tuple[Polynomial, ...]
    generators: tuple[Polynomials, ...]
    over_I3: tuple[int, ...] = ()
    """The generators that are divided by I3, as C⁻¹ is."""


BY_COMPONENTS = Representation(tuple(COMPONENTS), tuple(from_voigt(np.eye(6))))
"""The representation that assumes no symmetry: each component of S is a function of those of C."""

ISOTROPIC = (
    Invariant("I1", I1),
    Invariant("I2", I2),
    Invariant("I3", I3),
    Invariant("tr E²", 0.25 * np.trace((C - I) @ (C - I)), split=False),
)
"""The invariants that every symmetry starts with."""


class Symmetry:
    """A material's symmetry group, with the directions of its axes."""

    name: ClassVar[str]
    invariants: ClassVar[tuple[Invariant, ...]]
    """Those of `ISOTROPIC`, then the anisotropic ones."""
    plain: ClassVar[tuple[int, ...]]
    """The indices of invariants that, with J, serve as coordinates of a state."""
    isochoric: ClassVar[tuple[int, ...]]
    """The indices of invariants whose values for J^(−2/3) C, with J, serve as coordinates too."""
    group: ClassVar[tuple[Array, ...]] = (I,)
    """The orthogonal maps that permute the invariants rather than keep each, the identity first."""
    representation: ClassVar[Representation | None] = None
    """The representation of the stress, or None if one stress does not determine its coefficients."""
    fibre_shape: ClassVar[tuple[int, ...]] = ()
    """The shape of `fibres` for one point."""
    family_planes: ClassVar[tuple[tuple[int, int], ...]] = ()
    """The pairs of axes between which two equal fibre families may lie, the usual one first."""

    def frames(self, fibres: ArrayLike | None = None) -> Array | None:
        """Return the material axes as the rows of (..., 3, 3), or None for an isotropic material.

        Without `fibres`, they are the symmetry's own axes.
        """
        if fibres is not None:
            raise InputError("This material is isotropic, so it takes no fibres.")
        return None

    def settings(self) -> dict[str, object]:
        """Return the arguments from which `symmetry_from` makes this symmetry again."""
        return {"name": self.name} | {key: value.tolist() for key, value in vars(self).items()}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Symmetry) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        arguments = (f"{key}={value.round(12).tolist()}" for key, value in vars(self).items())
        return f"{type(self).__name__}({', '.join(arguments)})"


class Isotropic(Symmetry):
    """The symmetry of a material with no preferred direction."""

    name = "isotropic"
    invariants = ISOTROPIC
    plain, isochoric = (0, 3), (0, 1)
    representation = Representation((I1, I2, I3), (I, C, ADJUGATE), over_I3=(2,))


class TransverselyIsotropic(Symmetry):
    """The symmetry of a material with one fibre direction a. I4 = a · C a, and I5 = a · C² a.

    `fibre` is the direction in the training data, and the default at evaluation.
    """

    name = "transversely_isotropic"
    invariants = (*ISOTROPIC, Invariant("I4", C11), Invariant("I5 − I4²", C12 * C12 + C13 * C13))
    plain, isochoric = (0, 3, 4, 5), (0, 1, 4, 5)
    _A = np.diag([1.0, 0.0, 0.0])
    representation = Representation(
        (I1, I2, I3, C11, (C @ C)[0, 0]),
        (I, C, _A, C @ C, _A @ C + C @ _A, _A @ C @ C + C @ C @ _A),
    )
    fibre_shape = (3,)

    def __init__(self, fibre: ArrayLike = (1, 0, 0)) -> None:
        self.fibre = _unit("fibre", fibre)
        if self.fibre.shape != (3,):
            raise InputError(f"fibre has shape {self.fibre.shape}; it must be one vector, (3,).")

    def frames(self, fibres: ArrayLike | None = None) -> Array:
        a = self.fibre if fibres is None else _unit("fibres", fibres)
        # Any two axes normal to the fibre serve. These are never singular (Duff et al. 2017).
        x, y, z = np.moveaxis(a, -1, 0)
        sign = np.copysign(1.0, x)
        k = -1 / (sign + x)
        rows = [x, y, z, -sign * y, 1 + sign * k * y * y, sign * k * y * z]
        rows += [-z, k * y * z, sign + k * z * z]
        return np.stack(rows, axis=-1).reshape(*a.shape, 3)


class Orthotropic(Symmetry):
    """The symmetry of three perpendicular mirror planes.

    `axes` holds the first two normals, or all three, as rows. Two equal fibre families are
    orthotropic about their two bisectors.
    """

    name = "orthotropic"
    invariants = (
        *ISOTROPIC,
        *(Invariant(f"C{i + 1}{i + 1}", C[i, i]) for i in range(3)),
        Invariant("C23²", C23 * C23),
        Invariant("C13²", C13 * C13),
        Invariant("C12²", C12 * C12),
    )
    plain = isochoric = (4, 5, 6, 7, 8, 9)
    fibre_shape = (2, 3)
    family_planes: ClassVar[tuple[tuple[int, int], ...]] = ((0, 1), (0, 2), (1, 2))

    def __init__(self, axes: ArrayLike = ((1, 0, 0), (0, 1, 0))) -> None:
        self.axes = _triad("axes", axes)
        if self.axes.shape != (3, 3):
            raise InputError("axes must be one set of two or three vectors, (2, 3) or (3, 3).")

    def frames(self, fibres: ArrayLike | None = None) -> Array:
        return self.axes if fibres is None else _triad("fibres", fibres)


class Cubic(Orthotropic):
    """The orthotropic symmetry whose three axes are equivalent."""

    name = "cubic"
    family_planes = ()
    # The struts of cubic lattices run along edges and diagonals, and respond to their own stretch.
    invariants = (
        *Orthotropic.invariants,
        *(
            Invariant(
                f"stretch² along {a}", np.array(a) @ C @ a * (1 / np.abs(a).sum()), split=False
            )
            for a in product((1, 0, -1), repeat=3)
            if np.abs(a).sum() > 1 and a > (0, 0, 0)
        ),
    )
    group = tuple(
        np.diag([1, *signs])[list(order)]
        for order in permutations(range(3))
        for signs in product((1, -1), repeat=2)
    )


SYMMETRIES = {kind.name: kind for kind in (Isotropic, TransverselyIsotropic, Orthotropic, Cubic)}


def symmetry_from(name: str, **settings: ArrayLike) -> Symmetry:
    """Return the symmetry of this name, with its `fibre` or `axes`."""
    return SYMMETRIES[one_of("The symmetry", name, SYMMETRIES)](**settings)


def require_symmetry(symmetry: object) -> None:
    """Raise an InputError unless the argument is a `Symmetry`."""
    if not isinstance(symmetry, Symmetry):
        raise InputError(f"symmetry is {symmetry!r}; pass an object such as hyperkrig.Isotropic().")


def _unit(name: str, vectors: ArrayLike) -> Array:
    """Return directions (..., 3) at unit length. `name` is what an error calls them."""
    a = as_floats(name, vectors)
    if a.shape[-1:] != (3,):
        raise InputError(f"{name} has shape {a.shape}; a direction has three components.")
    length = np.sqrt(np.einsum("...i,...i", a, a))
    refuse(name, ~np.isfinite(length), "contains NaN or infinity.")
    refuse(name, length == 0, "is zero; a fibre needs a direction.")
    return a / length[..., None]


def _triad(name: str, vectors: ArrayLike) -> Array:
    """Return right-handed orthonormal axes (..., 3, 3), from two or three nearly perpendicular rows."""
    axes = _unit(name, vectors)
    if axes.shape[-2:] not in ((2, 3), (3, 3)):
        raise InputError(
            f"{name} has shape {axes.shape}; this symmetry needs two or three axes as rows, "
            "(..., 2, 3) or (..., 3, 3)."
        )
    cosines = axes @ axes.mT
    # Interpolated fields are a few degrees off, which Gram–Schmidt corrects. More is a mistake.
    refuse(
        name,
        np.abs(np.triu(cosines, 1)).max(axis=(-2, -1)) > 0.2,
        "has axes that are not perpendicular. For two fibre families, give their bisectors.",
    )
    first = axes[..., 0, :]
    second = _unit(name, axes[..., 1, :] - cosines[..., 0, 1, None] * first)
    return np.stack([first, second, np.cross(first, second)], axis=-2)

"""The homogeneous tests of a materials lab: their kinematics, and the stresses that they measure."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from hyperkrig.errors import InputError, one_of
from hyperkrig.mechanics.measures import stress_operator
from hyperkrig.mechanics.tensors import Array, Labels, as_floats, cauchy_green, refuse, to_voigt

MODES = (
    "uniaxial",
    "equibiaxial",
    "biaxial",
    "pure_shear",
    "simple_shear",
    "confined",
    "volumetric",
)
SIGNS = {"tension": 1, "compression": -1}
"""The uniaxial tests whose name gives the sign of the strain and the stress."""
_POWERS = {
    "uniaxial": (-0.5, -0.5),
    "equibiaxial": (1, -2),
    "pure_shear": (0, -1),
    "confined": (0, 0),
    "volumetric": (1, 1),
}
"""The second and third stretches as powers of the first, for an incompressible, isotropic specimen.

The confined and volumetric tests prescribe all three.
"""


def mode_and_axes(mode: str, axes: str | None) -> tuple[str, str | None]:
    """Split a mode that names its axes, such as "compression:z"."""
    name, _, own = str(mode).partition(":")
    if own and axes and own != axes:
        raise InputError(f"mode is {mode!r}, but axes is {axes!r}. Give the axes once.")
    return name, own or axes


def signed_stress(stress: Array, stretch: Array) -> Array:
    """Return a stress (n,) with the sign of its strain, whichever sign it was recorded with."""
    return -stress if np.nansum(stress * (stretch - 1)) < 0 else stress


@dataclass(frozen=True)
class HomogeneousTest:
    """A test mode with its axes, which are numbered 0, 1, 2 for x, y, z.

    The load acts along `first`, and `second` is the other axis that the mode names. Simple shear
    moves the faces normal to `first` along `second`.
    """

    mode: str
    first: int
    second: int
    measured: tuple[int, ...] = ()
    """The lateral axes whose stretch was measured, and so is not solved for."""
    sign: int = 0
    """1 for a uniaxial test that is known to be tension, -1 for compression, and otherwise 0."""

    @classmethod
    def of(cls, mode: str, axes: str | None = None) -> HomogeneousTest:
        """Check a user's mode and axes, which may be spelled with xyz, 123 or fsn (fibre, sheet, normal)."""
        mode, axes = mode_and_axes(mode, axes)
        sign = SIGNS.get(one_of("mode", mode, (*MODES, *SIGNS)), 0)
        mode = "uniaxial" if sign else mode
        letters = str(axes or "xy").lower().translate(str.maketrans("123fsn", "xyzxyz"))
        if len(letters) == 1 and mode in ("uniaxial", "confined"):
            letters += "x" if letters == "y" else "y"
        if len(letters) != 2 or len(set(letters) & set("xyz")) != 2:
            raise InputError(
                f"axes is {axes!r}; name two different axes, such as 'xy', '13' or 'fs'. "
                "A uniaxial test needs only one."
            )
        return cls(mode, "xyz".index(letters[0]), "xyz".index(letters[1]), sign=sign)

    @classmethod
    def from_code(cls, code: str) -> HomogeneousTest:
        """Return the test that has this `code`."""
        mode, axes, measured, *_ = f"{code}::".split(":")
        return replace(cls.of(mode, axes), measured=tuple(map("xyz".index, measured)))

    @property
    def axes(self) -> str:
        return "xyz"[self.first] + "xyz"[self.second]

    @property
    def code(self) -> str:
        """The test as `Data.mode` stores it: "uniaxial:xy", or "uniaxial:xy:y" with y's stretch measured."""
        measured = "".join("xyz"[axis] for axis in self.measured)
        return f"{self.mode}:{self.axes}:{measured}".removesuffix(":")

    @property
    def label(self) -> str:
        """The test's name for users, such as "pure shear", "uniaxial z" or "uniaxial tension"."""
        usual_axes = (self.first, self.second) == (0, 1) and self.mode != "simple_shear"
        axes = self.axes[0] if self.mode in ("uniaxial", "confined") else self.axes
        words = [self.mode.replace("_", " "), "" if usual_axes else axes, self.sense]
        return " ".join(filter(None, words))

    @property
    def sense(self) -> str:
        """The name of the test's `sign`: "tension", "compression" or ""."""
        return next((name for name, sign in SIGNS.items() if sign == self.sign), "")

    @property
    def third(self) -> int:
        return 3 - self.first - self.second

    @property
    def free(self) -> list[int]:
        """The axes whose faces are traction-free."""
        if self.mode in ("confined", "volumetric"):
            return []
        return [self.second, self.third] if self.mode == "uniaxial" else [self.third]

    @property
    def knows_volume(self) -> bool:
        """Whether the test determines J, by prescribing or by measuring the lateral stretches."""
        return bool(self.measured) or not self.free

    @property
    def components(self) -> list[tuple[int, int]]:
        """The stress components that the test can measure, the main one first."""
        if self.mode == "simple_shear":
            return [(self.second, self.first)]
        one = self.mode in ("uniaxial", "volumetric")
        return [(i, i) for i in ([self.first] if one else [self.first, self.second])]

    def amount(self, F: Array) -> Array:
        """Return the prescribed strain (n,): the first stretch less one, or the amount of shear."""
        return F[:, *self.components[0]] - (self.mode != "simple_shear")

    def second_stretch(self, first: Array) -> Array:
        """Return the second stretch of a test that prescribes it by the first."""
        return first ** _POWERS[self.mode][0]

    def signed_strain(self, strain: Array, name: str = "strain") -> Array:
        """Return a strain or a displacement with the sign of this tension or compression test.

        All values change their sign together, so noise about zero stays as it is.
        """
        along, against = (np.nanmax(s * self.sign * strain, initial=0) for s in (1, -1))
        if min(along, against) > max(along, against) / 3:
            raise InputError(
                f"{name} has both signs, so this is not only {self.sense}. Use the mode uniaxial, "
                "with compression negative."
            )
        return -strain if against > along else strain

    def deformation(self, stretch: ArrayLike | None, strain: ArrayLike | None = None) -> Array:
        """Return F, (n, 3, 3), with the lateral stretches of an incompressible, isotropic specimen.

        Give either the stretch or the engineering strain: (n,), or (n, 2) for a biaxial test. In
        simple shear, either is the amount of shear. In tension or compression, a strain may have
        either sign.
        """
        if (stretch is None) == (strain is None):
            raise InputError("A curve needs either its stretch or its engineering strain.")
        name, given = ("stretch", stretch) if strain is None else ("strain", strain)
        x = as_floats(name, given)  # type: ignore[arg-type]
        x = np.atleast_2d(x) if self.mode == "biaxial" else np.atleast_1d(x)
        if x.shape[1:] != ((2,) if self.mode == "biaxial" else ()):
            shape = "(n, 2)" if self.mode == "biaxial" else "(n,)"
            raise InputError(f"{name} has shape {x.shape}; a {self.mode} test needs {shape}.")
        refuse(name, ~np.isfinite(x), "is NaN or infinite.")
        F = np.tile(np.eye(3), (len(x), 1, 1))
        if self.mode == "simple_shear":
            F[:, self.second, self.first] = x
            return F
        x = x if strain is None else 1 + self.signed_strain(x)
        refuse(
            name,
            x <= 0,
            "leaves no length. A stretch is 1 at rest, and a strain is 0. Check which it is, and its unit.",
        )
        if self.sign and (self.sign * (x - 1)).max(initial=0) < 0.05 * np.abs(x - 1).max(initial=0):
            raise InputError(
                f"the stretch goes to {x[np.abs(x - 1).argmax()]:.4g}, which is not {self.sense}. A "
                "stretch is the length over the initial length. Correct it, or use the mode uniaxial."
            )
        order = [self.first, self.second, self.third]
        if self.mode == "biaxial":
            F[:, order, order] = np.column_stack([x, 1 / x.prod(axis=1)])
        else:
            F[:, order, order] = x[:, None] ** np.array([1, *_POWERS[self.mode]])
        return F

    def prestretch(self, F: Array, stretch: ArrayLike | None, isochoric: bool) -> None:
        """Write into F the stretch at which a specimen is held during simple shear, if there is one.

        Three stretches lie along the test's axes. A single one lies along `first`; the other two
        then keep the volume if `isochoric`, and are 1 otherwise.
        """
        if stretch is None:
            return
        if self.mode != "simple_shear":
            raise InputError(f"prestretch is for simple shear, and not for a {self.mode} test.")
        x = as_floats("prestretch", stretch)
        if x.shape not in ((), (3,)) or not ((x > 0) & np.isfinite(x)).all():
            raise InputError(f"prestretch is {stretch!r}; give one positive stretch, or three.")
        order = [self.first, self.second, self.third]
        F[:, order, order] = x if x.ndim else x ** (np.array([2, -isochoric, -isochoric]) / 2)

    def with_lateral(self, F: Array, lateral: ArrayLike) -> HomogeneousTest:
        """Write measured lateral stretches into F, and return this test with those axes as measured.

        Where two axes are lateral, one column serves for both. A uniaxial test whose lateral
        stretches equal the axial one is returned as a volumetric test.
        """
        if not self.free:
            raise InputError(
                f"A {self.mode} test sets all three stretches, so it takes no lateral."
            )
        x = as_floats("lateral", lateral)
        x = np.full(len(F), x) if x.ndim == 0 else x
        most = 2 if self.mode in ("uniaxial", "simple_shear") else 1
        if x.shape not in ((len(F),), *((len(F), k + 1) for k in range(most))):
            shapes = f"({len(F)},) or ({len(F)}, 2)" if most == 2 else f"({len(F)},)"
            raise InputError(f"lateral has shape {x.shape}; this {self.mode} test needs {shapes}.")
        x = x.reshape(len(F), -1)
        valid = ((x > 0) & np.isfinite(x)).all(axis=1)
        refuse("lateral", ~valid, "is no stretch, which is 1 at rest.")
        axes = [self.second, self.third][-most:]
        F[:, axes, axes] = x
        along = F[:, self.first, self.first, None]
        if self.mode == "uniaxial" and np.allclose(x - 1, along - 1, rtol=1e-3, atol=1e-9):
            return replace(self, mode="volumetric")
        return replace(self, measured=tuple(axes[: x.shape[1]]))

    def operator(self, F: Array, measure: str | Labels) -> Array:
        """Return the matrices (n, 9, 6) from S in Voigt form to `measure`, with the pressure eliminated.

        A multiple of C⁻¹ is added to S so that the mean normal true stress on the free faces
        vanishes. Without free faces, this is `stress_operator`.
        """
        operator = stress_operator(F, measure)
        if not self.free:
            return operator
        pressure = to_voigt(np.linalg.inv(cauchy_green(F)))[..., None]
        face = stress_operator(F, "cauchy")[:, 4 * np.array(self.free)].mean(axis=1, keepdims=True)
        return operator - operator @ pressure @ face / (face @ pressure)

    def place(self, stress: Array, n: int) -> Array:
        """Return a curve's stresses, (n,) or (n, 2), as tensors (n, 3, 3) with NaN where unmeasured.

        Along a free axis whose stretch was measured, the zero normal stress is an observation too.
        """
        columns = stress.reshape(-1, 1) if stress.ndim < 2 else stress
        if columns.shape not in ((n, 1), (n, len(self.components))):
            shapes = f"({n},) or ({n}, 2)" if len(self.components) == 2 else f"({n},)"
            raise InputError(
                f"stress has shape {stress.shape}; this {self.mode} test needs {shapes}."
            )
        refuse("stress", np.isnan(columns).all(axis=1), "is NaN. Remove that point.")
        tensor = np.full((n, 3, 3), np.nan)
        for (i, j), column in zip(self.components, columns.T, strict=False):
            tensor[:, i, j] = column
        if self.mode != "simple_shear":
            tensor[:, self.measured, self.measured] = 0
        return tensor

"""The homogeneous tests of a materials lab, on an incompressible specimen."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hyperkrig.errors import InputError, one_of
from hyperkrig.measures import stress_operator
from hyperkrig.tensors import Array, as_floats, cauchy_green, refuse, to_voigt

MODES = ("uniaxial", "equibiaxial", "biaxial", "pure_shear", "simple_shear")


@dataclass(frozen=True)
class Test:
    """A mode, loaded along the axis `first`. The axis `third` is free of stress."""

    mode: str
    first: int
    second: int

    @classmethod
    def of(cls, mode: str, axes: str | None = None) -> Test:
        one_of("mode", mode, MODES)
        letters = str(axes or "xy").lower().translate(str.maketrans("123fsn", "xyzxyz"))
        if len(letters) == 1 and mode == "uniaxial":
            letters += "x" if letters == "y" else "y"
        if len(letters) != 2 or len(set(letters) & set("xyz")) != 2:
            raise InputError(
                f"axes is {axes!r}; name two different axes, such as 'xy', '13' or 'fs'. "
                "A uniaxial test needs only one."
            )
        return cls(mode, "xyz".index(letters[0]), "xyz".index(letters[1]))

    @classmethod
    def from_code(cls, code: str) -> Test:
        mode, _, axes = code.partition(":")
        return cls.of(mode, axes)

    @property
    def code(self) -> str:
        """The test as `Data.mode` holds it, such as "uniaxial:xy"."""
        return f"{self.mode}:{'xyz'[self.first]}{'xyz'[self.second]}"

    @property
    def label(self) -> str:
        plain = (self.first, self.second) == (0, 1) and self.mode != "simple_shear"
        code = self.code[:-1] if self.mode == "uniaxial" else self.code
        return (self.mode if plain else code).replace(":", " ").replace("_", " ")

    @property
    def third(self) -> int:
        return 3 - self.first - self.second

    @property
    def free(self) -> list[int]:
        """The axes whose mean normal stress is zero, which fixes the pressure."""
        return [self.second, self.third] if self.mode == "uniaxial" else [self.third]

    @property
    def components(self) -> list[tuple[int, int]]:
        """The stress components that the test can measure, the main one first."""
        if self.mode == "simple_shear":
            return [(self.second, self.first)]
        held = [self.first] if self.mode == "uniaxial" else [self.first, self.second]
        return [(i, i) for i in held]

    def deformation(self, stretch: ArrayLike | None, strain: ArrayLike | None = None) -> Array:
        """F, (n, 3, 3). A uniaxial test contracts equally in both lateral directions."""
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
        x = x if strain is None else 1 + x
        refuse(name, x <= 0, "leaves no length. A stretch is 1 at rest, and a strain is 0.")
        if self.mode == "biaxial":
            along, across = x.T
        else:
            along, across = x, x ** {"uniaxial": -0.5, "equibiaxial": 1, "pure_shear": 0}[self.mode]
        i, j, k = self.first, self.second, self.third
        F[:, i, i], F[:, j, j], F[:, k, k] = along, across, 1 / (along * across)
        return F

    def operator(self, F: Array, measure: Any) -> Array:
        """Like `stress_operator`, but after adding the pressure that frees the free faces."""
        operator, pressure = (
            stress_operator(F, measure),
            to_voigt(np.linalg.inv(cauchy_green(F)))[..., None],
        )
        face = stress_operator(F, "cauchy")[:, 4 * np.array(self.free)].mean(axis=1, keepdims=True)
        return operator - operator @ pressure @ face / (face @ pressure)

    def place(self, stress: Array, n: int) -> Array:
        """A curve's stresses in tensors (n, 3, 3), with NaN for all else."""
        columns = stress.reshape(-1, 1) if stress.ndim < 2 else stress
        if (
            columns.ndim != 2
            or len(columns) != n
            or not 1 <= columns.shape[1] <= len(self.components)
        ):
            shapes = f"({n},)" + f" or ({n}, 2)" * (len(self.components) - 1)
            raise InputError(
                f"stress has shape {stress.shape}; this {self.mode} test needs {shapes}."
            )
        refuse("stress", np.isnan(columns).all(axis=1), "is NaN. Remove that point.")
        tensor = np.full((n, 3, 3), np.nan)
        for (i, j), column in zip(self.components, columns.T, strict=False):
            tensor[:, i, j] = column
        return tensor

"""`States`, which holds everything that a material is evaluated at."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from hyperkrig.errors import InputError
from hyperkrig.kernels.checks import checked_C
from hyperkrig.mechanics.symmetry import Symmetry
from hyperkrig.mechanics.tensors import Array, as_floats, refuse

type Parameters = Mapping[str, ArrayLike]
"""Values by name that replace a material's own: one number for all points, or one for each."""


@dataclass(frozen=True)
class States:
    """Everything that a material is evaluated at, for n points: C, its axes and its parameters.

    This is the seam between the public methods and the code below them. Each public method calls
    `States.of` once, which checks its arguments and flattens their batch axes. From there on only a
    `States` is passed, as far as the call of a compiled kernel. Anything else that the response
    comes to depend on at a point belongs here, as a field that `of` checks and `__getitem__` slices.
    Only a time step's length and internal variables are passed beside it; see `stepping.py`.
    """

    C: Array
    """The right Cauchy–Green tensors, (n, 3, 3), checked and contiguous."""
    frames: Array
    """The material axes as rows: (0, 3, 3) if C needs no rotation, as for an isotropic material;
    (1, 3, 3) if all points share them; and otherwise (n, 3, 3)."""
    batch: tuple[int, ...] = ()
    """The caller's batch shape, which results are given back in. A slice does not keep it."""
    parameters: Mapping[str, Array | float] = field(default_factory=dict)
    """The parameters by name: a float if all points share it, and otherwise (n,)."""

    @classmethod
    def of(
        cls,
        symmetry: Symmetry,
        C: ArrayLike,
        fibres: ArrayLike | None = None,
        parameters: Parameters | None = None,
    ) -> "States":
        """Return the states for a public method's arguments, or raise an InputError."""
        C = checked_C(C)
        frames = symmetry.frames(fibres)
        if frames is None:
            frames = np.empty((0, 3, 3))
        elif frames.size != 9:
            try:
                frames = np.broadcast_to(frames, C.shape)
            except ValueError:
                raise InputError(
                    f"fibres has the batch shape {frames.shape[:-2]} and C has {C.shape[:-2]}. "
                    "Give one for all points or one for each."
                ) from None
        frames = np.require(frames, requirements=["C", "W"])
        batch = C.shape[:-2]
        values = {name: _at_points(name, x, batch) for name, x in (parameters or {}).items()}
        return cls(C.reshape(-1, 3, 3), frames.reshape(-1, 3, 3), batch, values)

    def __len__(self) -> int:
        return len(self.C)

    def __getitem__(self, part: slice) -> "States":
        frames = self.frames[part] if len(self.frames) > 1 else self.frames
        values = {
            name: x if isinstance(x, float) else x[part] for name, x in self.parameters.items()
        }
        return States(self.C[part], frames, parameters=values)

    def to_material(self, tensors: Array) -> Array:
        """Return the components of tensors (n, 3, 3) in the material's axes."""
        return self.frames @ tensors @ self.frames.mT if len(self.frames) else tensors

    def in_material_axes(self) -> "States":
        """Return the same states with C written in the material's axes, and so with no frames."""
        C = np.ascontiguousarray(self.to_material(self.C))
        return replace(self, C=C, frames=np.empty((0, 3, 3)), batch=())


def _at_points(name: str, value: ArrayLike, batch: tuple[int, ...]) -> Array | float:
    """Return a parameter as `States` holds it, or raise an InputError."""
    name = f"parameters[{name!r}]"
    x = as_floats(name, value)
    refuse(name, ~np.isfinite(x), "is NaN or infinite.")
    if x.size == 1:
        return x.item()
    try:
        return np.broadcast_to(x, batch).ravel()
    except ValueError:
        raise InputError(
            f"{name} has the shape {x.shape} and C has the batch shape {batch}. Give one number "
            "for all points or one for each."
        ) from None

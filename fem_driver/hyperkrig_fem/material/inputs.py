"""What a model is evaluated at."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.runtime.arrays import Array, Labels


@dataclass(frozen=True)
class ModelInputs:
    """Everything that a model's response depends on, at a batch of quadrature points.

    Only `respond`, `advanced` and `evaluate` hand these to a model. So a further kind of input is a
    new field here, which `QuadraturePoints` fills, and the code in between does not change.

    Attributes:
        C: The right Cauchy–Green tensor, (cells, points, 3, 3).
        fibres: One direction, (3,), or the axes as rows, (2 or 3, 3). If they vary in space, the axes
            (cells, points) come first. None stands for the directions of the training data.
        parameters: Values that replace a law's own, each one number or (cells, points).
        internal: The model's committed internal variables, (cells, points, width). None without memory.
        dt: The time since they were committed.
        augmentation: The committed internal variables of the mixed formulation, if it has any.
    """

    C: Array
    fibres: Array | None = None
    parameters: Mapping[str, Array] | None = None
    internal: Array | None = None
    dt: float = 0.0
    augmentation: Array | None = None

    def respond(self, model: hk.Material) -> tuple[Array, Array, Array]:
        """Return the stored energy ψ, S and D in Voigt form, after a step from `internal` if there is one."""
        if self.internal is None:
            return self.evaluate(model.voigt)
        return self.evaluate(model.voigt_step, self.internal, self.dt)[:3]

    def advanced(self, model: hk.Material) -> Array:
        """Return the model's internal variables at the end of the step, (cells, points, width)."""
        if self.internal is None:
            return model.initial_state(self.C.shape[:-2])
        return self.evaluate(model.voigt_step, self.internal, self.dt)[3]

    def evaluate[T](self, method: Callable[..., T], *args: object, **options: object) -> T:
        """Call a model's method at these inputs, as in `inputs.evaluate(model.in_domain)`.

        Further arguments follow C. A method of C alone gives the virgin, relaxed material.
        """
        if self.parameters:
            options["parameters"] = self.parameters
        return method(self.C, *args, fibres=self.fibres, **options)

    def with_C(self, C: Array) -> "ModelInputs":
        """Return the inputs of the same points at another deformation."""
        return replace(self, C=C)

    def select(self, points: Labels) -> "ModelInputs":
        """Return the inputs at one point of each cell, without their history. C is then (cells, 3, 3)."""
        index = np.arange(len(self.C)), points
        fibres = self.fibres
        if fibres is not None and fibres.ndim > 2:
            fibres = fibres[index]
        parameters = {k: x[index] if x.ndim else x for k, x in (self.parameters or {}).items()}
        return ModelInputs(self.C[index], fibres, parameters or None)

    def in_training_frame(self, model: hk.Material) -> Array:
        """Return C, rotated so that each point's fibres lie as they do in the model's training data."""
        frames = model.symmetry.frames(self.fibres)
        if frames is None:
            return self.C
        R = np.asarray(model.symmetry.frames()).T @ frames
        return R @ self.C @ R.mT

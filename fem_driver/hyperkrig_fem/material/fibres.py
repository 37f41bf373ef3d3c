"""Fibre directions, from what a user gives to values at the quadrature points."""

from collections.abc import Iterable, Sequence
from numbers import Real

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.core.expr import Expr

import hyperkrig as hk
from hyperkrig_fem.material.kinematics import compile_at
from hyperkrig_fem.runtime.arrays import Array, Indices, point
from hyperkrig_fem.runtime.cells import positions
from hyperkrig_fem.runtime.collective import together

type FibreSpec = Expr | Array | Sequence[float | FibreSpec] | None
"""The `fibres` argument: numbers, a DOLFINx function or a UFL vector, or a pair of them for two axes."""


def directions(given: FibreSpec, model: hk.Material) -> Expr | None:
    """Return the fibres as a UFL tensor: (3,) for one direction, or (2 or 3, 3) with axes as rows.

    Vectors in the plane get a zero third component. If none are given, the result is None.
    """
    if given is None:
        return None
    if not model.symmetry.fibre_shape:
        raise hk.InputError("fibres was given, but this material is isotropic.")
    single = len(model.symmetry.fibre_shape) == 1
    tensor = _to_ufl(given)
    shape = tensor.ufl_shape
    if len(shape) != (1 if single else 2) or not set(shape) <= {2, 3}:
        wanted = "one vector" if single else "two vectors: its first and its second axis"
        raise hk.InputError(f"fibres has the shape {shape}; this material needs {wanted}.")
    rows = [
        [tensor[(*i, j)] if j < shape[-1] else 0 for j in range(3)] for i in np.ndindex(shape[:-1])
    ]
    return ufl.as_tensor(rows[0] if single else rows)


def as_numbers(tensor: Expr) -> Array | None:
    """Return the values of a UFL tensor of plain numbers, or None if it depends on a mesh."""
    if ufl.domain.extract_domains(tensor):
        return None
    return np.reshape([float(tensor[i]) for i in np.ndindex(tensor.ufl_shape)], tensor.ufl_shape)


class Fibres:
    """The fibre directions at the reference `points` of some cells. The constructor is collective.

    Attributes:
        tensor: The directions in UFL, as `directions` returns them.
    """

    def __init__(
        self, given: FibreSpec, model: hk.Material, mesh: Mesh, points: Array, cells: Indices
    ) -> None:
        self._mesh, self._points, self._cells = mesh, points, cells
        self._expression: fem.Expression | None = None
        self._values: Array | None = None
        self.tensor = tensor = directions(given, model)
        if tensor is None:
            return
        self._values = as_numbers(tensor)
        if self._values is None:
            self._expression = compile_at(tensor, mesh, points, "fibres")
        with together(mesh.comm):
            self._check(model)

    def at(self, batch: slice) -> Array | None:
        """Return the directions in a batch of the cells, in the shape of `ModelInputs.fibres`.

        They are evaluated at each call, so a script may change them between solves.
        """
        if self._expression is None:
            return self._values
        return self._expression.eval(self._mesh, self._cells[batch])

    def _check(self, model: hk.Material) -> None:
        """Raise `InputError` for a fibre without a direction, or for axes that are not perpendicular."""
        values = np.asarray(self.at(slice(None)))
        if self._expression is not None:
            lengths = np.linalg.norm(values, axis=-1)
            if len(invalid := np.argwhere(~(np.isfinite(lengths) & (lengths > 0)))):
                cell, q = invalid[0, :2]
                x = positions(self._mesh, self._points, self._cells[[cell]])[0, q]
                raise hk.InputError(f"The fibre is zero or NaN at {point(x)}. Give it a direction.")
        model.symmetry.frames(values)


def _to_ufl(given: object) -> Expr:
    """Convert a nested sequence of numbers and UFL expressions to one UFL tensor."""
    if isinstance(given, Expr):
        return given
    try:
        if isinstance(given, Real):
            return ufl.as_ufl(float(given))
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise TypeError
        parts = [_to_ufl(part) for part in given]
        # Parts of unequal shapes raise ValueError. Of a tensor of rank 3 or more only the shape is
        # needed, for the caller's message.
        [shape] = {part.ufl_shape for part in parts}
        return ufl.as_tensor(parts) if len(shape) < 2 else ufl.zero(len(parts), *shape)
    except (TypeError, ValueError):
        raise hk.InputError("fibres must be numbers, a function or a UFL expression.") from None

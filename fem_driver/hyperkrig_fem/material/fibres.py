"""Fibre directions, from what a user gives to values at the quadrature points."""

from collections.abc import Iterable, Sequence
from numbers import Real

from mpi4py import MPI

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
_ACROSS = np.cos(np.radians(20))
"""An axis lies across a membrane if its cosine with the normal exceeds this at every point."""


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

    In a membrane, whose `basis` is then given, they are in its own axes and are projected onto it.

    Attributes:
        tensor: The directions in UFL, as `directions` returns them but in the axes of `basis`.
    """

    def __init__(
        self,
        given: FibreSpec,
        model: hk.Material,
        mesh: Mesh,
        points: Array,
        cells: Indices,
        basis: Expr | None = None,
    ) -> None:
        self._mesh, self._points, self._cells = mesh, points, cells
        self._expression: fem.Expression | None = None
        self._values: Array | None = None
        self._across: int | None = None  # Which of the material's axes is a membrane's normal.
        if basis is not None and given is None and (own := model.symmetry.frames()) is not None:
            given = own[0] if len(model.symmetry.fibre_shape) == 1 else own[:2]
        self.tensor = directions(given, model)
        if self.tensor is None:
            return
        if basis is not None:
            self.tensor = ufl.dot(self.tensor, basis.T)
        self._values = as_numbers(self.tensor)
        if self._values is None:
            self._expression = compile_at(self.tensor, mesh, points, "fibres")
        with together(mesh.comm):
            self._check(model)
        if basis is not None:
            self._across = self._axis_across()
            with together(mesh.comm):
                self.at(slice(None))

    def at(self, batch: slice) -> Array | None:
        """Return the directions in a batch of the cells, in the shape of `ModelInputs.fibres`.

        They are evaluated at each call, so a script may change them between solves.
        """
        if self._expression is None:
            return self._values
        values = self._expression.eval(self._mesh, self._cells[batch])
        return values if self._across is None else self._projected(values, batch)

    def _axis_across(self) -> int:
        """Return the material's axis that lies across a membrane: a given one, or else the third."""
        rows = _as_rows(np.asarray(self.at(slice(None))))[:, :, :2]
        cosines = np.abs(rows[..., 2]) / np.linalg.norm(rows, axis=-1)
        least = cosines.min(axis=(0, 1), initial=1)
        self._mesh.comm.Allreduce(MPI.IN_PLACE, least, MPI.MIN)
        return int(least.argmax()) if least.max() > _ACROSS else 2

    def _projected(self, values: Array, batch: slice) -> Array:
        """Return the axes with one along a membrane's normal, and the first other one projected onto it."""
        if values.ndim == 3 and self._across == 0:
            return np.array([0.0, 0.0, 1.0])
        given = _as_rows(values)[:, :, int(self._across == 0)]
        first = given * [1, 1, 0]
        lost = np.linalg.norm(first, axis=-1) < 1e-6 * np.linalg.norm(given, axis=-1)
        if lost.any():
            x = positions(self._mesh, self._points, self._cells[batch])[lost][0]
            raise hk.InputError(
                f"The fibre is normal to the surface at {point(x)}, so it has no direction in the "
                "membrane. Give fibres that are tangent to the surface."
            )
        if values.ndim == 3:
            return first
        normal = np.broadcast_to([0.0, 0.0, 1.0], first.shape)
        pairs = (normal, first), (first, normal), (first, np.cross(normal, first))
        return np.stack(pairs[self._across or 0], axis=-2)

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


def _as_rows(values: Array) -> Array:
    """Return fibres at points as (cells, points, axes, 3), also if there is one axis."""
    return values[:, :, None] if values.ndim == 3 else values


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

"""A law's parameters, from what a user gives to values at the quadrature points."""

from collections.abc import Mapping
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

type ParameterSpec = Mapping[str, Expr | float] | None
"""The `parameters` argument: a number, a constant, a function or a UFL scalar for each name."""


def scalars(given: ParameterSpec, model: hk.Material) -> dict[str, Expr]:
    """Return the parameters as UFL scalars, or raise `InputError` for a wrong name or shape."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise hk.InputError('parameters must be a dictionary, such as {"mu": mu}.')
    names, found = model.parameter_names, {}
    for name, value in given.items():
        if name not in names:
            known = f"it has {', '.join(names)}" if names else "it has none"
            raise hk.InputError(f"This material has no parameter {name!r}; {known}.")
        if isinstance(value, Real) or (isinstance(value, np.ndarray) and not value.shape):
            value = ufl.as_ufl(float(value))
        if not isinstance(value, Expr) or value.ufl_shape or value.ufl_free_indices:
            shape = getattr(value, "ufl_shape", None)
            what = f"has the shape {shape}" if shape else f"is of the type {type(value).__name__}"
            raise hk.InputError(
                f"The parameter {name!r} {what}; it must be a number, or a scalar Constant, "
                "function or UFL expression."
            )
        found[name] = value
    return found


class PointParameters:
    """A law's parameters at the reference `points` of some cells. The constructor is collective.

    Attributes:
        expressions: The parameters in UFL, by name.
    """

    def __init__(
        self, given: ParameterSpec, model: hk.Material, mesh: Mesh, points: Array, cells: Indices
    ) -> None:
        self._mesh, self._points, self._cells = mesh, points, cells
        self.expressions = scalars(given, model)
        self._fields = {
            name: compile_at(value, mesh, points, f"The parameter {name!r}")
            for name, value in self.expressions.items()
            if ufl.domain.extract_domains(value) and not isinstance(value, fem.Constant)
        }

    def at(self, batch: slice) -> dict[str, Array] | None:
        """Return the current values in a batch of the cells, as `ModelInputs.parameters` has them."""
        values, cells = {}, self._cells[batch]
        for name, expression in self.expressions.items():
            if field := self._fields.get(name):
                values[name] = field.eval(self._mesh, cells)
            else:
                values[name] = np.array(float(expression))
            if len(invalid := np.argwhere(~np.isfinite(values[name]))):
                index, place = tuple(invalid[0]), ""
                if field:
                    x = positions(self._mesh, self._points, cells)[index]
                    place = f" at {point(x)}"
                raise hk.InputError(
                    f"The parameter {name!r} is {values[name][index]}{place}. Give it a finite value."
                )
        return values or None

    def locate_refusal(self, model: hk.Material, batch: slice) -> None:
        """Raise the model's `InputError` for the first point whose values it refuses, with the place."""
        if not self._fields:
            return
        x = positions(self._mesh, self._points, self._cells[batch])
        values = {k: np.broadcast_to(v, x.shape[:2]) for k, v in (self.at(batch) or {}).items()}
        for index in np.ndindex(x.shape[:2]):
            try:
                model.stress(np.eye(3), parameters={k: v[index] for k, v in values.items()})
            except hk.InputError as error:
                raise hk.InputError(f"At {point(x[index])}: {error}") from None

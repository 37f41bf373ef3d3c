"""A material's internal work as the fused kernel takes it."""

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from dolfinx import fem

from hyperkrig_fem.assembly.kernel import kernel
from hyperkrig_fem.material.state import QuadratureState
from hyperkrig_fem.runtime.arrays import VOIGT
from hyperkrig_fem.runtime.cells import cell_function
from hyperkrig_fem.runtime.collective import warm_up
from hyperkrig_fem.runtime.threads import one_thread

_MOST_POINTS = 125
"""The kernel's tables are on the stack."""


def suits(u: fem.Function, state: QuadratureState, ring: bool = False) -> bool:
    V, mesh = u.function_space, state.points.mesh
    d, element = mesh.geometry.dim, V.ufl_element()
    return (
        V.value_shape == (d,) == (mesh.topology.dim,) == (V.dofmap.bs,)
        and element.family_name in ("P", "Q", "Lagrange")
        and element.degree <= 2
        and state.points.deformation.ufl_shape == (d + ring, d + ring)
        and len(state.points.weights) <= _MOST_POINTS
    )


class Call(NamedTuple):
    """A cell kernel's address, and what it reads."""

    address: int
    coefficients: list[fem.Function]
    constants: list[fem.Constant]


@dataclass(frozen=True, eq=False)
class Term:
    """weight × the factors × ∫ P : grad v, or its derivative, where F = I + grad u."""

    u: fem.Function
    state: QuadratureState
    weight: float | Fraction = 1.0
    factors: tuple[tuple[fem.Constant, int], ...] = ()
    """Constants, each with its power."""
    ring: bool = False
    """Whether the body is axisymmetric: F has 1 + u_r / r last, and the measure 2 π r."""

    def call(self, rank: int) -> Call:
        """Collective."""
        V, state, points = self.u.function_space, self.state, self.state.points
        mesh, d = V.mesh, V.mesh.geometry.dim
        geometry = mesh.ufl_domain().ufl_coordinate_element().basix_element
        elements = V.element.basix_element, geometry
        tables = [e.tabulate(1, points.reference)[1:, :, :, 0].transpose(2, 0, 1) for e in elements]
        S, D = state.columns(VOIGT[:d, :d].ravel())
        columns = [*S, *(column for row in D for column in row)]
        values = []
        if self.ring:
            (*_, S_hoop), (*rows, (*along, own)) = state.columns([*VOIGT[:d, :d].ravel(), 2])
            columns += [S_hoop, own, *along, *(row[-1] for row in rows)]
            values = [e.tabulate(0, points.reference)[0, ..., 0].T for e in elements]
        sizes = d, len(points.weights), *(len(t) for t in tables), state.width
        layout = rank, *sizes, tuple(columns), self.ring
        one_thread(mesh.comm)  # The kernel calls BLAS for each cell.
        warm_up(mesh.comm, lambda: kernel(*layout))
        numbers = np.concatenate(
            [float(self.weight) * points.weights, *(t.ravel() for t in tables + values)]
        )
        return Call(
            kernel(*layout).address, [self.u, _addresses(state)], [fem.Constant(mesh, numbers)]
        )


def _addresses(state: QuadratureState) -> fem.Function:
    """Where each cell's state begins in memory. As a coefficient, it would be copied at each assembly."""
    assert (np.diff(state.rows) == 1).all(), "DOLFINx numbers a cell's points consecutively."
    first = state.x.array.ctypes.data + 8 * state.width * state.rows[:, 0].astype(np.int64)
    return cell_function(state.points.mesh, "address", state.points.cells, first)

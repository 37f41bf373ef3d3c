"""A material's internal virtual work, as a call of the fused kernel."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
from dolfinx import fem

from hyperkrig_fem.assembly.kernel import kernel
from hyperkrig_fem.material.state import QuadratureState
from hyperkrig_fem.runtime.arrays import VOIGT
from hyperkrig_fem.runtime.cells import cell_function
from hyperkrig_fem.runtime.collective import warm_up
from hyperkrig_fem.runtime.resources import one_thread

_MOST_POINTS = 125
"""The most quadrature points in a cell. The kernel's work arrays are on the stack, which is limited."""


def kernel_supports(u: fem.Function, state: QuadratureState, axisymmetric: bool = False) -> bool:
    """Return whether the kernel serves this displacement and material.

    It needs Lagrange elements of degree 1 or 2, and cells that have the dimension of their space.
    """
    V, mesh = u.function_space, state.points.mesh
    d, element = mesh.geometry.dim, V.ufl_element()
    return (
        V.value_shape == (d,) == (mesh.topology.dim,) == (V.dofmap.bs,)
        and element.family_name in ("P", "Q", "Lagrange")
        and element.degree <= 2
        and state.points.deformation.ufl_shape == ((3, 3) if axisymmetric else (d, d))
        and len(state.points.weights) <= _MOST_POINTS
    )


class KernelCall(NamedTuple):
    """A compiled kernel's address, with the coefficients and the constants that it reads."""

    address: int
    coefficients: list[fem.Function]
    constants: list[fem.Constant]


@dataclass(frozen=True, eq=False)
class InternalWork:
    """The term weight × factors × ∫ P : grad v, or its derivative by u, where F = I + grad u."""

    u: fem.Function
    state: QuadratureState
    weight: float | Fraction = 1.0
    factors: tuple[tuple[fem.Constant, int], ...] = ()
    """Scalar constants, each with its exponent. They may change after the form is compiled."""
    axisymmetric: bool = False
    """Whether the body is axisymmetric: F33 is 1 + u_r / r, and the measure has a factor 2 π r."""

    def call(self, rank: int) -> KernelCall:
        """Compile the kernel for a form of this rank, and lay out its inputs as `kernel` says. Collective."""
        V, state, points = self.u.function_space, self.state, self.state.points
        mesh, d = V.mesh, V.mesh.geometry.dim
        geometry = mesh.ufl_domain().ufl_coordinate_element().basix_element
        elements = V.element.basix_element, geometry
        tables = [e.tabulate(1, points.reference)[1:, :, :, 0].transpose(2, 0, 1) for e in elements]
        S, D = state.columns(VOIGT[:d, :d].ravel())
        columns = [*S, *(column for row in D for column in row)]
        values = []
        if self.axisymmetric:
            S, D = state.columns([*VOIGT[:d, :d].ravel(), 2])  # The hoop component comes last.
            columns += [S[-1], D[-1][-1], *D[-1][:-1], *(row[-1] for row in D[:-1])]
            values = [e.tabulate(0, points.reference)[0, ..., 0].T for e in elements]
        sizes = d, len(points.weights), *(len(t) for t in tables), state.width
        layout = rank, *sizes, tuple(columns), self.axisymmetric
        one_thread(mesh.comm)  # The kernel calls BLAS for each cell.
        warm_up(mesh.comm, lambda: kernel(*layout))
        weights = float(self.weight) * points.weights
        numbers = np.concatenate([weights, *(t.ravel() for t in tables + values)])
        coefficients = [self.u, self._addresses]
        return KernelCall(kernel(*layout).address, coefficients, [fem.Constant(mesh, numbers)])

    @cached_property
    def _addresses(self) -> fem.Function:
        """A function whose value in each cell is the address of that cell's rows of the state.

        If the state itself were a coefficient, DOLFINx would copy all of it at each assembly.
        """
        state = self.state
        assert (np.diff(state.rows) == 1).all(), "DOLFINx numbers a cell's points consecutively."
        first = state.x.array.ctypes.data + 8 * state.width * state.rows[:, 0].astype(np.int64)
        return cell_function(state.points.mesh, "address", state.points.cells, first)

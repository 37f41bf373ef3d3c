"""What a material keeps at its quadrature points."""

import weakref
from collections.abc import Collection, Iterable

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.analysis import extract_coefficients, extract_constants
from ufl.core.expr import Expr

from hyperkrig_fem.material.packing import pack
from hyperkrig_fem.material.points import QuadraturePoints
from hyperkrig_fem.runtime.arrays import IN_PLANE, PAIRS, Array
from hyperkrig_fem.runtime.collective import together
from hyperkrig_fem.runtime.errors import SolveError

STALE = (
    "The material is stale: its unknowns have moved since it was last refreshed, so a solve with it "
    "has used the wrong stress. Call material.attach(problem) before solving, or, in a loop of your "
    "own, material.update() before each assembly. If you set the unknowns yourself, call update()."
)
_DRIFT = 1e-4
"""The relative error of the expansion's stress that a last, small Newton step may leave."""


type Alarm = weakref.finalize[..., object]


class QuadratureState(fem.Function):
    """One row for each point: E, S, the entries of D that differ, and ψ.

    It is the coefficient by which a form holds a material, and all that the kernels see of one.

    Attributes:
        components: The Voigt components of E and S.
        rows: (cells, points), the row of each point.
        outside: What a state outside the training data does.
        updates: How often it was refreshed.
        attached: Whether some solver refreshes it.
        held: Whether a residual that holds it also holds its volume. None before there is one.
        held_apart: Whether a residual without it may do so.
    """

    def __init__(self, points: QuadraturePoints, outside: str) -> None:
        self.points, self.outside = points, outside
        self.components = IN_PLANE if points.deformation.ufl_shape == (2, 2) else list(range(6))
        pairs = [(v, w) for v in self.components for w in self.components]
        self._entries = [(v, w) for v, w in pairs if v <= w or not points.model.has_energy]
        self.width = 2 * len(self.components) + len(self._entries) + 1
        element = basix.ufl.quadrature_element(
            points.mesh.basix_cell(), (self.width,), "default", points.degree
        )
        super().__init__(fem.functionspace(points.mesh, element), name="hyperkrig_state")
        self.rows = self.function_space.dofmap.list[points.cells]
        self.updates, self.attached, self.held_apart = 0, False, False
        self.held: bool | None = None
        given = [e for e in (points.deformation, points.fibres.tensor) if e is not None]
        self._functions = [f for e in given for f in extract_coefficients(e)]
        self._constants = [c for e in given for c in extract_constants(e)]
        self._seen: list[Array] = []
        self._loose: weakref.WeakKeyDictionary[object, Alarm | None] = weakref.WeakKeyDictionary()
        self._exposed = False

    def columns(self, components: Iterable[int]) -> tuple[list[int], list[list[int]]]:
        """Where S_v and D_vw stand in a point's row, for these Voigt components."""
        count, components = len(self.components), list(components)
        column = {pair: 2 * count + position for position, pair in enumerate(self._entries)}
        D = [[column.get((v, w)) or column[w, v] for w in components] for v in components]
        return [count + self.components.index(v) for v in components], D

    def update(self) -> None:
        """Evaluate the model at the current F. Collective."""
        layout = (
            np.array([3 * PAIRS[v][0] + PAIRS[v][1] for v in self.components], np.uint64),
            np.array(self.components, np.uint64),
            np.array([6 * v + w for v, w in self._entries], np.uint64),
        )
        table = self.x.array.reshape(-1, self.width)
        self._seen = []
        with together(self.points.mesh.comm):
            for part in self.points.parts():
                C, psi, S, D = self.points.respond(part)
                flat = (np.ascontiguousarray(x).reshape(psi.size, -1) for x in (C, S, D))
                pack(next(flat), psi.ravel(), *flat, layout, self.rows[part].ravel(), table)
        self._seen = [array.copy() for array in self._inputs()]
        self.updates, self._exposed = self.updates + 1, bool(self._loose)

    def has_moved(self) -> bool:
        """Whether anything that F or the fibres are made of has changed since the update. Collective."""
        return self.points.mesh.comm.allreduce(self._moved_here(), MPI.LOR)

    def require_fresh(self) -> None:
        """Refresh, unless a solver may have worked with a stale state: then raise. Collective."""
        if not self.has_moved():
            return
        comm, errors = self.points.mesh.comm, np.zeros(2)
        if comm.allreduce(self._exposed, MPI.LOR):
            with together(comm):
                errors = self._errors()
            comm.Allreduce(MPI.IN_PLACE, errors, MPI.MAX)
        if errors[0] > _DRIFT * errors[1]:
            raise SolveError(STALE)
        self.update()

    def drifted_here(self) -> bool:
        """Whether the expansion is wrong on this rank."""
        error, size = self._errors() if self._moved_here() else (0, 0)
        return error > _DRIFT * size

    def expose(self, form: object, alarm: Alarm | None) -> None:
        """Note that a form can be solved with, as long as it lives, and that nothing refreshes for it.

        Only a Jacobian has an alarm.
        """
        self._loose[form], self._exposed = alarm, True

    def cover(self, jacobians: Collection[object] | None) -> None:
        """Note that a solver refreshes for these forms, or for all so far."""
        for form, alarm in list(self._loose.items()):
            if jacobians is None or form in jacobians or alarm is None:
                del self._loose[form]
                if alarm:
                    alarm.detach()
        self.attached, self._exposed = True, bool(self._loose)

    def _inputs(self) -> list[Array]:
        values = (constant.value for constant in self._constants)
        return [self.points.mesh.geometry.x, *(f.x.array for f in self._functions), *values]

    def _moved_here(self) -> bool:
        return not self._seen or not all(map(np.array_equal, self._seen, self._inputs()))

    def _errors(self) -> Array:
        """The largest error of the expansion's stress at the current F, and the largest stress."""
        table, largest = self.x.array.reshape(-1, self.width), np.zeros(2)
        (i, j), (S, D) = np.array(PAIRS)[self.components].T, self.columns(self.components)
        for part in self.points.parts():
            C, _, stress, tangent = self.points.respond(part)
            rows, stress = table[self.rows[part]], stress[..., self.components]
            strain = np.where(i == j, (C[..., i, j] - 1) / 2, C[..., i, j]) - rows[..., : len(S)]
            error = rows[..., S] + (rows[..., D] @ strain[..., None])[..., 0] - stress
            size = np.abs(stress).max() + 1e-8 * np.abs(tangent).max()  # At rest, all is rounding.
            largest = np.maximum(largest, [np.abs(error).max(), size])
        return largest


def states_in(whole: Expr | ufl.Integral | ufl.Form) -> list[QuadratureState]:
    return [f for f in extract_coefficients(whole) if isinstance(f, QuadratureState)]


def without_states(expression: Expr) -> Expr:
    """What is left when the materials carry no stress."""
    zeros = {state: ufl.zero(state.width) for state in states_in(expression)}
    return ufl.replace(expression, zeros) if zeros else expression

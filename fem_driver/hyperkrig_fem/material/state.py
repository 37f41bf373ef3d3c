"""The model's response at the quadrature points, stored as a DOLFINx function."""

import weakref
from collections.abc import Collection, Iterable

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.analysis import extract_coefficients, extract_constants
from ufl.core.expr import Expr

from hyperkrig_fem.material.kernels import pack
from hyperkrig_fem.material.points import QuadraturePoints
from hyperkrig_fem.runtime.arrays import IN_PLANE, PAIRS, Array
from hyperkrig_fem.runtime.collective import together
from hyperkrig_fem.runtime.errors import SolveError

STALE = (
    "The material is stale: its unknowns have moved since it was last updated, so a solve with it "
    "has used the wrong stress. Call material.attach(problem) before solving, or, in a loop of your "
    "own, material.update() before each assembly. If you set the unknowns yourself, call update()."
)
_EXPANSION_TOLERANCE = 1e-4
"""The relative error in the Taylor expansion's stress up to which a state does not count as stale.

It allows for a solver's last, small Newton step, after which nothing updates the state.
"""


type StaleWarning = weakref.finalize[..., object]
"""A finaliser of a compiled Jacobian, which warns if that was used with a stale state."""


class QuadratureState(fem.Function):
    """The strain, stress, tangent and energy at each quadrature point, as of the last `update`.

    It is the coefficient through which a form depends on a material, and all that assembly sees of
    one. Each point has a row of `width` numbers: E (with engineering shears), S, D and ψ. Of a
    symmetric D only the upper triangle is stored. Rows outside the material's cells stay zero.

    The state is stale once the unknowns have moved. That is harmless unless a solver has assembled
    with it meanwhile, so it also tracks the compiled forms that no solver updates it for.

    Attributes:
        points: What it is computed from.
        components: The Voigt components that E and S have: all six, or three for a 2 × 2 F.
        rows: The row of each point, (cells, points).
        outside: What a solution outside the training data leads to: "ignore", "warn" or "raise".
        updates: How often it has been updated.
        attached: Whether some solver updates it.
        constrained: Whether a residual with this material's stress also constrains its volume. It
            is None until one is compiled, and stays so for a material that needs no constraint.
        constrained_elsewhere: Whether a residual without any material may constrain its volume.
    """

    def __init__(self, points: QuadraturePoints, outside: str) -> None:
        self.points, self.outside = points, outside
        self.components = IN_PLANE if points.tensors.C.ufl_shape == (2, 2) else list(range(6))
        pairs = [(v, w) for v in self.components for w in self.components]
        self._entries = [(v, w) for v, w in pairs if v <= w or not points.model.has_energy]
        self.width = 2 * len(self.components) + len(self._entries) + 1
        cell = points.mesh.basix_cell()
        element = basix.ufl.quadrature_element(cell, (self.width,), "default", points.degree)
        super().__init__(fem.functionspace(points.mesh, element), name="hyperkrig_state")
        self.rows = self.function_space.dofmap.list[points.cells]
        self.updates = 0
        self.attached = self.constrained_elsewhere = False
        self.constrained: bool | None = None
        given = points.expressions
        self._functions = [f for e in given for f in extract_coefficients(e)]
        self._constants = [c for e in given for c in extract_constants(e)]
        self._inputs_at_update: list[Array] = []
        self._unattached_forms = weakref.WeakKeyDictionary[object, StaleWarning | None]()
        # Whether an unattached form has existed at any time since the last update.
        self._may_be_solved_with = False

    def columns(self, components: Iterable[int]) -> tuple[list[int], list[list[int]]]:
        """Return the columns of S_v and of D_vw in a point's row, for v and w in these Voigt components."""
        count, components = len(self.components), list(components)
        column = {pair: 2 * count + position for position, pair in enumerate(self._entries)}
        D = [[column.get((v, w)) or column[w, v] for w in components] for v in components]
        return [count + self.components.index(v) for v in components], D

    def update(self) -> None:
        """Evaluate the model at the current F, and store its response. Collective."""
        layout = (
            np.array([3 * PAIRS[v][0] + PAIRS[v][1] for v in self.components], np.uint64),
            np.array(self.components, np.uint64),
            np.array([6 * v + w for v, w in self._entries], np.uint64),
        )
        table = self.x.array.reshape(-1, self.width)
        self._inputs_at_update = []
        with together(self.points.mesh.comm):
            for batch in self.points.batches():
                C, psi, S, D = self.points.response(batch)
                C, S, D = (np.ascontiguousarray(x).reshape(psi.size, -1) for x in (C, S, D))
                pack(C, psi.ravel(), S, D, layout, self.rows[batch].ravel(), table)
        self._inputs_at_update = [array.copy() for array in self._input_arrays()]
        self.updates += 1
        self._may_be_solved_with = bool(self._unattached_forms)

    def update_if_moved(self) -> None:
        """Update, unless nothing has changed since the last time. Collective."""
        if self.has_moved():
            self.update()

    def has_moved(self) -> bool:
        """Return whether anything in F or the fibres has changed since the last update. Collective."""
        return self.points.mesh.comm.allreduce(self._moved_here(), MPI.LOR)

    def require_fresh(self) -> None:
        """Update if need be, or raise `SolveError` if a solver may have used a stale state. Collective."""
        if not self.has_moved():
            return
        comm, errors = self.points.mesh.comm, np.zeros(2)
        if comm.allreduce(self._may_be_solved_with, MPI.LOR):
            with together(comm):
                errors = self._expansion_error()
            comm.Allreduce(MPI.IN_PLACE, errors, MPI.MAX)
        if errors[0] > _EXPANSION_TOLERANCE * errors[1]:
            raise SolveError(STALE)
        self.update()

    def is_stale_here(self) -> bool:
        """Return whether the Taylor expansion is beyond its tolerance on this rank alone."""
        error, size = self._expansion_error() if self._moved_here() else (0, 0)
        return error > _EXPANSION_TOLERANCE * size

    def add_unattached_form(self, form: object, warning: StaleWarning | None) -> None:
        """Record a compiled form that could be solved with, though no solver updates the state for it.

        The record ends when the form is freed. Only a Jacobian comes with a `warning`.
        """
        self._unattached_forms[form], self._may_be_solved_with = warning, True

    def mark_attached(self, jacobians: Collection[object] | None) -> None:
        """Record that a solver updates the state for these Jacobians, or with None for all so far.

        Every residual counts as attached too: without a Jacobian, it cannot be solved with.
        """
        for form, warning in list(self._unattached_forms.items()):
            if jacobians is None or form in jacobians or warning is None:
                del self._unattached_forms[form]
                if warning:
                    warning.detach()
        self.attached, self._may_be_solved_with = True, bool(self._unattached_forms)

    def _input_arrays(self) -> list[Array]:
        """Return the arrays that F and the fibres are computed from: coordinates, functions, constants."""
        values = (constant.value for constant in self._constants)
        return [self.points.mesh.geometry.x, *(f.x.array for f in self._functions), *values]

    def _moved_here(self) -> bool:
        """Return whether an input array differs on this rank, or the last update failed."""
        before = self._inputs_at_update
        return not before or not all(map(np.array_equal, before, self._input_arrays()))

    def _expansion_error(self) -> Array:
        """Return this rank's largest error of the expansion's stress at the current F, and largest stress."""
        table, largest = self.x.array.reshape(-1, self.width), np.zeros(2)
        (i, j), (S, D) = np.array(PAIRS)[self.components].T, self.columns(self.components)
        for batch in self.points.batches():
            C, _, stress, tangent = self.points.response(batch)
            rows, stress = table[self.rows[batch]], stress[..., self.components]
            strain = np.where(i == j, (C[..., i, j] - 1) / 2, C[..., i, j]) - rows[..., : len(S)]
            error = rows[..., S] + (rows[..., D] @ strain[..., None])[..., 0] - stress
            # At rest the stress is only rounding, so the tangent sets a floor.
            size = np.abs(stress).max() + 1e-8 * np.abs(tangent).max()
            largest = np.maximum(largest, [np.abs(error).max(), size])
        return largest


def states_in(whole: Expr | ufl.Integral | ufl.Form) -> list[QuadratureState]:
    """Return the states of the materials that an expression, an integral or a form depends on."""
    return [f for f in extract_coefficients(whole) if isinstance(f, QuadratureState)]


def without_states(expression: Expr) -> Expr:
    """Return the expression with every material's stress and energy set to zero."""
    zeros = {state: ufl.zero(state.width) for state in states_in(expression)}
    return ufl.replace(expression, zeros) if zeros else expression

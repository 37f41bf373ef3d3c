"""The model's response at the quadrature points, stored as a DOLFINx function."""

from collections.abc import Iterable
from functools import partial

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms.analysis import extract_coefficients, extract_constants
from ufl.core.expr import Expr

import hyperkrig as hk
from hyperkrig_fem.material.kernels import pack
from hyperkrig_fem.material.memory.script_steps import ScriptSteps
from hyperkrig_fem.material.points import QuadraturePoints
from hyperkrig_fem.runtime.arrays import IN_PLANE, PAIRS, Array
from hyperkrig_fem.runtime.collective import together
from hyperkrig_fem.runtime.errors import SolveError

NO_COPY = (
    "ufl.replace changes what a material with memory depends on, but its history belongs to the "
    "original inputs. For the last step's stress, interpolate material.P into a quadrature function "
    "after material.commit()."
)


class QuadratureState(fem.Function):
    """The strain, stress, tangent and energy at each quadrature point, as of the last `update`.

    It is the coefficient through which a form depends on a material, and all that assembly sees of
    one. Each point has a row of `width` numbers: E (with engineering shears), S, D and ψ. Of a
    symmetric D only the upper triangle is stored. Rows outside the material's cells stay zero.

    The rows are a function of the inputs alone: the model, the mesh's coordinates, the functions and
    constants in `points.expressions`, and with memory the committed internal variables and dt. The
    state keeps a copy of those to tell when it is stale.

    Attributes:
        points: What it is computed from.
        components: The Voigt components that E and S have: all six, or three for a 2 × 2 F.
        rows: The row of each point, (cells, points).
        outside: What a solution outside the training data leads to: "ignore", "warn" or "raise".
        functions: The functions among its inputs.
        follows: If `ufl.replace` made it, the script's own material's points, whose model it uses.
        steps: A script's progress through the material's history. A job sets `points.dt` itself.
        in_script: Whether it belongs to a script, and so is refreshed before each assembly.
        in_solver: Whether an attached solver is assembling, which deals with a failed refresh itself.
        unchecked: Whether the rows come from a refresh that no collective call has followed.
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
        self.follows: QuadraturePoints | None = None
        self.in_script = self.in_solver = self.unchecked = self.constrained_elsewhere = False
        self.constrained: bool | None = None
        self.functions = [f for e in points.expressions for f in extract_coefficients(e)]
        constants = [c for e in points.expressions for c in extract_constants(e)]
        self._input_arrays = partial(_input_arrays, points, self.functions, constants)
        self.steps = ScriptSteps(points, self._input_arrays, outside)
        self._arrays_used: list[Array] = []
        self._model_used, self._parameters_used = points.model, ""
        self._internal_used, self._dt_used = points.internal, points.dt
        self._failed = False

    def columns(self, components: Iterable[int]) -> tuple[list[int], list[list[int]]]:
        """Return the columns of S_v and of D_vw in a point's row, for v and w in these Voigt components."""
        count, components = len(self.components), list(components)
        column = {pair: 2 * count + position for position, pair in enumerate(self._entries)}
        D = [[column.get((v, w)) or column[w, v] for w in components] for v in components]
        return [count + self.components.index(v) for v in components], D

    def strain(self) -> Array:
        """Return the stored E, (cells, points, components)."""
        return self.x.array.reshape(-1, self.width)[self.rows, : len(self.components)]

    def update(self) -> None:
        """Evaluate the model at the current inputs, and store its response. Collective."""
        self.unchecked = False
        with together(self.points.mesh.comm):
            self._follow()
            self._evaluate()

    def begin_step(self) -> None:
        """Begin a script's next time step, unless it has begun, and update. Collective."""
        self.steps.begin()
        self.update()

    def require_fresh(self) -> None:
        """Update, unless nothing has changed since the last time. Collective."""
        self.unchecked = False
        if self.has_moved():
            self.update()

    def has_moved(self) -> bool:
        """Return whether on any rank an input has changed, or the last evaluation failed. Collective."""
        self._follow()
        return self.points.mesh.comm.allreduce(self._failed or self._moved_here(), MPI.LOR)

    def refresh(self) -> str | None:
        """Update this rank's rows if an input has changed. It does not communicate.

        An error on one rank would hang the others. So if the model cannot be evaluated, the rows
        become NaN, as a law in UFL would, and the reason is returned. The next update raises it.
        """
        self._follow()
        if not self._moved_here():
            return None
        self.unchecked = True
        try:
            self._evaluate()
        except (SolveError, hk.InputError) as error:
            self.x.array.reshape(-1, self.width)[self.rows] = np.nan
            self._record_inputs()
            return str(error)
        return None

    def _evaluate(self) -> None:
        """Fill this rank's rows from the current inputs."""
        layout = (
            np.array([3 * PAIRS[v][0] + PAIRS[v][1] for v in self.components], np.uint64),
            np.array(self.components, np.uint64),
            np.array([6 * v + w for v, w in self._entries], np.uint64),
        )
        table = self.x.array.reshape(-1, self.width)
        self._arrays_used, self._failed = [], True
        self.steps.require_dt()
        for batch in self.points.batches():
            C, psi, S, D = self.points.response(batch)
            C, S, D = (np.ascontiguousarray(x).reshape(psi.size, -1) for x in (C, S, D))
            pack(C, psi.ravel(), S, D, layout, self.rows[batch].ravel(), table)
        self._record_inputs()
        self._failed = False

    def _follow(self) -> None:
        """Bring up to date what comes from elsewhere: another material's model or stress, and dt."""
        if self.follows is not None and self.follows.model is not self.points.model:
            if self.follows.model.has_memory:
                raise hk.InputError(NO_COPY)
            self.points.replace_model(self.follows.model)
        for function in self.functions:
            if isinstance(function, QuadratureState):
                function.refresh()
        if self.in_script:
            self.steps.set_time()

    def _record_inputs(self) -> None:
        """Keep a copy of the current inputs, for `_moved_here`."""
        self._arrays_used = [array.copy() for array in self._input_arrays()]
        self._model_used, self._parameters_used = self.points.model, _parameters(self.points.model)
        self._internal_used, self._dt_used = self.points.internal, self.points.dt

    def _moved_here(self) -> bool:
        """Return whether an input on this rank differs from those that the rows were filled from."""
        model = self.points.model
        return not (
            self._arrays_used
            and model is self._model_used
            and self.points.internal is self._internal_used
            and (self.points.dt == self._dt_used or not model.viscoelastic)
            and _parameters(model) == self._parameters_used
            and all(map(np.array_equal, self._arrays_used, self._input_arrays()))
        )


def _input_arrays(
    points: QuadraturePoints, functions: list[fem.Function], constants: list[fem.Constant]
) -> list[Array]:
    """Return the arrays that a model's inputs are computed from: coordinates, functions, constants."""
    return [points.mesh.geometry.x, *(f.x.array for f in functions), *(c.value for c in constants)]


def _parameters(model: hk.Material) -> str:
    """Return a law's public attributes as text, since a script may assign to them. A model has none such."""
    if isinstance(model, hk.Model):
        return ""
    return repr([value for name, value in vars(model).items() if not name.startswith("_")])


def states_in(whole: Expr | ufl.Integral | ufl.Form) -> list[QuadratureState]:
    """Return the states of the materials that an expression, an integral or a form depends on."""
    return [f for f in extract_coefficients(whole) if isinstance(f, QuadratureState)]


def without_states(expression: Expr) -> Expr:
    """Return the expression with every material's stress and energy set to zero."""
    zeros = {state: ufl.zero(state.width) for state in states_in(expression)}
    return ufl.replace(expression, zeros) if zeros else expression

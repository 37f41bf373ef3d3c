"""A material's quadrature points on this rank, with the deformation and the model's response there."""

from collections.abc import Iterator

import basix
import numpy as np
from dolfinx.mesh import Mesh
from ufl.core.expr import Expr

import hyperkrig as hk
from hyperkrig_fem.compat.form_cache import compile_without_locks
from hyperkrig_fem.material.deformation.tensors import DeformationTensors, is_surface
from hyperkrig_fem.material.fibres import Fibres, FibreSpec
from hyperkrig_fem.material.inputs import ModelInputs
from hyperkrig_fem.material.kernels import cauchy_green
from hyperkrig_fem.material.kinematics import compile_at, is_axisymmetric
from hyperkrig_fem.material.memory.augmentation import variable_count
from hyperkrig_fem.material.mixed import MixedEnergy
from hyperkrig_fem.material.parameters import ParameterSpec, PointParameters
from hyperkrig_fem.material.plane_stress import condense
from hyperkrig_fem.runtime.arrays import Array, Indices, point
from hyperkrig_fem.runtime.cells import centres
from hyperkrig_fem.runtime.collective import warm_up
from hyperkrig_fem.runtime.errors import Inadmissible

_BATCH_SIZE = 8192
"""Points go through the model in batches of about this many, so temporaries stay in the cache."""


class QuadraturePoints:
    """A model at the quadrature points of some cells, evaluated on demand from the current unknowns.

    With memory, each evaluation is a step of `dt` from the committed internal variables, which only
    `commit` changes. It stores no other results. Methods take a `batch`, which is a slice of `cells` from
    `batches`, and return arrays that start with the axes (cells, points). Only the constructor is collective.

    Args:
        model: The material's model.
        deformation: The deformation gradient F in UFL, 3 × 3 or 2 × 2. Or C, if `is_C`.
        mesh: The mesh that F is on.
        degree: The degree of the quadrature rule.
        cells: The material's cells that this rank owns.
        fibres: The fibre directions, or None for those of the training data.
        plane_stress: Whether a 2 × 2 F is plane stress. Otherwise it is plane strain. A 3 × 3 F on
            a surface is then a membrane's.
        incompressible: Whether the volume is constrained, here in plane stress or else by the form.
        mixed: The mixed formulation, if the material has a pressure field. S and D are then its.
        parameters: Values that replace a law's own.

    Attributes:
        tensors: The deformation in the axes of all arrays here, which in a membrane are its own.
        reference: The rule's points in the reference cell, (points, dimension).
        weights: The rule's weights, (points,).
        internal: The committed internal variables, (cells, points, width): the model's, and then those of
            the mixed formulation. The width is 0 without memory, and the virgin state is all zeros. It
            is replaced and never written to, so a reference to it is a snapshot.
        dt: The time since they were committed, in seconds.
    """

    def __init__(
        self,
        model: hk.Material,
        deformation: Expr,
        mesh: Mesh,
        degree: int,
        cells: Indices,
        fibres: FibreSpec,
        plane_stress: bool,
        incompressible: bool,
        mixed: MixedEnergy | None = None,
        *,
        is_C: bool = False,
        parameters: ParameterSpec = None,
    ) -> None:
        compile_without_locks()
        self.model, self.mesh, self.cells = model, mesh, cells
        self.plane_stress, self.incompressible = plane_stress, incompressible
        self.degree, self.deformation = degree, deformation
        self.reference, self.weights = basix.make_quadrature(mesh.basix_cell(), degree)
        membrane = plane_stress and is_surface(mesh) and deformation.ufl_shape == (3, 3)
        self.tensors = tensors = DeformationTensors.of(
            deformation, is_C, mesh if membrane else None
        )
        self._F = compile_at(tensors.factor, mesh, self.reference, "C" if is_C else "F")
        self._basis = compile_at(tensors.basis, mesh, self.reference, "F") if membrane else None
        self.fibres = Fibres(fibres, model, mesh, self.reference, cells, tensors.basis)
        self.parameters = PointParameters(parameters, model, mesh, self.reference, cells)
        self.mixed, self._axisymmetric = mixed, is_axisymmetric(tensors.factor)
        self.internal, self.dt = self.virgin_internal(), 0.0
        internal = model.initial_state((1, 1)) if model.has_memory else None
        at_rest = ModelInputs(np.eye(3)[None, None], internal=internal)
        warm_up(mesh.comm, lambda: at_rest.respond(model))
        if mixed:
            warm_up(mesh.comm, lambda: mixed.solve(model, at_rest, np.zeros(1)))
        # Freeing one large block raises glibc's threshold for returning memory to the system, so
        # the batches reuse theirs. Otherwise some ranks pay page faults in every update, and the
        # others wait for them.
        np.empty(2048 * _BATCH_SIZE, dtype=np.uint8)

    @property
    def expressions(self) -> list[Expr]:
        """All the UFL expressions that the model's inputs depend on, with the deformation first."""
        given = self.deformation, self.fibres.tensor, *self.parameters.expressions.values()
        return [expression for expression in given if expression is not None]

    def replace_model(self, model: hk.Material) -> None:
        """Use another model from now on. It must fit the stored state's layout and the fibres."""
        if not isinstance(model, hk.Material):
            raise hk.InputError(
                f"model is a {type(model).__name__}; open a file with hyperkrig_fem.load."
            )
        if model.has_energy != self.model.has_energy or model.symmetry != self.model.symmetry:
            raise hk.InputError("A new model must have the method and symmetry of the old one.")
        if (width := self._width(model)) != self.internal.shape[-1]:
            if self.internal.any():
                raise hk.InputError("A new model must have the internal variables of the old one.")
            self.internal = np.zeros((*self.internal.shape[:2], width))
        self.model = model

    def virgin_internal(self) -> Array:
        """Return the `internal` of a material that has never been strained."""
        return np.zeros((len(self.cells), len(self.weights), self._width(self.model)))

    def trial_internal(self) -> Array:
        """Return the `internal` that a commit at the current unknowns would give. It changes nothing."""
        if not self.model.has_memory:
            return self.internal
        trial = np.empty_like(self.internal)
        for batch in self.batches():
            if self.mixed:
                inputs = self._inputs_at(self.body_C(batch), batch)
                trial[batch] = self.mixed.advanced(self.model, inputs, batch)
            else:
                trial[batch] = self.inputs(batch).advanced(self.model)
        return trial

    def commit(self) -> None:
        """End the step at the current unknowns. `dt` becomes 0, so the stress there stays as it is."""
        self.internal, self.dt = self.trial_internal(), 0.0

    def batches(self) -> Iterator[slice]:
        """Return the batches in which to work through the cells, as slices of `cells`."""
        size = max(_BATCH_SIZE // len(self.weights), 1)
        return (slice(start, start + size) for start in range(0, len(self.cells), size))

    def F(self, batch: slice) -> Array:
        """Return `tensors.factor`, (cells, points, 3, 3). A 2 × 2 F gets F33 = 1."""
        return self._F.eval(self.mesh, self.cells[batch])

    def in_global_axes(self, tensors: Array, batch: slice) -> Array:
        """Return tensors of the undeformed body, (cells, points, 3, 3), in the global axes."""
        if self._basis is None:
            return tensors
        basis = self._basis.eval(self.mesh, self.cells[batch])
        return basis.mT @ tensors @ basis

    def response(self, batch: slice) -> tuple[Array, Array, Array, Array]:
        """Return C (..., 3, 3), ψ, S (..., 6) and D (..., 6, 6), or raise `Inadmissible`.

        In plane stress C has its out-of-plane components solved for, and D is condensed.
        """
        inputs = self._inputs_at(self.body_C(batch), batch)
        try:
            with np.errstate(all="ignore"):
                if self.plane_stress:
                    psi, S, D = condense(self.model, inputs, self.incompressible)
                elif self.mixed:
                    psi, S, D = self.mixed.response(self.model, inputs, batch)
                else:
                    psi, S, D = inputs.respond(self.model)
        except hk.InputError:
            self.parameters.locate_refusal(self.model, batch)
            raise
        if not np.isfinite(S.sum()):
            cell = int(np.isfinite(S).all(axis=(1, 2)).argmin())
            raise self._inadmissible(
                batch, cell, "is strained until its stress overflows, or beyond its law's limit"
            )
        return inputs.C, psi, S, D

    def inputs(self, batch: slice) -> ModelInputs:
        """Return what the model is evaluated at in the current state."""
        return self._inputs_at(self.C(batch), batch)

    def C(self, batch: slice) -> Array:
        """Return the C that the model is evaluated at, which plane stress and a pressure change."""
        if self.plane_stress:
            return self.response(batch)[0]
        C = self.body_C(batch)
        if self.mixed:
            return self.mixed.model_C(self.model, self._inputs_at(C, batch), batch)
        return C

    def full_F(self, batch: slice) -> Array:
        """Return F, (cells, points, 3, 3), with its third column solved for in plane stress."""
        F = self.F(batch)
        if self.plane_stress:
            C = self.C(batch)
            # The column's part in the sheet gives C13 and C23, and its normal part completes C33.
            in_sheet = F[..., :2] @ np.linalg.solve(C[..., :2, :2], C[..., :2, 2:])
            F[..., 2:] *= np.sqrt(C[..., 2:, 2:] - in_sheet.mT @ in_sheet)
            F[..., 2:] += in_sheet
        return F

    def pressure(self, batch: slice) -> Array:
        """Return the mixed formulation's pressure, (cells, points)."""
        assert self.mixed
        return self.mixed.pressure(batch)

    def body_C(self, batch: slice) -> Array:
        """Return Fᵀ F, or raise `Inadmissible` for an inverted cell."""
        F = self.F(batch)
        C = np.empty_like(F)
        if (cell := cauchy_green(F, C)) >= 0:
            if not self.tensors.has_rotation:
                raise self._inadmissible(batch, cell, "has a C that is not positive definite")
            raise self._inadmissible(batch, cell, "is inverted (det F ≤ 0) or crushed flat")
        # An axisymmetric cell that passes through the axis is inverted twice, so det F stays positive.
        if self._axisymmetric and (crossed := (F[..., 2, 2] <= 0).any(axis=1)).any():
            cell = int(crossed.argmax())
            raise self._inadmissible(batch, cell, "is inverted: it has passed through the axis")
        return C

    def mean(self, values: Array) -> Array:
        """Average over each cell's points with the rule's weights: (cells, points, ...) → (cells, ...)."""
        return np.einsum("q,cq...->c...", self.weights / self.weights.sum(), values)

    def _inputs_at(self, C: Array, batch: slice) -> ModelInputs:
        given = C, self.fibres.at(batch), self.parameters.at(batch)
        if not self.model.has_memory:
            return ModelInputs(*given)
        own, rest = np.split(self.internal[batch], [self.model.initial_state().size], axis=-1)
        return ModelInputs(*given, own, self.dt, rest if rest.shape[-1] else None)

    def _width(self, model: hk.Material) -> int:
        """Return the number of internal variables at a point."""
        return model.initial_state().size + (variable_count(model) if self.mixed else 0)

    def _inadmissible(self, batch: slice, cell: int, problem: str) -> Inadmissible:
        """Return the error that says where a cell of the batch lies, and what its problem is."""
        centre = centres(self.mesh, self.cells[batch][[cell]])[0]
        return Inadmissible(f"The cell at {point(centre)} {problem}.")

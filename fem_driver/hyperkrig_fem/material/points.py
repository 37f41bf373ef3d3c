"""A material's quadrature points on this rank: their deformation, and the model's response."""

from collections.abc import Iterator

import basix
import numpy as np
from dolfinx.mesh import Mesh
from ufl.core.expr import Expr

import hyperkrig as hk
from hyperkrig_fem.material.fibres import Fibres, Given
from hyperkrig_fem.material.isochoric import project, unimodular
from hyperkrig_fem.material.kinematics import compile_at, embedded, is_ring
from hyperkrig_fem.material.packing import cauchy_green
from hyperkrig_fem.material.plane_stress import condense
from hyperkrig_fem.runtime.arrays import Array, Indices, point
from hyperkrig_fem.runtime.cells import centres
from hyperkrig_fem.runtime.collective import warm_up
from hyperkrig_fem.runtime.errors import Inadmissible

_CHUNK = 8192
"""Points go through the model in batches of about this many, so temporaries stay in the cache."""


class QuadraturePoints:
    """Nothing here communicates, apart from compiling.

    With a pressure, the material is the model's isochoric part less p (J − 1).
    """

    def __init__(
        self,
        model: hk.Material,
        F: Expr,
        mesh: Mesh,
        degree: int,
        cells: Indices,
        fibres: Given,
        plane_stress: bool,
        incompressible: bool,
        pressure: Expr | None = None,
    ) -> None:
        self.model, self.mesh, self.cells = model, mesh, cells
        self.plane_stress, self.incompressible = plane_stress, incompressible
        self.degree, self.deformation = degree, F
        self.reference, self.weights = basix.make_quadrature(mesh.basix_cell(), degree)
        self.fibres = Fibres(fibres, model, mesh, self.reference, cells)
        self._F = compile_at(embedded(F), mesh, self.reference, "F")
        self._pressure, self._ring = None, is_ring(F)
        if pressure is not None:
            self._pressure = compile_at(pressure, mesh, self.reference, "The pressure")
        warm_up(mesh.comm, lambda: self._model_at(np.eye(3)[None, None], None, np.zeros((1, 1))))
        # Once glibc has freed a block this large, it keeps the batches' memory between updates.
        # Otherwise some ranks fault it in anew each time, and the rest wait for them.
        np.empty(2048 * _CHUNK, dtype=np.uint8)

    def replace_model(self, model: hk.Material) -> None:
        if model.has_energy != self.model.has_energy or model.symmetry != self.model.symmetry:
            raise hk.InputError("A new model must have the method and symmetry of the old one.")
        self.model = model

    def parts(self) -> Iterator[slice]:
        size = max(_CHUNK // len(self.weights), 1)
        return (slice(start, start + size) for start in range(0, len(self.cells), size))

    def F(self, part: slice) -> Array:
        """(cells, points, 3, 3). It has F33 = 1 in plane stress."""
        return self._F.eval(self.mesh, self.cells[part])

    def respond(self, part: slice) -> tuple[Array, Array, Array, Array]:
        """C, and ψ, S and D in Voigt form."""
        C = self._C(part)
        with np.errstate(all="ignore"):
            if self.plane_stress:
                psi, S, D = condense(self.model, C, self.fibres.at(part), self.incompressible)
            else:
                psi, S, D = self._model_at(C, self.fibres.at(part), self.pressure(part))
        if not np.isfinite(S.sum()):
            cell = int(np.isfinite(S).all(axis=(1, 2)).argmin())
            raise self._refusal(part, cell, "is strained until its stress overflows")
        return C, psi, S, D

    def C(self, part: slice) -> Array:
        """As the model sees it."""
        C = self.respond(part)[0] if self.plane_stress else self._C(part)
        return C if self._pressure is None else unimodular(C.reshape(-1, 3, 3)).reshape(C.shape)

    def whole_F(self, part: slice) -> Array:
        """F with the strains across a sheet."""
        F = self.F(part)
        if self.plane_stress:
            C = self.C(part)
            F[..., :2, 2:] = np.linalg.solve(F[..., :2, :2].mT, C[..., :2, 2:])
            F[..., 2, 2] = np.sqrt(C[..., 2, 2] - (F[..., :2, 2] ** 2).sum(axis=-1))
        return F

    def pressure(self, part: slice) -> Array:
        if self._pressure is None:
            return np.zeros((1, 1))
        return self._pressure.eval(self.mesh, self.cells[part])

    def _model_at(self, C: Array, fibres: Array | None, p: Array) -> tuple[Array, Array, Array]:
        if self._pressure is None:
            return self.model.voigt(C, fibres=fibres)
        bar = unimodular(C.reshape(-1, 3, 3))
        psi, S, D = self.model.voigt(bar.reshape(C.shape), fibres=fibres)
        project(C.reshape(-1, 3, 3), bar, p.ravel(), S.reshape(-1, 6), D.reshape(-1, 6, 6))
        return psi, S, D

    def _C(self, part: slice) -> Array:
        F = self.F(part)
        C = np.empty_like(F)
        if (cell := cauchy_green(F, C)) >= 0:
            raise self._refusal(part, cell, "is inverted (det F ≤ 0) or crushed flat")
        # A ring that passes through its axis turns inside out twice, which det F cannot show.
        for cell in np.flatnonzero((F[..., 2, 2] <= 0).any(axis=1))[:1] if self._ring else ():
            raise self._refusal(part, cell, "is inverted: it has passed through the axis")
        return C

    def mean(self, values: Array) -> Array:
        """(cells, points, ...) → (cells, ...)."""
        return np.einsum("q,cq...->c...", self.weights / self.weights.sum(), values)

    def _refusal(self, part: slice, cell: int, problem: str) -> Inadmissible:
        return Inadmissible(
            f"The cell at {point(centres(self.mesh, self.cells[part][[cell]])[0])} {problem}."
        )

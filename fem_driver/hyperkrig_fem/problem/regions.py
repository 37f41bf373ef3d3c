"""The materials of a job, each on its cells, and their internal forces."""

from copy import copy
from dataclasses import dataclass

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

import hyperkrig as hk
from hyperkrig_fem.assembly.composite import Part, compose
from hyperkrig_fem.assembly.terms import InternalWork, kernel_supports
from hyperkrig_fem.case.schema import Case, MaterialEntry
from hyperkrig_fem.material import moduli
from hyperkrig_fem.material.mesh_material import MeshMaterial
from hyperkrig_fem.material.points import QuadraturePoints
from hyperkrig_fem.meshing.tagged import TaggedMesh
from hyperkrig_fem.problem.contributions import Contribution, TrialState
from hyperkrig_fem.problem.fibres.fields import fibres_of
from hyperkrig_fem.problem.incompressibility import VolumeConstraint
from hyperkrig_fem.problem.oracles import make_learner
from hyperkrig_fem.problem.unknowns import Unknowns
from hyperkrig_fem.runtime import cells as on_cells
from hyperkrig_fem.runtime.arrays import Array, Indices, point
from hyperkrig_fem.runtime.collective import load, together, warm_up
from hyperkrig_fem.runtime.errors import SolveError
from hyperkrig_fem.runtime.vectors import assembled

_NEARLY_INCOMPRESSIBLE = 29.99
"""The ratio of bulk to shear modulus, a Poisson's ratio of 0.484, from which a material gets a pressure."""


@dataclass(frozen=True)
class MaterialChoice:
    """The model of a [[material]], and how its volume is treated. This decides the unknowns."""

    entry: MaterialEntry
    model: hk.Material
    incompressible: bool
    mixed: bool
    """Whether it gets a pressure field."""
    learner: "hk.Learner | None"
    nearly_incompressible: bool = False
    """Whether it is the ratio of its moduli, and not the case, that calls for a pressure."""

    @classmethod
    def of(cls, entry: MaterialEntry, case: Case, mesh: Mesh) -> "MaterialChoice":
        """Open the entry's model, law or oracle, and check its keys against it. Collective."""
        comm = mesh.comm
        try:
            given = entry.instance if isinstance(entry.instance, hk.Model) else None
            start = load(entry.model, comm) if entry.model else given
            if entry.oracle and start and start.has_memory:
                raise hk.InputError(
                    "this model has memory, and an oracle gives only the stress of a deformation, with "
                    "no history. Remove the oracle, or start it from model.relaxed()."
                )
            learner = make_learner(entry, entry.oracle, start, case, comm) if entry.oracle else None
            law = hk.laws.named(entry.law.name, **entry.law.parameters) if entry.law else None
            # An instance is copied, since its owner may change it.
            model = learner.model if learner else start or law or copy(entry.instance)
            assert model, "The case was checked."
        except hk.InputError as error:
            raise hk.InputError(f"{entry.where}: {error}") from None
        incompressible = entry.incompressible or (model.incompressible and not entry.bulk_modulus)
        if case.kind == "plane_stress":
            if entry.mixed or entry.bulk_modulus:
                raise hk.InputError(
                    f"{entry.where}: plane stress does not lock, so it takes neither mixed nor "
                    "bulk_modulus. Remove them, or set incompressible = true."
                )
            return cls(entry, model, incompressible, False, learner)
        needed = incompressible or entry.bulk_modulus is not None
        if needed and entry.mixed is False:
            raise hk.InputError(
                f"{entry.where}: this material needs a pressure. Remove mixed = false."
            )
        if needed or entry.mixed:
            return cls(entry, model, incompressible, True, learner)
        warm_up(comm, lambda: model.voigt(np.eye(3)))
        stiff = moduli.bulk_modulus(model) >= _NEARLY_INCOMPRESSIBLE * moduli.shear_modulus(model)
        stiff = comm.bcast(stiff)  # Ranks on unlike processors may round differently.
        possible = case.degree > 1 or not mesh.ufl_cell().is_simplex
        return cls(entry, model, False, stiff and possible and entry.mixed is None, learner, stiff)


@dataclass(frozen=True)
class Region:
    """A material on its cells, with its volume constraint if it has a pressure."""

    material: MeshMaterial
    choice: MaterialChoice
    constraint: VolumeConstraint | None = None

    @property
    def points(self) -> QuadraturePoints:
        return self.material.points


def make_regions(
    case: Case, choices: list[MaterialChoice], tagged: TaggedMesh, unknowns: Unknowns
) -> list[Region]:
    """Put each material on its cells, and refuse a cell with none or several. Collective."""
    mesh, owned = tagged.mesh, on_cells.owned_cells(tagged.mesh)
    cells = [
        np.intersect1d(tagged.cells(c.entry.region, c.entry.where), owned).astype(np.int32)
        for c in choices
    ]
    with together(mesh.comm):
        claims = np.bincount(np.concatenate(cells), minlength=len(owned))
        if len(wrong := np.flatnonzero(claims != 1)):
            raise hk.InputError(
                f"{case.path}: the cell at {point(on_cells.centres(mesh, owned[wrong])[0])} has "
                f"{claims[wrong[0]]} materials. Give each cell exactly one [[material]]."
            )
    regions: list[Region] = []
    for choice, own in zip(choices, cells, strict=True):
        try:
            pressures = sum(region.constraint is not None for region in regions)
            regions.append(_region(case, choice, own, tagged, unknowns, pressures))
        except (hk.InputError, SolveError) as error:
            raise hk.InputError(f"{choice.entry.where}: {error}") from None
    return regions


def _region(
    case: Case,
    choice: MaterialChoice,
    cells: Indices,
    tagged: TaggedMesh,
    unknowns: Unknowns,
    index: int,
) -> Region:
    """Build one region. If it is mixed, it takes the pressure `unknowns.pressures[index]`."""
    mesh, degree, constraint = tagged.mesh, unknowns.quadrature_degree, None
    if choice.mixed:
        warm_up(mesh.comm, lambda: choice.model.voigt(np.eye(3)))
        bulk_modulus = np.inf if choice.incompressible else choice.entry.bulk_modulus
        constraint = VolumeConstraint(tagged, unknowns, index, cells, choice.model, bulk_modulus)
    points = QuadraturePoints(
        choice.model,
        unknowns.F,
        mesh,
        degree,
        cells,
        fibres_of(choice.entry.fibres, mesh, degree, cells),
        plane_stress=case.kind == "plane_stress",
        incompressible=choice.incompressible or choice.mixed,
        mixed=constraint.energy if constraint else None,
    )
    return Region(MeshMaterial(points), choice, constraint)


class InternalForces(Contribution):
    """The virtual work of all the materials' stresses, ∫ P : δF.

    Attributes:
        forms: That work, for each region.
        nodal: The forces at the last evaluation, (owned, dimension).
    """

    def __init__(self, case: Case, unknowns: Unknowns, regions: list[Region]) -> None:
        self._unknowns, self._regions = unknowns, regions
        pairs = [_work_and_stiffness(case, unknowns, region.material) for region in regions]
        self.forms, self.stiffness_forms = zip(*pairs, strict=True)
        self.nodal = np.zeros((unknowns.owned, unknowns.dimension))

    def update(self, trial: TrialState | None = None) -> None:
        """Evaluate each material at the current unknowns."""
        for region in self._regions:
            region.material.update()

    def add_residual(self, residual: Array) -> None:
        self.nodal = self._unknowns.nodal(assembled(self._unknowns.V, self.forms))
        self._unknowns.nodal(residual)[:] += self.nodal


def _work_and_stiffness(case: Case, unknowns: Unknowns, material: MeshMaterial) -> list[fem.Form]:
    """Compile a material's virtual work and its derivative, with the fused kernel where it applies."""
    u, state, cells = unknowns.u, material.state, material.points.cells
    axisymmetric = case.kind == "axisymmetric"
    if case.solver.fused and kernel_supports(u, state, axisymmetric):
        parts = [Part(InternalWork(u, state, case.thickness, axisymmetric=axisymmetric), cells)]
        return [compose([unknowns.V] * rank, parts) for rank in (1, 2)]
    dx = unknowns.measure("dx", cells, unknowns.quadrature_degree)
    work = ufl.inner(material.P, ufl.derivative(unknowns.F, u, unknowns.v)) * unknowns.weight * dx
    return fem.form([work, ufl.derivative(work, u)])

"""The materials of a job, each on its cells."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from dolfinx import fem

import hyperkrig as hk
from hyperkrig_fem.case import schema
from hyperkrig_fem.material.mesh_material import MeshMaterial
from hyperkrig_fem.material.points import QuadraturePoints
from hyperkrig_fem.meshing.tagged import TaggedMesh
from hyperkrig_fem.problem.fibre_fields import fibres_of
from hyperkrig_fem.problem.oracles import make_learner
from hyperkrig_fem.problem.unknowns import Unknowns
from hyperkrig_fem.runtime import cells as on_cells
from hyperkrig_fem.runtime.arrays import Indices, point
from hyperkrig_fem.runtime.collective import load, together, warm_up
from hyperkrig_fem.runtime.errors import SolveError


@dataclass(frozen=True)
class Choice:
    """A material's model, and how its volume is to be treated."""

    entry: schema.MaterialEntry
    model: hk.Material
    incompressible: bool
    mixed: bool
    learner: "hk.Learner | None"

    @classmethod
    def of(cls, entry: schema.MaterialEntry, case: schema.Case, comm: MPI.Comm) -> "Choice":
        try:
            start = load(entry.model, comm) if entry.model else None
            learner = make_learner(entry, entry.oracle, start, case, comm) if entry.oracle else None
            law = hk.laws.named(entry.law[0], **entry.law[1]) if entry.law else None
            model = learner.model if learner else start or law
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
        return cls(entry, model, incompressible, needed or bool(entry.mixed), learner)


@dataclass(frozen=True)
class Region:
    material: MeshMaterial
    cells: Indices
    """Those that this rank owns."""
    pressure: int | None = None
    """The place of its pressure among the unknown functions, in the mixed form."""
    pressure_unit: float = 0.0
    compliance: float = 0.0
    """One over the bulk modulus."""
    own_bulk: bool = False
    """Whether that is the model's own."""


def bulk_modulus_of(model: hk.Material) -> float:
    return float(model.voigt(np.eye(3))[2][:3, :3].sum() / 9)


def make_regions(
    case: schema.Case, choices: list[Choice], tagged: TaggedMesh, unknowns: Unknowns
) -> list[Region]:
    """Collective."""
    mesh, owned = tagged.mesh, on_cells.owned_cells(tagged.mesh)
    cells = [
        np.intersect1d(tagged.cells(c.entry.region, c.entry.where), owned).astype(np.int32)
        for c in choices
    ]
    with together(mesh.comm):
        claims = np.bincount(np.concatenate(cells), minlength=len(owned))
        for cell in np.flatnonzero(claims != 1)[:1]:
            raise hk.InputError(
                f"{case.path}: the cell at {point(on_cells.centres(mesh, owned[[cell]])[0])} has "
                f"{claims[cell]} materials. Give each cell exactly one [[material]]."
            )
    regions: list[Region] = []
    for choice, own in zip(choices, cells, strict=True):
        try:
            pressures = sum(region.pressure is not None for region in regions)
            regions.append(_region(case, choice, own, tagged, unknowns, pressures))
        except (hk.InputError, SolveError) as error:
            raise hk.InputError(f"{choice.entry.where}: {error}") from None
    return regions


def _region(
    case: schema.Case,
    choice: Choice,
    cells: Indices,
    tagged: TaggedMesh,
    unknowns: Unknowns,
    index: int,
) -> Region:
    mesh, degree = tagged.mesh, unknowns.quadrature_degree
    warm_up(mesh.comm, lambda: choice.model.voigt(np.eye(3)))
    D = choice.model.voigt(np.eye(3))[2]
    modulus = max(np.abs(D[3:, 3:]).max(), 1e-300)
    # In this unit the pressure's equations are forces too, so one tolerance serves for all.
    cell_count = mesh.topology.index_map(tagged.tdim).size_global
    unit = modulus * cell_count ** (1 / tagged.tdim) / tagged.size
    points = QuadraturePoints(
        choice.model,
        unknowns.F,
        mesh,
        degree,
        cells,
        fibres_of(choice.entry.fibres, mesh, degree, cells),
        plane_stress=case.kind == "plane_stress",
        incompressible=choice.incompressible or choice.mixed,
        pressure=fem.Constant(mesh, unit) * unknowns.pressures[index] if choice.mixed else None,
    )
    material = MeshMaterial(points)
    if not choice.mixed:
        return Region(material, cells)
    if choice.incompressible:
        return Region(material, cells, index + 1, unit)
    given = choice.entry.bulk_modulus
    return Region(
        material, cells, index + 1, unit, 1 / (given or bulk_modulus_of(choice.model)), not given
    )

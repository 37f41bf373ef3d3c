"""The mixed formulation: a pressure field that holds a material's volume."""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as meshes

import hyperkrig as hk
from hyperkrig_fem.case.schema import Case
from hyperkrig_fem.material.kinematics import strain_variation
from hyperkrig_fem.material.mixed import AUGMENTATION, MixedEnergy
from hyperkrig_fem.meshing.tagged import TaggedMesh
from hyperkrig_fem.problem import connectivity
from hyperkrig_fem.problem.contributions import Contribution
from hyperkrig_fem.problem.supports import Supports
from hyperkrig_fem.problem.unknowns import Unknowns
from hyperkrig_fem.runtime import cells as on_cells
from hyperkrig_fem.runtime.arrays import Array, Indices, Mask, point
from hyperkrig_fem.runtime.vectors import assembled, marked


class VolumeConstraint(Contribution):
    """The equation J − θ = 0 on one material's cells, with the pressure p as its Lagrange multiplier.

    `material/mixed/` has the formulation. The stress that the pressure adds is in the material's own
    state, and so in `InternalForces`, which must be updated first.

    Args:
        index: Which of `unknowns.pressures` it takes.
        bulk_modulus: As for `MixedEnergy`.

    Attributes:
        function, Q, part: The unknown function, its space, and its place in a vector of unknowns.
        unit, scale: The pressure for which the unknown is 1, as a number and in UFL. It makes these
            equations forces, like the others, so that one tolerance serves for all.
        energy: The formulation at the quadrature points.
        residual: The form −∫ q (J − θ).
        coupling, transposed: Its derivative by u, with the rows of u and with those of the pressure.
        own_block: Its derivative by the pressure.
        mass: The form ∫ p q.
    """

    def __init__(
        self,
        tagged: TaggedMesh,
        unknowns: Unknowns,
        index: int,
        cells: Indices,
        model: hk.Material,
        bulk_modulus: float | None,
    ) -> None:
        mesh, degree = unknowns.mesh, unknowns.quadrature_degree
        self.function, self.part = unknowns.pressures[index], unknowns.parts[index + 1]
        self.Q, self.cells = self.function.function_space, cells
        stiffness = max(np.abs(model.voigt(np.eye(3))[2][3:, 3:]).max(), 1e-300)
        cell_count = mesh.topology.index_map(tagged.tdim).size_global
        self.unit = stiffness * cell_count ** (1 / tagged.tdim) / tagged.size
        self.index, self.scale = index, fem.Constant(mesh, self.unit)
        augmentation = AUGMENTATION[min(unknowns.V.ufl_element().degree, 2)]
        pressure = self.scale * self.function
        self.energy = MixedEnergy(pressure, mesh, degree, cells, bulk_modulus, augmentation)
        self._unknowns, self.dx = unknowns, unknowns.measure("dx", cells, degree)
        q, dp = self.scale * ufl.TestFunction(self.Q), self.scale * ufl.TrialFunction(self.Q)
        integrands = [
            -q * self.energy.defect[0],
            -dp * self.defect_variation(unknowns.v),
            -q * self.defect_variation(ufl.TrialFunction(unknowns.V)),
            -dp * q * self.energy.defect[7],
            dp * q,
        ]
        forms = fem.form([integrand * unknowns.weight * self.dx for integrand in integrands])
        self.residual, self.coupling, self.transposed, self.own_block, self.mass = forms

    @property
    def incompressible(self) -> bool:
        return self.energy.bulk_modulus == np.inf

    @property
    def compliance(self) -> float:
        """1 / κ for a bulk modulus that the case gives, and otherwise zero."""
        return 1 / (self.energy.bulk_modulus or np.inf)

    def defect_variation(self, v: ufl.Argument) -> ufl.core.expr.Expr:
        """Return the change of J − θ for a change v of the displacement."""
        strain = strain_variation(self._unknowns.F, self._unknowns.u, v)
        return sum(self.energy.defect[1 + k] * strain[k] for k in range(6))

    def add_residual(self, residual: Array) -> None:
        residual[self.part] += assembled(self.Q, [self.residual])


@dataclass(frozen=True)
class Enclosure(Contribution):
    """An incompressible body whose whole boundary the supports hold.

    Its pressure is free up to a constant, which is fixed by a mean pressure of zero. No displacement
    can change its volume, so the equation for the total volume is left out. Its vectors have the
    layout of the unknowns.
    """

    unknowns: Unknowns
    constant: Array
    """A uniform pressure of one."""
    mean: Array
    """The weights that give the mean pressure."""
    volume: float
    place: str
    """A point in the body, for messages."""

    def volume_change(self, residual: Array) -> float:
        """Return the relative change of volume that the supports force on the body."""
        return -self.unknowns.dot(self.constant, residual) / self.volume

    def project(self, residual: Array) -> None:
        """Take the equation for the total volume out of a right-hand side."""
        residual -= self.mean * self.unknowns.dot(self.constant, residual)

    def complete_step(self, step: Array, change: float) -> None:
        step -= self.constant * self.unknowns.dot(self.mean, self.unknowns.get() + step)


def find_enclosures(
    case: Case, unknowns: Unknowns, constraints: list[VolumeConstraint], supports: Supports
) -> list[Enclosure]:
    """Find the connected incompressible bodies whose boundary cannot move outwards. Collective."""
    mesh, comm = unknowns.mesh, unknowns.mesh.comm
    exact = [constraint for constraint in constraints if constraint.incompressible]
    if not exact:
        return []
    cells = np.concatenate([constraint.cells for constraint in exact])
    count, piece = connectivity.pieces(mesh, cells)
    nodes, free = unknowns.V.dofmap.list, ~supports.fixed

    def without(movable: Mask) -> Mask:
        """Return which pieces have none of these nodes."""
        return comm.allreduce(np.bincount(piece, movable[nodes[cells]].any(axis=1), count)) == 0

    boundary = meshes.exterior_facet_indices(mesh.topology)
    outer = marked(
        unknowns.V, fem.locate_dofs_topological(unknowns.V, case.dimension - 1, boundary)
    )
    compressible = marked(unknowns.V, nodes[np.setdiff1d(on_cells.owned_cells(mesh), cells)])
    enclosed = without((outer & free.all(axis=1)) | (compressible & free.any(axis=1)))
    if enclosed.any():  # Only then is the costlier test of sliding supports needed.
        enclosed &= without(_free_along_normal(case, unknowns, supports, boundary))
    return [_enclosure(unknowns, exact, cells[piece == i]) for i in np.flatnonzero(enclosed)]


def _free_along_normal(
    case: Case, unknowns: Unknowns, supports: Supports, boundary: Indices
) -> Mask:
    """Return which nodes can move across the boundary, at rest or where the supports take it."""
    if case.kind == "axisymmetric":  # The axis has no area, and its hoop stretch is 0 / 0.
        radii = meshes.compute_midpoints(unknowns.mesh, 1, boundary)[:, 0]
        outermost = unknowns.mesh.comm.allreduce(radii.max(initial=0), MPI.MAX)
        boundary = boundary[radii > 1e-9 * outermost]
    ds = unknowns.measure("ds", boundary, 2 * case.degree + 1)
    form = fem.form(ufl.dot(unknowns.cofactor_normal(), unknowns.v) * unknowns.weight * ds)
    movable = np.zeros(len(unknowns.nodes), dtype=bool)
    for time in reversed(range(len(case.history))):  # Time 0 comes last, and leaves u at rest.
        unknowns.u.x.array[:] = supports.values(time).ravel()
        flux = np.abs(assembled(unknowns.V, [form])).reshape(-1, case.dimension)
        largest = unknowns.mesh.comm.allreduce(flux.max(initial=0), MPI.MAX)
        movable[: len(flux)] |= (flux * ~supports.fixed[: len(flux)] > 1e-7 * largest).any(axis=1)
    return marked(unknowns.V, np.flatnonzero(movable))


def _enclosure(
    unknowns: Unknowns, constraints: list[VolumeConstraint], cells: Indices
) -> Enclosure:
    """Build the enclosure of these cells, which may belong to several materials."""
    mesh, Q = unknowns.mesh, constraints[0].Q
    constant, mean = np.zeros((2, unknowns.size))
    for constraint in constraints:
        own = np.intersect1d(constraint.cells, cells)
        dx = unknowns.measure("dx", own, unknowns.quadrature_degree)
        volumes = assembled(Q, [fem.form(ufl.TestFunction(Q) * unknowns.weight * dx)])
        mean[constraint.part] = constraint.unit * volumes
        constant[constraint.part] = marked(Q, Q.dofmap.list[own])[: len(volumes)] / constraint.unit
    volume = unknowns.dot(constant, mean)
    place = "".join(map(point, on_cells.centres(mesh, cells[:1])))
    return Enclosure(unknowns, constant, mean / volume, volume, mesh.comm.allreduce(place, MPI.MAX))

"""The unknowns of a job: displacements, and a pressure for each mixed material."""

from functools import cached_property
from itertools import pairwise

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, la
from ufl.core.expr import Expr

import hyperkrig as hk
from hyperkrig_fem.case.schema import Case
from hyperkrig_fem.material.kinematics import embedded
from hyperkrig_fem.meshing.tagged import TaggedMesh
from hyperkrig_fem.runtime.arrays import Array, Indices, Labels, point


class Unknowns:
    """The unknown functions and their kinematics. Building them is collective.

    A vector of unknowns holds the values that this rank owns: the displacements, then each pressure.

    Attributes:
        u, v: The displacement and its test function.
        F: The deformation gradient: 2 × 2 in the plane, and (r, z, θ) for axisymmetry.
        weight: The factor from an integral over the mesh to one over the body: the thickness, or 2 π r.
        parts: Where `u` and each of `pressures` stand in a vector.
        owned: How many of `nodes` this rank owns. They come first.
        size, count: The length of a vector on this rank, and on all ranks together.
    """

    def __init__(self, case: Case, tagged: TaggedMesh, pressures: int) -> None:
        self.mesh = mesh = tagged.mesh
        self.dimension = dimension = case.dimension
        constant_strain = mesh.ufl_cell().is_simplex and case.degree == 1
        if pressures and constant_strain:
            raise hk.InputError(
                f"{case.path}: linear triangles and tetrahedra lock with an incompressible "
                "material. Set degree = 2 under [analysis]."
            )
        axisymmetric = case.kind == "axisymmetric"
        self.quadrature_degree = case.quadrature_degree or 2 * case.degree - (
            constant_strain and not axisymmetric
        )
        self.V = fem.functionspace(mesh, ("Lagrange", case.degree, (dimension,)))
        self.u, self.v = fem.Function(self.V, name="displacement"), ufl.TestFunction(self.V)
        self.pressures = []
        if pressures:  # Taylor–Hood from degree 2 on, and a constant in each cell for degree 1.
            Q = fem.functionspace(
                mesh, ("Lagrange", case.degree - 1) if case.degree > 1 else ("DG", 0)
            )
            self.pressures = [fem.Function(Q) for _ in range(pressures)]
        self.functions = [self.u, *self.pressures]
        ends = np.cumsum([0, *(f.x.index_map.size_local * f.x.block_size for f in self.functions)])
        self.parts = [slice(*pair) for pair in pairwise(ends.tolist())]
        self.size, self.owned = int(ends[-1]), self.V.dofmap.index_map.size_local
        self.count: int = mesh.comm.allreduce(self.size)

        self.F = ufl.Identity(dimension) + ufl.grad(self.u)
        self.weight: Expr = fem.Constant(mesh, float(case.thickness))
        if axisymmetric:
            if tagged.bounds[0, 0] < -1e-9 * tagged.size:
                raise hk.InputError(
                    f"{case.path}: an axisymmetric mesh needs x ≥ 0; x is the radius."
                )
            r = ufl.SpatialCoordinate(mesh)[0]
            self.F, self.weight = embedded(self.F, 1 + self.u[0] / r), 2 * np.pi * r

    @cached_property
    def nodes(self) -> Array:
        """The coordinates of this rank's nodes, ghosts too: (nodes, dimension)."""
        return self.V.tabulate_dof_coordinates()[:, : self.dimension]

    @cached_property
    def spacing(self) -> Array:
        """The size of the smallest of this rank's cells at each node that it owns."""
        cells, sizes = self.V.dofmap.list, np.full(len(self.nodes), np.inf)
        h = self.mesh.h(self.dimension, np.arange(len(cells), dtype=np.int32))
        np.minimum.at(sizes, cells, h[:, None])
        return sizes[: self.owned]

    def get(self) -> Array:
        """Return a copy of the current values as a vector."""
        sizes = (part.stop - part.start for part in self.parts)
        return np.concatenate([f.x.array[:n] for f, n in zip(self.functions, sizes, strict=True)])

    def set(self, x: Array) -> None:
        """Put a vector into the functions, ghosts too. Collective."""
        for function, part in zip(self.functions, self.parts, strict=True):
            function.x.array[: part.stop - part.start] = x[part]
            function.x.scatter_forward()

    def nodal(self, x: Array) -> Array:
        """Return a view of a vector's displacements or forces, (owned, dimension)."""
        return x[self.parts[0]].reshape(-1, self.dimension)

    def largest_motion(self, x: Array) -> tuple[float, str]:
        """Return the length of a vector's largest displacement, and its node's place. Collective."""
        moved = np.linalg.norm(self.nodal(x), axis=1)
        own = (float(moved.max()), point(self.nodes[moved.argmax()])) if len(moved) else (0.0, "")
        return self.mesh.comm.allreduce(own, MPI.MAX)

    def dot(self, a: Array, b: Array) -> float:
        """Return the scalar product of two vectors over all ranks. Collective."""
        return self.mesh.comm.allreduce(float(np.vdot(a, b)))

    def blocks_times(self, nodes: Labels, blocks: Array, motion: Array) -> Array:
        """Return the vector of forces that stiffness blocks at these nodes make of a nodal motion."""
        total = np.zeros(self.size)
        np.add.at(self.nodal(total), nodes, np.einsum("nij,nj->ni", blocks, motion[nodes]))
        return total

    def by_cell(self, x: Array) -> Array:
        """Return a vector's values in each of this rank's cells, ghosts too. Collective."""
        columns = []
        for function, part in zip(self.functions, self.parts, strict=True):
            dofmap = function.function_space.dofmap
            ghosted = la.vector(dofmap.index_map, dofmap.bs)
            ghosted.array[: part.stop - part.start] = x[part]
            ghosted.scatter_forward()
            columns.append(ghosted.array[_cell_dofs(dofmap)])
        return np.hstack(columns)

    def from_cells(self, values: Array) -> Array:
        """Return the vector that `by_cell` turns into these values."""
        x = np.empty(self.size)
        for function, part in zip(self.functions, self.parts, strict=True):
            dofs, ghosted = _cell_dofs(function.function_space.dofmap), 0 * function.x.array
            ghosted[dofs], values = np.hsplit(values, [dofs.shape[1]])
            x[part] = ghosted[: part.stop - part.start]
        return x

    def measure(self, kind: str, entities: Indices, degree: int) -> ufl.Measure:
        """Return the measure over these cells ("dx") or boundary facets ("ds")."""
        integral = fem.IntegralType.cell if kind == "dx" else fem.IntegralType.exterior_facet
        domain = fem.compute_integration_domains(integral, self.mesh.topology, entities)
        return ufl.Measure(kind, self.mesh, 0, {"quadrature_degree": degree}, [(0, domain)])

    def cofactor_normal(self) -> Expr:
        """Return the deformed normal times the ratio of areas, by Nanson's formula."""
        axes, cofactor, N = range(self.dimension), ufl.cofac(self.F), ufl.FacetNormal(self.mesh)
        return ufl.as_vector([sum(cofactor[i, j] * N[j] for j in axes) for i in axes])


def _cell_dofs(dofmap: fem.DofMap) -> Indices:
    """Return where each cell's values stand in a function's array, (cells, values)."""
    dofs = dofmap.list[..., None] * dofmap.bs + np.arange(dofmap.bs)
    return dofs.reshape(-1, dofmap.list.shape[1] * dofmap.bs)

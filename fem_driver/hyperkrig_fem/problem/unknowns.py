"""The unknowns of a job: displacements, and a pressure for each mixed material."""

from functools import cached_property
from itertools import pairwise

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

import hyperkrig as hk
from hyperkrig_fem.case.schema import Case
from hyperkrig_fem.material.kinematics import embedded
from hyperkrig_fem.meshing.tagged import TaggedMesh
from hyperkrig_fem.runtime.arrays import Array


class Unknowns:
    """A vector of them holds those that this rank owns: the displacements, then each pressure.

    Attributes:
        u, v: The displacement and its test function.
        F: The deformation gradient: 2 × 2 in the plane, and (r, z, θ) for axisymmetry.
        weight: What turns an integral over the mesh into one over the body.
        parts: Where `u` and each of `pressures` stand in a vector.
        owned: How many of `nodes` this rank owns. They come first.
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
        if pressures:  # Taylor–Hood for degree 2, and a constant in each cell for degree 1.
            Q = fem.functionspace(mesh, ("Lagrange", 1) if case.degree == 2 else ("DG", 0))
            self.pressures = [fem.Function(Q) for _ in range(pressures)]
        self.functions = [self.u, *self.pressures]
        ends = np.cumsum([0, *(f.x.index_map.size_local * f.x.block_size for f in self.functions)])
        self.parts = [slice(*pair) for pair in pairwise(ends.tolist())]
        self.size, self.owned = int(ends[-1]), self.V.dofmap.index_map.size_local
        self.count: int = mesh.comm.allreduce(self.size)

        self.F = ufl.Identity(dimension) + ufl.grad(self.u)
        self.weight: Expr | float = case.thickness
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
        sizes = (part.stop - part.start for part in self.parts)
        return np.concatenate([f.x.array[:n] for f, n in zip(self.functions, sizes, strict=True)])

    def set(self, x: Array) -> None:
        """Collective."""
        for function, part in zip(self.functions, self.parts, strict=True):
            function.x.array[: part.stop - part.start] = x[part]
            function.x.scatter_forward()

    def nodal(self, x: Array) -> Array:
        """A view of a vector's displacements or forces, (owned, dimension)."""
        return x[self.parts[0]].reshape(-1, self.dimension)

    def dot(self, a: Array, b: Array) -> float:
        """Over all ranks. Collective."""
        return self.mesh.comm.allreduce(float(np.vdot(a, b)))

    def cofactor_normal(self) -> Expr:
        """The deformed normal times its area, by Nanson's formula."""
        axes, cofactor, N = range(self.dimension), ufl.cofac(self.F), ufl.FacetNormal(self.mesh)
        return ufl.as_vector([sum(cofactor[i, j] * N[j] for j in axes) for i in axes])

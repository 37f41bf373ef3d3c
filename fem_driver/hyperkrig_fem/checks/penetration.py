"""Where the body enters an obstacle although contact has converged."""

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import fem

from hyperkrig_fem.analysis.history import describe_load
from hyperkrig_fem.checks.overlap.obstacles import burial
from hyperkrig_fem.problem.contact.obstacles import Obstacle
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime import cells as on_cells
from hyperkrig_fem.runtime.arrays import Array, point


def penetration(structure: Structure, obstacle: Obstacle, time: float) -> str:
    """Describe where the body enters an obstacle, or return "".

    That can happen since contact holds only at the nodes of its faces, and not against a support.
    """
    unknowns, load = structure.unknowns, describe_load(structure.case, time)
    X, u = unknowns.nodes[: unknowns.owned], unknowns.nodal(unknowns.get())

    def deepest(X: Array, u: Array, allowed: Array | float) -> tuple[float, str]:
        depths = -obstacle.gaps(X, u, time)[0]
        depths *= depths > allowed
        own = (float(depths.max()), point(X[depths.argmax()])) if len(X) else (0.0, "")
        return structure.comm.allreduce(own, MPI.MAX)

    allowed = 0.01 * unknowns.spacing
    if any(map(obstacle.is_back_to_back, structure.contact.obstacles)):
        allowed[obstacle.behind] = np.inf
    depth, place = deepest(X, u, allowed)
    if depth > 0:
        return (
            f"is penetrated by {depth:.3g} at {place}, which is not among the faces of its `on`, or "
            f"is held by a support. That is at {load}."
        )
    if obstacle.entry.radius:
        displacement = unknowns.u.x.array.reshape(-1, unknowns.dimension)
        if buried := burial(structure, obstacle, (displacement, time)):
            return (
                f"sinks in by {buried.depth:.3g} between the nodes at {buried.place}, and is buried in "
                f"the body at {load}, so its force is wrong. Refine the mesh there."
            )
        depth, place = deepest(*_between_nodes(structure, obstacle), 0.02 * obstacle.entry.radius)
    if depth > 0:
        return f"sinks in by {depth:.3g} between the nodes at {place}, at {load}. Refine the mesh there."
    return ""


def _between_nodes(structure: Structure, obstacle: Obstacle) -> tuple[Array, Array]:
    """Return points on the faces that may touch, and their displacements."""
    mesh, u, d = structure.unknowns.mesh, structure.unknowns.u, structure.unknowns.dimension
    kind, shape = fem.IntegralType.exterior_facet, mesh.basix_cell()
    pairs = fem.compute_integration_domains(kind, mesh.topology, obstacle.facets).reshape(-1, 2)
    lattice = basix.create_lattice(shape, 8, basix.LatticeType.equispaced, True)
    X, moved = [], []
    for side, vertices in enumerate(basix.topology(shape)[d - 1]):
        offsets = lattice - basix.geometry(shape)[vertices[0]]
        points = lattice[np.abs(offsets @ basix.cell.facet_normals(shape)[side]) < 1e-9]
        cells = pairs[pairs[:, 1] == side, 0]
        X.append(on_cells.positions(mesh, points, cells).reshape(-1, d))
        moved.append(on_cells.values(u, points, cells).reshape(-1, d))
    return np.concatenate(X), np.concatenate(moved)

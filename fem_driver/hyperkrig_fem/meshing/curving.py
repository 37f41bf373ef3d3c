"""Guessing the smooth surface that the straight cells of a first-order mesh approximate.

The normal at a vertex is a mean of those of its facets, with weights that are exact for a circle and
a sphere (Max 1999). The normals at the two ends of an edge then say how far its middle should bulge.
"""

from dataclasses import replace

from mpi4py import MPI

import basix
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from hyperkrig_fem.meshing.tagged import TaggedMesh
from hyperkrig_fem.runtime.arrays import Array, Indices, Labels
from hyperkrig_fem.runtime.collective import on_root, together

_SHARPEST = np.radians(46)
"""Facets whose normals differ by more meet at a true corner. So a circle needs eight edges."""
_FLAT = 1e-3
"""An edge that would bulge by less than this share of its length stays straight."""
_THINNEST = 0.1
"""The share of its volume that a cell must keep at each of its nodes when it is curved."""

type Facets = tuple[Array, Array]
"""The corners of facets in their order round each, (facets, corners, dimension); and their cells' centres."""


def curved(tagged: TaggedMesh, parts: list[Indices]) -> TaggedMesh | None:
    """Return the mesh with quadratic cells that follow the smooth surface of each part. Collective.

    A part is the cells of one material that this rank owns. The topology and the groups are shared.
    A mesh that is of second order, or has only flat faces, comes back as it is. The result is None if
    the cells are too thin to be curved.
    """
    mesh, comm = tagged.mesh, tagged.mesh.comm
    if mesh.geometry.cmaps[0].degree > 1:
        return tagged
    gathered = comm.gather([_own_surface(mesh, cells) for cells in parts])
    middles, shifts = on_root(comm, lambda: _bulges(gathered or []))
    if not len(shifts):
        return tagged
    quadratic = fem.interpolate_geometry(mesh, fem.coordinate_element(mesh.topology.cell_type, 2))
    with together(comm):
        before = _volume_factors(quadratic)
        _move_nodes(quadratic, middles, shifts)
        thinnest = (_volume_factors(quadratic) / before).min(initial=1)
    if comm.allreduce(thinnest, MPI.MIN) < _THINNEST:
        return None
    return replace(tagged, mesh=quadratic)


def _own_surface(mesh: Mesh, cells: Indices) -> Facets:
    """Return the facets that only one of these cells has. Those between ranks are among them."""
    local = np.array(basix.topology(mesh.basix_cell())[-2])
    if local.shape[1] == 4:
        local = local[:, [0, 1, 3, 2]]
    x, nodes = mesh.geometry.x[:, : mesh.geometry.dim], mesh.geometry.dofmaps[0][cells]
    facets = nodes[:, local].reshape(-1, local.shape[1])
    single = _unpaired(facets)
    return x[facets[single]], x[nodes[single // len(local)]].mean(axis=1)


def _unpaired(facets: Labels | Indices) -> Labels:
    """Return the rows whose set of nodes no other row has."""
    _, first, counts = np.unique(np.sort(facets), axis=0, return_index=True, return_counts=True)
    return first[counts == 1]


def _numbered(points: Array) -> Labels:
    """Give equal points (..., dimension) equal numbers."""
    numbers = np.unique(points.reshape(-1, points.shape[-1]), axis=0, return_inverse=True)[1]
    return numbers.reshape(points.shape[:-1])


def _bulges(gathered: list[list[Facets]]) -> tuple[Array, Array]:
    """Return the middle of each edge that is curved, and its shift, from each rank's facets of each part."""
    found = []
    for shares in zip(*gathered, strict=True):
        corners, centres = map(np.concatenate, zip(*shares, strict=True))
        outer = _unpaired(_numbered(corners))
        found.append(_heights(corners[outer], centres[outer]))
    middles, lengths, normals, heights = map(np.concatenate, zip(*found, strict=True))
    # An edge moves to its height above each of its facets, in the sense of least squares. So the rim
    # of a hole stays in the plane of the plate.
    edge, d = _numbered(middles), middles.shape[1]
    first = np.unique(edge, return_index=True)[1]
    matrices, sums = np.zeros((len(first), d, d)), np.zeros((len(first), d))
    np.add.at(matrices, edge, normals[:, None] * normals[..., None])
    np.add.at(sums, edge, heights[:, None] * normals)
    inverses = np.linalg.pinv(matrices, np.tan(_SHARPEST / 2) ** 2 / 2, hermitian=True)
    shifts = np.einsum("eij,ej->ei", inverses, sums)
    bulging = np.linalg.norm(shifts, axis=1) > _FLAT * lengths[first]
    return middles[first[bulging]], shifts[bulging]


def _heights(corners: Array, centres: Array) -> tuple[Array, Array, Array, Array]:
    """Return the middle, length and normal of each facet's edges, and the surface's height above them.

    Each end of an edge suggests a height. The smaller counts, so a flat face stays flat up to a kink.
    But an end at a true corner knows nothing of the curve, and leaves it to the other.
    """
    d = corners.shape[2]
    normals, faces = _corner_normals(corners, centres)
    ends, end_normals, end_faces = (np.roll(a, -1, axis=1) for a in (corners, normals, faces))
    chords = ends - corners
    first, second = -np.vecdot(normals, chords) / 4, np.vecdot(end_normals, chords) / 4
    smaller = np.median([first, second, 0 * first], axis=0)
    heights = np.select([faces < end_faces, faces > end_faces], [first, second], smaller)
    middles, lengths = (corners + ends) / 2, np.linalg.norm(chords, axis=2)
    directions = _unit(normals + end_normals)
    return middles.reshape(-1, d), lengths.ravel(), directions.reshape(-1, d), heights.ravel()


def _corner_normals(corners: Array, centres: Array) -> tuple[Array, Array]:
    """Return the outward normal at each corner of each facet, and how many smooth faces meet there."""
    from scipy.sparse import coo_array

    ahead, behind = (np.roll(corners, turn, axis=1) - corners for turn in (-1, 1))
    if corners.shape[2] == 2:
        weighted = ahead[..., ::-1] * [1, -1] / np.vecdot(ahead, ahead)[..., None]
    else:
        squares = np.vecdot(ahead, ahead) * np.vecdot(behind, behind)
        weighted = np.cross(ahead, behind) / squares[..., None]
    weighted *= np.sign(np.vecdot(weighted, corners - centres[:, None]))[..., None]
    weighted, vertices = weighted.reshape(-1, corners.shape[2]), _numbered(corners).ravel()
    at_vertex = coo_array((np.ones(len(vertices)), (np.arange(len(vertices)), vertices)))
    i, j = (at_vertex @ at_vertex.T).nonzero()  # All pairs of corners at one vertex.
    own = _unit(weighted)
    smooth = np.vecdot(own[i], own[j]) > np.cos(_SHARPEST)
    normals = np.zeros(weighted.shape)
    np.add.at(normals, i[smooth], weighted[j[smooth]])
    faces = np.bincount(vertices, 1 / np.bincount(i[smooth]))[vertices].round()
    return _unit(normals).reshape(corners.shape), faces.reshape(corners.shape[:2])


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _move_nodes(mesh: Mesh, middles: Array, shifts: Array) -> None:
    """Shift a quadratic mesh's nodes at these middles of edges, and blend that into faces and cells."""
    from scipy.spatial import KDTree

    x, nodes = mesh.geometry.x[:, : mesh.geometry.dim], mesh.geometry.dofmaps[0]
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    on_edges, moves = np.ravel(element.entity_dofs[1]), np.zeros(x.shape)
    edges = np.unique(nodes[:, on_edges])
    distances, nearest = KDTree(middles).query(x[edges])
    found = distances < 1e-3 * np.linalg.norm(shifts[nearest], axis=1)
    moves[edges[found]] = shifts[nearest[found]]
    for dim in range(2, mesh.topology.dim + 1):
        # Only quadrilaterals and hexahedra have such nodes.
        for own, around in zip(
            element.entity_dofs[dim], element.entity_closure_dofs[dim], strict=True
        ):
            total = moves[nodes[:, np.intersect1d(around, on_edges)]].sum(axis=1, keepdims=True)
            moves[nodes[:, own]] = total / 2 ** (dim - 1)
    x += moves


def _volume_factors(mesh: Mesh) -> Array:
    """Return the determinant of the map from the reference cell, at each node of each cell."""
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    gradients = element.tabulate(1, element.points)[1:, ..., 0]
    x = mesh.geometry.x[mesh.geometry.dofmaps[0], : mesh.geometry.dim]
    return np.linalg.det(np.einsum("jpn,cni->cpij", gradients, x))

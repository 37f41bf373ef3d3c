"""The rigid-body motions that the supports leave free, which are an error unless obstacles hold them."""

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.case.schema import Case
from hyperkrig_fem.problem import connectivity
from hyperkrig_fem.problem.contact.active_set import Contact
from hyperkrig_fem.problem.unknowns import Unknowns
from hyperkrig_fem.runtime import cells as on_cells
from hyperkrig_fem.runtime.arrays import Array, Labels, Mask, point, rigid_modes

_FREE = 1e-13
"""An eigenvalue of a Gram matrix below this share of the largest one counts as zero."""


def free_motions(case: Case, unknowns: Unknowns, fixed: Mask, contact: Contact) -> Array:
    """Return the free motions, (motions, owned, dimension), or raise if no obstacle stops one. Collective.

    A body is a piece of the mesh whose cells are joined by faces. Bodies that share only nodes form a
    cluster, in which they can turn about those hinges. The free motions of a cluster are the null space
    of the Gram matrix of its supports and hinges, on the rigid-body modes of its bodies.
    """
    mesh, comm, owned = unknowns.mesh, unknowns.mesh.comm, unknowns.owned
    cells = on_cells.owned_cells(mesh)
    count, piece = connectivity.pieces(mesh, cells)
    nodes = unknowns.V.dofmap.list[cells]
    body = np.full(len(unknowns.nodes), -1)
    body[nodes] = piece[:, None]
    body = connectivity.of_owner(unknowns.V.dofmap.index_map, body)
    cell, corner = np.nonzero(body[nodes] != piece[:, None])
    hinge = nodes[cell, corner]
    hinges = np.column_stack([piece[cell], body[hinge], unknowns.nodes[hinge]])
    hinges = np.unique(np.concatenate(comm.allgather(hinges)), axis=0)
    joined = hinges[:, :2].astype(np.int64)

    box = np.full((count, 2, unknowns.dimension), -np.inf)
    ends = unknowns.nodes[nodes]
    np.maximum.at(box, piece, np.stack([-ends.min(axis=1), ends.max(axis=1)], axis=1))
    box = comm.allreduce(box, np.maximum) * [[-1], [1]]
    centres, sizes = box.mean(axis=1), np.linalg.norm(box[:, 1] - box[:, 0], axis=1)

    def modes(x: Array, of: Labels) -> Array:
        """Return the rigid-body modes of the bodies `of` at the points x, (points, dimension, modes)."""
        every = np.moveaxis(rigid_modes((x - centres[of]) / sizes[of, None]), 0, -1)
        return every[..., 1:2] if case.kind == "axisymmetric" else every

    def gram(at: Labels, directions: Array) -> Array:
        """Return each body's Gram matrix for holding these nodes in these directions."""
        rows = np.einsum("ni,nim->nm", directions, modes(unknowns.nodes[at], body[at]))
        total = np.zeros((count, rows.shape[1], rows.shape[1]))
        np.add.at(total, body[at], rows[:, None] * rows[..., None])
        return comm.allreduce(total)

    node, axis = np.nonzero(fixed[:owned])
    held, touched = (
        gram(node, np.eye(unknowns.dimension)[axis]),
        gram(contact.node, contact.directions),
    )
    found, width = [np.empty((0, owned, unknowns.dimension))], held.shape[1]
    clusters, cluster = connectivity.components(count, *joined.T)
    for number in range(clusters):
        members = np.flatnonzero(cluster == number)
        slot, every = np.searchsorted(members, range(count)), np.arange(len(members))
        matrix = np.zeros((len(members), width, len(members), width))
        matrix[every, :, every] = held[members]
        for pair, x in zip(joined, hinges[:, 2:], strict=True):
            if cluster[pair[0]] == number:
                gap = modes(np.array([x, x]), pair) * [[[1]], [[-1]]]
                for a, b in np.ndindex(2, 2):
                    matrix[slot[pair[a]], :, slot[pair[b]]] += gap[a].T @ gap[b]
        free = null_space(matrix.reshape(len(members) * width, -1))
        matrix[every, :, every] += touched[members]
        if len(loose := null_space(matrix.reshape(len(members) * width, -1))):
            shares = (loose**2).sum(axis=0).reshape(-1, width)
            worst = int(shares.sum(axis=1).argmax())
            which = f"the body from {' to '.join(map(point, box[members[worst]]))}, one of {count},"
            raise hk.InputError(
                f"{case.path}: {which if count > 1 else 'the body'} "
                f"{_freedom(case, shares[worst], count > 1, len(members) > 1)}"
            )
        if len(free):
            inside = (cluster[body[:owned]] == number)[:, None]
            amounts = free.reshape(len(free), -1, width)[
                :, np.minimum(slot, every[-1])[body[:owned]]
            ]
            shapes = modes(unknowns.nodes[:owned], body[:owned])
            found.append(inside * np.einsum("nim,fnm->fni", shapes, amounts))
    return np.concatenate(found)


def null_space(gram: Array) -> Array:
    """Return a basis of a Gram matrix's null space, as the rows of a matrix."""
    values, vectors = np.linalg.eigh(gram)
    return vectors.T[values <= _FREE * max(values.max(initial=0), 1)]


def _freedom(case: Case, shares: Array, several: bool, hinged: bool) -> str:
    """Describe a body's free motion and its remedy, from the share of each mode that is free."""
    axes = "y" if case.kind == "axisymmetric" else "xyz"[: case.dimension]
    sliding = [axis for axis, share in zip(axes, shares, strict=False) if share > 1 - 1e-6]
    motion = f"slide along {sliding[0]}" if sliding else "turn"
    if not sliding and shares[len(axes) :].sum() < 1e-6:
        motion = "slide"
    if several and shares.min() > 1 - 1e-6:
        return (
            "is held by nothing. Add a [[fix]] on it; or, if it should be joined to another, "
            "merge their nodes in the mesh."
        )
    joint = " It touches the rest only at corners or edges." if hinged else ""
    friction = " An obstacle has no friction." if case.obstacles else ""
    return f"is free to {motion}.{joint}{friction} Add a [[fix]] that stops it."

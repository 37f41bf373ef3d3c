"""Resolving a file's group to the entities of a material, a load or a support, on one rank.

A set is used in full or refused, unless `group_notes` has said what it lacks. docs/meshes.md has
the rules.
"""

from collections.abc import Iterator
from typing import Literal

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.meshing.body import Body, split_quads
from hyperkrig_fem.meshing.elements import Group, Members
from hyperkrig_fem.meshing.shapes import number_node_sets, shape_of
from hyperkrig_fem.runtime.arrays import Labels, Mask, point

type Use = Literal["cells", "load", "support"]
"""What a group is used for: a material's cells, the faces of a load, or a support."""
type CornersByDimension = dict[int, Labels]
"""For each dimension, the corner nodes (entities, corners) of the selected entities."""

_NOUNS = ("points", "edges", "faces", "cells")


def select(body: Body, name: str, group: Group, use: Use) -> CornersByDimension:
    """Return the entities that a group means for this use.

    The message of a refusal continues "the group 'name' …".
    """
    members = _members_for(body, group, use)
    if members is None:
        return {}
    if members.flaw:
        raise hk.InputError(members.flaw)
    nodes = members.nodes
    if use == "support" and members.whole:
        return {dim: _matching_entities(body, members, dim, use) for dim in sorted(members.dims)}
    if use != "cells" and members.dims - {body.tdim} == {0}:
        nodes = np.concatenate([rows.ravel() for kind, rows in members.parts if kind == "vertex"])
        if nodes.min() < 0 or not body.used[nodes].all():
            raise hk.InputError(
                "has points that are not nodes of the body. Embed them in its mesh."
            )
    if len(nodes):
        return (_covered_faces if use == "load" else _spanned_entities)(body, _on_body(body, nodes))
    if use == "support":
        dims = sorted(members.dims - {body.tdim}) or [body.tdim]
        # Each dimension has numbers of its own, so one number is not one group.
        dims = dims[-1:] if name.isdecimal() else dims
    else:
        dims = [body.tdim - 1 if use == "load" else body.tdim]
    return {dim: _matching_entities(body, members, dim, use) for dim in dims if dim in members.dims}


def group_notes(body: Body, groups: dict[str, Group]) -> Iterator[str]:
    """Yield a note on each group that will be used only in part, or that means several things."""
    for name, group in groups.items():
        node_set = group.nodes
        if node_set and 0 < (off := np.sum(~body.used[node_set.nodes])) < len(node_set.nodes):
            yield f"The set {name!r} is used without its {off} node(s) that are not on the body."
        # A name with "=" is a value of an array, which the user need not have meant as a set.
        second_order_set = body.order == 2 and "=" not in name
        if node_set and second_order_set and _lacks_mid_side_nodes(body, node_set):
            yield f"The set {name!r} has no mid-side nodes, so a support on it holds only corners."
        if node_set and group.surface and not _same_vertices(body, node_set, group.surface):
            yield (
                f"{name!r} is both a node set and a surface, and they differ. A support takes the "
                "node set, and a load the surface."
            )
        dims = group.elements.dims if group.elements and not group.elements.whole else set()
        if name.isdecimal() and len(lower := dims - {body.tdim}) > 1:
            nouns = " and ".join(_NOUNS[dim] for dim in sorted(lower))
            yield f"The number {name} marks {nouns}. A support takes the {_NOUNS[max(lower)]}."
        elif not name.isdecimal() and "=" not in name and len(dims) > 1 and body.tdim in dims:
            yield f"{name!r} has cells and also faces, edges or points. A support takes the latter."


def _members_for(body: Body, group: Group, use: Use) -> Members | None:
    """Return the one of a group's element set, node set and surface that suits this use."""
    elements, nodes, surface = group.elements, group.nodes, group.surface
    if use == "cells":
        return elements
    if use == "load":
        faces = elements if elements and body.tdim - 1 in elements.dims else None
        return surface or faces or nodes or elements
    if nodes and not nodes.flaw:
        # Faces or cells with just these nodes also say what lies between the nodes.
        for other in (surface, elements):
            usable = other and len(other.dims) == 1 and not other.flaw
            if other and usable and _same_vertices(body, nodes, other):
                return other
    return nodes or surface or elements


def _same_vertices(body: Body, nodes: Members, other: Members) -> bool:
    """Return whether two sets contain the same vertices of the body."""
    vertices = body.entities(0)[0]
    one, two = (np.intersect1d(members.corners(), vertices) for members in (nodes, other))
    return np.array_equal(one, two)


def _lacks_mid_side_nodes(body: Body, members: Members) -> bool:
    """Return whether a node set holds only vertices, and among them all those of some boundary face."""
    corners = body.boundary[:, : body.corners(body.tdim - 1)]
    if not np.isin(members.nodes, body.entities(0)[0]).all():
        return False
    return bool(np.isin(corners, members.nodes).all(axis=1).any())


def _matching_entities(body: Body, members: Members, dim: int, use: Use) -> Labels:
    """Return the corners of the body's entities that are a set's elements of dimension `dim`.

    Elements that are not entities of the body are refused, and so are interior faces under a load.
    """
    entities, cells = body.entities(dim)
    width, rows = body.corners(dim), []
    for kind, nodes in members.parts:
        if body.quads_split and kind == "quad":
            rows.append(split_quads(nodes))
        elif shape_of(kind)[1:] == (dim, width):
            rows.append(nodes[:, :width])
        elif shape_of(kind)[1] == dim:
            raise hk.InputError(f"has {kind} elements, which do not fit the body's cells.")
    wanted = np.concatenate(rows)
    if wanted.min() < 0 or wanted.max() >= body.given:
        raise hk.InputError("refers to a node that the mesh does not have.")
    numbers, first = number_node_sets(np.concatenate([entities[:, :width], wanted]))
    found = first[numbers[len(entities) :]]
    if len(lost := wanted[found >= len(entities)]):
        raise hk.InputError(
            f"has {len(lost)} element(s) that are not {_NOUNS[dim]} of the body's cells, as at "
            f"{point(body.points[lost[0]].mean(axis=0))}. Take them out, or mesh them with the body."
        )
    found = np.unique(found)
    if use == "load" and len(inside := entities[found[cells[found] > 1]]):
        lack = "no boundary faces to load: it has " if len(inside) == len(found) else ""
        raise hk.InputError(
            f"has {lack}{len(inside)} face(s) inside the body, as at "
            f"{point(body.points[inside[0]].mean(axis=0))}. A load acts only on the boundary."
        )
    return entities[found, :width]


def _on_body(body: Body, nodes: Labels) -> Mask:
    """Return a mask of the points that are among these nodes and on the body. There must be some."""
    chosen = np.zeros(len(body.points), dtype=bool)
    chosen[nodes] = True
    if not (chosen & body.used).any():
        raise hk.InputError(
            "has no node of the body, only a reference point or other spare nodes. Couplings are "
            "not read: name the faces or nodes of the body itself."
        )
    return chosen & body.used


def _within(body: Body, chosen: Mask, entities: Labels) -> Mask:
    """Mark the entities whose nodes are all chosen, apart from those added to complete the cells."""
    return np.all(chosen[entities] | (entities >= body.given), axis=1)


def _covered_faces(body: Body, chosen: Mask) -> CornersByDimension:
    """Return the boundary faces that a node set covers. A set of only vertices needs only their corners."""
    width = body.corners(body.tdim - 1)
    corners_only = chosen.sum() == chosen[body.entities(0)[0]].sum()
    needed = body.boundary[:, :width] if corners_only else body.boundary
    faces = body.boundary[_within(body, chosen, needed)]
    if len(faces):
        _require_all(body, chosen, [faces], "that are on no boundary face that it covers")
    return {body.tdim - 1: faces[:, :width]}


def _spanned_entities(body: Body, chosen: Mask) -> CornersByDimension:
    """Return a node set's vertices, and the edges, faces and cells that it spans, for a support."""
    outer = np.zeros_like(chosen)
    outer[body.boundary] = True
    held = {}
    for dim in range(body.tdim + 1):
        entities = body.entities(dim)[0]
        entities = entities[_within(body, chosen, entities)]
        if dim and body.order == 1 and not chosen[body.used].all():
            # Without mid-side nodes to tell, a chord between nodes of the boundary is not meant.
            entities = entities[~outer[entities].all(axis=1) | _on_boundary(body, entities, dim)]
        held[dim] = entities
    reason = "in the middle of edges or faces whose corners it lacks"
    _require_all(body, chosen, list(held.values()), reason)
    return {dim: entities[:, : body.corners(dim)] for dim, entities in held.items()}


def _on_boundary(body: Body, entities: Labels, dim: int) -> Mask:
    """Mark the entities of dimension `dim` that lie on the boundary of a first-order mesh."""
    if dim == body.tdim:
        return np.zeros(len(entities), dtype=bool)
    outer = body.boundary
    if dim < body.tdim - 1:
        edges = [0, 1, 1, 2, 2, 0] if outer.shape[1] == 3 else [0, 1, 1, 3, 3, 2, 2, 0]
        outer = outer[:, edges].reshape(-1, 2)
    numbers, first = number_node_sets(np.concatenate([outer, entities]))
    return first[numbers[len(outer) :]] < len(outer)


def _require_all(body: Body, chosen: Mask, entities: list[Labels], reason: str) -> None:
    """Refuse a node set if any of its nodes is in none of these entities. `reason` describes such nodes."""
    rest = chosen.copy()
    for nodes in entities:
        rest[nodes] = False
    if rest.any():
        raise hk.InputError(
            f"has {rest.sum()} node(s) {reason}, as at {point(body.points[rest][0])}. "
            "Make it a set of whole faces, or use a surface or [regions]."
        )

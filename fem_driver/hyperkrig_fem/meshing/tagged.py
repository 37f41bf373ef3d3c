"""A distributed mesh with its named and numbered groups."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import mesh as meshes
from dolfinx.mesh import Mesh

import hyperkrig as hk
from hyperkrig_fem.case.formulas import Formula
from hyperkrig_fem.case.section import suggestion
from hyperkrig_fem.meshing.selection import Use
from hyperkrig_fem.runtime.arrays import Array, Indices, Mask

type Entities = list[tuple[int, Indices]]
"""This rank's entities, with their dimensions."""
type Finder = Callable[[Use], Entities]
"""A function that gives a group's entities for a use. It is collective, so it runs only when needed.

It must not refer to its `TaggedMesh`. That cycle would keep the mesh's MPI communicators after a job."""


@dataclass
class TaggedMesh:
    """A distributed mesh with its groups. All methods are collective.

    An argument `where` is the place in the case file that names the group, for error messages.
    """

    mesh: Mesh
    groups: dict[str, Finder] = field(default_factory=dict)
    """The groups by name, or by number as text."""
    notes: list[str] = field(default_factory=list)
    """What was left out or assumed, a line each, for the job to print."""
    files: list[Path] = field(default_factory=list)
    """Every file that the mesh was read from, in a fixed order."""

    def __post_init__(self) -> None:
        for dim in range(self.tdim + 1):
            self.mesh.topology.create_connectivity(dim, self.tdim)
            self.mesh.topology.create_connectivity(dim, 0)

    @property
    def tdim(self) -> int:
        return self.mesh.topology.dim

    @cached_property
    def bounds(self) -> Array:
        """The least and the greatest coordinates, (2, 3)."""
        x = self.mesh.geometry.x
        corners = np.array([-x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf)])
        self.mesh.comm.Allreduce(MPI.IN_PLACE, corners, MPI.MAX)
        return corners * [[-1], [1]]

    @property
    def size(self) -> float:
        """The diagonal of the mesh's bounding box."""
        return float(np.linalg.norm(self.bounds[1] - self.bounds[0]))

    def add_region(self, name: str, condition: Formula) -> None:
        """Add a group: the cells whose midpoint, and boundary entities whose vertices, meet a condition."""
        tolerance, mesh = 1e-7 * self.size, self.mesh

        def holds(x: Array) -> Mask:
            return condition.holds(x, tolerance)

        def find(dim: int) -> Indices:
            if dim < mesh.topology.dim:
                return meshes.locate_entities_boundary(mesh, dim, holds)
            every = _all(mesh, dim)
            return every[holds(meshes.compute_midpoints(mesh, dim, every).T)]

        self.groups[name] = self.first_of(find)

    def first_of(self, find: Callable[[int], Indices]) -> Finder:
        """Return a group of the entities `find(dim)`, in the first dimension that suits a use and has any.

        A support tries facets, then edges and vertices, and cells last.
        """
        top, mesh = self.tdim, self.mesh
        dims = {"cells": [top], "load": [top - 1], "support": [*range(top - 1, -1, -1), top]}

        def finder(use: Use) -> Entities:
            for dim in dims[use]:
                if mesh.comm.allreduce(len(entities := find(dim))):
                    return [(dim, entities)]
            return []

        return finder

    def cells(self, group: str | int | None, where: str) -> Indices:
        """Return this rank's cells in a group, ghosts included; or all of them for None."""
        if group is None:
            return _all(self.mesh, self.tdim)
        return self._find(group, where, "cells", "cells")[0][1]

    def facets(self, group: str | int, where: str) -> Indices:
        """Return the boundary facets of a group that this rank owns. Interior facets are refused."""
        facets = self._find(group, where, "load", "boundary faces to load")[0][1]
        owned = facets[facets < self.mesh.topology.index_map(self.tdim - 1).size_local]
        outer = np.intersect1d(owned, meshes.exterior_facet_indices(self.mesh.topology))
        if self.mesh.comm.allreduce(len(owned) - len(outer)):
            raise hk.InputError(
                f"{where}: the group {group!r} has faces inside the body. "
                "A load acts only on the boundary."
            )
        return outer

    def closure(self, group: str | int, where: str) -> Entities:
        """Return the entities that a support on this group holds, with their dimensions."""
        return self._find(group, where, "support", "parts")

    def _find(self, group: str | int, where: str, use: Use, noun: str) -> Entities:
        """Look up a group in any letter case, and return its entities. `noun` is what an empty one lacks."""
        matches = [key for key in self.groups if key.casefold() == str(group).casefold()]
        finder = self.groups.get(matches[0] if len(matches) == 1 else str(group))
        if finder is None:
            names = sorted(self.groups, key=lambda key: (key.isdecimal(), len(key), key))
            known = ", ".join(names[:40])
            raise hk.InputError(
                f"{where} names the unknown group {group!r}.{suggestion(group, self.groups)} "
                f"The mesh has {known or 'no groups'}. [regions] defines more by coordinates."
            )
        try:
            found = finder(use)
        except hk.InputError as error:
            raise hk.InputError(f"{where}: the group {group!r} {error}") from None
        if not found:
            raise hk.InputError(f"{where}: the group {group!r} has no {noun}.")
        return [(dim, np.unique(entities).astype(np.int32)) for dim, entities in found]


def _all(mesh: Mesh, dim: int) -> Indices:
    """Return all of this rank's entities of a dimension, ghosts included."""
    index_map = mesh.topology.index_map(dim)
    return np.arange(index_map.size_local + index_map.num_ghosts, dtype=np.int32)

"""The opening of the log: where each support, load and obstacle acts, so that a wrong set shows."""

import numpy as np
from dolfinx import fem

from hyperkrig_fem.case.schema import LoadEntry, ObstacleEntry
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime import cells as on_cells
from hyperkrig_fem.runtime.arrays import Indices, Labels, point


def inventory(structure: Structure) -> list[str]:
    """Return the lines for the log. Collective."""
    case, comm, lines = structure.case, structure.comm, list(structure.tagged.notes)
    for fix, nodes in zip(case.supports, structure.supports.nodes, strict=True):
        held = ", ".join("xyz"[c] for c in fix.values)
        count = comm.allreduce(len(nodes))
        lines.append(f"{_title(fix)} holds {held} of {count:,} nodes, {_extent(structure, nodes)}")
    for load, entities in zip(case.forces, structure.loads.entities, strict=True):
        lines.append(
            f"{_title(load)} acts on {_size(structure, entities, load.kind != 'body_force')}"
        )
    for obstacle in structure.contact.obstacles:
        entry, gap = obstacle.entry, obstacle.clearance
        shape = entry.shape
        if (
            shape == "sphere"
            and case.dimension == 2
            and (case.kind != "axisymmetric" or entry.at[0])
        ):
            shape = "ring" if case.kind == "axisymmetric" else "cylinder along z"
        start = (
            f"starts {abs(gap):.4g} away"
            if gap >= 0
            else f"overlaps them by {-gap:.4g}, which the first leg of the load removes"
        )
        lines.append(
            f"{_title(entry)}, a {shape}, may touch {_size(structure, obstacle.facets, True)}; it {start}"
        )
    lines += (
        f"The incompressible body at {enclosure.place} is enclosed by supports, so its pressure is "
        "free up to a constant. The mean pressure is fixed at zero."
        for enclosure in structure.enclosures
    )
    return [f"  {line}" for line in lines]


def _title(entry: LoadEntry | ObstacleEntry) -> str:
    return entry.table if entry.on is None else f"{entry.table} on {entry.on!r}"


def _size(structure: Structure, entities: Indices, faces: bool) -> str:
    """Describe some faces or cells by their number, their area or volume, and their extent."""
    unknowns, comm = structure.unknowns, structure.comm
    if not faces:
        entities = np.intersect1d(entities, on_cells.owned_cells(unknowns.mesh)).astype(np.int32)
    over = unknowns.measure("ds" if faces else "dx", entities, 4)
    size = comm.allreduce(fem.assemble_scalar(fem.form(unknowns.weight * over)))
    nodes = (
        fem.locate_dofs_topological(unknowns.V, unknowns.dimension - 1, entities)
        if faces
        else unknowns.V.dofmap.list[entities].ravel()
    )
    kind = "faces with an area" if faces else "cells with a volume"
    return f"{comm.allreduce(len(entities)):,} {kind} of {size:.6g}, {_extent(structure, nodes)}"


def _extent(structure: Structure, nodes: Indices | Labels) -> str:
    x = structure.unknowns.nodes[nodes]
    ends = np.array([-x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf)])
    low, high = structure.comm.allreduce(ends, np.maximum) * [[-1], [1]]
    return f"from {point(low)} to {point(high)}"

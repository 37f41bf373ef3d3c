"""The peaks of stress, stretch and contact pressure, and whether the cells resolve them.

Neighbouring cells give a node different stresses. Where the true stress is smooth, that scatter
vanishes as the mesh is refined. At a singular corner it stays a fixed share of the peak.
"""

from mpi4py import MPI

import numpy as np
from dolfinx import fem
from dolfinx import mesh as meshes

from hyperkrig_fem.analysis.record import Peak
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array, Mask
from hyperkrig_fem.runtime.vectors import marked

_SCATTER = 0.05
"""The largest scatter in the cells round a resolved peak, as a share of the peak."""
_SCATTER_AT_CLAMP = 1e-3
"""The same at the edge of a clamp. Only a uniform stress is finite there, and the singularity can be so
weak that it scatters little."""
_PRESSURE_DROP = 0.1
"""The largest fall of a resolved contact pressure within a cell of its peak. Hertz's pressure meets it
with a little over two cells across the radius of contact."""
_UNSTRAINED = 1e-11
"""Below this strain a body is at rest or has only moved rigidly, so its scatter is rounding."""


class Peaks:
    """Finds the largest values of fields at this rank's nodes and ghosts. Every method is collective."""

    def __init__(self, structure: Structure) -> None:
        self._structure, self._unknowns = structure, structure.unknowns
        self._clamp_edges = _clamp_edges(structure)
        V = structure.unknowns.V
        self._surfaces = [marked(V, obstacle.nodes) for obstacle in structure.contact.obstacles]

    def of_stress_and_stretch(
        self, fields: dict[str, Array], scatter: dict[str, Array], load_factor: float
    ) -> tuple[Peak, Peak]:
        """Return the peaks of the von Mises stress and of the stretch, from `NodalFields.fields`."""
        peaks, uniform = [], self._largest(scatter["stretch"]) < _UNSTRAINED
        for name, at_rest in (("equivalent_stress", 0), ("stretch", 1)):
            peak, around = self._find(fields[name], load_factor)
            limit = _SCATTER_AT_CLAMP if self._largest(self._clamp_edges[around]) else _SCATTER
            largest = self._largest(scatter[name][around])
            peak["resolved"] = uniform or largest <= limit * abs(peak["value"] - at_rest)
            peaks.append(peak)
        return peaks[0], peaks[1]

    def of_pressure(self, obstacle: int, pressure: Array, load_factor: float) -> Peak:
        """Return the peak of one obstacle's contact pressure."""
        peak, around = self._find(pressure, load_factor)
        drop = self._largest(peak["value"] - pressure[around & self._surfaces[obstacle]])
        peak["resolved"] = drop <= _PRESSURE_DROP * peak["value"]
        return peak

    def _find(self, values: Array, load_factor: float) -> tuple[Peak, Mask]:
        """Return the largest value with its undeformed place, and the nodes of the cells that share it."""
        unknowns, comm = self._unknowns, self._structure.comm
        own, best = values[: unknowns.owned], (-np.inf, list[float](), comm.rank)
        if len(own):
            best = float(own.max()), unknowns.nodes[own.argmax()].round(13).tolist(), comm.rank
        value, at, rank = comm.allreduce(best, MPI.MAX)
        node = marked(unknowns.V, np.array([own.argmax()] if rank == comm.rank else [], dtype=int))
        cells = unknowns.V.dofmap.list
        around = np.zeros(len(node), dtype=bool)
        around[cells[node[cells].any(axis=1)]] = True
        return {"value": value, "at": at, "load_factor": load_factor}, around

    def _largest(self, values: Array | Mask) -> float:
        return self._structure.comm.allreduce(float(values.max(initial=0)), MPI.MAX)


def _clamp_edges(structure: Structure) -> Mask:
    """Return the clamped nodes that share a boundary facet with a free one. Collective."""
    V, supports = structure.unknowns.V, structure.supports
    topology, d = V.mesh.topology, structure.case.dimension
    outer = meshes.exterior_facet_indices(topology)
    pairs = fem.compute_integration_domains(fem.IntegralType.exterior_facet, topology, outer)
    cells, sides = pairs.reshape(-1, 2).T
    on_side = np.array(V.element.basix_element.entity_closure_dofs[d - 1])
    nodes = V.dofmap.list[cells[:, None], on_side[sides]]
    partly_free = (~supports.fixed.any(axis=1))[nodes].any(axis=1)
    return marked(V, nodes[partly_free]) & supports.clamped

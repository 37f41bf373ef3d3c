"""Probes: the displacement at given points."""

from functools import partial

from mpi4py import MPI

import numpy as np
from dolfinx.mesh import Mesh

import hyperkrig as hk
from hyperkrig_fem.case.schema import ProbeEntry
from hyperkrig_fem.problem.contributions import Quantity
from hyperkrig_fem.problem.unknowns import Unknowns
from hyperkrig_fem.runtime import cells as on_cells
from hyperkrig_fem.runtime.arrays import Array, Labels, point
from hyperkrig_fem.runtime.vectors import summed

_SLACK = 0.05
"""How far outside a cell, in its own size, a probe may be. A mesh only approximates a curve."""


class Probes:
    """The probes of a case, each as the weights of its cell's nodes. All methods are collective.

    Probes that were `checked` on straight cells may lie further outside the same cells once curved.
    """

    def __init__(self, probes: list[ProbeEntry], unknowns: Unknowns, checked: bool = False) -> None:
        self._unknowns, mesh, V = unknowns, unknowns.mesh, unknowns.V
        self._weights: dict[str, tuple[Labels, Array]] = {}
        cells = on_cells.owned_cells(mesh)
        nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][cells], : mesh.geometry.dim]
        for probe in probes:
            excess, cell, reference = _closest(mesh, nodes, np.array(probe.at, dtype=float))
            excess, rank = mesh.comm.allreduce((excess, mesh.comm.rank), MPI.MINLOC)
            if excess > (1 if checked else _SLACK):
                raise hk.InputError(
                    f"{probe.where}: {probe.name!r} at {point(probe.at)} is outside the mesh."
                )
            weights = np.zeros(len(unknowns.nodes))
            if rank == mesh.comm.rank:
                weights[V.dofmap.list[cell]] = V.element.basix_element.tabulate(
                    0, reference
                ).ravel()
            weights = summed(V, weights)[: unknowns.owned]
            self._weights[probe.name] = np.flatnonzero(weights), weights[weights != 0]

    def at(self, name: str, x: Array) -> Array:
        """Return the displacement of a probe, from a vector of the unknowns."""
        nodes, weights = self._weights[name]
        return self._unknowns.mesh.comm.allreduce(weights @ self._unknowns.nodal(x)[nodes])

    def quantities(self) -> list[Quantity]:
        """Return each probe's displacement."""
        d = self._unknowns.dimension

        def value(name: str, _: Array) -> Array:
            return self.at(name, self._unknowns.get())

        def gradient(name: str, c: int) -> Array:
            return self.gradient(name, np.eye(d)[c])

        return [
            Quantity("probes", name, d, partial(value, name), gradient=partial(gradient, name))
            for name in self._weights
        ]

    def gradient(self, name: str, direction: Array) -> Array:
        """Return the gradient, by the unknowns, of a probe's displacement along a direction."""
        (nodes, weights), gradient = self._weights[name], np.zeros(self._unknowns.size)
        self._unknowns.nodal(gradient)[nodes] = np.outer(weights, direction)
        return gradient


def _closest(mesh: Mesh, nodes: Array, x: Array) -> tuple[float, int, Array]:
    """Return how far x is outside this rank's nearest cell, that cell, and x in its coordinates."""
    low, high = nodes.min(axis=1), nodes.max(axis=1)
    margin = 0.25 * (high - low).max(axis=1, keepdims=True)
    best = (np.inf, 0, x[None])
    for cell in np.flatnonzero(((low - margin <= x) & (x <= high + margin)).all(axis=1)):
        try:
            X = mesh.geometry.cmaps[0].pull_back(x[None], nodes[cell])
        except RuntimeError:  # The inverse map of a distorted cell need not exist outside it.
            continue
        excess = max(-X.min(), (X.sum() if mesh.ufl_cell().is_simplex else X.max()) - 1)
        if excess < best[0]:
            best = (float(excess), int(cell), X)
    return best

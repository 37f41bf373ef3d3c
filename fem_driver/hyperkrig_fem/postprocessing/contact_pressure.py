"""Contact pressures at the nodes."""

from functools import cached_property

from petsc4py import PETSc

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc

from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.vectors import assembled, summed


class ContactPressures:
    """Recovers contact pressures at this rank's nodes and ghosts. Every method is collective."""

    def __init__(self, structure: Structure) -> None:
        self._structure, self._unknowns = structure, structure.unknowns

    def at_nodes(self) -> list[Array]:
        """Return each obstacle's contact pressure, as a force for each unit of deformed area.

        The nodal forces of quadratic faces alternate, so each corner takes the force and the area
        that a linear shape function gives it.
        """
        contact, found = self._structure.contact, []
        for i, (linear, spread, area) in enumerate(self._contact_forms):
            forces, corners = spread.createVecLeft(), spread.createVecRight()
            own = contact.obstacle == i
            self._unknowns.nodal(forces.array)[contact.node[own], 0] = contact.normal_forces[own]
            spread.multTranspose(forces, corners)
            areas = assembled(linear, [area])
            corners.array[:] = np.divide(corners.array, areas, out=0 * areas, where=areas > 0)
            spread.mult(corners, forces)
            pressure, nodes = np.zeros(len(self._unknowns.nodes)), contact.node[own]
            pressure[nodes] = self._unknowns.nodal(forces.array)[nodes, 0]
            found.append(summed(self._unknowns.V, pressure))
        return found

    def destroy(self) -> None:
        for _, spread, _ in vars(self).pop("_contact_forms", []):
            spread.destroy()

    @cached_property
    def _contact_forms(self) -> list[tuple[fem.FunctionSpace, PETSc.Mat, fem.Form]]:
        """For each obstacle: the linear space, its interpolation to u's, and the form of its areas."""
        unknowns, obstacles = self._unknowns, self._structure.contact.obstacles
        if not obstacles:
            return []
        linear = fem.functionspace(unknowns.mesh, ("Lagrange", 1, (unknowns.dimension,)))
        spread = petsc.interpolation_matrix(linear, unknowns.V)
        spread.assemble()
        normal = unknowns.cofactor_normal()
        area = ufl.TestFunction(linear)[0] * ufl.sqrt(ufl.dot(normal, normal)) * unknowns.weight
        measures = (unknowns.measure("ds", o.facets, 4) for o in obstacles)
        return [(linear, spread, fem.form(area * ds)) for ds in measures]

"""The fields of a job's current state, from no more of the job than they need."""

import numpy as np
from dolfinx import fem

import hyperkrig as hk
from hyperkrig_fem.case.section import suggestion
from hyperkrig_fem.material import fields
from hyperkrig_fem.postprocessing.nodal import NodalFields
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.cells import owned_cells
from hyperkrig_fem.runtime.collective import together


class SolutionFields:
    """Evaluates the materials' fields at the displacement `u`. Every method is collective.

    It holds no solver, matrix or form, so a result can keep it after the job has ended.
    """

    def __init__(self, structure: Structure) -> None:
        self.u: fem.Function = structure.unknowns.u
        self._points = [region.points for region in structure.regions]
        self._compliances = [
            r.constraint.compliance if r.constraint else 0 for r in structure.regions
        ]
        self.nodal = NodalFields(structure.unknowns.V, self._points)

    def label(self, name: str) -> str:
        """Return the name under which to show a cell field; see `fields.label`."""
        return fields.label(self._points, name)

    def in_cells(self, name: str) -> Array:
        """Return one of a material's fields for all materials, in the cells that this rank owns."""
        if name not in fields.FIELDS:
            raise unknown_field(name, list(fields.FIELDS))
        mesh, found = self.u.function_space.mesh, []
        with together(mesh.comm):
            for points, compliance in zip(self._points, self._compliances, strict=True):
                found.append(own := np.array(fields.FIELDS[name](points), dtype=float))
                if name == "energy" and compliance:  # The pressure stores p² / 2κ.
                    for part in points.batches():
                        own[part] += compliance * points.mean(points.pressure(part) ** 2) / 2
        values = np.zeros((len(owned_cells(mesh)), *found[0].shape[1:]))
        for points, own in zip(self._points, found, strict=True):
            values[points.cells] = own
        return values


def unknown_field(name: str, names: list[str]) -> hk.InputError:
    return hk.InputError(
        f"There is no field {name!r}.{suggestion(name, names)} The fields are {', '.join(names)}."
    )

"""The time series for ParaView.

Each step has files of its own, and an index lists the finished ones. So a job that is killed
while it writes loses no earlier step.
"""

import shutil
from pathlib import Path

import numpy as np
from dolfinx import fem, io

import hyperkrig as hk
from hyperkrig_fem.material import fields
from hyperkrig_fem.output import folder
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime import cells as on_cells
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.collective import on_root, together


def cell_values(structure: Structure, names: list[str]) -> dict[str, Array]:
    """Fields of all the materials, for the cells that this rank owns. Collective."""
    count = len(on_cells.owned_cells(structure.unknowns.mesh))
    values = {name: np.zeros((count, 3, 3) if name == "cauchy" else count) for name in names}
    for region in structure.regions:
        points = region.material.points
        with together(structure.comm):
            for name in names:
                values[name][region.cells] = fields.FIELDS[name](points)
            for part in points.parts() if region.compliance and "energy" in names else ():
                stored = region.compliance * points.mean(points.pressure(part) ** 2) / 2
                values["energy"][region.cells[part]] += stored
    return values


def write_step(
    structure: Structure, number: int, time: float, nodal: dict[str, Array], outside: Array
) -> None:
    """Collective."""
    mesh, target = structure.unknowns.mesh, structure.case.folder / folder.STEPS / f"{number:05}"
    names = ["cauchy", "von_mises", "J", "uncertainty"]
    if all(region.material.points.model.has_energy for region in structure.regions):
        names.append("energy")
    values = cell_values(structure, names) | {"outside": outside}
    functions = [
        on_cells.cell_function(mesh, name, on_cells.owned_cells(mesh), v)
        for name, v in values.items()
    ]
    at_nodes = [_node_function(structure.unknowns.V, name, v) for name, v in nodal.items()]
    on_root(mesh.comm, lambda: _empty(target))
    with io.VTKFile(mesh.comm, target / "step.pvd", "w") as file:
        file.write_function([structure.unknowns.u, *at_nodes, *functions], time)
    mesh.comm.Barrier()


def _node_function(V: fem.FunctionSpace, name: str, values: Array) -> fem.Function:
    W = fem.functionspace(V.mesh, ("Lagrange", V.ufl_element().degree, values.shape[1:]))
    function = fem.Function(W, name=name)
    function.x.array.reshape(values.shape)[W.dofmap.list] = values[V.dofmap.list]
    return function


def _empty(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    path.mkdir(parents=True)


def write_index(path: Path, times: list[float]) -> None:
    entries = "".join(
        f'    <DataSet timestep="{time!r}" part="0" file="{name}"/>\n'
        for number, time in enumerate(times)
        if (path.parent / (name := f"{folder.STEPS}/{number:05}/step000000.pvtu")).exists()
    )
    with hk.write_atomically(path) as file:
        file.write(
            '<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0">\n'
            f"  <Collection>\n{entries}  </Collection>\n</VTKFile>\n".encode()
        )

"""The time series for ParaView.

Each step has files of its own, and an index lists the finished ones. So a job that is killed
while it writes loses no earlier step.
"""

import math
import shutil
from itertools import accumulate, pairwise
from pathlib import Path

from dolfinx import fem, io

import hyperkrig as hk
from hyperkrig_fem.analysis.record import Fields
from hyperkrig_fem.output import folder
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.cells import FieldFunctions, owned_cells
from hyperkrig_fem.runtime.collective import on_root


def write_step(
    results: Path, number: int, time: float, u: fem.Function, fields: Fields, make: FieldFunctions
) -> None:
    """Write one step's displacement and fields into the results folder. Collective."""
    V, target = u.function_space, results / folder.STEPS / f"{number:05}"
    in_cells = [make.in_cells(name, owned_cells(V.mesh), v) for name, v in fields.in_cells.items()]
    at_nodes = [make.at_nodes(name, V, v) for name, v in fields.at_nodes.items()]
    _write_functions(target, [u, *at_nodes, *in_cells], time)


def write_mode(results: Path, V: fem.FunctionSpace, mode: Array) -> None:
    """Write a buckling mode, given at the nodes that this rank owns, for ParaView. Collective."""
    function, target = fem.Function(V, name="buckling_mode"), results / folder.MODE_DATA
    function.x.array[: mode.size] = mode.ravel()
    function.x.scatter_forward()
    _write_functions(target, [function], 0.0)
    on_root(V.mesh.comm, lambda: _write_collection(results / folder.MODE, {folder.MODE_DATA: 0.0}))


def _write_functions(target: Path, functions: list[fem.Function], time: float) -> None:
    comm = functions[0].function_space.mesh.comm
    on_root(comm, lambda: _empty(target))
    with io.VTKFile(comm, target / "step.pvd", "w") as file:
        file.write_function(functions, time)
    comm.Barrier()


def _empty(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    path.mkdir(parents=True)


def write_index(results: Path, times: list[float]) -> None:
    """Write the file that ParaView opens, with each step whose files exist."""
    steps = {f"{folder.STEPS}/{number:05}": time for number, time in enumerate(_rising(times))}
    _write_collection(results / folder.SERIES, steps)


def _rising(times: list[float]) -> list[float]:
    """Move the steps of a sudden change a little apart. ParaView would show only one of equal times."""
    gap = 1e-6 * min((b - a for a, b in pairwise(times) if b > a), default=1.0)
    return list(accumulate(times, lambda a, b: b if b > a else a + max(gap, 4 * math.ulp(a))))


def _write_collection(path: Path, times: dict[str, float]) -> None:
    """List the data in each of some folders beside `path`, with its time."""
    entries = "".join(
        f'    <DataSet timestep="{time!r}" part="0" file="{name}"/>\n'
        for place, time in times.items()
        if (path.parent / (name := f"{place}/step000000.pvtu")).exists()
    )
    with hk.write_atomically(path) as file:
        file.write(
            '<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0">\n'
            f"  <Collection>\n{entries}  </Collection>\n</VTKFile>\n".encode()
        )

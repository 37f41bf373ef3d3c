"""Reading Exodus II files, with their element blocks, node sets and side sets.

meshio's reader needs the netCDF4 package, fails on TETRA4, and drops blocks' names and side sets.
"""

from pathlib import Path

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.meshing.formats import isolated
from hyperkrig_fem.meshing.formats.grids import Contents, Grid
from hyperkrig_fem.meshing.formats.text import decoded
from hyperkrig_fem.meshing.shapes import SIDES, kind_with, shape_of, unsupported
from hyperkrig_fem.runtime.arrays import Array, Labels

SUFFIXES = (".e", ".exo", ".ex2", ".g", ".gen")
_KINDS = {
    **{"SPH": "vertex", "CIR": "vertex", "BAR": "line", "BEA": "line", "TRU": "line"},
    **{"TRI": "triangle", "QUA": "quad", "SHE": "quad", "TET": "tetra", "HEX": "hexahedron"},
    **{"WED": "wedge", "PYR": "pyramid"},
}
"""meshio's name for each type of element, by its first three letters."""
_SIDES = {
    "triangle": [0, 1, 2],
    "quadrilateral": [0, 1, 2, 3],
    "tetrahedron": [1, 2, 3, 0],
    "hexahedron": [2, 3, 4, 5, 0, 1],
}
"""For each of a shape's sides in Exodus's order, its index in `SIDES`."""

type Variables = dict[str, Array]


def read_exodus(path: Path) -> Contents:
    """Read the mesh, its blocks and sets by name and by number, and the variables of its first time."""
    try:
        (variables, types), _ = isolated.run(isolated.read_netcdf, path)
    except isolated.Unreadable as error:
        raise hk.InputError(f"it cannot be read as Exodus ({error}).") from None
    try:
        body = _body(variables, types)
        sides, notes = _side_sets(variables, body)
    except hk.InputError:
        raise
    except (KeyError, IndexError, ValueError) as error:
        raise hk.InputError(f"it is not a complete Exodus mesh ({error!r}).") from None
    return Contents([body, *sides], [path], notes)


def _body(variables: Variables, types: dict[str, str]) -> Grid:
    """Return the elements of all blocks, with the node sets and the variables."""
    axes = [variables[name] for name in ("coordx", "coordy", "coordz") if name in variables]
    grid = Grid(np.column_stack(axes or list(variables["coord"])).astype(float), [])
    blocks = _numbers(variables, "connect")
    for number in blocks:
        name, nodes = types[f"connect{number}"], variables[f"connect{number}"].astype(np.int64)
        if name[:3].upper() not in _KINDS:
            raise unsupported(name)
        grid.cells.append((kind_with(_KINDS[name[:3].upper()], nodes.shape[1]), nodes - 1))
    for i, number in enumerate(blocks):
        for name in _set_names(variables, "eb", "block", number):
            chosen = grid.cell_sets.setdefault(name, [np.arange(0)] * len(blocks))
            chosen[i] = np.arange(len(grid.cells[i][1]))
    for number in _numbers(variables, "node_ns"):
        nodes = variables[f"node_ns{number}"].astype(np.int64) - 1
        for name in _set_names(variables, "ns", "nodeset", number):
            grid.point_sets[name] = np.union1d(grid.point_sets.get(name, nodes), nodes)
    for i, name in enumerate(_texts(variables, "name_nod_var")):
        values = variables.get(f"vals_nod_var{i + 1}")
        values = variables["vals_nod_var"][:, i] if values is None else values
        if len(values):
            grid.point_data[name] = values[0]
    for i, name in enumerate(_texts(variables, "name_elem_var")):
        parts = [variables.get(f"vals_elem_var{i + 1}eb{n}", np.empty(0)) for n in blocks]
        if all(map(len, parts)):
            grid.cell_data[name] = [values[0] for values in parts]
    for name, components in _vectors(list(grid.point_data)).items():
        grid.point_data[name] = np.column_stack([grid.point_data[c] for c in components])
    for name, components in _vectors(list(grid.cell_data)).items():
        by_block = zip(*(grid.cell_data[c] for c in components), strict=True)
        grid.cell_data[name] = [np.column_stack(columns) for columns in by_block]
    return grid


def _side_sets(variables: Variables, body: Grid) -> tuple[list[Grid], list[str]]:
    """Return a grid of faces for each side set, and a note on each that is not on solid elements."""
    grids, notes = [], []
    starts = np.cumsum([0, *(len(nodes) for _, nodes in body.cells)])
    for number in _numbers(variables, "elem_ss"):
        names = _set_names(variables, "ss", "sideset", number)
        cells, sides = (variables[f"{a}_ss{number}"].astype(np.int64) - 1 for a in ("elem", "side"))
        if ((cells < 0) | (cells >= starts[-1]) | (sides < 0)).any():
            raise hk.InputError(f"the set {names[0]} has a side that the file does not have.")
        block_of = np.searchsorted(starts, cells, side="right") - 1
        faces = []
        for block in np.unique(block_of):
            (kind, nodes), here = body.cells[block], block_of == block
            shape, dim, _ = shape_of(kind)
            # Exodus numbers the sides of a shell in space differently from those of a plane cell.
            if shape not in _SIDES or dim != body.points.shape[1]:
                notes.append(f"Left out the set {names[0]}, which has sides of {kind} elements.")
                break
            corners = np.array(SIDES[shape][1])[_SIDES[shape]][sides[here]]
            rows = cells[here] - starts[block]
            faces.append((SIDES[shape][0], nodes[rows[:, None], corners]))
        else:
            every: list[Labels] = [np.arange(len(nodes)) for _, nodes in faces]
            grids.append(Grid(body.points, faces, cell_sets=dict.fromkeys(names, every)))
    return grids, notes


def _numbers(variables: Variables, prefix: str) -> list[int]:
    """Return the numbers of the variables such as connect1 and connect2, in order."""
    endings = (name.removeprefix(prefix) for name in variables if name.startswith(prefix))
    return sorted(int(ending) for ending in endings if ending.isdecimal())


def _texts(variables: Variables, name: str) -> list[str]:
    """Return the rows of an array of characters, or none if the file lacks it."""
    return [decoded(row.tobytes().partition(b"\0")[0]).strip() for row in variables.get(name, [])]


def _set_names(variables: Variables, prefix: str, noun: str, number: int) -> list[str]:
    """Return the names of the file's block or set with this number: its own if any, and "noun=ID"."""
    own = _texts(variables, f"{prefix}_names")[number - 1 : number]
    return [*filter(None, own), f"{noun}={variables[f'{prefix}_prop1'][number - 1]}"]


def _vectors(names: list[str]) -> dict[str, list[str]]:
    """Return the components of each vector among variables such as fibre_x, fibre_y and fibre_z."""
    vectors = {}
    for name in names:
        for axes in ("xyz", "XYZ", "RZ"):
            components = [name[:-1] + axis for axis in axes if name[:-1] + axis in names]
            if name.endswith(axes[0]) and name[:-1] + axes[1] in names:
                vectors[name[:-1]] = vectors[name[:-1].rstrip("_")] = components
    return vectors

"""Any further format that meshio reads."""

import pickle
import re
from pathlib import Path

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.meshing.formats import isolated
from hyperkrig_fem.meshing.formats.grids import Contents, Grid
from hyperkrig_fem.meshing.shapes import dimension_of
from hyperkrig_fem.runtime.arrays import Array, Labels

_LAGRANGE = {
    "CURVE": ("line", 2),
    "TRIANGLE": ("triangle", 3),
    "QUADRILATERAL": ("quad", 4),
    "TETRAHEDRON": ("tetra", 4),
    "HEXAHEDRON": ("hexahedron", 8),
}
_MISREAD = {
    (".vtu",): (rb"(?s)<Piece\b.*<Piece\b", "several pieces. Merge them into one"),
    (".bdf", ".fem", ".nas"): (
        rb"(?im)^(CORD[12][RCS]|INCLUDE|RBE2|RBAR|MPC)\b",
        "coordinate systems, included files or rigid links (CORD, INCLUDE, RBE2, RBAR, MPC), "
        "which are not read. Export it without them",
    ),
}
"""What meshio would pass over without a word."""


def is_known(path: Path) -> bool:
    import meshio

    return path.name.lower().endswith(tuple(meshio.extension_to_filetypes))


def read_other(path: Path) -> Contents:
    if not is_known(path):
        raise hk.InputError(
            "its format is unknown. Use a .msh, .xdmf or .inp file, or one that meshio reads."
        )
    for suffixes, (pattern, fault) in _MISREAD.items():
        if path.suffix.lower() in suffixes and re.search(pattern, path.read_bytes()):
            raise hk.InputError(f"it has {fault}.")
    try:
        result, said = isolated.run("mesh", path)
    except isolated.Unreadable as error:
        raise hk.InputError(f"it cannot be read ({error}). Export it again.") from None
    if re.search(r"cannot handle|(skip|unsupported|unknown).*(cell|element)", said, re.I):
        raise hk.InputError(f"meshio cannot read all its cells ({said}). Use other cell types.")
    mesh, opened = pickle.loads(result)
    if any(block.type.startswith("polyhedron") for block in mesh.cells):
        raise hk.InputError("it has polyhedra. Use tetrahedra or hexahedra.")
    grid = Grid(
        np.asarray(mesh.points, dtype=float),
        [_block(block.type, np.asarray(block.data, dtype=np.int64)) for block in mesh.cells],
        {name: np.asarray(data) for name, data in mesh.point_data.items()},
        {name: [np.asarray(a) for a in data] for name, data in mesh.cell_data.items()},
        {name: _rows(rows) for name, rows in mesh.point_sets.items()},
        {
            name: [_rows(rows) for rows in blocks]
            for name, blocks in mesh.cell_sets.items()
            if not name.startswith("gmsh:") and len(blocks) == len(mesh.cells)
        },
    )
    _name_families(grid, getattr(mesh, "point_tags", {}), getattr(mesh, "cell_tags", {}))
    name_physical_groups(grid, mesh.field_data)
    _mind_reversed_entities(grid)
    notes = [f"meshio says: {line}" for line in said.splitlines()[:5]]
    return Contents([grid], list(dict.fromkeys([path, *opened])), notes)


def name_physical_groups(grid: Grid, names: dict[str, Array]) -> None:
    """A mesh that was converted from Gmsh may keep each name with its number and dimension."""
    tags = grid.cell_data.get("gmsh:physical")
    for name, entry in names.items():
        if tags and np.shape(entry) == (2,) and name not in grid.cell_sets:
            grid.cell_sets[name] = [
                np.flatnonzero((np.abs(values) == entry[0]) & (dimension_of(kind) == entry[1]))
                for (kind, _), values in zip(grid.cells, tags, strict=True)
            ]


def _mind_reversed_entities(grid: Grid) -> None:
    """Gmsh negates the group of a reversed entity. In VTK files, −1 also stands for no group."""
    if tags := grid.cell_data.get("CellEntityIds"):
        grid.cell_data["CellEntityIds"] = [np.where(t < -1, -t, t) for t in tags]
    for name in grid.cell_sets:
        if re.fullmatch(r"G_\dD_-\d+", name):
            raise hk.InputError(
                f"Gmsh moved a group's reversed entities to {name}. Export as .msh."
            )


def _name_families(grid: Grid, points: dict[int, list[str]], cells: dict[int, list[str]]) -> None:
    """MED puts each node and cell in one numbered family, and each family in named groups."""

    def members(values: Array, families: dict[int, list[str]], name: str) -> Labels:
        return np.flatnonzero(np.isin(values, [k for k in families if name in families[k]]))

    for name in sorted(set().union(*points.values())) if "point_tags" in grid.point_data else []:
        grid.point_sets[name] = members(grid.point_data["point_tags"], points, name)
    for name in sorted(set().union(*cells.values())) if "cell_tags" in grid.cell_data else []:
        grid.cell_sets[name] = [members(tags, cells, name) for tags in grid.cell_data["cell_tags"]]


def _rows(rows: Labels | None) -> Labels:
    return np.asarray([] if rows is None else rows, dtype=np.int64)


def _block(kind: str, nodes: Labels) -> tuple[str, Labels]:
    if kind == "pixel":
        return "quad", nodes[:, [0, 1, 3, 2]]
    if shape := _LAGRANGE.get(kind.removeprefix("VTK_LAGRANGE_")):
        name, corners = shape
        return name + str(nodes.shape[1]) * (nodes.shape[1] > corners), nodes
    return kind, nodes

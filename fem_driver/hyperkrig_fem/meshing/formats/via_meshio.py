"""Reading all further mesh formats through meshio."""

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
"""meshio's usual name and the number of corners for each of VTK's Lagrange cells."""
_MISREAD = {
    (".vtu",): (rb"(?s)<Piece\b.*<Piece\b", "several pieces. Merge them into one"),
    (".bdf", ".fem", ".nas"): (
        rb"(?im)^(CORD[12][RCS]|INCLUDE|RBE2|RBAR|MPC)\b",
        "coordinate systems, included files or rigid links (CORD, INCLUDE, RBE2, RBAR, MPC), "
        "which are not read. Export it without them",
    ),
}
"""What meshio would silently ignore. For each set of suffixes: a pattern that finds it, and its name."""


def is_known(path: Path) -> bool:
    """Return whether meshio has a reader for this file's suffix."""
    import meshio

    return path.name.lower().endswith(tuple(meshio.extension_to_filetypes))


def read_other(path: Path) -> Contents:
    """Read a file with meshio, refusing any that meshio would read only in part."""
    if not is_known(path):
        raise hk.InputError(
            "its format is unknown. Use a .msh, .xdmf or .inp file, or one that meshio reads."
        )
    for suffixes, (pattern, fault) in _MISREAD.items():
        if path.suffix.lower() in suffixes and re.search(pattern, path.read_bytes()):
            raise hk.InputError(f"it has {fault}.")
    try:
        (mesh, opened), printed = isolated.run(isolated.read_with_meshio, path)
    except isolated.Unreadable as error:
        raise hk.InputError(f"it cannot be read ({error}). Export it again.") from None
    if re.search(r"cannot handle|(skip|unsupported|unknown).*(cell|element)", printed, re.I):
        raise hk.InputError(f"meshio cannot read all its cells ({printed}). Use other cell types.")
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
    _restore_reversed_entities(grid)
    notes = [f"meshio says: {line}" for line in printed.splitlines()[:5]]
    return Contents([grid], list(dict.fromkeys([path, *opened])), notes)


def name_physical_groups(grid: Grid, names: dict[str, Array]) -> None:
    """Add a cell set for each named physical group of a mesh that was converted from Gmsh.

    `names` maps each name to the group's number and dimension.
    """
    tags = grid.cell_data.get("gmsh:physical")
    for name, entry in names.items():
        if tags and np.shape(entry) == (2,) and name not in grid.cell_sets:
            grid.cell_sets[name] = [
                np.flatnonzero((np.abs(values) == entry[0]) & (dimension_of(kind) == entry[1]))
                for (kind, _), values in zip(grid.cells, tags, strict=True)
            ]


def _restore_reversed_entities(grid: Grid) -> None:
    """Put reversed entities back into their groups, or refuse the file if that cannot be done.

    Gmsh negates the group number of a reversed entity. In VTK files, −1 also stands for no group.
    """
    if tags := grid.cell_data.get("CellEntityIds"):
        grid.cell_data["CellEntityIds"] = [np.where(t < -1, -t, t) for t in tags]
    for name in grid.cell_sets:
        if re.fullmatch(r"G_\dD_-\d+", name):
            raise hk.InputError(
                f"Gmsh moved a group's reversed entities to {name}. Export as .msh."
            )


def _name_families(grid: Grid, points: dict[int, list[str]], cells: dict[int, list[str]]) -> None:
    """Add the named groups of a MED file as sets.

    MED puts each node and cell in one numbered family, and each family in any number of named
    groups.
    """

    def members(values: Array, families: dict[int, list[str]], name: str) -> Labels:
        return np.flatnonzero(np.isin(values, [k for k in families if name in families[k]]))

    if (point_tags := grid.point_data.get("point_tags")) is not None:
        for name in sorted(set().union(*points.values())):
            grid.point_sets[name] = members(point_tags, points, name)
    if (cell_tags := grid.cell_data.get("cell_tags")) is not None:
        for name in sorted(set().union(*cells.values())):
            grid.cell_sets[name] = [members(tags, cells, name) for tags in cell_tags]


def _rows(rows: Labels | None) -> Labels:
    return np.asarray([] if rows is None else rows, dtype=np.int64)


def _block(kind: str, nodes: Labels) -> tuple[str, Labels]:
    """Return a block of cells under meshio's usual name, converting VTK's pixels and Lagrange cells."""
    if kind == "pixel":
        return "quad", nodes[:, [0, 1, 3, 2]]
    if shape := _LAGRANGE.get(kind.removeprefix("VTK_LAGRANGE_")):
        name, corners = shape
        return f"{name}{nodes.shape[1]}" if nodes.shape[1] > corners else name, nodes
    return kind, nodes

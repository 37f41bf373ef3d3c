"""Reading all further mesh formats through meshio."""

import re
import tempfile
from pathlib import Path

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.meshing.formats import isolated
from hyperkrig_fem.meshing.formats.grids import Contents, Grid
from hyperkrig_fem.meshing.shapes import dimension_of, kind_with, node_count
from hyperkrig_fem.runtime.arrays import Array, Labels

_LAGRANGE = {
    "CURVE": "line",
    "TRIANGLE": "triangle",
    "QUADRILATERAL": "quad",
    "TETRAHEDRON": "tetra",
    "HEXAHEDRON": "hexahedron",
}
"""meshio's usual name for each of VTK's Lagrange cells."""
_ENDINGS = {
    ".post": (b"$STRUCTURE", b"$END STRUCTURE"),
    ".dato": (b"$STRUCTURE", b"$END STRUCTURE"),
    ".mdpa": (b"Begin Elements", b"End Elements"),
    ".stl": (b"facet normal", b"endsolid"),
}
"""What starts the cells in each text format and what must follow them, which meshio does not check."""
_CELL_COUNTS = {".su2": rb"NELEM\s*=\s*(\d+)", ".vtk": rb"\nCELL_TYPES\s+(\d+)"}
"""Where each format gives its number of cells, which meshio does not check either."""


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
    if path.suffix.lower() == ".vtu" and len(re.findall(rb"<Piece\b", path.read_bytes())) > 1:
        raise hk.InputError("it has several pieces. Merge them into one.")
    try:
        with tempfile.TemporaryDirectory() as scratch:
            mesh, printed = isolated.run(isolated.read_with_meshio, path, scratch)
    except isolated.Unreadable as error:
        raise hk.InputError(f"meshio cannot read it as a {path.suffix} file ({error}).") from None
    if re.search(r"cannot handle|(skip|unsupported|unknown).*(cell|element)", printed, re.I):
        raise hk.InputError(f"meshio cannot read all its cells ({printed}). Use other cell types.")
    grid = Grid(
        mesh["points"],
        [_block(kind, nodes) for kind, nodes in mesh["cells"]],
        mesh["point_data"],
        mesh["cell_data"],
        {name: _rows(rows) for name, rows in mesh["point_sets"].items()},
        {
            name: [_rows(rows) for rows in blocks]
            for name, blocks in mesh["cell_sets"].items()
            if not name.startswith("gmsh:") and len(blocks) == len(mesh["cells"])
        },
    )
    _require_whole(path, sum(len(nodes) for _, nodes in grid.cells))
    name_physical_groups(grid, mesh["field_data"])
    _restore_reversed_entities(grid)
    notes = [f"meshio says: {line}" for line in printed.splitlines()[:5]]
    return Contents([grid], list(dict.fromkeys([path, *map(Path, mesh["files"])])), notes)


def _require_whole(path: Path, cells: int) -> None:
    """Refuse a truncated file, of which meshio has read the first `cells` cells without a word."""
    suffix = path.suffix.lower()
    if suffix in _ENDINGS:
        (start, end), contents = _ENDINGS[suffix], path.read_bytes()
        if contents.rfind(start) > contents.rfind(end):
            raise hk.InputError(f"it is truncated: it lacks the last {end.decode()}.")
    if suffix in _CELL_COUNTS:
        count = re.search(_CELL_COUNTS[suffix], path.read_bytes())
        if count and int(count[1]) > cells:
            raise hk.InputError(f"it is truncated: it has {cells} of its {int(count[1])} cells.")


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


def _rows(rows: Labels | None) -> Labels:
    return np.asarray([] if rows is None else rows, dtype=np.int64)


def _block(kind: str, nodes: Labels) -> tuple[str, Labels]:
    """Return a block of cells under meshio's usual name, converting VTK's pixels and Lagrange cells."""
    if not nodes.size and kind != "polygon":
        return kind, nodes.reshape(0, node_count(kind))
    if kind == "pixel":
        return "quad", nodes[:, [0, 1, 3, 2]]
    if kind.startswith("VTK_LAGRANGE_"):
        shape = _LAGRANGE.get(kind.removeprefix("VTK_LAGRANGE_"), kind)
        return kind_with(shape, nodes.shape[-1]), nodes
    return kind, nodes

"""Reading XDMF files whole, on one rank.

Neither library's reader will do: meshio takes only one grid, though DOLFINx writes several, and
DOLFINx takes only one kind of cell.
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.meshing.formats import isolated
from hyperkrig_fem.meshing.formats.grids import Contents, Grid
from hyperkrig_fem.meshing.formats.via_meshio import name_physical_groups
from hyperkrig_fem.meshing.shapes import kind_with, node_count, shape_of, unsupported
from hyperkrig_fem.runtime.arrays import Array, Labels

SUFFIXES = (".xdmf", ".xmf")
_NAMES = {
    "polyv": "vertex",
    "polyl": "line",
    "edge": "line",
    "tri": "triangle",
    "quad": "quad",
    "tet": "tetra",
    "hex": "hexahedron",
    "wedge": "wedge",
    "pyr": "pyramid",
}
"""meshio's name for each TopologyType, by the start of its name."""
_MIXED = {
    **{1: "vertex", 2: "line", 4: "triangle", 5: "quad", 6: "tetra", 7: "pyramid", 8: "wedge"},
    **{9: "hexahedron", 34: "line3", 35: "quad9", 36: "triangle6", 37: "quad8", 38: "tetra10"},
    **{48: "hexahedron20", 50: "hexahedron27"},
}
"""meshio's name for each cell type's number in a mixed topology."""


def parse(path: Path) -> Element:
    """Return the root of the file's XML."""
    try:
        return ElementTree.fromstring(path.read_bytes().lstrip())
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise hk.InputError(f"this is not valid XML ({error}). Export it again.") from None


def data_files(path: Path) -> list[Path]:
    """Return the HDF5 files that an XDMF file refers to."""
    return list(datasets_by_file(path, parse(path)))


def read_xdmf(path: Path) -> Contents:
    """Read every grid of an XDMF file, with its data and sets."""
    file = _XdmfFile(path, parse(path))
    files = [path, *file.heavy_data]
    try:
        grids = [file.grid(grid) for grid in file.root.iter("Grid") if grid.find("Grid") is None]
    except hk.InputError:
        raise
    except (ValueError, IndexError, KeyError, SyntaxError) as error:
        raise hk.InputError(f"it cannot be read as XDMF ({error}). Export it again.") from None
    if not grids:
        raise hk.InputError("it holds no mesh.")
    return Contents(grids, files, first_array_leads=True)


def address(path: Path, item: Element) -> tuple[Path, str]:
    """Return the file and the dataset that an HDF DataItem points to, as in "mesh.h5:/points"."""
    file, _, name = (item.text or "").strip().rpartition(":")
    return path.parent / file, name


def datasets_by_file(path: Path, root: Element) -> dict[Path, list[str]]:
    """Return the names of the datasets that the XML refers to, for each HDF5 file."""
    wanted = defaultdict(list)
    for item in root.iterfind(".//DataItem[@Format='HDF']"):
        file, name = address(path, item)
        if not file.is_file():
            raise hk.InputError(f"its data file {file} is missing.")
        wanted[file].append(name)
    return wanted


@dataclass
class _XdmfFile:
    """An XDMF file: its XML, and the HDF5 arrays that it refers to."""

    path: Path
    root: Element

    @cached_property
    def heavy_data(self) -> dict[Path, dict[str, Array]]:
        """The HDF5 arrays, by file and dataset."""
        heavy_data = {}
        for file, names in datasets_by_file(self.path, self.root).items():
            try:
                heavy_data[file] = isolated.run(isolated.read_datasets, file, *set(names))[0]
            except isolated.Unreadable as error:
                raise hk.InputError(f"{file} cannot be read as HDF5 ({error}).") from None
        return heavy_data

    def grid(self, node: Element) -> Grid:
        """Read one <Grid>: its points, cells, attributes and sets."""
        geometry = self._part(node, "Geometry")
        layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        if layout in ("X_Y", "X_Y_Z"):
            points = np.column_stack([self._item(item).ravel() for item in geometry])
        elif layout in ("XY", "XYZ"):
            points = self._array(geometry).reshape(-1, len(layout))
        else:
            raise hk.InputError(f"its geometry is {layout}. Export it as an unstructured grid.")
        grid = Grid(points.astype(float), self._cells(self._part(node, "Topology")))
        starts = np.cumsum([0, *(len(nodes) for _, nodes in grid.cells)])
        for attribute in node.iterfind("Attribute"):
            name, centre = attribute.get("Name", ""), attribute.get("Center", "Node")
            if centre == "Node":
                grid.point_data[name] = self._array(attribute).reshape(len(points), -1)
            elif centre == "Cell" and starts[-1]:
                values = self._array(attribute).reshape(starts[-1], -1)
                grid.cell_data[name] = np.split(values, starts[1:-1])
        for chosen in node.iterfind("Set"):
            name, set_type = chosen.get("Name", ""), chosen.get("SetType", chosen.get("Type"))
            if set_type not in ("Node", "Cell"):
                continue
            rows = self._array(chosen).astype(np.int64).ravel()
            if set_type == "Node":
                grid.point_sets[name] = rows
            else:
                block = np.searchsorted(starts[1:-1], rows, side="right")
                grid.cell_sets[name] = [rows[block == i] - at for i, at in enumerate(starts[:-1])]
        for information in node.iterfind("Information"):
            entries = re.findall(r'key="(.*?)" dim="(\d)">(\d+)<', information.text or "")
            name_physical_groups(grid, {k: np.array([int(n), int(d)]) for k, d, n in entries})
        return grid

    def _part(self, grid: Element, tag: str) -> Element:
        """Return a grid's <Geometry> or <Topology>: its own, or that of the grid that it points to."""
        own = grid.find(tag)
        if own is not None and len(own):
            return own
        pointers = " ".join(
            f"{child.get('xpointer', '')} {child.get('Reference', '')} {child.text or ''}"
            for child in grid
        )
        names = re.findall(r"Grid\[@Name=['\"](.*?)['\"]\]", pointers)
        others = [g for g in self.root.iter("Grid") if g.find(f"{tag}/DataItem") is not None]
        others = [g for g in others if g.get("Name") in names] or others
        if not others:
            raise hk.InputError(f"a grid has no {tag}. Export it as an unstructured grid.")
        return others[0].findall(tag)[0]

    def _array(self, parent: Element) -> Array:
        """Return the array of an element's first <DataItem>."""
        return self._item(parent.findall("DataItem")[0])

    def _item(self, item: Element) -> Array:
        """Return the array of a <DataItem>, which is inline, in HDF5, or a reference to another."""
        if reference := item.get("Reference"):
            target = (item.text or "").strip() if reference == "XML" else reference
            found = self.root.findall(target.removeprefix("/Xdmf/"))
            if not found or found[0] is item:
                raise hk.InputError(f"a DataItem refers to {target}, which holds no data.")
            return self._item(found[0])
        form = item.get("Format", "XML"), item.get("ItemType", "Uniform")
        if form == ("HDF", "Uniform"):
            file, name = address(self.path, item)
            return self.heavy_data[file][name]
        if form != ("XML", "Uniform"):
            raise hk.InputError(f"it has {' '.join(form)} data. Export them as plain XML or HDF.")
        values = np.array((item.text or "").split(), dtype=float)
        values = values.reshape([int(n) for n in item.get("Dimensions", "-1").split()])
        whole = item.get("DataType", item.get("NumberType", "Int")) != "Float"
        return values.astype(int) if whole and np.all(values == np.round(values)) else values

    def _cells(self, topology: Element) -> list[tuple[str, Labels]]:
        """Return the cells of a <Topology>, as blocks of a kind and its nodes."""
        name = topology.get("TopologyType", topology.get("Type", "")).lower()
        nodes = self._array(topology).astype(np.int64)
        if "Order" in topology.attrib:
            raise hk.InputError("its topology has an Order. Export it with the standard one.")
        offset = int(topology.get("BaseOffset", 0))
        if name == "mixed":
            return [(kind, rows - offset) for kind, rows in _split_mixed(nodes.ravel().tolist())]
        kind = next((kind for start, kind in _NAMES.items() if name.startswith(start)), None)
        if kind is None:
            raise unsupported(name)
        corners = shape_of(kind)[2]
        count = int(name.partition("_")[2] or topology.get("NodesPerElement") or corners)
        if nodes.ndim == 2 and nodes.shape[1] > corners:
            count = nodes.shape[1]
        return [(kind_with(kind, count), nodes.reshape(-1, count) - offset)]


def _split_mixed(values: list[int]) -> list[tuple[str, Labels]]:
    """Split a mixed topology, where each cell is its type's number and its nodes, into blocks."""
    cells, at = [], 0
    while at < len(values):
        if (kind := _MIXED.get(values[at])) is None:
            raise unsupported(f"number {values[at]}")
        count = node_count(kind)
        if kind in ("vertex", "line"):  # These say how many nodes they have.
            at += 1
            if values[at] != count:
                raise unsupported(f"poly{kind}")
        cells.append((kind, values[at + 1 : at + 1 + count]))
        at += 1 + count
    if at != len(values):
        raise ValueError("its last cell is cut short")
    return [
        (kind, np.array([nodes for _, nodes in run]))
        for kind, run in groupby(cells, key=lambda cell: cell[0])
    ]

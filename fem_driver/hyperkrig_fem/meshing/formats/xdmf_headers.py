"""What an XDMF file's XML says of its grids, checked before DOLFINx reads them.

DOLFINx trusts the XML: it crashes on a missing array or a wrong size, and an error on one rank leaves
the others waiting.
"""

import importlib.util
import math
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.meshing.formats import isolated
from hyperkrig_fem.meshing.formats.xdmf import address, datasets_by_file, parse

_TOPOLOGIES = {
    **{"polyvertex": (0, 1), "polyline": (1, 2), "edge_3": (1, 3)},
    **{
        "triangle": (2, 3),
        "triangle_6": (2, 6),
        "quadrilateral": (2, 4),
        "quadrilateral_9": (2, 9),
    },
    **{
        "tetrahedron": (3, 4),
        "tetrahedron_10": (3, 10),
        "hexahedron": (3, 8),
        "hexahedron_27": (3, 27),
    },
}
"""The dimension and the number of nodes of each TopologyType that is read in parallel."""


class GridHeader(NamedTuple):
    """A grid's name, the dimension of its cells, and the names of the tags on them."""

    name: str
    dimension: int
    tags: list[str]


def grid_headers(path: Path) -> list[GridHeader]:
    """Return the header of each grid, or raise if DOLFINx could not read the file."""
    root = parse(path)
    sizes = _dataset_sizes(path, root)
    for part in ("Geometry", "Topology", "Attribute[@Center='Cell']"):
        for item in root.iterfind(f"Domain/Grid/{part}/DataItem"):
            _require_size(path, item, sizes)
    for geometry in root.iterfind("Domain/Grid/Geometry"):
        layout = geometry.get("GeometryType", "")
        if layout not in ("XY", "XYZ") or _shape(geometry)[1:] != [len(layout)]:
            raise hk.InputError("its Geometry must be XY or XYZ, with a row for each node.")
    headers = [_header(grid) for grid in root.iterfind("Domain/Grid[Topology]")]
    if not headers:
        raise hk.InputError("it holds no mesh.")
    return headers


def require_geometry(path: Path, name: str) -> None:
    """Refuse a file whose first grid of this name has no nodes of its own."""
    grid = next(g for g in parse(path).iterfind("Domain/Grid") if g.get("Name", "") == name)
    if grid.find("Geometry") is None or grid.find("Topology") is None:
        raise hk.InputError(f"its grid {name} lacks its Geometry or Topology.")


def _header(grid: Element) -> GridHeader:
    topology = grid.findall("Topology")[0]
    kind = topology.get("TopologyType", "")
    if kind.lower() not in _TOPOLOGIES:
        raise hk.InputError(
            f"its cells are of the type {kind!r}. Export the body with one type of complete cell, of "
            "order 1 or 2, and the boundary tags to a second file for [mesh] tags."
        )
    dimension, nodes = _TOPOLOGIES[kind.lower()]
    count, *width = _shape(topology)
    if width != [nodes] or topology.get("NumberOfElements", str(count)) != str(count):
        raise hk.InputError(f"its Topology must have a row of {nodes} nodes for each {kind}.")
    tags = []
    for attribute in grid.iterfind("Attribute[@Center='Cell']"):
        (rows, *columns), item = _shape(attribute), attribute.findall("DataItem")[0]
        whole = item.get("DataType", item.get("NumberType", "Int")) in ("Int", "UInt")
        if whole and columns in ([], [1]):
            tags.append(attribute.get("Name", ""))
            if rows != count:
                raise hk.InputError(f"its array {tags[-1]} does not have a value for each cell.")
    return GridHeader(grid.get("Name", ""), dimension, tags)


def _shape(parent: Element) -> list[int]:
    """Return the Dimensions of an element's <DataItem>."""
    item = parent.find("DataItem")
    if item is None:
        raise hk.InputError(f"its {parent.tag} has no DataItem.")
    return _dimensions(item)


def _dimensions(item: Element) -> list[int]:
    words = item.get("Dimensions", "").split()
    if not words or not all(word.isdecimal() for word in words):
        raise hk.InputError("a DataItem has no Dimensions in whole numbers.")
    return [int(word) for word in words]


def _dataset_sizes(path: Path, root: Element) -> dict[str, int]:
    """Return the number of values in each HDF5 dataset that the XML refers to; or nothing, without h5py."""
    datasets, heavy = datasets_by_file(path, root), path.with_suffix(".h5")
    for other in datasets.keys() - {heavy}:
        raise hk.InputError(f"DOLFINx needs its data in {heavy.name}, not {other}.")
    if not datasets or not importlib.util.find_spec("h5py"):
        return {}
    try:
        return isolated.run(isolated.read_sizes, heavy, *set(datasets[heavy]))[0]
    except isolated.Unreadable as error:
        raise hk.InputError(f"{heavy} cannot be read as HDF5 ({error}).") from None


def _require_size(path: Path, item: Element, sizes: dict[str, int]) -> None:
    """Refuse a <DataItem> that does not have as many numbers as its Dimensions say."""
    expected = math.prod(_dimensions(item))
    if item.get("Format") == "HDF":
        found = sizes.get(address(path, item)[1], expected)
    elif item.get("Format") == "XML":
        words = (item.text or "").split()
        whole = item.get("DataType", item.get("NumberType")) in ("Int", "UInt")
        try:
            found = np.array(words, dtype=np.int32 if whole else float).size
        except ValueError as error:
            raise hk.InputError(f"a DataItem holds more than numbers ({error}).") from None
    else:
        raise hk.InputError("a DataItem's Format is neither XML nor HDF.")
    if found != expected:
        raise hk.InputError(f"a DataItem has {found} values, but its Dimensions give {expected}.")

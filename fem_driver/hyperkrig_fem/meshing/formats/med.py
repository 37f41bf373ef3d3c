"""Reading MED files, as Salome, Code_Aster and Gmsh write them, with their groups and fields.

meshio's reader fails on a family with no group, on cells of 9 and 27 nodes, and on families or fields
that only some types of cell have.
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.meshing.formats import isolated
from hyperkrig_fem.meshing.formats.grids import Contents, Grid
from hyperkrig_fem.meshing.formats.text import decoded
from hyperkrig_fem.meshing.shapes import node_count, unsupported
from hyperkrig_fem.runtime.arrays import Array

SUFFIXES = (".med", ".mmed", ".rmed")
_KINDS = {
    **{"PO1": "vertex", "SE2": "line", "SE3": "line3", "TR3": "triangle", "TR6": "triangle6"},
    **{"QU4": "quad", "QU8": "quad8", "QU9": "quad9", "TE4": "tetra", "T10": "tetra10"},
    **{"HE8": "hexahedron", "H20": "hexahedron20", "H27": "hexahedron27"},
    **{"PY5": "pyramid", "P13": "pyramid13", "PE6": "wedge", "P15": "wedge15"},
}
"""meshio's name for each type of cell."""


def read_med(path: Path) -> Contents:
    """Read the file's one mesh, its groups by name, and its fields at the nodes or in the cells."""
    try:
        (datasets, attributes), _ = isolated.run(isolated.read_hdf5, path)
    except isolated.Unreadable as error:
        raise hk.InputError(f"it cannot be read as MED ({error}).") from None
    try:
        return Contents([_MedFile(datasets, attributes).grid()], [path])
    except hk.InputError:
        raise
    except (KeyError, IndexError, ValueError) as error:
        raise hk.InputError(f"it is not a complete MED mesh ({error!r}).") from None


@dataclass
class _MedFile:
    """The datasets of a MED file and the numeric attributes of its items, by their paths in it."""

    datasets: dict[str, Array]
    attributes: dict[str, dict[str, float]]

    def grid(self) -> Grid:
        """Return the mesh, with the numbers of its families as the data point_tags and cell_tags."""
        meshes = self._matches(r"(ENS_MAA/([^/]+).*)/NOE/COO")
        if len(meshes) != 1:
            names = ", ".join(mesh[2] for mesh in meshes) or "none"
            raise hk.InputError(f"it must hold one unstructured mesh at one time. It has: {names}.")
        root = meshes[0][1]
        grid = Grid(self._table(f"{root}/NOE/COO").astype(float), [])
        types = [match[1] for match in self._matches(rf"{re.escape(root)}/MAI/(\w+)/NOD")]
        for name in types:
            if name not in _KINDS:
                raise unsupported(name)
            nodes = self.datasets[f"{root}/MAI/{name}/NOD"].astype(np.int64) - 1
            grid.cells.append((_KINDS[name], nodes.reshape(node_count(_KINDS[name]), -1).T))

        # Each node and cell is in one numbered family, and each family in any number of named groups.
        point_tags = self._families(f"{root}/NOE", len(grid.points))
        cell_tags = [
            self._families(f"{root}/MAI/{name}", len(nodes))
            for name, (_, nodes) in zip(types, grid.cells, strict=True)
        ]
        grid.point_data["point_tags"], grid.cell_data["cell_tags"] = point_tags, cell_tags
        for name, families in self._groups("NOEUD").items():
            grid.point_sets[name] = np.flatnonzero(np.isin(point_tags, families))
        for name, families in self._groups("ELEME").items():
            grid.cell_sets[name] = [np.flatnonzero(np.isin(tags, families)) for tags in cell_tags]
        self._add_fields(grid, types)
        return grid

    def _matches(self, pattern: str) -> list[re.Match[str]]:
        return [match for key in self.datasets if (match := re.fullmatch(pattern, key))]

    def _table(self, key: str) -> Array:
        """Return a dataset with a row for each item. MED stores it column by column."""
        return self.datasets[key].reshape(-1, int(self.attributes[key]["NBR"])).T

    def _families(self, items: str, count: int) -> Array:
        """Return the family of each of `count` nodes or cells. The default is 0."""
        return self.datasets.get(f"{items}/FAM", np.zeros(count)).astype(int)

    def _groups(self, of: str) -> dict[str, list[int]]:
        """Return the families in each group of nodes (NOEUD) or of cells (ELEME)."""
        groups = defaultdict(list)
        for match in self._matches(rf"(.*FAS/(.*/)?{of}/[^/]+)/GRO/NOM"):
            for row in self.datasets[match[0]].view(np.uint8).reshape(-1, 80):
                name = decoded(row.tobytes().partition(b"\0")[0]).strip()
                groups[name].append(int(self.attributes[match[1]]["NUM"]))
        return groups

    def _add_fields(self, grid: Grid, types: list[str]) -> None:
        """Add the fields that have one value for a node or a cell. They are NaN where they have none.

        A field with several times is named as in "f[0] - 1.5", by the time's index and value.
        """
        found = self._matches(r"(CHA/([^/]+)/[^/]+)/(?:NOE|MAI\.(\w+))/([^/]+)/CO")
        times = defaultdict(list)
        for time, name in sorted({(match[1], match[2]) for match in found}):
            times[name].append(time)
        for match in found:
            (time, name, cell_type, profile), key = match.groups(), match[0]
            sizes = self.attributes[key.removesuffix("/CO")]
            if sizes.get("NGA", 1) != 1 or cell_type not in (None, *types):
                continue
            if len(times[name]) > 1:
                name = f"{name}[{times[name].index(time)}] - {self.attributes[time]['PDT']:g}"
            # A profile lists the nodes or cells that have a value, counted from 1.
            listed = self.datasets.get(f"PROFILS/{profile}/PFL", 1 + np.arange(sizes["NBR"]))
            values = self.datasets[key].reshape(-1, len(listed)).T
            width = values.shape[1]
            if cell_type:
                blank = [np.full((len(nodes), width), np.nan) for _, nodes in grid.cells]
                field = grid.cell_data.setdefault(name, blank)[types.index(cell_type)]
            else:
                field = grid.point_data.setdefault(name, np.full((len(grid.points), width), np.nan))
            field[listed.astype(np.int64) - 1] = values

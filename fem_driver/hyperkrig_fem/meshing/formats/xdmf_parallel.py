"""Reading XDMF through DOLFINx, where every rank reads its own share of the arrays.

It accepts fewer files than `xdmf` and allows fewer checks, so it is only for meshes that one rank
cannot read.
"""

import importlib.util
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx.io import XDMFFile
from dolfinx.mesh import Mesh, MeshTags

import hyperkrig as hk
from hyperkrig_fem.case.schema import MeshSource
from hyperkrig_fem.meshing import checks
from hyperkrig_fem.meshing.distribute import create
from hyperkrig_fem.meshing.formats import isolated
from hyperkrig_fem.meshing.formats.xdmf import data_files, datasets_by_file, parse
from hyperkrig_fem.meshing.tagged import TaggedMesh
from hyperkrig_fem.runtime.arrays import Indices, Labels, point
from hyperkrig_fem.runtime.collective import on_root, together

LARGE = 2_000_000
"""A mesh with more cells than this is read in parallel."""
_DIMENSIONS = {"polyv": 0, "polyl": 1, "edge_": 1, "trian": 2, "quadr": 2, "tetra": 3, "hexah": 3}
"""The dimension of each TopologyType, by the first five letters of its name."""

type GridHeader = tuple[str, int, list[str]]
"""A grid's name, the dimension of its cells, and the names of the tags on them."""


def wants_parallel(paths: list[Path]) -> bool:
    """Return whether the mesh is large and DOLFINx can read it, or only DOLFINx can, for lack of h5py."""
    try:
        if not importlib.util.find_spec("h5py") and any(map(data_files, paths)):
            return True
        for path in paths:
            _grid_headers(path)
        shapes = [
            [int(n) for n in item.get("Dimensions", "").split()]
            for item in parse(paths[0]).iterfind("Domain/Grid/Topology/DataItem")
        ]
    except (hk.InputError, ValueError):
        return False  # The other reader takes it, or says what is wrong.
    return any(len(s) == 2 and s[0] > LARGE and s[1] != 20 for s in shapes)


def read_in_parallel(comm: MPI.Comm, source: MeshSource, path: Path, dimension: int) -> TaggedMesh:
    """Read the mesh and its tags. This is collective.

    Each value of integer cell data becomes the group "name=value", and for a grid's first array
    also "value".
    """
    grids = {file: on_root(comm, partial(_grid_headers, file)) for file in (path, *source.tags)}
    name, top, _ = max(grids[path], key=lambda grid: grid[1])
    if top != dimension:
        raise hk.InputError(f"{path}: the mesh is {top}D, but the analysis is {dimension}D.")
    current = path
    try:
        with _open(comm, path) as file:
            shape, order = file.read_cell_type(name)
            cells, points = file.read_topology_data(name), file.read_geometry_data(name)
        if order > 2 or (shape.name, cells.shape[1]) in (("quadrilateral", 8), ("hexahedron", 20)):
            raise RuntimeError("only complete cells of order 1 and 2 are read from XDMF")
        with together(comm):
            checks.require_plane(points, dimension)
        _require_used(comm, cells, comm.allreduce(len(points)))
        mesh = create(comm, shape.name, order, cells, points[:, :dimension], source.ghost_mode)
        _require_valid_cells(mesh, shape.name, order)
        tagged, tags = TaggedMesh(mesh), []
        for current, found in grids.items():
            with _open(comm, current) as file:
                for name, _, attributes in found:
                    for i, attribute in enumerate(attributes):
                        read = file.read_meshtags(mesh, name, attribute)
                        tags.append((f"{attribute}=", read))
                        if i == 0:
                            tags.append(("", read))
    except (RuntimeError, ValueError, IndexError, TypeError, hk.InputError) as error:
        # These are what the exceptions of DOLFINx's C++ become.
        raise hk.InputError(f"{current}: it cannot be read as an XDMF mesh: {error}") from None
    _add_groups(tagged, tags)
    tagged.files = on_root(comm, lambda: [f for file in grids for f in (file, *data_files(file))])
    tagged.notes.append(
        f"{path.name}: Read in parallel, so not checked for duplicate or overlapping cells, nor "
        "for tags that are not on the body."
    )
    return tagged


def _require_used(comm: MPI.Comm, cells: Labels, count: int) -> None:
    """Refuse unknown nodes, and unused ones among all `count`, on which DOLFINx would abort."""
    with together(comm):
        if cells.size and (cells.min() < 0 or cells.max() >= count):
            raise hk.InputError("a cell refers to a node that the file does not have.")
    used = np.zeros(count, dtype=bool)
    used[cells] = True
    comm.Allreduce(MPI.IN_PLACE, used, MPI.LOR)
    if not used.all():
        raise hk.InputError(f"no cell uses its node {used.argmin()}. Remove the unused nodes.")


def _require_valid_cells(mesh: Mesh, shape: str, order: int) -> None:
    """Run the checks that need only this rank's cells."""
    cells, x = mesh.geometry.dofmaps[0].astype(np.int64), mesh.geometry.x[:, : mesh.geometry.dim]
    element = checks.lagrange(shape, order)

    def name(which: Labels) -> str:
        return " and ".join(f"the cell at {point(x[cells[i]].mean(axis=0))}" for i in which[:2])

    with together(mesh.comm):
        if len(cells):
            checks.orientations(element, cells, x, name)
            checks.require_shared_nodes(element, cells, name)


@contextmanager
def _open(comm: MPI.Comm, path: Path) -> Iterator[XDMFFile]:
    """Open an XDMF file with DOLFINx, through a temporary copy if its data are compressed."""
    plain, heavy = on_root(comm, lambda: (_uncompressed(path), path.with_suffix(".h5").exists()))
    try:
        encoding = XDMFFile.Encoding.HDF5 if heavy else XDMFFile.Encoding.ASCII
        with XDMFFile(comm, plain, "r", encoding) as file:
            yield file
    finally:
        if plain != path and comm.rank == 0:
            shutil.rmtree(plain.parent, ignore_errors=True)


def _uncompressed(path: Path) -> Path:
    """Return the file itself, or an uncompressed copy in a new folder, which the caller removes."""
    heavy = path.with_suffix(".h5")
    if not heavy.is_file() or not importlib.util.find_spec("h5py"):
        return path
    datasets = datasets_by_file(path, parse(path)).get(heavy, [])
    try:
        return Path(isolated.run(isolated.copy_if_compressed, path, *set(datasets))[0])
    except isolated.Unreadable as error:
        raise OSError(0, f"it cannot be read as HDF5 ({error})", str(heavy)) from None


def _add_groups(tagged: TaggedMesh, tags: list[tuple[str, MeshTags]]) -> None:
    """Add a group for each value of these tags, named by their prefix and the value."""
    groups: dict[str, list[tuple[int, Indices]]] = {}
    for prefix, found in tags:
        values = tagged.mesh.comm.allgather(set(np.unique(found.values).tolist()))
        for value in sorted(set().union(*values)):
            groups.setdefault(f"{prefix}{value}", []).append((found.dim, found.find(value)))

    def find(name: str, dim: int) -> Indices:
        parts = [entities for d, entities in groups[name] if d == dim]
        return np.concatenate([np.empty(0, dtype=np.int32), *parts])

    tagged.groups |= {name: tagged.first_of(partial(find, name)) for name in groups}


def _grid_headers(path: Path) -> list[GridHeader]:
    """Return what the XML says of each grid, or raise if DOLFINx could not read the file."""
    try:
        root, files = parse(path), data_files(path)
    except hk.InputError as error:
        raise hk.InputError(f"{path}: {error}") from None
    for heavy in files:
        if heavy != path.with_suffix(".h5"):
            raise hk.InputError(f"{path}: DOLFINx needs its data in {path.stem}.h5, not {heavy}.")
    grids = []
    for grid in root.iterfind("Domain/Grid[Topology]"):
        kind = grid.findall("Topology")[0].get("TopologyType", "")
        if kind.lower()[:5] not in _DIMENSIONS:
            raise hk.InputError(
                f"{path}: its cells are of the type {kind!r}. Export the body with one type of "
                "cell, and the boundary tags to a second file for [mesh] tags."
            )
        tags = [
            attribute.get("Name", "")
            for attribute in grid.iterfind("Attribute[@Center='Cell']")
            for item in attribute.iterfind("DataItem")
            if item.get("DataType", item.get("NumberType", "Int")) in ("Int", "UInt")
            and item.get("Dimensions", "").split()[1:] in ([], ["1"])
        ]
        grids.append((grid.get("Name", ""), _DIMENSIONS[kind.lower()[:5]], tags))
    if not grids:
        raise hk.InputError(f"{path}: it holds no mesh.")
    return grids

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
from hyperkrig_fem.meshing.formats.errors import errors_of
from hyperkrig_fem.meshing.formats.xdmf import data_files, parse
from hyperkrig_fem.meshing.formats.xdmf_headers import GridHeader, grid_headers, require_geometry
from hyperkrig_fem.meshing.tagged import TaggedMesh
from hyperkrig_fem.runtime.arrays import Indices, Labels, point
from hyperkrig_fem.runtime.collective import on_root, together

LARGE = 2_000_000
"""A mesh with more cells than this is read in parallel."""


def wants_parallel(paths: list[Path]) -> bool:
    """Return whether the mesh is large and DOLFINx can read it, or only DOLFINx can, for lack of h5py."""
    try:
        if not importlib.util.find_spec("h5py") and any(map(data_files, paths)):
            return True
        shapes = [
            [int(n) for n in item.get("Dimensions", "").split()]
            for item in parse(paths[0]).iterfind("Domain/Grid/Topology/DataItem")
        ]
        return any(len(s) == 2 and s[0] > LARGE for s in shapes) and all(map(_headers, paths))
    except (hk.InputError, ValueError):
        return False  # The other reader takes it, or says what is wrong.


def read_in_parallel(comm: MPI.Comm, source: MeshSource, path: Path, dimension: int) -> TaggedMesh:
    """Read the mesh and its tags. This is collective.

    Each value of integer cell data becomes the group "name=value", and for a grid's first array
    also "value".
    """
    grids = {file: on_root(comm, partial(_headers, file)) for file in (path, *source.tags)}
    name, top, _ = max(grids[path], key=lambda grid: grid.dimension)
    if top != dimension:
        raise hk.InputError(f"{path}: the mesh is {top}D, but the analysis is {dimension}D.")
    current = path
    try:
        on_root(comm, partial(require_geometry, path, name))
        with _open(comm, path) as file:
            shape, order = file.read_cell_type(name)
            cells, points = file.read_topology_data(name), file.read_geometry_data(name)
        with together(comm):
            checks.require_plane(points, dimension)
        count = comm.allreduce(len(points))
        _require_used(comm, cells, count)
        mesh = create(comm, shape.name, order, cells, points[:, :dimension], source.ghost_mode)
        _require_valid_cells(mesh, shape.name, order)
        tagged, tags = TaggedMesh(mesh), []
        for current, found in grids.items():
            with _open(comm, current) as file:
                for name, _, attributes in found:
                    if attributes:
                        _require_cells(comm, file.read_topology_data(name), count)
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


def _require_cells(comm: MPI.Comm, cells: Labels, count: int) -> None:
    """Refuse a cell with a node twice, or with one that is not among all `count`. DOLFINx would abort."""
    with together(comm):
        if cells.size and (cells.min() < 0 or cells.max() >= count):
            raise hk.InputError("a cell refers to a node that the file does not have.")
        if (np.diff(np.sort(cells, axis=1), axis=1) == 0).any():
            raise hk.InputError("a cell is degenerate, with a node used twice. Mesh it again.")


def _require_used(comm: MPI.Comm, cells: Labels, count: int) -> None:
    """Refuse unused nodes among all `count`, on which DOLFINx would abort."""
    _require_cells(comm, cells, count)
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
    try:
        return Path(isolated.run(isolated.copy_if_compressed, path)[0])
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


def _headers(path: Path) -> list[GridHeader]:
    with errors_of(path):
        return grid_headers(path)

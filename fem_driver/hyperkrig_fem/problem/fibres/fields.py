"""The fibres of a case's material, from formulas or from a file."""

from pathlib import Path

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

import hyperkrig as hk
from hyperkrig_fem.case.formulas import Formula
from hyperkrig_fem.case.schema import FibreFile
from hyperkrig_fem.material.fibres import FibreSpec
from hyperkrig_fem.meshing.formats.errors import errors_of
from hyperkrig_fem.meshing.formats.grids import Contents
from hyperkrig_fem.meshing.read import has_grids, read_grids
from hyperkrig_fem.meshing.shapes import dimension_of
from hyperkrig_fem.problem.fibres.tables import read_fibre_table
from hyperkrig_fem.runtime import cells as on_cells
from hyperkrig_fem.runtime.arrays import Array, Indices, Labels, point
from hyperkrig_fem.runtime.collective import on_root, together, warn

_SAME_DIRECTION = np.cos(np.radians(5))
"""Two fibres at one place are taken to agree if the cosine of their angle is above this."""


def fibres_of(
    source: list[list[Formula]] | FibreFile | None, mesh: Mesh, degree: int, cells: Indices
) -> FibreSpec:
    """Return the fibres as numbers, or as a field at the quadrature points of these cells. Collective."""
    if source is None:
        return None
    if isinstance(source, list) and all(f.constant for vector in source for f in vector):
        constant = np.array([[f.at(np.zeros(3)) for f in vector] for vector in source])
        return constant[0] if len(constant) == 1 else constant
    x = on_cells.positions(mesh, basix.make_quadrature(mesh.basix_cell(), degree)[0], cells)
    if isinstance(source, FibreFile):
        places, vectors = on_root(mesh.comm, lambda: _read(source, mesh.geometry.dim))
        if conflict := on_root(mesh.comm, lambda: _conflict(source, places, vectors)):
            warn(mesh.comm, conflict, RuntimeWarning)
    with together(mesh.comm):
        if isinstance(source, FibreFile):
            values = vectors[_nearest(source, places, x, on_cells.centres(mesh, cells))]
        else:
            values = np.moveaxis(
                np.array([[f.at(np.moveaxis(x, -1, 0)) for f in v] for v in source]), (0, 1), (2, 3)
            )
    count = values.shape[2]
    element = basix.ufl.quadrature_element(mesh.basix_cell(), (3 * count,), "default", degree)
    function = fem.Function(fem.functionspace(mesh, element))
    function.x.array.reshape(-1, count, 3)[function.function_space.dofmap.list[cells]] = values
    rows = [ufl.as_vector([function[3 * i + j] for j in range(3)]) for i in range(count)]
    return rows[0] if count == 1 else rows


def files_of(source: FibreFile) -> list[Path]:
    """Return every file that these fibres are read from."""
    contents = _contents(source.file)
    return contents.files if contents else [source.file]


def _conflict(source: FibreFile, places: Array, vectors: Array) -> str:
    """Return a warning if entries at one place have different directions, or else nothing."""
    _, first, numbers = np.unique(places, axis=0, return_index=True, return_inverse=True)
    others = vectors[first[numbers.ravel()]]
    lengths = np.linalg.norm(vectors, axis=2) * np.linalg.norm(others, axis=2)
    differ = (np.abs(np.sum(vectors * others, axis=2)) < _SAME_DIRECTION * lengths).any(axis=1)
    if not differ.any():
        return ""
    return (
        f"{source.file}: it has different fibres at the same place, as at "
        f"{point(places[differ][0])}, and only one of them is used. Keep one entry for each place."
    )


def _nearest(source: FibreFile, places: Array, x: Array, centres: Array) -> Labels:
    """Return the entry of the file for each quadrature point, (cells, points).

    A cell whose centre is in the file takes that entry throughout. Elsewhere each point takes the
    nearest one. Interpolating would cancel a fibre against its reverse, which is the same fibre.
    """
    from scipy.spatial import KDTree

    tree, axes = KDTree(places), places.shape[1]
    gaps, own = tree.query(centres[:, :axes])
    distances, nearest = tree.query(x[..., :axes])
    distinct = np.unique(places, axis=0)
    spacing = KDTree(distinct).query(distinct, k=2)[0][:, 1].max() if len(places) > 1 else np.inf
    sizes = np.linalg.norm(x - centres[:, None], axis=2).max(axis=1, keepdims=True)
    for cell, q in np.argwhere(distances > 3 * (spacing + sizes))[:1]:
        raise hk.InputError(
            f"{source.file}: no fibre lies near {point(x[cell, q])}. Check its units."
        )
    return np.where(gaps[:, None] <= 0.1 * sizes, own[:, None], nearest)


def _contents(path: Path) -> Contents | None:
    """Return what a mesh file holds, or None for a table."""
    if not path.is_file():
        raise hk.InputError(f"{path}: there is no such file of fibres.")
    with errors_of(path):
        # A .dat file is a table, unless it starts as Tecplot's do.
        if path.suffix.lower() == ".dat" and b"ZONE" not in path.read_bytes()[:4096].upper():
            return None
        return read_grids(path) if has_grids(path) else None


def _read(source: FibreFile, dimension: int) -> tuple[Array, Array]:
    """Read the places (n, 2 or 3) of a file of fibres, and the vectors (n, 1 or 2, 3) at them."""
    path, contents = source.file, _contents(source.file)
    if contents is None:
        return read_fibre_table(source, dimension)
    with errors_of(path):
        return _fields(contents, source.fields or [""], dimension)


def _fields(contents: Contents, names: list[str], dimension: int) -> tuple[Array, Array]:
    """Return the places and the vectors of one or two fields of a mesh file."""
    fields = [_field(contents, name, dimension) for name in names]
    places = fields[0][0]
    if not all(np.array_equal(places, other) for other, _ in fields):
        raise hk.InputError("the fields must both be at the nodes, or both in the cells.")
    if places.shape[1] < dimension:
        raise hk.InputError("its nodes are 2D, but the analysis is 3D.")
    if not len(places) or not np.isfinite(places).all():
        raise hk.InputError("it has no nodes, or one with a coordinate that is NaN or infinite.")
    vectors = [np.pad(array, ((0, 0), (0, 3 - array.shape[1]))) for _, array in fields]
    return places[:, :dimension], np.stack(vectors, axis=1).astype(float)


def _field(contents: Contents, name: str, dimension: int) -> tuple[Array, Array]:
    """Return the places and the values of a field, at the nodes or in the body's cells."""
    found = []
    for grid in contents.grids:
        body = [i for i, (kind, _) in enumerate(grid.cells) if dimension_of(kind) == dimension]
        if name in grid.point_data:
            found.append((grid.points, grid.point_data[name]))
        elif body and name in grid.cell_data:
            centres = [grid.points[grid.cells[i][1]].mean(axis=1) for i in body]
            values = [grid.cell_data[name][i] for i in body]
            found.append((np.concatenate(centres), np.concatenate(values)))
    if not found:
        known = {
            key: None for grid in contents.grids for key in (*grid.point_data, *grid.cell_data)
        }
        raise hk.InputError(
            f"name the fibres with `field`. Its fields are: {', '.join(known) or 'none'}."
        )
    places, array = found[0]
    if not all(np.array_equal(places, x) and np.array_equal(array, a) for x, a in found[1:]):
        raise hk.InputError(f"it has {name} at several times or on several grids. Keep one.")
    if array.shape not in ((len(places), 2), (len(places), 3)):
        raise hk.InputError(f"the field {name} is not a vector.")
    return places, array

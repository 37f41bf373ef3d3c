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
from hyperkrig_fem.meshing.formats.grids import Contents
from hyperkrig_fem.meshing.formats.via_meshio import is_known, read_other
from hyperkrig_fem.meshing.formats.xdmf import SUFFIXES, read_xdmf
from hyperkrig_fem.meshing.shapes import dimension_of
from hyperkrig_fem.runtime import cells as on_cells
from hyperkrig_fem.runtime.arrays import Array, Indices, Labels, point
from hyperkrig_fem.runtime.collective import on_root, together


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


def _nearest(source: FibreFile, places: Array, x: Array, centres: Array) -> Labels:
    """Return the entry of the file for each quadrature point, (cells, points).

    A cell whose centre is in the file takes that entry throughout. Elsewhere each point takes the
    nearest one. Interpolating would cancel a fibre against its reverse, which is the same fibre.
    """
    from scipy.spatial import KDTree

    tree = KDTree(places)
    gaps, own = tree.query(centres)
    distances, nearest = tree.query(x)
    spacing = tree.query(places, k=2)[0][:, 1].max()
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
    try:
        if path.suffix.lower() in SUFFIXES:
            return read_xdmf(path)
        # A .dat file is a table, unless it starts as Tecplot's do.
        if path.suffix.lower() == ".dat" and b"ZONE" not in path.read_bytes()[:4096].upper():
            return None
        return read_other(path) if is_known(path) else None
    except hk.InputError as error:
        raise hk.InputError(f"{path}: {error}") from None


def _read(source: FibreFile, dimension: int) -> tuple[Array, Array]:
    """Read the places (n, dimension) of a file of fibres, and the vectors (n, 1 or 2, 3) at them."""
    path, contents = source.file, _contents(source.file)
    if contents is None:
        table = hk.read_numbers(path, "x y z fx fy fz sx sy sz".split())
        if table.shape[1] not in (6, 9):
            raise hk.InputError(
                f"{path}: it has {table.shape[1]} columns. It needs x, y, z, fx, fy, fz, "
                "and for a second axis also sx, sy, sz."
            )
        return table[:, :dimension], table[:, 3:].reshape(len(table), -1, 3)
    fields = [_field(path, contents, name, dimension) for name in source.fields or [""]]
    places = fields[0][0]
    if not all(np.array_equal(places, other) for other, _ in fields):
        raise hk.InputError(f"{path}: the fields must both be at the nodes, or both in the cells.")
    if places.shape[1] < dimension:
        raise hk.InputError(f"{path}: its nodes are 2D, but the analysis is 3D.")
    vectors = [np.pad(array, ((0, 0), (0, 3 - array.shape[1]))) for _, array in fields]
    return places[:, :dimension], np.stack(vectors, axis=1).astype(float)


def _field(path: Path, contents: Contents, name: str, dimension: int) -> tuple[Array, Array]:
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
            f"{path}: name the fibres with `field`. Its fields are: {', '.join(known) or 'none'}."
        )
    places, array = found[0]
    if not all(np.array_equal(places, x) and np.array_equal(array, a) for x, a in found[1:]):
        raise hk.InputError(
            f"{path}: it has {name} at several times or on several grids. Keep one."
        )
    if array.shape not in ((len(places), 2), (len(places), 3)):
        raise hk.InputError(f"{path}: the field {name} is not a vector.")
    return places, array

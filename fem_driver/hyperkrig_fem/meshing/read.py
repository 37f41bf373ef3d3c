"""Building the mesh that a case asks for, from a file or as a box."""

from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import mesh as meshes

import hyperkrig as hk
from hyperkrig_fem.case.formulas import Formula
from hyperkrig_fem.case.schema import BoxMesh, MeshSource
from hyperkrig_fem.meshing.body import Body, body_of
from hyperkrig_fem.meshing.distribute import distribute
from hyperkrig_fem.meshing.elements import Elements
from hyperkrig_fem.meshing.formats import exodus, med, nastran
from hyperkrig_fem.meshing.formats.abaqus.read import read_abaqus
from hyperkrig_fem.meshing.formats.errors import errors_of
from hyperkrig_fem.meshing.formats.gmsh import read_gmsh
from hyperkrig_fem.meshing.formats.grids import Contents, elements_of
from hyperkrig_fem.meshing.formats.via_meshio import is_known, read_other
from hyperkrig_fem.meshing.formats.xdmf import SUFFIXES, read_xdmf
from hyperkrig_fem.meshing.formats.xdmf_parallel import read_in_parallel, wants_parallel
from hyperkrig_fem.meshing.selection import group_notes
from hyperkrig_fem.meshing.tagged import TaggedMesh
from hyperkrig_fem.runtime.collective import on_root, together


def read_mesh(comm: MPI.Comm, source: MeshSource, dimension: int) -> TaggedMesh:
    """Return the case's distributed mesh, with the file's groups and its [regions]. This is collective."""
    path = source.file or Path()
    xdmf = path.suffix.lower() in SUFFIXES
    if source.box:
        tagged = _box(comm, source.box, source.ghost_mode)
    elif source.tags and not xdmf:
        raise hk.InputError(f"{source.where} tags goes only with an XDMF mesh.")
    elif xdmf and on_root(comm, lambda: wants_parallel([path, *source.tags])):
        tagged = read_in_parallel(comm, source, path, dimension)
    else:
        with together(comm):
            read = None if comm.rank else read_body(path, dimension, source.tags, source.split)
        tagged = distribute(comm, read, source.ghost_mode)
    for name, condition in source.regions.items():
        if name in tagged.groups:
            raise hk.InputError(f"{condition.where}: the mesh already has this group. Rename it.")
        tagged.add_region(name, condition)
    return tagged


def read_body(
    path: Path, dimension: int, tags: Sequence[Path] = (), split: bool = False
) -> tuple[Elements, Body]:
    """Read and check a mesh on this rank alone, choosing the reader by the file's suffix."""
    with errors_of(path):
        if path.is_file() and not path.stat().st_size and has_grids(path):
            raise hk.InputError("the file is empty.")
        if path.suffix.lower() == ".inp":
            elements = read_abaqus(path, dimension)
        elif path.suffix.lower() == ".msh":
            elements = read_gmsh(path)
        elif nastran.is_nastran(path):
            elements = nastran.read_nastran(path)
        else:
            elements = elements_of(read_grids(path), [_tags(file) for file in tags])
        body = body_of(elements, dimension, split)
        notes = dict.fromkeys([*elements.notes, *group_notes(body, elements.groups)])
    elements.notes = [f"{path.name}: {note}" for note in notes]
    elements.files = list(dict.fromkeys(elements.files))
    return elements, body


def has_grids(path: Path) -> bool:
    """Return whether `read_grids` knows this file's suffix."""
    return path.suffix.lower() in (*exodus.SUFFIXES, *med.SUFFIXES) or is_known(path)


def read_grids(path: Path) -> Contents:
    """Read a file's arrays, with the data on its nodes and cells, on this rank alone."""
    if path.suffix.lower() in SUFFIXES:
        contents = read_xdmf(path)
    elif path.suffix.lower() in exodus.SUFFIXES:
        contents = exodus.read_exodus(path)
    elif path.suffix.lower() in med.SUFFIXES:
        contents = med.read_med(path)
    else:
        contents = read_other(path)
    for grid in contents.grids:
        grid.check()
    return contents


def _tags(path: Path) -> Contents:
    """Read a further XDMF file of tags."""
    try:
        with errors_of(path):
            return read_grids(path)
    except hk.InputError as error:
        raise hk.InputError(f"its tags in {error}") from None


def _box(comm: MPI.Comm, box: BoxMesh, ghost_mode: str) -> TaggedMesh:
    """Return a box or rectangle from the origin, with the groups xmin, xmax, ymin and so on."""
    create = meshes.create_box if len(box.size) == 3 else meshes.create_rectangle
    corners = [np.zeros(len(box.size)), np.array(box.size, dtype=float)]
    cell_type, ghosts = meshes.to_type(box.cell_type), meshes.GhostMode[ghost_mode]
    tagged = TaggedMesh(create(comm, corners, box.cells, cell_type, ghost_mode=ghosts))
    for axis, length in zip("xyz", box.size, strict=False):
        for end, value in (("min", 0), ("max", length)):
            tagged.add_region(axis + end, Formula(f"{axis} == {value}", "", condition=True))
    return tagged

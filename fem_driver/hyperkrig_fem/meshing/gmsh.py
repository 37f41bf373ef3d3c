"""Gmsh files, versions 2.2 and 4.1, as text or binary."""

import codecs
import contextlib
import io
import tempfile
from pathlib import Path

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.meshing.elements import Elements, shape_of


def read_gmsh(path: Path) -> Elements:
    import meshio

    raw = path.read_bytes()
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    plain = raw.decode("utf-16", "replace").encode() if wide else raw.removeprefix(codecs.BOM_UTF8)
    if not plain[:20].lstrip().startswith(b"$"):
        raise hk.InputError("this is not a Gmsh file: it does not start with $MeshFormat.")
    if not plain[-200:].split()[-1].startswith(b"$End"):
        raise hk.InputError("the file is truncated. Export the mesh again.")
    try:
        with contextlib.redirect_stderr(io.StringIO()), tempfile.NamedTemporaryFile() as copy:
            if not raw.startswith(b"$"):  # meshio reads only real files, and only without a mark.
                copy.write(plain.lstrip())
                copy.flush()
                path = Path(copy.name)
            mesh = meshio.gmsh.read(path)
    except Exception as error:  # meshio lets through whatever its parsing trips on.
        raise hk.InputError(
            f"it cannot be read as a Gmsh mesh ({str(error) or type(error).__name__}). Export it again as "
            'version 2.2 or 4.1, with the body in a physical group and "Save all elements" off.'
        ) from None
    elements = Elements(mesh.points)
    numbers = mesh.cell_data.get("gmsh:physical", [np.zeros(len(block)) for block in mesh.cells])
    for i, (block, tags) in enumerate(zip(mesh.cells, numbers, strict=True)):
        named = {
            name: tag
            for name, (tag, dim) in mesh.field_data.items()
            if dim == shape_of(block.type)[1]
        }
        for tag in np.unique(tags).astype(int):
            # Version 4.1 lists a block once, with its first tag. The other groups are in cell_sets.
            names = [
                name
                for name in named
                if named[name] == tag or (name in mesh.cell_sets and len(mesh.cell_sets[name][i]))
            ]
            labels = {*names, *(str(named[name]) for name in names), str(tag)} - {"0"}
            elements.add(block.type, block.data[tags == tag], *sorted(labels))
    return elements

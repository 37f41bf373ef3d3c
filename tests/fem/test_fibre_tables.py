"""A header above a table of fibres is understood or refused, and never ignored."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh as meshes
from ufl.algorithms import extract_coefficients

import hyperkrig as hk
from hyperkrig_fem.case.schema import FibreFile
from hyperkrig_fem.problem.fibres.fields import fibres_of
from hyperkrig_fem.problem.fibres.tables import read_fibre_table

COLUMNS = dict(zip("xyzfghstuq", np.arange(0.5, 20).reshape(10, 2), strict=True))
"""Two rows of the position (x, y, z), the fibre (f, g, h), the second axis (s, t, u) and another value."""


def read(folder, header, order, dimension=3, fields=(), delimiter=","):
    rows = [delimiter.join(str(COLUMNS[letter][i]) for letter in order) for i in range(2)]
    (folder / "a.csv").write_text("\n".join([header, *rows]))
    return read_fibre_table(FibreFile(folder / "a.csv", list(fields)), dimension)


def columns(letters):
    return [
        [COLUMNS[letter][i] if letter in COLUMNS else 0 for letter in letters] for i in range(2)
    ]


@pytest.mark.parametrize(
    ("header", "order"),
    [
        ("", "xyzfgh"),
        ("", "xyzfghstu"),
        ("Fibres of the left ventricle, synthetic", "xyzfgh"),
        ("0,1,2,3,4,5", "xyzfgh"),
        ('"fibre:0","fibre:1","fibre:2","Points:0","Points:1","Points:2"', "fghxyz"),
        ("Point ID,Points_0,Points_1,Points_2,Points_Magnitude,f0_0,f0_1,f0_2", "qxyzqfgh"),
        ("s0:0,s0:1,s0:2,f0:0,f0:1,f0:2,n0:0,n0:1,n0:2,x,y,z", "stufghqqqxyz"),
        (",FZ,fy,fx,z,y,x,layer,r", "qhgfzyxqq"),
        ("X [mm],Y [mm],Z [mm],Fiber X,Fiber Y,Fiber Z,sheet_x,sheet_y,sheet_z", "xyzfghstu"),
        ("A title\nfx,fy,fz,x,y,z\n-,-,-,mm,mm,mm", "fghxyz"),
        ("# fx fy fz x y z", "fghxyz"),
        ("a1,a2,a3,x1,x2,x3", "fghxyz"),
        ("x_coord,y_coord,z_coord,dir[0],dir[1],dir[2]", "xyzfgh"),
        ("x,y,z,Faser_x,Faser_y,Faser_z", "xyzfgh"),
        ("x,y,z,f0x,f0y,f0z,f1x,f1y,f1z", "xyzfghstu"),
        ("u,v,w,x_mm,y_mm,z_mm", "fghxyz"),
        ("x,y,z,fx,fy,fz,a1,a2,a3,ux,uy,uz", "xyzfghqqqqqq"),
        ("f2x,f2y,f2z,f1x,f1y,f1z,xc,yc,zc", "stufghxyz"),
    ],
)
@pytest.mark.parametrize("delimiter", [",", "\t"])
def test_columns_are_found_by_their_titles(tmp_path, header, order, delimiter):
    places, vectors = read(tmp_path, header.replace(",", delimiter), order, delimiter=delimiter)
    assert places.tolist() == columns("xyz")
    assert vectors.reshape(2, -1).tolist() == columns("fghstu" if "s" in order else "fgh")


@pytest.mark.parametrize(
    ("header", "order", "dimension"),
    [
        ("fx,fy,x,y", "fgxy", 2),
        ("id,x,y,fx,fy", "qxyfg", 3),
        ("z,r,fz,fr", "yxgf", 2),
        ("", "xyfg", 2),
    ],
)
def test_plane_tables(tmp_path, header, order, dimension):
    places, vectors = read(tmp_path, header, order, dimension)
    assert places.tolist() == columns("xy") and vectors[:, 0].tolist() == columns("fg0")


def test_unit_vectors_in_the_usual_columns_need_no_known_titles(tmp_path):
    source = FibreFile(tmp_path / "a.csv", [])
    source.file.write_text("one,two,three,l,m,n\n1,2,3,0.6,0.8,0\n2,2,3,0,0,1\n")
    assert read_fibre_table(source, 3)[1].tolist() == [[[0.6, 0.8, 0]], [[0, 0, 1]]]


def test_field_names_the_vectors(tmp_path):
    header = "across:0,across:1,across:2,Helix:0,Helix:1,Helix:2,Points:0,Points:1,Points:2"
    _, vectors = read(tmp_path, header, "stufghxyz", fields=["helix", "across"])
    assert vectors.reshape(2, -1).tolist() == columns("fghstu")
    with pytest.raises(hk.InputError, match="no vector 'spiral'"):
        read(tmp_path, header, "stufghxyz", fields=["spiral"])


@pytest.mark.parametrize(
    ("header", "order", "message"),
    [
        ("a,b,c,d,e,g", "xyzfgh", "does not name the position"),
        ("ux,uy,uz,x,y,z", "fghxyz", "does not name the fibre"),
        ("x,y,z,fx,fy,angle", "xyzfgq", "fx and fy without a third"),
        ("f:0,f:1,f:2,Points:0,Points:1", "fghxy", "Points:1 without a third"),
        ("x,y,depth,fx,fy,fz", "xyzfgh", "x and y without a third"),
        ("x,y,z,fx,fy,fz,sx", "xyzfghs", "has sx, which"),
        ("x,y,z,fx,fy,fz,fx", "xyzfghf", "not each component"),
        ("f0x,f0y,f0z,f1x,f1y,f1z,x,y,z", "fghstuxyz", "f0 and f1, and each could be"),
        ("fx,fy,fz,x,y,z", "qfghxyz", "6 titles, but its first row has 7"),
        ("f_a f_b f_c one two three", "fghxyz", "does not name the position"),
        ("x,y,z,fx,fy,fz\n1,2,3,nan,nan,nan", "xyzfgh", "row 2, column 4"),
        ("", "xyfg", "4 column.* and no header"),
    ],
)
def test_a_header_that_is_not_understood_is_refused(tmp_path, header, order, message):
    with pytest.raises(hk.InputError, match=rf"a\.csv: .*{message}"):
        read(tmp_path, header, order)


def test_a_plane_table_holds_at_every_depth_and_conflicts_are_told(tmp_path):
    mesh = meshes.create_box(
        MPI.COMM_SELF, [[0, 0, 0], [2, 1, 50]], [2, 1, 2], meshes.CellType.hexahedron
    )
    source, cells = FibreFile(tmp_path / "a.csv", []), np.arange(4, dtype=np.int32)
    source.file.write_text("x,y,fx,fy\n" + "0.5,0.5,1,0\n1.5,0.5,0,1\n" * 2)
    [function] = extract_coefficients(fibres_of(source, mesh, 2, cells))
    values = function.x.array.reshape(-1, 3)[function.function_space.dofmap.list]
    right = meshes.compute_midpoints(mesh, 3, cells)[:, 0] > 1
    assert (values[right] == [0, 1, 0]).all() and (values[~right] == [1, 0, 0]).all()
    source.file.write_text(source.file.read_text() + "0.5,0.5,0,1\n")
    with pytest.warns(
        RuntimeWarning, match=r"different fibres at the same place, as at \(0.5, 0.5\)"
    ):
        fibres_of(source, mesh, 2, cells)

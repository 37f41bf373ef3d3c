"""Each mesh format, through a homogeneous stretch whose answer no mesh changes."""

import sys

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import io, mesh

import hyperkrig as hk
import twins
from jobs import ROOT, run, solve

FILES = ROOT / "tests/data/meshes"
LAW = hk.laws.NeoHooke()


def pulled(
    folder, file, solid, names=("left", "right", "back", "floor"), extra="", ranks=1, status=0
):
    """Pull a 2 × 1 (× 1) block by the traction that stretches it by 20 %, and check that it does."""
    left, right, back, floor = (f'"{n}"' if isinstance(n, str) else n for n in names)
    force = LAW.curve("uniaxial" if solid else "pure_shear", 1.2, measure="nominal")
    case = f"""
    mesh = {{ file = "{file}" {extra} }}
    regions = {{ origin = "x == 0 and y == 0", far = "x >= 2" }}
    analysis = {{ kind = "{"3d" if solid else "plane_strain"}", steps = 1 }}
    material = [{{ law = "neo_hooke" }}]
    traction = [{{ on = {right}, value = {[float(force), 0, 0][: 2 + solid]} }}]
    probe = [{{ name = "corner", at = {[2, 1, 1][: 2 + solid]} }}]
    fix = [{{ on = {left}, components = "x" }}, {{ on = {back}, components = "y" }},
           {f'{{ on = {floor}, components = "z" }}' * solid}]
    output = {{ fields = false }}"""
    summary = solve(folder, case, ranks=ranks, status=status)
    if not status:
        assert summary["probes"]["corner"][0] == pytest.approx(0.4, rel=1e-8)


@pytest.mark.parametrize(
    "name", sorted(path.name for path in FILES.iterdir() if path.suffix != ".py")
)
def test_files_that_gmsh_wrote(tmp_path, name):
    pulled(tmp_path, FILES / name, solid=name[:3] in ("tet", "hex"))


@pytest.mark.parametrize(
    ("name", "left"), [("hexahedron20_22.msh", 40), ("hexahedron27_41.msh", 1)]
)
def test_groups_by_number_and_regions_by_coordinates(tmp_path, name, left):
    pulled(tmp_path, FILES / name, True, (left, "far", "origin", 4), ranks=2)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_gmsh_text_as_windows_saves_it(tmp_path, encoding):
    text = (FILES / "triangle6_41.msh").read_text().replace("\n", "\r\n")
    (tmp_path / "block.msh").write_bytes(text.encode(encoding))
    pulled(tmp_path, "block.msh", False)


@pytest.mark.parametrize("ranks", [1, 2])
def test_xdmf_from_dolfinx(tmp_path, ranks):
    block = twins.block("quadrilateral")
    tests = [lambda x: x[0] < 1e-9, lambda x: x[0] > 1.999, lambda x: x[1] < 1e-9]
    facets = [mesh.locate_entities_boundary(block, 1, test) for test in tests]
    order = np.argsort(np.concatenate(facets))
    tags = mesh.meshtags(
        block,
        1,
        np.concatenate(facets)[order],
        np.repeat(np.int32([1, 2, 3]), list(map(len, facets)))[order],
    )
    with io.XDMFFile(MPI.COMM_WORLD, tmp_path / "block.xdmf", "w") as file:
        file.write_mesh(block)
        file.write_meshtags(tags, block.geometry)
    pulled(tmp_path, "block.xdmf", False, (1, 2, 3, 0), ranks=ranks)


@pytest.mark.parametrize("data_format", ["XML", "HDF"])
def test_xdmf_from_meshio_with_its_tags_in_a_second_file(tmp_path, data_format):
    script = f"""
import meshio
source = meshio.gmsh.read("{FILES / "tetra10_41_binary.msh"}")
for name, kind in (("body", "tetra10"), ("faces", "triangle6")):
    tags = dict(tags=[source.get_cell_data("gmsh:physical", kind).astype("int32")])
    part = meshio.Mesh(source.points, [(kind, source.get_cells_type(kind))], cell_data=tags)
    part.write(name + ".xdmf", data_format="{data_format}")
"""
    run(sys.executable, "-c", script, cwd=tmp_path)  # h5py clashes with the binary DOLFINx's HDF5.
    pulled(tmp_path, "body.xdmf", True, (1, 2, 3, 4), ', tags = "faces.xdmf"', ranks=2)


DECK = """*Heading
*Part, name=Block
*Node
1, 0., 0.
2, 1., 0.
3, 2., 0.
11, 0., 1.
12, 1.0D0, 1.
13, 2., 1.
*Element, type=CPE4R, elset=All
1, 1, 2, 12, 11
*ELEMENT, TYPE=CPE3
2, 2, 3, 13
3, 2, 13,
12
*Nset, nset=Back, generate
1, 3, 1
*End Part
** The sets of the assembly
*Assembly, name=Assembly
*Instance, name=Block-1, part=Block
*End Instance
*Nset, nset=Left, instance=Block-1
1, 11
*Elset, elset=_Right_S2, internal, instance=Block-1
2,
*Surface, type=ELEMENT, name=Right
_Right_S2, S2
*End Assembly
"""


def test_an_abaqus_deck_with_mixed_cells(tmp_path, capsys):
    (tmp_path / "block.inp").write_text(DECK)
    pulled(tmp_path, "block.inp", False, status=2)
    assert "mixes the cell types quad and triangle. Set split = true" in capsys.readouterr().err
    pulled(tmp_path, "block.inp", False, extra=", split = true")


@pytest.mark.parametrize(
    ("name", "contents", "message"),
    [
        ("a.msh", (FILES / "triangle6_41.msh").read_text()[:900], "truncated"),
        ("a.msh", "solid cube", "not a Gmsh file"),
        ("a.msh", (FILES / "hexahedron20_22.msh").read_text(), "3D cells, but the analysis is 2D"),
        ("a.inp", DECK.replace("2, 1., 0.", "2, one, 0."), "line 3: *node cannot be read"),
        ("a.inp", DECK.replace("2, 3, 13", "2, 4, 13"), "Block-1.4, which is not defined"),
        ("a.xdmf", "<Xdmf><Domain>", "not valid XML"),
        ("a.xdmf", '<Xdmf><DataItem Format="HDF">a.h5:/x</DataItem></Xdmf>', "a.h5 is missing"),
        ("a.step", "", "Use a .msh, .xdmf or .inp"),
    ],
    ids=lambda value: value[:12],
)
def test_bad_meshes_are_named(tmp_path, capsys, name, contents, message):
    (tmp_path / name).write_text(contents)
    pulled(tmp_path, name, False, status=2)
    assert message in capsys.readouterr().err

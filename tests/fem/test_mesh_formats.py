"""Nastran, MED and Exodus files, the orders of second-order nodes, and damaged files of every reader."""

import contextlib
import random

import meshio
import numpy as np
import pytest

import hyperkrig as hk
from hyperkrig_fem.case.schema import FibreFile
from hyperkrig_fem.meshing.read import read_body
from hyperkrig_fem.meshing.selection import select
from hyperkrig_fem.problem.fibres import fields as fibre_fields
from jobs import ROOT, program, run
from mesh_files import BRICKS, POINTS, damaged, with_meshio, write_exodus

FILES = ROOT / "tests/data/meshes"
CUBE = np.array([[x, y, z] for z in (0.0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))])
# The corners that each further node lies between, as the formats' manuals give them.
BOTTOM, TOP = "01 12 23 30 ", "45 56 67 74 "
UPRIGHT, FACES = "04 15 26 37 ", "0374 1265 0154 2376 0123 4567 01234567"
VTK_20, EXODUS_20 = BOTTOM + TOP + UPRIGHT, BOTTOM + UPRIGHT + TOP
EXODUS_27 = EXODUS_20 + "01234567 0123 4567 0374 1265 0154 2376"
TETRA = "01 12 20 03 13 23"


def curved(between, corners=CUBE):
    """Return the nodes of a thin, curved cell of second order."""
    middles = [corners[list(map(int, digits))].mean(axis=0) for digits in between.split()]
    x, y, z = np.vstack([corners, *middles]).T
    return np.c_[x, y, 0.02 * z + 0.3 * x**2]


def nodes_of(path):
    body = read_body(path, 3)[1]
    return body.points[body.cells[0]]


def centres(read, name, use):
    elements, body = read
    found = select(body, name, elements.groups[name], use)
    return sorted(body.points[found[max(d for d in found if len(found[d]))]].mean(axis=1).tolist())


def vtu(path, x, cell_type, version):
    def array(name, kind, values, components=1):
        return (
            f'<DataArray Name="{name}" type="{kind}" NumberOfComponents="{components}" '
            f'format="ascii">{" ".join(map(str, np.ravel(values)))}</DataArray>'
        )

    path.write_text(f"""<VTKFile type="UnstructuredGrid" version="{version}"><UnstructuredGrid>
    <Piece NumberOfPoints="{len(x)}" NumberOfCells="1"><Points>{array("x", "Float64", x, 3)}</Points>
    <Cells>{array("connectivity", "Int64", range(len(x)))}{array("offsets", "Int64", len(x))}
    {array("types", "UInt8", cell_type)}</Cells></Piece></UnstructuredGrid></VTKFile>""")
    return path


@pytest.fixture(scope="module")
def brick(tmp_path_factory):
    """The curved brick's nodes in DOLFINx's order, from a file in VTK's."""
    return nodes_of(vtu(tmp_path_factory.mktemp("vtk") / "a.vtu", curved(VTK_20), 25, "1.0"))


@pytest.mark.parametrize(("version", "upright"), [("0.1", "04 15 37 26 "), ("2.3", UPRIGHT)])
def test_lagrange_hexahedra_of_both_versions(tmp_path, brick, version, upright):
    path = vtu(tmp_path / "a.vtu", curved(BOTTOM + TOP + upright + FACES), 72, version)
    assert nodes_of(path) == pytest.approx(brick)


@pytest.mark.slow
@pytest.mark.parametrize("version", ["0.1", "2.2"])
@pytest.mark.parametrize(
    ("lagrange", "usual", "corners", "between"),
    [
        (71, 24, [0, 1, 3, 4], TETRA),
        (70, 28, [0, 1, 2, 3], BOTTOM + "0123"),
        (69, 22, [0, 1, 3], "01 12 20"),
    ],
)
def test_other_lagrange_cells(tmp_path, version, lagrange, usual, corners, between):
    dimension = 3 if lagrange == 71 else 2
    x = curved(between, CUBE[corners]) * [1, 1, dimension == 3]
    (elements, one), (_, other) = (
        read_body(vtu(tmp_path / "a.vtu", x, cell_type, v), dimension)
        for cell_type, v in ((lagrange, version), (usual, "1.0"))
    )
    assert one.order == 2 and one.cells.tolist() == other.cells.tolist() and not elements.notes


@pytest.mark.parametrize(("name", "between"), [("HEX20", EXODUS_20), ("HEX", EXODUS_27)])
def test_exodus_order_of_nodes(tmp_path, brick, name, between):
    x = curved(between)
    write_exodus(tmp_path / "a.exo", x, [(name, [range(len(x))])])
    assert nodes_of(tmp_path / "a.exo") == pytest.approx(brick)


def test_a_converted_order_is_found_and_a_tangled_cell_is_still_refused(tmp_path):
    corners, path = CUBE[[0, 1, 3, 4]], tmp_path / "a.vtu"
    right = nodes_of(vtu(path, curved(TETRA, corners), 24, "1.0"))
    x = curved("01 12 20 03 23 13", corners)  # Gmsh's order
    elements, body = read_body(vtu(path, x, 24, "1.0"), 3)
    assert body.points[body.cells[0]] == pytest.approx(right)
    assert "another order" in elements.notes[0]
    x[4, 0] = 0.05
    with pytest.raises(hk.InputError, match="tangled"):
        read_body(vtu(path, x, 24, "1.0"), 3)


def test_exodus_blocks_sets_and_fibres(tmp_path):
    write_exodus(
        path := tmp_path / "a.e",
        POINTS,
        [("HEX8", BRICKS[:1]), ("hex8", BRICKS[1:])],
        eb_names=["", "far"],
        **{"ns_prop1": [4], "node_ns1": [1, 2, 3, 4]},
        **{"ss_prop1": [7, 8], "ss_names": ["tip", ""], "elem_ss1": [2], "side_ss1": [6]},
        **{"elem_ss2": [1, 1, 2], "side_ss2": [1, 2, 4]},
        name_elem_var=["f_x", "f_y", "f_z"],
        **{f"vals_elem_var{i}eb{j}": [[i + j / 4]] for i in (1, 2, 3) for j in (1, 2)},
    )
    read = read_body(path, 3)
    assert centres(read, "far", "cells") == centres(read, "block=20", "cells") == [[1.5, 0.5, 0.5]]
    assert centres(read, "tip", "load") == [[2, 0.5, 0.5]]
    assert centres(read, "sideset=8", "load") == [[0.5, 0.5, 0], [0.5, 1, 0.5], [1.5, 0, 0.5]]
    assert centres(read, "nodeset=4", "support") == [[0, 0.5, 0.5]]
    assert fibre_fields._read(FibreFile(path, ["f"]), 3)[1][1, 0].tolist() == [1.5, 2.5, 3.5]


def test_exodus_sides_of_a_tetrahedron(tmp_path):
    sides = {f"{kind}_ss{i}": [n] for i in range(1, 5) for kind, n in (("elem", 1), ("side", i))}
    blocks = [("TETRA4", [range(4)])]
    write_exodus(tmp_path / "a.g", 3 * CUBE[[0, 1, 3, 4]], blocks, ss_prop1=range(1, 5), **sides)
    read = read_body(tmp_path / "a.g", 3)
    found = [centres(read, f"sideset={i}", "load")[0] for i in range(1, 5)]
    assert found == [[1, 0, 1], [1, 1, 1], [0, 1, 1], [1, 1, 0]]


def test_med_families_fields_and_complete_hexahedra(tmp_path, brick):
    x = curved(VTK_20 + "0123 0154 1265 2376 0374 4567 01234567")
    script = f"""
meshio.med._med.meshio_to_med_type["hexahedron27"] = "H27"
mesh = meshio.Mesh({x.tolist()}, [("hexahedron27", [range(27)]), ("quad", [[0, 1, 2, 3]])],
                   point_data=dict(point_tags=[3] * 4 + [0] * 23, s=np.arange(81.0).reshape(27, 3)),
                   cell_data=dict(cell_tags=[[-1], [-2]], f=[[[1.0, 2, 3]], [[0.0, 0, 0]]]))
mesh.cell_tags, mesh.point_tags = {{-1: ["none"], -2: ["Cote"]}}, {{3: ["base", "held"]}}
mesh.write("b.med")
import shutil
with h5py.File(shutil.copy("b.med", "a.med"), "r+") as file:
    del next(iter(file["ENS_MAA/mesh"].values()))["MAI/H27/FAM"]
    del next(iter(file["CHA/f"].values()))["MAI.QU4"]
    del file["FAS/mesh/ELEME/FAM_-1_none/GRO"], file["FAS/mesh/ELEME/FAM_-2_Cote/GRO/NOM"]
    file["FAS/mesh/ELEME/FAM_-2_Cote/GRO/NOM"] = np.frombuffer("Côté".encode().ljust(80), "i1")[None]
"""
    with_meshio(tmp_path, script)
    _, body = read = read_body(path := tmp_path / "a.med", 3)
    assert body.points[body.cells[0]] == pytest.approx(brick)
    assert centres(read, "Côté", "load") == centres(read, "held", "load") == [[0.5, 0.5, 0.15]]
    assert fibre_fields._read(FibreFile(path, ["f"]), 3)[1].tolist() == [[[1, 2, 3]]]
    assert fibre_fields._read(FibreFile(path, ["s"]), 3)[1].ravel().tolist() == list(range(81))


def bulk(cards, style):
    """Return Nastran cards in small, large or free fields, continued with or without a mark."""
    lines = ["SOL 106", "CEND", "BEGIN BULK"]
    for name, *fields in cards:
        count = 4 if style == "large" else 8
        for at in range(0, len(fields), count):
            mark = {"large": "*", "unmarked": ""}.get(style, "+")
            head = mark if at else name + "*" * (style == "large")
            row, more = list(map(str, fields[at : at + count])), at + count < len(fields)
            if style == "free":
                lines.append(",".join([head.lower(), *row, *[mark] * more]) + " $ a, comment")
            else:
                lines.append(f"{head:8}{''.join(f.rjust(64 // count) for f in row)}{mark * more}")
    return "\n".join([*lines, "ENDDATA\n"])


def bar_cards():
    """Return the bar with numbers as Nastran writes them, a face with an angle, and a material."""
    spelled = {0: "", 1: "10.-1", 2: ".2D+1"}
    grids = [["GRID", 10 + i, "" if i else 0, *map(spelled.get, x)] for i, x in enumerate(POINTS)]
    bricks = [["CHEXA", 1 + i, 5 + i, *(10 + nodes)] for i, nodes in enumerate(BRICKS)]
    return [*grids, *bricks, ["CQUAD4", 3, 9, 18, 19, 20, 21, "0.0"], ["MAT1", 1, "2.+5"]]


@pytest.mark.parametrize("style", ["small", "unmarked", "large", "free"])
def test_nastran_in_every_style_of_field(tmp_path, brick, style):
    unused = ["CORD2C", 1, 0, *"000001101"]
    (path := tmp_path / "a.dat").write_text(bulk([unused, *bar_cards()], style))
    elements, body = read = read_body(path, 3)
    assert body.points.tolist() == POINTS.tolist()
    assert elements.notes == ["a.dat: Left out the cards CORD2C, MAT1."]
    assert centres(read, "6", "cells") == [[1.5, 0.5, 0.5]]
    assert centres(read, "nastran:ref=9", "load") == [[2, 0.5, 0.5]]
    grids = [["GRID", i, "", *x.round(6)] for i, x in enumerate(curved(EXODUS_20), 1)]
    path.write_text(bulk([*grids, ["CHEXA", 1, 1, *range(1, 21)]], style))
    assert nodes_of(path) == pytest.approx(brick)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ENDDATA", "", "truncated"),
        ("grid,11,,", "grid,11,2,", "line 5: GRID .* coordinate system 2"),
        ("+,16,17", "+,16", "CHEXA .* 7 nodes"),
        ("mat1,1,2.+5", "grdset,,4", "GRDSET .* coordinate system 4"),
        ("mat1", "rbe2", "it has RBE2"),
        ("grid,11,", "grid,99,", "node 11, which is not defined"),
    ],
)
def test_nastran_that_is_refused(tmp_path, old, new, message):
    (tmp_path / "a.nas").write_text(bulk(bar_cards(), "free").replace(old, new))
    with pytest.raises(hk.InputError, match=rf"a\.nas: .*{message}"):
        read_body(tmp_path / "a.nas", 3)


def test_nastran_bricks_in_the_order_of_another_format(tmp_path, brick):
    grids = [["GRID", i, "", *x.round(6)] for i, x in enumerate(curved(VTK_20), 1)]
    (tmp_path / "a.bdf").write_text(bulk([*grids, ["CHEXA", 1, 1, *range(1, 21)]], "small"))
    assert nodes_of(tmp_path / "a.bdf") == pytest.approx(brick)


def refusals(path, count):
    """Damage a file in `count` ways, use all groups of what is read, and return how many are refused."""
    raw, rng, refused = path.read_bytes(), random.Random(path.name), 0
    read_body(path, 3)
    for _ in range(count):
        path.write_bytes(damaged(raw, rng))
        try:
            elements, body = read_body(path, 3)
        except hk.InputError as error:
            # Such a message would mean that the format's own reader did not see the fault.
            assert str(error).startswith(str(path)) and "laid out in a way" not in str(error)
            refused += 1
            continue
        assert np.isfinite(body.points[body.cells]).all()
        for name, group in elements.groups.items():
            for use in ("cells", "load", "support"):
                with contextlib.suppress(hk.InputError):
                    select(body, name, group, use)
    return refused


@pytest.mark.parametrize(
    "name", ["hexahedron20.inp", "hexahedron20_22.msh", "tetra10_41_binary.msh", "a.bdf", "a.xdmf"]
)
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path, name):
    path = tmp_path / name
    if name == "a.xdmf":
        mesh = "meshio.Mesh(POINTS, [('hexahedron', BRICKS)], cell_data={'part': [[1, 2]]})"
        with_meshio(tmp_path, f"{mesh}.write('{name}', data_format='XML')")
    elif name == "a.bdf":
        path.write_text(bulk(bar_cards(), "small"))
    else:
        path.write_bytes((FILES / name).read_bytes())
    assert refusals(path, 40) > 10


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a.vtu", "a.vtk", "a.med", "a.mesh", "a.exo"])
def test_a_damaged_file_that_another_process_reads(tmp_path, name):
    if name == "a.exo":
        write_exodus(tmp_path / name, POINTS, [("HEX8", BRICKS)])
    else:
        with_meshio(tmp_path, f"meshio.Mesh(POINTS, [('hexahedron', BRICKS)]).write('{name}')")
    assert refusals(tmp_path / name, 5) > 0


def test_damaged_files_on_two_ranks_also_through_the_parallel_reader(tmp_path):
    mesh = "meshio.Mesh(POINTS, [('hexahedron', BRICKS)], cell_data={'part': [[1, 2]]})"
    with_meshio(tmp_path, f"{mesh}.write('a.xdmf', data_format='XML')")
    (tmp_path / "a.bdf").write_text(bulk(bar_cards(), "large"))
    outcomes = program("damaged_meshes.py", tmp_path / "a.xdmf", tmp_path / "a.bdf", ranks=2)
    assert outcomes[0] == outcomes[1]
    assert set(outcomes[0]) == {"read", "read in parallel", "refused"}


@pytest.mark.parametrize(("name", "lines"), [("a.su2", 2), ("a.post", 4)])
def test_a_file_that_ends_between_two_cells(tmp_path, name, lines):
    meshio.Mesh(POINTS, [("hexahedron", BRICKS)]).write(path := tmp_path / name)
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-lines]))
    with pytest.raises(hk.InputError, match="it is truncated"):
        read_body(path, 3)


@pytest.mark.slow
def test_a_reader_that_never_ends_is_stopped_for_all_ranks(tmp_path):
    meshio.Mesh(POINTS, [("hexahedron", BRICKS)]).write(path := tmp_path / "a.tec")
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))
    (tmp_path / "case.toml").write_text(
        'mesh.file = "a.tec"\nanalysis.kind = "3d"\nmaterial = [{ law = "neo_hooke" }]\n'
        'fix = [{ on = "left" }]\n'
    )
    _, err = run("hyperkrig-solve", tmp_path / "case.toml", ranks=2, status=2)
    assert "a.tec" in err and "truncated" in err

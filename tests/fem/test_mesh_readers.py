"""What the readers make of a file, mostly without solving."""

import dataclasses
import itertools
import random
import sys

from mpi4py import MPI

import meshio
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import hyperkrig as hk
from hyperkrig_fem.case.schema import FibreFile, MeshSource
from hyperkrig_fem.meshing.formats import xdmf_parallel
from hyperkrig_fem.meshing.read import read_body, read_mesh
from hyperkrig_fem.meshing.selection import select
from hyperkrig_fem.problem.fibres import fields as fibre_fields
from jobs import ROOT, run, solve

FILES = ROOT / "tests/data/meshes"
POINTS = np.array([[x, y, z] for x in (0.0, 1, 2) for y, z in ((0, 0), (1, 0), (1, 1), (0, 1))])
BRICKS = np.array([range(8), range(4, 12)])


def table(rows, start=1):
    return "".join(f"{i}, {', '.join(map(str, row))}\n" for i, row in enumerate(rows, start))


BAR = f"*Node\n{table(POINTS)}*Element, type=C3D8, elset=Body\n{table(BRICKS + 1)}"
PART = f"*Part, name=Bar\n{BAR}*Nset, nset=End\n1,2,3,4\n*End Part\n*Assembly, name=A\n"
ONE = PART + "*Instance, name=I, part=Bar\n*End Instance\n"
TWO = ONE + "*Instance, name=J, part=Bar\n0, 0, 5\n*End Instance\n"


class Read:
    """A mesh file, written first if its text is given, as the serial readers see it."""

    def __init__(self, path, text=None, dimension=3, **options):
        if text is not None:
            path.write_text(text)
        self.elements, self.body = read_body(path, dimension, **options)
        self.notes = "\n".join(self.elements.notes)

    def centres(self, name, use, dim=None):
        """Return the centres of a group's entities, by default of those of its highest dimension."""
        key = next(key for key in self.elements.groups if key.lower() == name.lower())
        found = select(self.body, key, self.elements.groups[key], use)
        dim = max(d for d in found if len(found[d])) if dim is None else dim
        return sorted(self.body.points[found[dim]].mean(axis=1).round(8).tolist())


@pytest.fixture
def deck(tmp_path):
    return lambda text, dimension=3: Read(tmp_path / "a.inp", text, dimension)


def spelled(seed, folder):
    """Return the bar, with the sets Root, Tip and Far, in a random one of a deck's legal spellings."""
    rng, count = random.Random(seed), itertools.count()

    def maybe():
        return rng.random() < 0.5

    def cased(text):
        return rng.choice([str.lower, str.upper, str])(text)

    def block(keyword, options, rows):
        words = [cased(rng.choice(word.split("|"))) for word in (keyword, *options)]
        values = [f"{rng.choice(['=', ' = '])}{v}" if v else "" for v in options.values()]
        pairs = rng.sample([w + v for w, v in zip(words[1:], values, strict=True)], len(values))
        head = "*" + words[0] + "".join(rng.choice([",", ", ", ",\n "]) + pair for pair in pairs)
        data = "".join(
            rng.choice(["", "** a comment, *Node\n"])
            + rng.choice([",", " ,\t"]).join(map(str, row))
            + rng.choice(["\n", ",\n", "\r\n"])
            for row in rows
        )
        if rows and rng.random() < 0.2:
            (folder / (name := f"Data {next(count)}.inc")).write_text(data)
            if keyword.startswith(("Node", "Element")) and maybe():
                return f'{head}, input="{name}"\n'
            data = f"*{cased('Include')}, input={name}\n"
        return f"{head}\n{data}"

    def real(x):
        return rng.choice([repr(x), f"{x:.16E}".replace("E", "D")] + [""] * (x == 0))

    nodes, (near, far) = rng.sample(range(1, 99), 12), rng.sample(range(1, 99), 2)
    if generated := maybe():
        nodes[:4] = 100, 103, 106, 109
    x, parts, position, mesh = POINTS, maybe(), [], ""
    if parts and maybe():
        shift, a, axis = (np.array([rng.uniform(1, 2) for _ in "xyz"]) for _ in range(3))
        turn = Rotation.from_rotvec(40 * axis / np.linalg.norm(axis), degrees=True)
        x, position = turn.inv().apply(x - a) + a - shift, [shift, [*a, *(a + axis), 40]]
    if maybe():  # The local x axis is the global y axis.
        mesh += block("System|Syst", {}, [[1, 2, 3, 1, 5, 3]] + [[-4, 3, 3]] * maybe())
        x = (x - [1, 2, 3])[:, [1, 0, 2]] * [1, -1, 1]
    options = {"system|sys": "C"} if maybe() else {}
    if options:
        x = np.column_stack([np.hypot(*x.T[:2]), np.degrees(np.arctan2(*x.T[1::-1])), x[:, 2]])
    rows = [[label, *map(real, place)] for label, place in zip(nodes, x.tolist(), strict=True)]
    mesh += block("Node", options, rng.sample(rows, 12))
    for label, brick in zip((near, far), BRICKS, strict=True):
        row, cut = [label, *(nodes[i] for i in brick)], rng.randrange(2, 9)
        kind = {"type|ty": cased(rng.choice(["C3D8", "C3D8RH"]))}
        mesh += block("Element|Elem", kind, [row] if maybe() else [row[:cut], row[cut:]])

    inside = not parts or maybe()
    dotted = not inside and not generated and maybe()
    of, prefix = ({}, "Bar-1." * dotted) if inside or dotted else ({"instance|inst": "BAR-1"}, "")
    if generated:
        sets = block("Nset", {"nset": "Root", "generate|gen": ""} | of, [[100, 109, 3]])
    else:
        sets = block("Nset", {"nset": '"a, b"'} | of, [[f"{prefix}{n}" for n in nodes[:3]]])
        sets += block("Nset", {"nset": "ROOT", "unsorted": ""} | of, [[f"{prefix}{nodes[3]}"]])
        sets += block("Nset", {"nset": "Root"}, [[cased('"a, b"')]])
    sets += block("Elset", {"elset|els": "Far", "internal": ""} | of, [[f"{prefix}{far}"]])
    sets += block("Surface|Surf", {"name": "Tip"}, [[cased("Far"), cased("S2")]])
    if not parts:
        return mesh + sets
    part, instance = (mesh + sets * inside, "") if maybe() else ("", mesh + sets * inside)
    return (
        f"*Part, name=Bar\n{part}*End Part\n*Assembly, name=All\n"
        + block("Instance", {"name": "Bar-1", "part": cased("Bar")}, position)
        + f"{instance}*End Instance\n{'*Node\n1, 9., 9., 9.\n' * maybe()}"
        + f"{sets * (not inside)}*End Assembly\n"
    )


@pytest.mark.parametrize("seed", range(80))
def test_every_spelling_of_a_deck_gives_the_same_body(tmp_path, deck, seed):
    read = deck(spelled(seed, tmp_path))
    zigzag = BRICKS[:, [0, 1, 3, 2, 4, 5, 7, 6]]
    assert read.body.points[read.body.cells] == pytest.approx(POINTS[zigzag], abs=1e-12)
    assert read.centres("Root", "support") == [[0, 0.5, 0.5]]
    assert read.centres("Tip", "load") == [[2, 0.5, 0.5]]
    assert read.centres("Far", "cells") == [[1.5, 0.5, 0.5]]
    assert set(read.elements.files) == set(tmp_path.iterdir())


def tip(folder, text, on, ranks=1):
    """Solve a deck that is fixed on the group `on` and pressed on its tip, and return the probes."""
    (folder / "a.inp").write_text(text)
    case = f"""
    mesh = {{ file = "a.inp" }}
    analysis = {{ kind = "3d", degree = 1, steps = 1 }}
    material = [{{ law = "neo_hooke" }}]
    fix = [{{ on = "{on}" }}]
    pressure = [{{ on = "Tip", value = 0.1 }}]
    probe = [{{ name = "tip", at = [2, 1, 1] }}, {{ name = "middle", at = [1, 1, 1] }}]
    output = {{ fields = false }}"""
    return solve(folder, case, ranks=ranks)["probes"]


@pytest.mark.slow
def test_spellings_spare_nodes_and_mirrored_cells_solve_alike(tmp_path):
    sets = "*Nset, nset=Root\n1,2,3,4\n*Elset, elset=Near\n1\n*Surface, name=Tip\n2, S2\n"
    plain = tip(tmp_path, BAR + sets, "Root")["tip"]
    assert plain[0] < -0.01
    mirrored = BAR.replace("2, 5, 6, 7, 8, 9, 10, 11, 12", "2, 5, 8, 7, 6, 9, 12, 11, 10")
    spare = "*Node\n99, 7, 7, 7\n" + mirrored + "*Element, type=MASS\n3, 12\n" + sets
    for text, ranks in ((spelled(1, tmp_path), 1), (spare, 1), (spare, 3)):
        assert tip(tmp_path, text, "Root", ranks)["tip"] == pytest.approx(plain, rel=1e-7)
    held = tip(tmp_path, BAR + sets, "Near")
    assert held["middle"] == pytest.approx([0, 0, 0], abs=1e-14) and held["tip"][0] < -0.005


def test_names_belong_to_their_instance_or_the_assembly(deck):
    read = deck(TWO + "*Nset, nset=Both\nI.End, J.end\n")
    assert read.centres("J.End", "support") == [[0, 0.5, 5.5]]
    assert len(read.centres("Both", "support")) == 2
    with pytest.raises(hk.InputError, match=r"several instances. Write 'I.End' or 'J.End'"):
        read.centres("End", "support")
    read = deck(ONE + "*Nset, nset=END, instance=I\n9, 10, 11, 12\n")
    assert read.centres("End", "support") == [[2, 0.5, 0.5]]


def test_surfaces_and_sets_of_one_name(deck):
    read = deck(
        BAR + "*Surface, name=Skin\nBody,\n*Surface, name=X\n2, S2\n*Nset, nset=X\n1,2,3,4\n"
        "*Elset, elset=X\n1\n*Surface, name=Rest, combine=difference\nSkin, X\n"
        "*Surface, name=Dots, type=node\nX, 1.\n*Nset, nset=Half, elset=X\n"
    )
    assert [len(read.centres(name, "load")) for name in ("Skin", "Rest", "Dots")] == [10, 9, 1]
    assert [read.centres("X", use)[0][0] for use in ("support", "cells", "load")] == [0, 0.5, 2]
    assert len(read.centres("Half", "support", 0)) == 8
    assert "both a node set and a surface" in read.notes


@pytest.mark.parametrize(
    ("extra", "note"),
    [
        ("*Node\n50, 3, 0, 0\n*Nset, nset=A\n1, 50", "without its 1 node(s)"),
        ("*Element, type=S4R\n7, 1, 2, 3, 4\n*Element, type=SPRINGA\n8, 1, 9", "1 S4R, 1 SPRINGA"),
        ("*Element, type=C3D8\n7, 1, 2, 3, 4, 5, 6, 7, 8", "7 has the same nodes as 1"),
        ("*Coupling, ref node=1, surface=A\n*Kinematic", "Left out *COUPLING"),
        (
            "*Surface, type=cylinder, name=R\nSTART, 0, 0\n*Rigid Body, analytical surface=R",
            "R, TYPE",
        ),
        ("*Parameter\nE = 3\n*Elastic\n<E>, 0.3", "*PARAMETER, *ELASTIC"),
    ],
)
def test_what_is_left_out_is_said(deck, extra, note):
    assert note in deck(BAR + extra).notes


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        *((f"*{word}\n1, 2", f"*{word} changes") for word in ("NGEN", "NFIL", "NMAP", "ELCOPY")),
        ("*Surface, name=A\n1, S1\n*Surface, name=B\n2, S2\n*Tie, name=T\nA, B", "*TIE joins"),
        ("*Equation\n2\n1, 1, 1., 9, 1, -1.", "*EQUATION joins"),
        ("*MPC\nTIE, 1, 9", "*MPC joins"),
        ("*Rigid Body, ref node=1, elset=Body", "*RIGID BODY joins"),
        ("*Node\n50, <a>, 0, 0", "<a> is a *PARAMETER"),
        ("*Node, system=S\n50, 1, 0, 0", "SYSTEM=S is not read"),
        ("*Element, type=C3D8, offset=4\n7, 1, 2, 3, 4", "parameter OFFSET"),
        ("*Element, type=C3D8\n7, 1, 2, 3, 4", "element 7 does not have the 8 nodes"),
        ("*Nset, nset=A, in\n1", "IN may be short for"),
        ("*Include, input=a.inp", "go round in a circle"),
        ("*Node\n1, 5, 5, 5", "node 1 is defined twice"),
        ("*Element, type=C3D8\n7, 1, 2, 3, 3, 9, 10, 11, 11", "used twice: the cell 7 at"),
        ("*Element, type=C3D8\n7, 1, 2, 3, 4, 9, 10, 12, 11", "inverted: the cell 7 at"),
    ],
)
def test_decks_that_are_refused(deck, extra, message):
    with pytest.raises(hk.InputError) as error:
        deck(BAR + extra)
    assert message in str(error.value) and "a.inp" in str(error.value)


@pytest.mark.parametrize(
    ("extra", "use", "message"),
    [
        ("*Surface, name=A\nBody, S2", "load", "1 face.s. inside the body"),
        ("*Element, type=S4\n7, 1,2,3,4\n*Surface, name=A\n7, SPOS\n2, S2", "load", "S4 elements"),
        ("*Element, type=S4, elset=A\n7, 1,2,3,4\n8, 1,2,10,9", "support", "not faces of the body"),
        ("*Node, nset=A\n50, 3, 0, 0", "support", "only a reference point"),
        ("*Nset, nset=A\n1, 2, 3, 4, 9", "load", "on no boundary face"),
        ("*Nset, nset=A\n1, Other", "support", "Other, which is not defined"),
    ],
)
def test_sets_do_not_shrink(deck, extra, use, message):
    read = deck(BAR + extra)
    with pytest.raises(hk.InputError, match=message):
        read.centres("A", use)


SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0], [1, 0.5], [0.5, 0.5], [0.5, 1], [0, 0.5]]
SIXES = (
    f"*Node\n{table([*SQUARE, [0.5, 0.5]])}*Element, type=CPEG6\n1, 1,2,3,5,6,7\n2, 1,3,4,7,8,9\n"
)


def test_mid_side_nodes(deck):
    read = deck(SIXES + "*Nset, nset=A\n1, 2, 5, 3\n*Nset, nset=B\n5, 6", 2)
    assert read.centres("A", "support") == [[0.5, 0]]
    assert "generalised plane strain" in read.notes
    with pytest.raises(hk.InputError, match="in the middle of edges"):
        read.centres("B", "support")
    with pytest.raises(hk.InputError, match=r"cells 1 at .*, 2 at .* not the mid-side node"):
        deck(SIXES.replace("4,7,8", "4,10,8"), 2)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("2, 1, 2, 4", "fold over"),
        ("2, 1, 3, 4\n3, 1, 3, 9", "share one face"),
        ("2, 1, 7, 3", "area"),
    ],
)
def test_triangles_that_overlap_or_are_flat(deck, second, message):
    with pytest.raises(hk.InputError, match=message):
        deck(f"*Node\n{table(SQUARE)}*Element, type=CPS3\n1, 1, 2, 3\n{second}", 2)


def test_the_last_nodes_of_a_27_node_brick_may_come_in_any_order(deck):
    source = meshio.gmsh.read(FILES / "hexahedron27_41.msh")
    cells = source.get_cells_type("hexahedron27")[:, [*range(20), 26, 24, 25, 22, 21, 23, 20]]
    read = deck(f"*Node\n{table(source.points)}*Element, type=C3D27\n{table(cells + 1)}")
    assert np.array_equal(read.body.cells, Read(FILES / "hexahedron27_41.msh").body.cells)


def gmsh(names, first, second, partitioned=""):
    """Return a Gmsh file of two triangles in no group, and two curves with these physical tags."""
    return f"""$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$PhysicalNames\n2\n{names}\n$EndPhysicalNames
$Entities\n0 2 1 0\n1 0 0 0 1 1 0 {first} 0\n2 0 0 0 1 1 0 {second} 0\n1 0 0 0 1 1 0 0 0\n$EndEntities
{partitioned}$Nodes\n1 4 1 9\n2 1 0 4\n1 2 3 9\n0 0 0 1 0 0 1 1 0 0 1 0\n$EndNodes\n$Elements\n3 4 1 4
1 1 1 1\n1 1 2\n1 2 1 1\n2 2 3\n2 1 2 2\n3 1 2 3\n4 1 3 9\n$EndElements\n"""


@pytest.mark.parametrize(
    ("names", "first", "second", "group"),
    [
        ('1 5 "a"', "1 5", "1 -5", "a"),
        ('1 5 "a"\n1 6 "a"', "1 5", "1 6", "a"),
        ("", "2 5 7", "2 6 7", "7"),
    ],
)
def test_gmsh_groups_are_whole(tmp_path, names, first, second, group):
    read = Read(tmp_path / "a.msh", gmsh(names, first, second), 2)
    assert read.centres(group, "load") == [[0.5, 0], [1, 0.5]]


def test_a_gmsh_name_that_is_another_number(tmp_path):
    read = Read(tmp_path / "a.msh", gmsh('1 5 "6"', "1 5", "1 6"), 2)
    with pytest.raises(hk.InputError, match="another's number"):
        read.centres("6", "load")


def test_gmsh_partitions(tmp_path):
    cut = """$PartitionedEntities\n{} 0\n0 2 1 0\n1 1 1 1 1 0 0 0 1 1 0 1 5 0
2 2 1 1 1 0 0 0 1 1 0 1 5 0\n1 2 1 1 1 0 0 0 1 1 0 1 5 0\n$EndPartitionedEntities\n"""
    read = Read(tmp_path / "a.msh", gmsh("", "0", "0", cut.format(1)), 2)
    assert read.centres("5", "load") == [[0.5, 0]] and len(read.centres("5", "cells")) == 2
    with pytest.raises(hk.InputError, match="1 of 2 partitions"):
        Read(tmp_path / "a.msh", gmsh("", "0", "0", cut.format(2)), 2)


@pytest.mark.parametrize("name", ["a.vtu", "a.xdmf"])
def test_cell_data_are_groups_and_fibres(tmp_path, name):
    script = f"""
import meshio
data = dict(part=[[4, 5], [7]], side=[[1, 1], [4]], f=[[[1., 0, 0], [0, 1., 0]], [[0, 0, 1.]]])
cells = [("hexahedron", {BRICKS.tolist()}), ("quad", [[8, 9, 10, 11]])]
meshio.Mesh({POINTS.tolist()}, cells, cell_data=data).write("{name}")"""
    run(sys.executable, "-c", script, cwd=tmp_path)  # h5py clashes with the binary DOLFINx's HDF5.
    read = Read(tmp_path / name)
    assert read.centres("5", "cells") == [[1.5, 0.5, 0.5]]
    assert read.centres("7", "load") == read.centres("side=4", "load") == [[2, 0.5, 0.5]]
    if name == "a.vtu":
        with pytest.raises(hk.InputError, match="'part=4' or 'side=4'"):
            read.centres("4", "cells")
    fibres = FibreFile(tmp_path / name, ["f"])
    assert set(read.elements.files) == set(fibre_fields.files_of(fibres)) == set(tmp_path.iterdir())
    places, vectors = fibre_fields._read(fibres, 3)
    assert places[:, 0].tolist() == [0.5, 1.5] and vectors[:, 0, 1].tolist() == [0, 1]


def item(array):
    shape, values = (" ".join(map(str, numbers)) for numbers in (array.shape, array.ravel()))
    return f'<DataItem Dimensions="{shape}" Format="XML">{values}</DataItem>'


def test_large_xdmf_is_read_in_parallel(tmp_path, monkeypatch):
    monkeypatch.setattr(xdmf_parallel, "LARGE", 1)
    source = MeshSource("", tmp_path / "a.xdmf", [], None, False, "none", {})
    for name, points in (("a", POINTS), ("b", np.vstack([POINTS, [9, 9, 9]]))):
        (tmp_path / f"{name}.xdmf").write_text(f"""<Xdmf Version="3.0"><Domain><Grid Name="G">
        <Geometry GeometryType="XYZ">{item(points)}</Geometry>
        <Topology TopologyType="Hexahedron" NumberOfElements="2">{item(BRICKS)}</Topology>
        <Attribute Name="part" Center="Cell">{item(np.array([[4], [5]]))}</Attribute>
        </Grid></Domain></Xdmf>""")
    tagged = read_mesh(MPI.COMM_SELF, source, 3)
    assert "in parallel" in tagged.notes[0] and tagged.files == [source.file]
    assert len(tagged.cells(5, "")) == len(tagged.cells("part=4", "")) == 1
    with pytest.raises(hk.InputError, match="no cell uses its node 12"):
        read_mesh(MPI.COMM_SELF, dataclasses.replace(source, file=tmp_path / "b.xdmf"), 3)


def test_compressed_xdmf_is_read_in_parallel_through_a_copy_that_is_removed(tmp_path, monkeypatch):
    script = f"""
import meshio
cells = [("hexahedron", {BRICKS.tolist()})]
meshio.Mesh({POINTS.tolist()}, cells).write("a.xdmf", compression="gzip")"""
    run(sys.executable, "-c", script, cwd=tmp_path)  # h5py clashes with the binary DOLFINx's HDF5.
    monkeypatch.setattr(xdmf_parallel, "LARGE", 1)
    source = MeshSource("", tmp_path / "a.xdmf", [], None, False, "none", {})
    tagged = read_mesh(MPI.COMM_SELF, source, 3)
    assert "in parallel" in tagged.notes[0] and tagged.bounds.tolist() == [[0, 0, 0], [2, 1, 1]]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.h5", "a.xdmf"]
    (tmp_path / "a.h5").write_text("damaged")
    with pytest.raises(hk.InputError, match=r"a\.h5.*cannot be read as HDF5"):
        read_mesh(MPI.COMM_SELF, source, 3)


def test_a_support_holds_all_of_an_element_set(deck):
    read = deck(BAR + "*Element, type=S4, elset=A\n7, 9, 10, 11, 12\n*Elset, elset=A\n1")
    assert [read.centres("A", "support", dim)[0][0] for dim in (2, 3)] == [2, 0.5]


def test_a_reversed_entity_in_a_vtk_file_from_gmsh(tmp_path):
    cells = [("hexahedron", BRICKS), ("quad", [[0, 1, 2, 3], [8, 9, 10, 11]])]
    tags = {"CellEntityIds": [[1, 1], [2, -2]]}
    meshio.Mesh(POINTS, cells, cell_data=tags).write(tmp_path / "a.vtk")
    assert len(Read(tmp_path / "a.vtk").centres("2", "load")) == 2

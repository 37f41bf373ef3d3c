"""A job follows the stable path, or says where the structure buckles or snaps."""

from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.spatial import Delaunay
from scipy.special import ellipe, ellipk

from jobs import solve, table

LENGTH = 40
EULER = np.pi**2 * 2 / 12 / (2 * LENGTH) ** 2
"""Of a clamped and free column of unit width, with E = 2 and ν = 0."""


def column(load, sideways, steps=2, more=""):
    return f"""mesh = {{ box = [{LENGTH}, 1], cells = [20, 1] }}
    analysis = {{ kind = "plane_strain", steps = {steps} }}
    material = [{{ law = "neo_hooke", parameters = {{ mu = 1.0, kappa = {2 / 3} }} }}]
    fix = [{{ on = "xmin" }}]
    traction = [{{ on = "xmax", value = [{-load * EULER}, {sideways * EULER}] }}]
    probe = [{{ name = "tip", at = [{LENGTH}, 0.5] }}]
    output = {{ fields = false }}
    {more}"""


def elastica(load):
    """The displacement of the tip, at this multiple of Euler's load."""
    m = brentq(lambda m: (2 * ellipk(m) / np.pi) ** 2 - load, 0, 0.999)
    return LENGTH * np.array([2 * ellipe(m) / ellipk(m) - 2, 2 * np.sqrt(m) / ellipk(m)])


@pytest.mark.parametrize(
    ("sideways", "steps", "ranks"),
    [(3e-3, 1, 1), (-1e-4, 10, 1), pytest.param(1e-3, 3, 3, marks=pytest.mark.slow)],
)
def test_an_imperfect_column_bends_with_its_side_load(tmp_path, sideways, steps, ranks):
    summary = solve(tmp_path, column(2, sideways, steps), ranks=ranks)
    assert summary["probes"]["tip"] == pytest.approx(elastica(2) * [1, np.sign(sideways)], rel=0.01)
    assert (summary["stability"], summary["warnings"]) == ("stable", [])


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_perfect_column_gives_its_buckling_load_and_mode(tmp_path, ranks):
    summary = solve(tmp_path, column(1.7, 0), ranks=ranks)
    assert summary["stability"] == "unstable"
    assert summary["bifurcations"] == pytest.approx([1 / 1.7], rel=0.01)
    assert f"near load factor {summary['bifurcations'][0]:.4g}" in summary["warnings"][0]
    results = tmp_path / "results"
    index = results / ElementTree.parse(results / "buckling_mode.pvd").find(".//DataSet").get(
        "file"
    )
    pieces = [ElementTree.parse(piece) for piece in index.parent.glob("*.vtu")]
    x, mode = (
        np.concatenate([np.array(p.find(path).text.split(), float) for p in pieces]).reshape(-1, 3)
        for path in (".//Points/DataArray", ".//PointData/DataArray[@NumberOfComponents='3']")
    )
    assert np.abs(mode[:, 1]) == pytest.approx(1 - np.cos(np.pi / 2 * x[:, 0] / LENGTH), abs=0.01)


def test_the_iterative_solver_says_that_stability_was_not_checked(tmp_path, capsys):
    summary = solve(tmp_path, column(0.3, 1e-2, more='solver = { linear = "iterative" }'))
    assert summary["stability"] == "not checked"
    assert "Stability was not checked" in capsys.readouterr().out


RIB = """mesh = { box = [1, 14], cells = [2, 14] }
analysis = { kind = "plane_strain", steps = %d }
material = [{ law = "neo_hooke", incompressible = true }]
probe = [{ name = "middle", at = [0.5, 7] }]
output = { fields = false }
body_force = [{ value = [%g, 0] }]
"""
CLAMPED = 'fix = [{ on = "ymin" }, { on = "ymax", value = [0, -0.4] }]'
PRESSED = """fix = [{ on = "ymin" }, { on = "ymax", components = "x" }]
obstacle = [{ on = "ymax", shape = "plane", at = [0, 14.1], normal = [0, -1], value = [0, -0.4] }]"""


@pytest.mark.parametrize("drive", [CLAMPED, PRESSED], ids=["support", "obstacle"])
def test_a_squeezed_rib_with_a_pressure_buckles_in_few_steps_as_in_many(tmp_path, drive):
    few, many = (solve(tmp_path, RIB % (steps, 1e-5) + drive) for steps in (2, 30))
    assert few["probes"]["middle"] == pytest.approx(many["probes"]["middle"], rel=1e-6)
    assert few["probes"]["middle"][0] > 0.3 and not few["warnings"]
    assert few["reactions"]["ymin"][1] == pytest.approx(np.pi**2 * 4 / 12 / 7**2, rel=0.1)
    perfect = solve(tmp_path, RIB % (2, 0) + drive)
    assert "bifurcation" in perfect["warnings"][0]


def test_a_follower_load_does_not_buckle_a_column_statically(tmp_path):
    """Beck's column has no static instability, though its tangent's symmetric part is indefinite."""
    case = (
        column(3, 0).replace("traction", "pressure").replace(f"[{-3 * EULER}, 0.0]", f"{3 * EULER}")
    )
    summary = solve(tmp_path, case)
    assert (summary["stability"], summary["warnings"]) == ("stable", [])


def test_a_buckled_strip_that_is_pushed_back_snaps_and_says_so(tmp_path):
    summary = solve(
        tmp_path,
        """mesh = { box = [20, 1], cells = [10, 1] }
        analysis = { kind = "plane_strain", steps = 4, history = [0, 1, 1] }
        material = [{ law = "neo_hooke", parameters = { kappa = 2 } }]
        fix = [{ on = "xmin" }, { on = "xmax", components = "x", value = -0.3 }]
        traction = [{ on = "xmax", value = [0, 2e-4], history = [0, 0.1, -20] }]
        probe = [{ name = "end", at = [20, 0.5] }]
        output = { fields = false }""",
    )
    lift = table(tmp_path, "probes.csv")[1][:, -1]
    assert lift.max() > 1 and lift[-1] < -1
    assert ["snaps near" in text for text in summary["warnings"]] == [True]


@pytest.mark.parametrize(("kind", "seed"), [("plane_strain", 0), ("axisymmetric", 1)])
def test_a_round_cord_may_roll_between_plates_without_a_warning(tmp_path, kind, seed):
    random = np.random.default_rng(seed)
    rings = [
        radius * np.exp(2j * np.pi * (np.arange(n) + random.uniform(0, 0.3, n)) / n)
        for radius, n in ((1, 29), (0.75, 19), (0.45, 11), (0.15, 3))
    ]
    z = np.concatenate(rings) + 6
    x = np.column_stack([z.real, z.imag])
    cord = meshio.Mesh(np.pad(x, [(0, 0), (0, 1)]), {"triangle": Delaunay(x).simplices})
    meshio.write(tmp_path / "cord.vtu", cord)
    summary = solve(
        tmp_path,
        f"""mesh = {{ file = "cord.vtu" }}
        regions = {{ rim = "x > 0" }}
        analysis = {{ kind = "{kind}" }}
        material = [{{ law = "neo_hooke", incompressible = true }}]
        obstacle = [{{ on = "rim", shape = "plane", at = [0, -1], normal = [0, 1] }},
            {{ on = "rim", shape = "plane", at = [0, 1], normal = [0, -1], value = [0, -0.4] }},
            {{ on = "rim", shape = "plane", at = [7, 0], normal = [-1, 0] }},
            {{ on = "rim", shape = "plane", at = [4.95, 0], normal = [1, 0] }}]
        output = {{ fields = false }}""",
    )
    assert (summary["stability"], summary["warnings"]) == ("stable", [])


def test_newtons_own_factors_find_the_bifurcation_that_separate_ones_do(tmp_path):
    own = solve(tmp_path, column(1.7, 0))
    separate = solve(tmp_path, column(1.7, 0, more='solver = { petsc = { pc_type = "lu" } }'))
    assert [s["linear_solver"] for s in (own, separate)] == ["preonly, cholesky", "preonly, lu"]
    assert own["stability"] == separate["stability"] == "unstable"
    assert own["bifurcations"] == separate["bifurcations"]
    assert own["probes"]["tip"] == pytest.approx(separate["probes"]["tip"], abs=1e-8)

"""Jobs against closed forms and against each other."""

from itertools import pairwise
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import hyperkrig as hk
from jobs import MESHES, last_field, solve, table, write_mesh


@pytest.fixture(scope="module")
def rubber(tmp_path_factory):
    """An incompressible neo-Hookean model with μ = 1, learned from two curves."""
    x = np.linspace(1.05, 2.2, 12)
    data = hk.Data.from_curve("uniaxial", x, x - x**-2, measure="nominal")
    data += hk.Data.from_curve("equibiaxial", x, x - x**-5, measure="nominal")
    path = tmp_path_factory.mktemp("rubber") / "rubber.npz"
    hk.train(data, hk.Isotropic(), incompressible=True).save(path)
    return path


def inflated(pressure, power):
    """The inner radius of a neo-Hookean tube (power 2) or sphere (3), with radii 1 and 2 at rest."""

    def needed(a):
        outer = (1 + (a**power - 1) / 2**power) ** (1 / power)
        return quad(lambda x: (power - 1) * (x - x ** (1 - 2 * power)) / (x**power - 1), outer, a)[
            0
        ]

    return brentq(lambda a: needed(a) - pressure, 1.001, 1.7)


@pytest.mark.parametrize("kind", ["3d", "axisymmetric", "plane_strain"])
def test_inflation_matches_the_closed_form(tmp_path, rubber, kind):
    def ring(r, t, *z):
        return (1 + r) * np.cos(np.pi / 2 * t), (1 + r) * np.sin(np.pi / 2 * t), *z

    solid, held = kind == "3d", [("equator", "y"), ("pole", "x")]
    sides = ("inner", None, "equator", "pole", *["ends"] * 2 * solid)
    write_mesh(tmp_path / "ring.msh", ring, (4, 5, 1)[: 2 + solid], sides, order=2)
    held = held[:1] if kind == "axisymmetric" else held + [("ends", "z")] * solid
    summary = solve(
        tmp_path,
        f"""mesh = {{ file = "ring.msh" }}
        analysis = {{ kind = "{kind}", steps = 3 }}
        material = [{{ model = "{rubber}" }}]
        pressure = [{{ on = "inner", value = 0.4 }}]
        probe = [{{ name = "wall", at = {[1, 0, 0][: 2 + solid]} }}]
        fix = [{", ".join(f'{{ on = "{on}", components = "{c}" }}' for on, c in held)}]""",
    )
    a = inflated(0.4, 3 if kind == "axisymmetric" else 2)
    assert summary["probes"]["wall"][0] == pytest.approx(a - 1, rel=0.005)
    assert max(summary["iterations"]) <= 6
    thrust = 0.4 * (np.pi * a**2 if kind == "axisymmetric" else a)
    assert summary["reactions"]["equator"][1] == pytest.approx(-thrust, rel=0.005)
    assert summary["reactions"]["equator"][1] == pytest.approx(
        -summary["applied_force"][1], rel=1e-8
    )


def stretched(kind, material, degree=1):
    """A homogeneous biaxial state, with free faces across z."""
    solid = kind == "3d"
    return f"""
    mesh = {{ box = {[1, 1, 1][: 2 + solid]}, cells = {[2, 1, 1][: 2 + solid]} }}
    analysis = {{ kind = "{kind}", degree = {degree}, steps = 2 }}
    material = [{{ {material} }}]
    traction = [{{ on = "ymax", value = {[0, 0.15, 0][: 2 + solid]} }}]
    probe = [{{ name = "corner", at = {[1, 1, 1][: 2 + solid]} }}]
    fix = [{{ on = "xmin", components = "x" }}, {{ on = "ymin", components = "y" }},
           {{ on = "xmax", components = "x", value = 0.2 }}, {'{ on = "zmin", components = "z" }' * solid}]
    """


@pytest.mark.parametrize("extra", ["", ", incompressible = true"])
def test_plane_stress_matches_3d_and_newton_is_quadratic(tmp_path, trained, extra, capfd):
    trained("exponential_fibre").save(tmp_path / "model.npz")
    material = (
        'model = "model.npz", fibres = [1, 0, 0]' if not extra else f'law = "guccione"{extra}'
    )
    solid, fields = (
        solve(tmp_path, stretched("3d", material)),
        ("cauchy", "J", "energy", "von_mises"),
    )
    expected = [last_field(tmp_path, name) for name in fields]
    capfd.readouterr()
    sheet = solve(tmp_path, stretched("plane_stress", material), "--petsc", "-snes_monitor")
    np.testing.assert_allclose(sheet["probes"]["corner"], solid["probes"]["corner"][:2], rtol=1e-6)
    assert sheet["reactions"]["xmax"][0] == pytest.approx(solid["reactions"]["xmax"][0], rel=1e-6)
    for name, values in zip(fields, expected, strict=True):
        np.testing.assert_allclose(last_field(tmp_path, name), values, rtol=1e-6, atol=1e-8)
    norms = [
        float(line.split()[-1])
        for line in capfd.readouterr().out.partition("Step 1")[0].splitlines()
        if "SNES" in line
    ]
    assert len(norms) > 3
    assert all(after < max(20 * before**2, 1e-13) for before, after in pairwise(norms[1:]))


def test_a_bulk_modulus_in_the_mixed_form(tmp_path):
    """Ogden's volumetric energy is the mixed form's own, so the two forms must agree."""
    law = 'law = "ogden", parameters = { kappa = 7.0 }'
    results = []
    for material in (law, f"{law}, mixed = true", 'law = "ogden", bulk_modulus = 7.0'):
        reactions = solve(tmp_path, stretched("plane_strain", material))["reactions"]
        results.append(
            [
                *reactions["xmax"],
                *(x for name in ("cauchy", "J", "energy") for x in last_field(tmp_path, name)),
            ]
        )
    np.testing.assert_allclose(results[1:], [results[0]] * 2, atol=1e-8)


def test_the_mixed_form_does_not_lock(tmp_path):
    def tip(degree, mixed):
        case = f"""
        mesh = {{ file = "{MESHES / "cook.msh"}" }}
        analysis = {{ kind = "plane_strain", degree = {degree}, steps = 2 }}
        material = [{{ law = "neo_hooke", parameters = {{ mu = 80, kappa = 4e5 }}, mixed = {mixed} }}]
        fix = [{{ on = "left" }}]
        traction = [{{ on = "right", value = [0, 6] }}]
        probe = [{{ name = "tip", at = [48, 52] }}]
        output = {{ fields = false }}"""
        return solve(tmp_path, case)["probes"]["tip"][1]

    assert tip(1, "true") == pytest.approx(tip(2, "true"), rel=0.02)
    assert tip(1, "false") < 0.5 * tip(1, "true")


LAYERS = """
mesh = { box = [8, 1], cells = [24, 3], ghost_mode = "none" }
regions = { cap = "x > 7.3", stem = "x < 7.3" }
analysis = { kind = "plane_strain", steps = 2, history = [0, 1, 0.5, 0] }
output = { error_bars = false }
material = [{ model = "model.npz", region = "stem" },
    { law = "guccione", region = "cap", fibres = ["1", "y"], incompressible = true }]
fix = [{ on = "xmin", name = "=wall" }]
body_force = [{ value = [0, "-1e-4 * x"] }, { region = "cap", value = [0.01, 0], history = [0, 0, 1, 0] }]
traction = [{ on = "xmax", value = [0.05, 0] }]
probe = [{ name = "tip, top", at = [8, 1] }]
"""


@pytest.mark.slow
@pytest.mark.parametrize("ghost_mode", ["none", "shared_facet"])
def test_two_materials_along_a_history_in_serial_and_parallel(tmp_path, trained, ghost_mode):
    trained("mooney_rivlin").save(tmp_path / "model.npz")
    solve(tmp_path, LAYERS)
    (header, probes), (names, reactions) = (
        table(tmp_path, "probes.csv"),
        table(tmp_path, "reactions.csv"),
    )
    assert header[3:] + names[3:] == ["ux:tip, top", "uy:tip, top", "fx:=wall", "fy:=wall"]
    factor, cap = reactions[:, 2], np.interp(reactions[:, 1], range(4), [0, 0, 1, 0])
    np.testing.assert_allclose(factor, [0, 0.5, 1, 0.75, 0.5, 0.25, 0])
    np.testing.assert_allclose(
        reactions[:, 3:], np.c_[-0.05 * factor - 0.01 * cap * 2 / 3, 32e-4 * factor], atol=1e-9
    )
    np.testing.assert_allclose(probes[-1, 3:], 0, atol=1e-8)

    solve(tmp_path, LAYERS.replace('"none"', f'"{ghost_mode}"'), ranks=3)
    np.testing.assert_allclose(table(tmp_path, "probes.csv")[1], probes, atol=1e-8)
    np.testing.assert_allclose(table(tmp_path, "reactions.csv")[1], reactions, atol=1e-9)
    pieces = (tmp_path / "results/steps/00001").glob("*.vtu")
    ends = [
        max(map(float, ElementTree.parse(p).find(".//Points/DataArray").text.split()))
        for p in pieces
    ]
    assert min(ends) < 7  # Some rank has no cell of the cap.


def test_each_cell_needs_exactly_one_material(tmp_path, trained, capsys):
    trained("mooney_rivlin").save(tmp_path / "model.npz")
    for region, count in (("x < 5", 0), ("x < 7.8", 2)):
        solve(tmp_path, LAYERS.replace("x < 7.3", region), status=2)
        assert f"has {count} materials" in capsys.readouterr().err


def test_fibres_from_files_match_their_formula(tmp_path):
    import meshio

    x, y = (a.ravel() for a in np.meshgrid([0.25, 0.75], [0.5]))
    vectors = np.c_[1 + 0 * x, 4 * (x - 0.25), 0 * x]
    np.savetxt(
        tmp_path / "fibres.csv", np.c_[vectors, x, y, 0 * x], delimiter=",", header="fx,fy,fz,x,y,z"
    )
    points = [[i / 2, j, 0] for i in range(3) for j in range(2)]
    meshio.write(
        tmp_path / "fibres.vtu",
        meshio.Mesh(points, {"quad": [[0, 2, 3, 1], [2, 4, 5, 3]]}, cell_data={"f0": [vectors]}),
    )
    sources = [
        '[1, "1 + (x - 0.5) / abs(x - 0.5)"]',
        '"fibres.csv"',
        '{ file = "fibres.vtu", field = "f0" }',
        "[1, 0]",
    ]
    *same, other = (
        solve(tmp_path, stretched("plane_strain", f'law = "guccione", fibres = {s}'))["probes"][
            "corner"
        ][1]
        for s in sources
    )
    assert same == pytest.approx([same[0]] * 3, rel=1e-9)
    assert other != pytest.approx(same[0], rel=0.01)


BENT = """
mesh = { box = [3, 1], cells = [6, 2] }
analysis = { kind = "plane_strain", steps = 1, outside = "warn" }
material = [{ model = "model.npz" }]
fix = [{ on = "xmin" }]
traction = [{ on = "xmax", value = [0, 1.0] }]
probe = [{ name = "tip", at = [3, 1] }]
"""


def test_cutbacks_reach_the_same_state_and_leaving_the_data_is_reported(tmp_path, trained, capsys):
    trained("mooney_rivlin").save(tmp_path / "model.npz")
    hasty = solve(tmp_path, BENT + "solver = { iterations = 5 }")
    warning = capsys.readouterr().err
    assert "outside the training data" in warning
    assert "where the data reach" in warning
    steady = solve(tmp_path, BENT.replace("steps = 1", "steps = 10").replace("warn", "ignore"))
    assert not capsys.readouterr().err
    assert hasty["cutbacks"] > 0
    np.testing.assert_allclose(hasty["probes"]["tip"], steady["probes"]["tip"], rtol=1e-7)
    assert 0 < steady["share_outside"] == pytest.approx(last_field(tmp_path, "outside").mean())
    assert (last_field(tmp_path, "uncertainty") > 0).all()
    stopped = solve(
        tmp_path, BENT.replace("steps = 1", "steps = 10").replace("warn", "raise"), status=1
    )
    assert 0 < stopped["load_factor"] < 1


def test_a_failure_says_where_the_material_lost_stability(tmp_path, capsys):
    law = 'law = "bonet_burton", parameters = { alpha = 0, beta = 0, gamma = 5, mu = 1, lam = 1 }'
    case = f"""
    mesh = {{ box = [1, 1], cells = [2, 2] }}
    analysis = {{ kind = "plane_strain", steps = 1 }}
    material = [{{ {law} }}]
    fix = [{{ on = "xmin" }}, {{ on = "ymin", components = "y" }}]
    traction = [{{ on = "xmax", value = [-30, 0] }}]"""
    solve(tmp_path, case, status=1)
    message = capsys.readouterr().err
    assert "diverged at load factor" in message
    assert "has lost stability (strong ellipticity) near (" in message


@pytest.mark.slow
def test_multigrid_agrees_with_the_direct_solver_and_options_override(tmp_path):
    case = """
    mesh = { box = [3, 1, 1], cells = [18, 6, 6] }
    analysis = { kind = "3d", degree = 1, steps = 1 }
    material = [{ law = "neo_hooke" }]
    fix = [{ on = "xmin" }, { on = "xmax", value = [0.3, 0.2, 0] }]
    output = { fields = false }
    """
    direct = solve(tmp_path, case)
    multigrid = solve(
        tmp_path, case + 'solver = { linear = "iterative", petsc = { ksp_max_it = 40 } }', ranks=2
    )
    chosen = solve(
        tmp_path,
        case + 'solver = { petsc = { ksp_type = "bcgs", pc_type = "sor" } }',
        "--petsc",
        "-pc_type",
        "ilu",
    )
    assert [s["linear_solver"] for s in (direct, multigrid, chosen)] == [
        "preonly, cholesky",
        "cg, gamg",
        "bcgs, ilu",
    ]
    for summary in (multigrid, chosen):
        np.testing.assert_allclose(
            summary["reactions"]["xmax"], direct["reactions"]["xmax"], atol=1e-7
        )
        assert summary["cutbacks"] == 0

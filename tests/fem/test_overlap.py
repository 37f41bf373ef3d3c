"""A body that passes through itself or another, and an obstacle that passes through a body."""

import re
import runpy

import numpy as np
import pytest

import uncertain_models
from hyperkrig_fem.checks.overlap import folds
from jobs import ROOT, program, solve, write_blocks, write_mesh

SCENES = runpy.run_path(str(ROOT / "tests/fem/programs/overlaps.py"))
SOFT = 'material = [{ law = "neo_hooke" }]\noutput = { fields = false }\n'
PLANE = SOFT + 'analysis = { kind = "plane_strain", degree = 1, steps = %d }\n'


def numbers(message):
    return [float(x) for x in re.findall(r"-?\d+\.?\d*(?:e-?\d+)?", message)]


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_prescribed_motions_are_judged_rightly(cell_type, degree):
    assert SCENES["mistakes"](f"{cell_type}:{degree}") == {}


@pytest.mark.slow
@pytest.mark.parametrize(("ranks", "ghost_mode"), [(2, "shared_facet"), (3, "none")])
def test_every_rank_judges_them_alike(ranks, ghost_mode):
    elements = "triangle:2", "hexahedron:1"
    assert program("overlaps.py", ghost_mode, *elements, ranks=ranks) == {}


def two_blocks(folder, gap):
    lower = (lambda s, t: (s, t / 10), (4, 2), (None, None, "floor", "lower"))
    upper = (lambda s, t: (0.3 + s / 3, 0.1 + gap + t / 10), (2, 2), (None, None, "upper", "lid"))
    write_blocks(folder / "two.msh", [lower, upper])
    return 'mesh = { file = "two.msh" }\n'


DROP = 'fix = [{ on = "floor" }, { on = "lid", value = [0, -1] }]'


@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_a_job_stops_where_two_bodies_meet_although_its_step_would_leap_past(tmp_path, ranks):
    summary = solve(tmp_path, two_blocks(tmp_path, 0.3) + PLANE % 1 + DROP, ranks=ranks, status=1)
    assert "passes through itself, or through another" in summary["message"]
    load, x, y, _, first, _, second = numbers(summary["message"])
    assert summary["load_factor"] < load == pytest.approx(0.3, abs=0.005)
    assert 0.25 < x < 0.75
    np.testing.assert_allclose([y, *sorted([first, second])], [0.1, 0.1, 0.4], atol=0.005)


def folded_ring(folder, start):
    """The right half of a ring with a bore of radius 4, or its upper quarter."""

    def place(s, t):
        angle = start + t * (np.pi / 2 - start)
        return (4 + s) * np.cos(angle), (4 + s) * np.sin(angle)

    write_mesh(folder / "ring.msh", place, (1, 10), (None, None, "foot", "crown"))
    return 'mesh = { file = "ring.msh" }\n'


@pytest.mark.parametrize("control", ["load", pytest.param("arc_length", marks=pytest.mark.slow)])
def test_a_squashed_ring_stops_where_its_walls_meet_and_again_on_a_restart(tmp_path, control):
    case = folded_ring(tmp_path, -np.pi / 2) + (PLANE % 3).replace(
        "steps", f'control = "{control}", steps'
    )
    case += 'fix = [{ on = "foot" }, { on = "crown", value = [0, -10] }]'
    for options in ([], ["--restart"]):
        message = solve(tmp_path, case, *options, status=1)["message"]
        assert "passes through itself" in message
        np.testing.assert_allclose(numbers(message)[:3], [0.8, 0, -4], atol=0.02)


def test_a_surface_that_folds_shut_is_found_before_it_overlaps():
    def strip(opening):
        """Four pieces of a surface, with the body below, and a crease of this angle at the origin."""
        arm = np.array([np.sin(opening / 2), np.cos(opening / 2)])
        nodes = np.array([2 * arm, arm, 0 * arm, arm * [-1, 1], 2 * arm * [-1, 1]])
        return np.stack([nodes[:-1], nodes[1:]], axis=1)

    flat, wide, sharp = map(strip, np.radians([180, 100, 30]))
    assert numbers(folds._closest(flat, sharp))[:2] == pytest.approx([0, 0.483], abs=1e-3)
    assert folds._closest(flat, wide) == folds._closest(sharp, sharp) == ""


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_rubber_bulb_between_plates_stops_where_it_meets_itself(tmp_path, ranks):
    def place(s, t):
        return (5 + s) * np.sin(np.pi * t), -(5 + s) * np.cos(np.pi * t)

    write_mesh(tmp_path / "bulb.msh", place, (2, 36), (None, "outer", "foot", "crown"))
    case = """mesh = { file = "bulb.msh" }
    analysis = { kind = "plane_strain" }
    material = [{ law = "neo_hooke", incompressible = true }]
    fix = [{ on = "foot", components = "x" }, { on = "crown", components = "x" }]
    obstacle = [{ on = "outer", shape = "plane", at = [0, -6], normal = [0, 1] },
        { on = "outer", shape = "plane", at = [0, 6], normal = [0, -1], value = [0, -11] }]
    output = { fields = false }"""
    summary = solve(tmp_path, case, ranks=ranks, status=1)
    assert re.search("(meets|passes through) itself", summary["message"])
    assert 9.5 < 11 * summary["load_factor"] < 10


def test_a_quarter_ring_that_passes_its_plane_of_symmetry_is_warned_of(tmp_path):
    case = folded_ring(tmp_path, 0) + PLANE % 4
    case += 'fix = [{ on = "foot", components = "y" }, { on = "crown", value = [0, %s] }]'
    short, far = (solve(tmp_path, case % travel)["warnings"] for travel in (-3.9, -6))
    assert all("lock in bending" in text for text in short)  # The ring's linear cells are coarse.
    (warning,) = (text for text in far if "lock in bending" not in text)
    assert "load factor 0.75, the point (0, 4)" in warning and "mirror image" in warning


def test_an_overlap_at_rest_is_refused_or_if_slight_is_said(tmp_path, capsys):
    lift = PLANE % 1 + DROP.replace("-1", "1")
    solve(tmp_path, two_blocks(tmp_path, -0.03) + lift, status=2)
    assert "overlaps itself at rest" in capsys.readouterr().err
    solve(tmp_path, two_blocks(tmp_path, -0.002) + lift)
    assert "overlaps itself at rest" in capsys.readouterr().out


def test_two_bodies_press_on_the_two_sides_of_one_plane(tmp_path):
    case = """fix = [{ on = "floor", value = [0, 0.02] }, { on = "lid", value = [0, -0.02] }]
    obstacle = [{ on = "lower", shape = "plane", at = [0, 0.1], normal = [0, -1] },
        { on = "upper", shape = "plane", at = [0, 0.1], normal = [0, 1] }]"""
    summary = solve(tmp_path, two_blocks(tmp_path, 0) + PLANE % 2 + case)
    assert summary["reactions"]["lower"][1] < 0 < summary["reactions"]["upper"][1]
    assert not summary["cutbacks"] and not summary["warnings"]


def test_a_tube_does_not_shrink_through_its_axis(tmp_path):
    write_mesh(
        tmp_path / "tube.msh", lambda r, z: (0.1 + r, z), (1, 1), ("bore", None, "end", "end")
    )
    case = """mesh = { file = "tube.msh" }
    analysis = { kind = "axisymmetric", steps = 3 }
    fix = [{ on = "end", components = "y" }, { on = "bore", components = "x", value = -0.15 }]"""
    message = solve(tmp_path, SOFT + case, status=1)["message"]
    assert "at the axis" in message
    assert numbers(message)[0] == pytest.approx(0.1 / 0.15, abs=0.05)


@pytest.mark.slow
def test_draws_that_reach_another_body_count_as_failed(tmp_path):
    uncertain_models.noisy().save(tmp_path / "model.npz")
    case = """mesh = { file = "two.msh" }
    material = [{ model = "model.npz" }]
    analysis = { kind = "plane_strain", degree = 1, steps = 1, outside = "ignore" }
    fix = [{ on = "floor" }, { on = "lid" }]
    traction = [{ on = "end", value = [0, -0.3] }]
    probe = [{ name = "end", at = [0.05, 0] }]
    output = { fields = false, draws = 12 }"""

    def above(gap):
        bar = (lambda s, t: (s / 10, t), (1, 100), (None, None, "end", "lid"))
        base = (lambda s, t: (s - 0.5, t / 100 - 0.01 - gap), (1, 1), (None, None, "floor", None))
        write_blocks(tmp_path / "two.msh", [bar, base])
        return solve(tmp_path, case)

    far = above(1)
    assert far["draws"]["failed"] == 0
    assert 0 < above(-far["probes"]["end"][1])["draws"]["failed"] < 12


BALL = """mesh = { box = [2, 1], cells = [4, 2] }
fix = [{ on = "ymin" }]
obstacle = [{ on = "%s", shape = "sphere", at = [%s, 1.2], radius = %s, value = [0, %s] }]"""


def test_a_small_ball_between_the_nodes_is_not_lost_in_one_step(tmp_path):
    (warning,) = solve(tmp_path, PLANE % 1 + BALL % ("ymax", 0.75, 0.04, -0.4))["warnings"]
    assert "by 0.24 between the nodes at (0.75, 1), and is buried" in warning
    assert "at load factor 1" in warning
    through = solve(tmp_path, PLANE % 1 + BALL % ("ymax", 0.75, 0.04, -3), status=1)
    assert "passes through the body near (0.75, 1)" in through["message"]
    assert "refine the mesh" in through["message"]


def test_a_ball_that_enters_by_a_face_that_is_not_listed_stops_the_job(tmp_path):
    message = solve(tmp_path, PLANE % 1 + BALL % ("xmax", 0.75, 0.15, -0.5), status=1)["message"]
    assert "faces of its `on`" in message
    assert numbers(message)[0] == pytest.approx(0.4, abs=0.005)

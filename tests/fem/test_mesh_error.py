"""The estimate of the mesh's error against finer meshes and closed forms, and the marks on peaks."""

from dataclasses import replace

import numpy as np
import pytest

import uncertain_models
from coarse_meshes import COOK, DISC, INDENTATION, PLATE, PROBLEMS
from hyperkrig_fem.output import pictures
from jobs import solve, write_mesh

KEYS = ("probes_mesh_error", "reactions_mesh_error")


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    """They take longer than these small jobs."""
    monkeypatch.setattr(pictures, "draw", lambda *_: None)


def errors(summary):
    return np.concatenate([np.ravel(list(summary[key].values())) for key in KEYS])


def block(loads, analysis="", material='law = "neo_hooke"', mesh="box = [2, 1], cells = [4, 2]"):
    return f"""mesh = {{ {mesh} }}
    analysis = {{ kind = "plane_strain", steps = 2, outside = "ignore" {analysis} }}
    material = [{{ {material} }}]
    output = {{ fields = false, mesh_error = true }}
    {loads}"""


BENT = """fix = [{ on = "xmin" }]
traction = [{ on = "xmax", value = [0, 0.02] }]
probe = [{ name = "tip", at = [2, 1] }]"""


@pytest.mark.parametrize(
    ("problem", "cells", "element", "true"),
    [
        (COOK, (3, 3), "P1", 13.7722),
        (DISC, (5, 3), "Q2", -56.988),
        (PLATE, (2, 4), "Q2", 1.3242),  # Most of this error is that of the straight edges.
        (INDENTATION, (5, 5), "Q1", -4.5584),  # Degree 2 on these cells has the same error.
    ],
    ids=["cook", "disc", "plate", "indentation"],
)
def test_the_estimate_is_near_the_true_error(problem, cells, element, true):
    """The true values are those of `Problem.true_value`."""
    value, estimate = problem.value_and_estimate(cells, element)
    assert 2 / 3 < estimate / abs(value - true) < 3 / 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "element"), [("block_3d", "P1"), ("block_3d", "Q2"), ("indentation_rubber", "P2")]
)
def test_the_estimate_holds_in_3d_and_for_contact_with_rubber(name, element):
    problem = PROBLEMS[name]
    value, estimate = problem.value_and_estimate(problem.coarse[0], element)
    assert 1 / 2 < estimate / abs(value - problem.true_value()) < 2


@pytest.mark.slow
def test_a_thick_tube_gets_the_error_from_lames_solution(tmp_path, capsys):
    def ring(r, t):
        return (1 + r) * np.cos(np.pi / 2 * t), (1 + r) * np.sin(np.pi / 2 * t)

    write_mesh(tmp_path / "ring.msh", ring, (2, 4), ("inner", None, "bottom", "left"))
    loads = """fix = [{ on = "bottom", components = "y" }, { on = "left", components = "x" }]
    pressure = [{ on = "inner", value = 1e-5 }]
    probe = [{ name = "bore", at = [1, 0] }]"""
    rubber = 'law = "neo_hooke", parameters = { mu = 1.0 }, incompressible = true'
    summary = solve(tmp_path, block(loads, ", degree = 1", rubber, 'file = "ring.msh"'))
    error = abs(summary["probes"]["bore"][0] - 1e-5 * 4 / (2 * 3))
    assert summary["probes_mesh_error"]["bore"][0] == pytest.approx(error, rel=0.25)
    assert "a smooth boundary" in capsys.readouterr().out


@pytest.mark.parametrize("cell_type", ["hexahedron", "tetrahedron"])
def test_a_uniform_state_has_no_error_and_resolved_peaks(tmp_path, cell_type):
    """Refinement must hand on faces, edges and vertices, or the finer block would not stay uniform."""
    loads = """fix = [{ on = "xmin", components = "x" }, { on = "edge", components = "y" },
        { on = "corner", components = "z" }]
    regions = { edge = "x == 0 and y == 0", corner = "x == 0 and y == 0 and z == 0" }
    traction = [{ on = "xmax", value = [0.2, 0, 0] }]
    probe = [{ name = "tip", at = [2, 1, 1] }]"""
    mesh = f'box = [2, 1, 1], cells = [1, 1, 1], cell_type = "{cell_type}"'
    text = block(loads, ", degree = 1", mesh=mesh).replace("plane_strain", "3d")
    summary = solve(tmp_path, text)
    assert summary["probes"]["tip"][0] > 0.1 and errors(summary).max() < 1e-8
    assert summary["peak_von_mises"]["resolved"] and summary["peak_stretch"]["resolved"]


@pytest.mark.slow
def test_locking_counts_as_an_error_of_the_mesh(tmp_path):
    rubber = 'law = "neo_hooke", parameters = { mu = 1.0, kappa = 3000.0 }'
    fine = block(BENT, material=rubber, mesh="box = [2, 1], cells = [32, 16]")
    true = solve(tmp_path, fine.replace("error = true", "error = false"))["probes"]["tip"][1]
    locked = solve(tmp_path, block(BENT, ", degree = 1", rubber + ", mixed = false"))
    error = true - locked["probes"]["tip"][1]
    assert error > true / 2
    assert locked["probes_mesh_error"]["tip"][1] == pytest.approx(error, rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("ghost_mode", ["none", "shared_facet"])
def test_three_ranks_give_the_estimate_of_one(tmp_path, ghost_mode):
    """The hole is curved across ranks, and some rank has no cell of one material or of the contact."""
    loads = """regions = { far = "x > 7 and y < 3", near = "x < 7 or y > 3", lid = "y == 10" }
    fix = [{ on = "bottom", components = "y" }, { on = "top", components = "x" }]
    obstacle = [{ on = "lid", shape = "sphere", at = [0, 40], radius = 30, value = [0, -0.5] }]
    probe = [{ name = "hole", at = [0, 4] }]"""
    PLATE.case(tmp_path, (2, 4), "P1")
    materials = """law = "neo_hooke", region = "near" },
        { law = "neo_hooke", region = "far", parameters = { mu = 2.0, kappa = 500.0 }"""
    mesh = f'file = "mesh.msh", ghost_mode = "{ghost_mode}"'
    text = block(loads, ", degree = 1", materials, mesh)
    serial, parallel = (errors(solve(tmp_path, text, ranks=ranks)) for ranks in (1, 3))
    assert serial[1] > 0.01
    assert parallel == pytest.approx(serial, rel=1e-5, abs=1e-7)


def test_ranks_without_cells_take_part(tmp_path):
    text = block(BENT, mesh="box = [2, 1], cells = [2, 1]")
    serial, parallel = (errors(solve(tmp_path, text, ranks=ranks)) for ranks in (1, 3))
    assert serial[1] > 1e-3 and parallel == pytest.approx(serial, abs=1e-8)


def test_a_restart_adds_the_estimate_to_a_finished_job_beside_its_error_bars(tmp_path, capsys):
    uncertain_models.rubber().save(tmp_path / "model.npz")
    text = block(BENT, material='model = "model.npz"').replace("plane_strain", "plane_stress")
    direct = solve(tmp_path, text)
    lines = capsys.readouterr().out.splitlines()
    probe = next(i for i, line in enumerate(lines) if line.startswith("Probe tip"))
    assert lines[probe + 1].startswith("  ± ") and lines[probe + 2].startswith("  mesh error ")
    without = solve(tmp_path, text.replace("error = true", "error = false"))
    assert not set(KEYS) & set(without)
    assert without["probes"] == direct["probes"] and without["probes_std"] == direct["probes_std"]
    restarted = solve(tmp_path, text, "--restart")
    assert restarted["steps"] == direct["steps"] and errors(direct)[1] > 1e-4
    assert errors(restarted) == pytest.approx(errors(direct), abs=1e-8)


def test_under_arc_length_the_load_factor_gets_the_error(tmp_path):
    until = ', degree = 1, control = "arc_length", until = { probe = "tip", displacement = 0.3 }'
    coarse = solve(tmp_path, block(BENT, until))
    fine = block(BENT, until.replace("1", "2"), mesh="box = [2, 1], cells = [24, 12]")
    true = solve(tmp_path, fine.replace("error = true", "error = false"))["load_factor"]
    assert coarse["load_factor_mesh_error"] == pytest.approx(coarse["load_factor"] - true, rel=0.25)


@pytest.mark.slow
def test_a_history_gets_the_error_of_its_end(tmp_path, capsys):
    straight = solve(tmp_path, block(BENT, ", history = [0, 0.5]"))
    assert "only for the last step" not in capsys.readouterr().out
    back = solve(tmp_path, block(BENT, ", history = [0, 1, 0.5]"))
    assert errors(back) == pytest.approx(errors(straight), abs=1e-8)
    unloaded = solve(tmp_path, block(BENT, ", history = [0, 1, 0]"))
    assert errors(unloaded).max() < 1e-8 < 1e-4 < errors(back).max() and not unloaded["warnings"]
    assert "only for the last step" in capsys.readouterr().out


def test_buckling_that_stiff_cells_hide_is_reported(tmp_path):
    loads = """fix = [{ on = "xmin" }]
    traction = [{ on = "xmax", value = [-0.004, 0] }]"""
    mesh = "box = [20, 1], cells = [4, 1]"
    summary = solve(tmp_path, block(loads, ", degree = 1", mesh=mesh))
    assert ["A finer mesh buckles" in text for text in summary["warnings"]] == [True]


def test_without_memory_the_job_converges_and_says_that_the_error_is_unknown(tmp_path, monkeypatch):
    monkeypatch.setattr("hyperkrig_fem.checks.refinement.available_memory", lambda _: 1000)
    summary = solve(tmp_path, block(BENT))
    assert summary["converged"] and not set(KEYS) & set(summary)
    assert "The mesh error is unknown" in summary["warnings"][0]
    assert "memory" in summary["warnings"][0]


def peaks(tmp_path, text):
    summary = solve(tmp_path, text.replace("error = true", "error = false"))
    return summary["peak_von_mises"], summary["peak_stretch"]


@pytest.mark.parametrize(("cells", "element"), [((4, 2), "Q1"), ((24, 12), "Q2"), ((8, 4), "P2")])
def test_the_peak_at_a_bonded_edge_is_marked_on_any_mesh(tmp_path, capsys, cells, element):
    stress, _ = peaks(tmp_path, DISC.case(tmp_path, cells, element))
    assert stress["at"][0] > 7 and not stress["resolved"]
    assert "do not resolve it" in capsys.readouterr().out


def test_the_peak_at_a_re_entrant_corner_is_marked(tmp_path):
    def notched(s, t):
        return 2 * s, t * np.minimum(0.5 + 2 * abs(s - 0.5), 1)

    write_mesh(tmp_path / "bar.msh", notched, (32, 8), ("left", "right", "bottom"))
    loads = """fix = [{ on = "left", components = "x" }, { on = "bottom", components = "y" },
        { on = "right", components = "x", value = 0.02 }]"""
    for peak in peaks(tmp_path, block(loads, mesh='file = "bar.msh"')):
        assert peak["at"] == pytest.approx([1, 0.5]) and not peak["resolved"]


def test_the_peak_at_a_hole_is_marked_only_while_it_is_wrong(tmp_path):
    gentle = replace(PLATE, loads=PLATE.loads.replace("2.0", "0.2"))
    meshes = [((3, 4), "Q1"), ((8, 16), "Q2, curved"), ((16, 32), "Q2, curved")]
    coarse, fine, finest = (peaks(tmp_path, gentle.case(tmp_path, *mesh))[0] for mesh in meshes)
    assert not coarse["resolved"] and abs(coarse["value"] / finest["value"] - 1) > 0.05
    assert fine["resolved"] and fine["value"] == pytest.approx(finest["value"], rel=0.02)


def test_a_contact_pressure_is_marked_until_several_cells_touch(tmp_path):
    def peak(cells):
        summary = solve(tmp_path, INDENTATION.case(tmp_path, cells, "Q2", estimate=False))
        return summary["obstacles"]["top"]["peak_pressure"]

    assert not peak((3, 3))["resolved"] and peak((16, 8))["resolved"]

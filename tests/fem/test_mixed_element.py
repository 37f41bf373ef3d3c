"""The mixed element has no false modes, and a nearly incompressible material gets it by itself."""

import shutil

import numpy as np
import pytest

import hyperkrig as hk
from jobs import ROOT, solve, table

SQUEEZED = """mesh = { box = [1, 1], cells = [6, 6], cell_type = "%s" }
analysis = { kind = "plane_strain", steps = 6, degree = %d }
material = [{ law = "neo_hooke", %s }]
fix = [{ on = "xmin", components = "x" }, { on = "ymin", components = "y" },
    { on = "ymax", components = "y", value = -0.6 }]
output = { fields = false }
"""


@pytest.mark.parametrize(
    ("cells", "degree", "volume"),
    [
        ("quadrilateral", 2, "incompressible = true"),
        ("quadrilateral", 2, "parameters = { kappa = 1000 }"),
        ("triangle", 2, "bulk_modulus = 1000"),
        ("quadrilateral", 1, "incompressible = true"),
    ],
)
def test_a_squeezed_block_is_stable_up_to_biots_limit(tmp_path, cells, degree, volume):
    summary = solve(tmp_path, SQUEEZED % (cells, degree, volume))
    assert 0.45 < 0.6 * summary["bifurcations"][0] < 0.53


DISC = """mesh = { box = [4, 1], cells = [12, 4] %s }
analysis = { kind = "axisymmetric", steps = 4, degree = %d }
material = [{ %s }]
fix = [{ on = "ymin" }, { on = "ymax", value = [0, -0.05] }]
output = { fields = false, error_bars = false }
"""
RUBBER = 'law = "neo_hooke", parameters = { mu = 1.0, kappa = 3000.0 }'


def force(summary):
    return summary["reactions"]["ymin"][1]


def test_a_nearly_incompressible_material_gets_a_pressure_however_it_was_made(tmp_path, capsys):
    true = force(solve(tmp_path, DISC % ("", 1, 'law = "neo_hooke", bulk_modulus = 3000')))
    law, x = hk.laws.NeoHooke(mu=1.0, kappa=1e7), np.linspace(1.02, 1.8, 15)
    curves = (
        hk.Data.from_curve(mode, x, law.curve(mode, x, measure="nominal"), measure="nominal")
        for mode in ("uniaxial", "equibiaxial")
    )
    model = hk.train(sum(curves), hk.Isotropic(), incompressible=True, bulk_modulus=3000)
    model.save(tmp_path / "m.npz")
    for material in (RUBBER, 'model = "m.npz"'):
        capsys.readouterr()
        summary = solve(tmp_path, DISC % ("", 1, material))
        assert force(summary) == pytest.approx(true, rel=0.005) and not summary["warnings"]
        assert "constant pressure, since it is nearly incompressible" in capsys.readouterr().out
    assert force(solve(tmp_path, DISC % ("", 1, f"{RUBBER}, mixed = false"))) > 2 * true


def test_an_element_that_cannot_have_a_pressure_warns(tmp_path):
    summary = solve(tmp_path, DISC % (', cell_type = "triangle"', 1, RUBBER))
    assert "they lock" in summary["warnings"][0] and "degree = 2" in summary["warnings"][0]


def test_a_pressure_keeps_the_materials_own_response_to_a_change_of_volume(tmp_path):
    case = """mesh = { box = [1, 1], cells = [2, 2] }
    analysis = { kind = "plane_strain", steps = 2 }
    material = [{ law = "mooney_rivlin", parameters = { c = 50.0 }, mixed = %s }]
    fix = [{ on = "xmin", components = "x" }, { on = "ymin", components = "y" },
        { on = "xmax", components = "x", value = 0.2 }, { on = "ymax", components = "y", value = 0.1 }]
    """
    F = np.diag([1.2, 1.1, 1.0])
    P = F @ hk.laws.MooneyRivlin(c=50.0).stress(F.T @ F)
    reactions = solve(tmp_path, case % "true")["reactions"]
    assert [reactions["xmax"][0], reactions["ymax"][1]] == pytest.approx(np.diag(P)[:2], rel=1e-9)


def test_a_released_checkpoint_without_a_pressure_restarts_with_one(tmp_path, capsys):
    case = DISC % ("", 1, RUBBER)
    true = force(solve(tmp_path, case))
    shutil.copy(ROOT / "tests/data/checkpoint-2-locked.bin", tmp_path / "results/checkpoint.bin")
    summary = solve(tmp_path, case, "--restart")
    assert "Restarting from step 2" in capsys.readouterr().out
    assert force(summary) == pytest.approx(true, rel=1e-7)
    assert "may have locked" in summary["warnings"][0]
    assert len(table(tmp_path, "reactions.csv")[1]) == 5
    assert force(solve(tmp_path, case, "--restart")) == force(summary)


def test_a_deep_indentation_agrees_with_the_element_without_a_pressure(tmp_path):
    case = """mesh = { box = [2, 1], cells = [10, 6] }
    analysis = { kind = "axisymmetric" }
    material = [{ law = "neo_hooke", parameters = { kappa = 50 }, mixed = %s }]
    fix = [{ on = "ymin" }]
    obstacle = [{ on = "ymax", shape = "sphere", at = [0, 1.7], radius = 0.7, value = [0, -0.6] }]
    output = { fields = false }"""
    mixed, plain = (solve(tmp_path, case % flag) for flag in ("true", "false"))
    assert force(mixed) == pytest.approx(force(plain), rel=0.01) and mixed["stability"] == "stable"

"""A job says what it has assumed, and warns where its answer rests on that."""

import re

import numpy as np
import pytest
from scipy.special import i0, i1

import uncertain_models
from jobs import solve, write_mesh

DISC = """mesh = { box = [%g, 1], cells = [40, 2] }
analysis = { kind = "axisymmetric", steps = 1 %s }
material = [{ %s }]
fix = [{ on = "ymin" }, { on = "ymax", value = [0, -0.001] }]
output = { fields = false }
"""
INCOMPRESSIBLE = 'law = "neo_hooke", incompressible = true'


def bonded_disc(radius, kappa):
    """The force on a thin disc with μ = 1, by the pressure solution (Chalhoub and Kelly 1990)."""
    x = np.sqrt(12 / kappa) * radius
    return 0.001 * np.pi * radius**2 * kappa * (1 - 2 * i1(x) / (x * i0(x)))


@pytest.mark.parametrize(
    ("more", "ranks"),
    [
        ("", 1),
        ('solver = { linear = "iterative" }', 1),
        pytest.param("", 2, marks=pytest.mark.slow),
    ],
)
def test_a_thin_layer_rests_on_its_bulk_modulus(tmp_path, more, ranks):
    summary = solve(tmp_path, DISC % (40, "", INCOMPRESSIBLE) + more, ranks=ranks)
    force, effect = summary["reactions"]["ymin"][1], summary["bulk_modulus_effect"]
    assert force == pytest.approx(bonded_disc(40, 1e9), rel=0.02)
    assert force + effect["reactions"]["ymin"][1] == pytest.approx(bonded_disc(40, 2000), rel=0.02)
    assert "volumetric test" in summary["warnings"][0]


@pytest.mark.parametrize(
    "case",
    [
        DISC % (3, "", INCOMPRESSIBLE),
        DISC % (40, "", 'law = "neo_hooke", bulk_modulus = 2000'),
    ],
    ids=["free to bulge", "measured"],
)
def test_no_warning_where_the_bulk_modulus_is_known_or_does_not_matter(tmp_path, case):
    assert not solve(tmp_path, case)["warnings"]


def test_the_bulk_modulus_is_checked_at_the_peak_of_a_load_that_is_removed(tmp_path):
    summary = solve(tmp_path, DISC % (40, ", history = [0, 1, 0]", INCOMPRESSIBLE))
    assert "at load factor 1 (time 1)" in summary["warnings"][0]


def test_a_failed_check_is_not_covered_by_the_error_bars(tmp_path, capsys):
    uncertain_models.rubber().save(tmp_path / "m.npz")
    summary = solve(tmp_path, DISC % (40, "", 'model = "m.npz"'))
    bars = [line for line in capsys.readouterr().out.splitlines() if line.startswith("  ±")]
    assert len(bars) == 2 and all("does not cover the unknown bulk modulus" in x for x in bars)
    assert summary["next_tests"][0]["mode"] == "volumetric"


def test_the_log_starts_with_each_material_and_marks_its_defaults(tmp_path, capsys):
    solve(tmp_path, DISC % (3, "", 'law = "neo_hooke", parameters = { mu = 2.0 }'))
    assert [line.strip() for line in capsys.readouterr().out.splitlines()[1:4]] == [
        "Material 1: the law neo_hooke, with mu = 2, kappa = 10 (default)",
        "At rest: shear modulus 2, bulk modulus 10, Poisson's ratio 0.4062",
        "Element: quadratic quadrilateral without a pressure",
    ]


def test_a_learned_model_needs_no_probe(tmp_path):
    uncertain_models.noisy().save(tmp_path / "m.npz")
    summary = solve(
        tmp_path,
        """mesh = { box = [1, 1], cells = [2, 2] }
        analysis = { kind = "plane_strain", steps = 1 }
        material = [{ model = "m.npz" }]
        fix = [{ on = "xmin" }]
        traction = [{ on = "xmax", value = [0.05, 0] }]""",
    )
    assert summary["reactions"]["xmin"] == pytest.approx([-0.05, 0], abs=1e-9)


SLEEVE = """mesh = { file = "sector.msh" }
analysis = { kind = "plane_strain", steps = %d }
material = [{ law = "neo_hooke", parameters = { kappa = 5 } }]
fix = [{ on = "outer" }, { on = "inner", value = %s }]
output = { fields = false }
"""


def test_a_rotation_by_formulas_warns_of_its_chord(tmp_path):
    def sector(r, t):
        return (1 + r) * np.cos(2 * t), (1 + r) * np.sin(2 * t)

    write_mesh(tmp_path / "sector.msh", sector, (3, 6), ("inner", "outer", None, None))
    turn = '["x * (cos(0.3) - 1) - y * sin(0.3)", "x * sin(0.3) + y * (cos(0.3) - 1)"]'
    summary = solve(tmp_path, SLEEVE % (3, turn))
    assert "rotation by 17.2°" in summary["warnings"][0]
    assert summary["peak_von_mises"]["load_factor"] == 1
    for harmless in ('["0.1 * x", "0.1 * y"]', '["-0.05 * y", "0.05 * x"]'):
        assert not solve(tmp_path, SLEEVE % (3, harmless))["warnings"]


def test_a_failure_in_a_later_leg_names_the_time_and_the_load(tmp_path, capsys):
    case = """mesh = { box = [1, 1], cells = [2, 2] }
    analysis = { kind = "plane_strain", steps = 2, history = [0, 1, 1] }
    material = [{ law = "neo_hooke", incompressible = true }]
    fix = [{ on = "ymin" }, { on = "ymax", value = [0, -0.05] }]
    pressure = [{ on = "xmin", value = 200, history = [0, 0, 1] }]
    solver = { cutbacks = 2 }"""
    solve(tmp_path, case, status=1)
    error = capsys.readouterr().err
    assert "load factor 1 (time 1.125, [[pressure]] 1 at 0.125)" in error
    assert "arc_length" not in error


STRIP = """mesh = { box = [16, 1], cells = [%d, %d] }
analysis = { kind = "plane_strain", degree = 1, steps = 2 }
material = [{ law = "neo_hooke", parameters = { kappa = 3 } }]
fix = [{ on = "xmin" }]
traction = [{ on = "xmax", value = %s }]
output = { fields = false }
"""


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_linear_cells_that_lock_in_bending_are_warned_of(tmp_path, ranks):
    (bent,) = solve(tmp_path, STRIP % (6, 1, [0, 1e-4]), ranks=ranks)["warnings"]
    found = re.search(r"With degree = 2, the largest displacement would be (\S+)", bent)
    young = 2.7 / (1 - 0.35**2)
    assert float(found[1]) == pytest.approx(4e-4 * 16**3 / young, rel=0.03)


def test_linear_cells_are_warned_of_only_where_they_lock(tmp_path):
    assert "it buckles" in solve(tmp_path, STRIP % (6, 1, [-4e-3, 0]))["warnings"][0]
    assert not solve(tmp_path, STRIP % (6, 1, [0.1, 0]))["warnings"]
    assert not solve(tmp_path, STRIP % (48, 3, [0, 1e-4]))["warnings"]


def test_a_bonded_block_that_bulges_over_its_plates_is_warned_of(tmp_path):
    case = """mesh = { box = [4, 1], cells = [12, 4] }
    analysis = { kind = "plane_strain", steps = 4 }
    material = [{ law = "neo_hooke", bulk_modulus = 1000 }]
    fix = [{ on = "ymin" }, { on = "ymax", value = [0, %g] }]
    output = { fields = false }"""
    assert not solve(tmp_path, case % -0.1)["warnings"]
    assert "passed through the plane of [[fix]] 1" in solve(tmp_path, case % -0.3)["warnings"][0]


def test_a_material_that_is_unstable_at_rest_is_named(tmp_path):
    law = 'law = "ogden", parameters = { mu = [1.0, -1.0], alpha = [2.0, 3.0] }'
    summary = solve(tmp_path, DISC % (3, "", law))
    assert "negative shear or bulk modulus at rest" in summary["warnings"][0]

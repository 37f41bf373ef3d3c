"""`QuadratureMaterial` in the many ways that users' scripts are written."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

import hyperkrig as hk
import twins
from hyperkrig_fem import QuadratureMaterial
from jobs import program


@pytest.mark.slow
@pytest.mark.parametrize(("ranks", "ghost_mode"), [(2, "none"), (3, "shared_facet")])
def test_every_way_of_solving_matches_its_twin(trained, tmp_path, ranks, ghost_mode):
    trained("mooney_rivlin").save(tmp_path / "model.npz")
    result = program("own_scripts.py", tmp_path / "model.npz", ghost_mode, ranks=ranks)
    assert len(result["differences"]) == 10
    assert all(difference < 1e-6 for difference in result["differences"].values()), result
    assert result["outside"] == pytest.approx([1 / 3, 1 / 3, 1 / 3, 1, ranks])


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_scripts_unlike_the_demo_are_right_or_refused(tmp_path, ranks):
    stretch = np.linspace(1, 3, 15)
    curve = hk.Data.from_curve("uniaxial", stretch, stretch - stretch**-2, measure="nominal")
    hk.train(curve, hk.Isotropic(), incompressible=True).save(tmp_path / "rubber.npz")
    assert program("unlike_scripts.py", tmp_path / "rubber.npz", ranks=ranks) == 13


def test_the_materials_rule_replaces_the_measures_degree():
    beam = twins.Cantilever(twins.block("quadrilateral"))
    beam.u.interpolate(lambda x: 0.2 * x[::-1][1:] * x[0])
    psi, formula = (
        QuadratureMaterial(hk.laws.MooneyRivlin(), beam.F, 1).psi,
        twins.mooney_rivlin(beam.F),
    )
    ours, coarse, fine = (
        fem.assemble_scalar(fem.form(f * ufl.dx(degree=d)))
        for f, d in ((psi, 4), (formula, 1), (formula, 4))
    )
    assert ours == pytest.approx(coarse, rel=1e-12)
    assert ours != pytest.approx(fine, rel=1e-4)


def test_two_rules_need_two_integrals():
    beam = twins.Cantilever(twins.block("quadrilateral"))
    beam.u.interpolate(lambda x: 0.1 * x[:2])
    halves = [
        QuadratureMaterial(hk.laws.NeoHooke(), beam.F, degree, cells=range(i, 8, 2))
        for i, degree in enumerate((2, 4))
    ]
    total = fem.assemble_scalar(fem.form(sum(half.psi * half.dx for half in halves)))
    assert total == pytest.approx(2 * hk.laws.NeoHooke().energy(np.diag([1.21, 1.21, 1])))
    for form in ((halves[0].psi + halves[1].psi) * ufl.dx, halves[0].psi * ufl.ds):
        with pytest.raises(hk.InputError, match=r"material\.dx|formula"):
            fem.form(form)


def test_plane_stress_with_a_fibre_out_of_the_plane(trained):
    beam = twins.Cantilever(twins.block("quadrilateral", (1, 1)))
    beam.u.interpolate(lambda x: [0.1 * x[0] + 0.05 * x[1], -0.03 * x[1]])
    material = QuadratureMaterial(trained("exponential_fibre"), beam.F, 2, plane_stress=True)
    stress = material.cell_field("cauchy").x.array.reshape(3, 3)
    np.testing.assert_allclose(stress[2], 0, atol=1e-10)
    assert stress[0, 0] > 0.1

"""`QuadratureMaterial` from C, as libraries such as fenicsx-pulse hand it over."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

import hyperkrig as hk
import hyperkrig_fem
import twins
import uncertain_models
from hyperkrig_fem import QuadratureMaterial
from hyperkrig_fem.material.checks.origins import origin_of
from hyperkrig_fem.material.deformation.factoring import written_factor

LAW = hk.laws.MooneyRivlin()


def deformed(cell):
    beam = twins.Cantilever(twins.block(cell, (2, 1, 1)))
    d = beam.mesh.geometry.dim
    beam.u.interpolate(lambda x: (0.1 * np.roll(x, 1, axis=0) * x[0] + 0.2 * x[0] * x[1])[:d])
    return beam


def by_strain(u):
    """Return C as I + 2 E, which shows no F."""
    H = ufl.grad(u)
    return ufl.Identity(len(u)) + H + H.T + H.T * H


def values(material, name, **options):
    return material.cell_field(name, **options).x.array


@pytest.mark.parametrize(("cell", "shows_F"), [("tetrahedron", True), ("quadrilateral", False)])
def test_the_derivative_by_C_gives_the_twins_forms_and_is_fused(cell, shows_F):
    beam = deformed(cell)
    C = ufl.variable(beam.F.T * beam.F if shows_F else by_strain(beam.u))
    material = QuadratureMaterial(LAW, C=C, quadrature_degree=2)
    ours = beam.residual(beam.F * 2 * ufl.diff(material.psi, C))
    twin = beam.residual(ufl.diff(twins.mooney_rivlin(beam.F), beam.F))
    fused = hyperkrig_fem.form(ours)
    assert origin_of(fused).fused
    expected = fem.assemble_vector(fem.form(twin)).array
    assert twins.difference(fem.assemble_vector(fused).array, expected) < 1e-12
    K, twin_K = (
        fem.assemble_matrix(fem.form(ufl.derivative(form, beam.u))).to_dense()
        for form in (ours, twin)
    )
    assert twins.difference(K, twin_K) < 1e-12


def test_F_is_found_in_the_usual_ways_of_writing_C():
    beam = deformed("tetrahedron")
    F, J, A = beam.F, ufl.det(beam.F), ufl.Identity(3) + ufl.grad(beam.u)
    F_bar, s = J ** (-1 / 3) * F, J ** (-2 / 3)
    for C in (F.T * F, A.T * A, ufl.variable(ufl.dot(F.T, F)), F_bar.T * F_bar):
        assert written_factor(C)[0] == 1
    Fg = fem.Constant(beam.mesh, np.eye(3))
    Fe = F * ufl.inv(Fg)
    for C in (Fe.T * Fe, ufl.inv(Fg).T * (F.T * F) * ufl.inv(Fg)):
        assert written_factor(C)[0] == 1
    for C in (s * F.T * F, s * ufl.variable(F.T * F), F.T * F * s, F.T * F / J):
        scale, factor = written_factor(C)
        assert scale != 1 and factor == F
    for C in (
        F * F.T,
        A * A.T,
        A.T * (A + A),
        F.T * F_bar.T,
        by_strain(beam.u),
        F.T * F + ufl.Identity(3),
        F.T * A * F,
    ):
        assert written_factor(C) is None


def test_fields_need_F_only_for_the_rotation():
    beam, law = deformed("tetrahedron"), hk.laws.Guccione(fibre=(1, 2, 0))
    from_F = QuadratureMaterial(law, beam.F, 2)
    found = QuadratureMaterial(law, C=beam.F.T * beam.F, quadrature_degree=2)
    hidden = QuadratureMaterial(law, C=by_strain(beam.u), quadrature_degree=2)
    for name in ("von_mises", "J", "energy", "stretch", "green_strain", "fibre_stress"):
        assert values(hidden, name) == pytest.approx(values(from_F, name))
    for name in ("cauchy", "strain"):
        assert values(found, name) == pytest.approx(values(from_F, name))
        with pytest.raises(hk.InputError, match="needs F"):
            hidden.cell_field(name)
    assert found.P.ufl_shape == (3, 3)
    with pytest.raises(hk.InputError, match="P needs F"):
        _ = hidden.P
    beam.u.interpolate(lambda x: -2 * x)
    with pytest.raises(hyperkrig_fem.SolveError, match="inverted"):
        found.update()


def test_an_isochoric_C_is_an_isochoric_F():
    beam = deformed("tetrahedron")
    F, J = beam.F, ufl.det(beam.F)
    from_F = QuadratureMaterial(LAW, J ** (-1 / 3) * F, 2)
    from_C = QuadratureMaterial(LAW, C=J ** (-2 / 3) * F.T * F, quadrature_degree=2)
    assert values(from_C, "cauchy", pressure=2) == pytest.approx(
        values(from_F, "cauchy", pressure=2)
    )
    ours, expected = (
        fem.assemble_vector(hyperkrig_fem.form(beam.residual(ufl.diff(m.psi, F)))).array
        for m in (from_C, from_F)
    )
    assert twins.difference(ours, expected) < 1e-12


def test_a_solve_and_its_error_bar_are_those_with_F():
    beam, results = twins.Cantilever(twins.block("quadrilateral", (2, 1))), []
    beam.load.value[:] = 0.3, 0.02
    for given in ({"F": beam.F}, {"C": by_strain(beam.u)}):
        material = QuadratureMaterial(
            uncertain_models.rubber(),
            **given,
            quadrature_degree=2,
            plane_stress=True,
            outside="ignore",
        )
        problem = beam.problem(beam.residual(beam.F * material.S))
        material.attach(problem)
        problem.solve()
        results.append((*hyperkrig_fem.error_bar(beam.u[0] * beam.dx, problem), material.check()))
    assert results[0][1] > 0
    assert results[1] == pytest.approx(results[0])


def test_what_is_no_C_is_refused():
    beam = twins.Cantilever(twins.block("quadrilateral", (2, 1)))
    C = beam.F.T * beam.F
    for given, message in (
        ({}, "either F or C"),
        ({"F": beam.F, "C": C}, "either F or C"),
        ({"C": beam.F}, "not symmetric"),
        ({"C": beam.u}, r"C has the shape \(2,\)"),
    ):
        with pytest.raises(hk.InputError, match=message):
            QuadratureMaterial(LAW, **given)
    with pytest.raises(hyperkrig_fem.SolveError, match="not positive definite"):
        QuadratureMaterial(LAW, C=C - ufl.Identity(2))

"""A script's form, split into the fused kernel and the rest, against its UFL twin."""

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import hyperkrig as hk
import hyperkrig_fem
import twins
from hyperkrig_fem import QuadratureMaterial
from hyperkrig_fem.assembly import fusing
from hyperkrig_fem.material.checks.origins import origin_of

LAW = hk.laws.NeoHooke(mu=1.0, kappa=5.0)


def strained(cell="quadrilateral", degree=1):
    beam = twins.Cantilever(twins.block(cell, (4, 2, 1)), degree)
    beam.u.interpolate(lambda x: 0.06 * np.sin(x[[1, 0, 0]] + x[::-1])[: beam.mesh.geometry.dim])
    return beam


def assembled(form):
    return (
        fem.assemble_vector(form).array if form.rank == 1 else fem.assemble_matrix(form).to_dense()
    )


def is_fused(form):
    return origin_of(form).fused


def further_terms(beam):
    """Return terms that a script might add to the material's, each as a function of its factor."""
    u, v, F, dx = beam.u, beam.v, beam.F, beam.dx
    x, N = ufl.SpatialCoordinate(beam.mesh), ufl.FacetNormal(beam.mesh)
    field = fem.Function(fem.functionspace(beam.mesh, ("DG", 0)))
    field.x.array[:] = np.arange(len(field.x.array))
    ds, dS = ufl.ds(degree=2), ufl.dS(degree=2)
    return [
        lambda k: k * ufl.dot(u, v) * dx,
        lambda k: k * field * ufl.dot(u, u) * ufl.dot(u, v) * dx(degree=7),
        lambda k: k * ufl.dot(u, v) * ds,
        lambda k: k * ufl.dot(ufl.cofac(F) * N, v) * ds,
        lambda k: ufl.conditional(u[1] > 0.03, k * (u[1] - 0.03), 0) * v[1] * dx,
        lambda k: ufl.max_value(k, 0) * ufl.div(u) * ufl.div(v) * dx,
        lambda k: k * x[0] * ufl.inner(F, ufl.grad(v)) * dx(7),
        lambda k: k * ufl.inner(ufl.jump(ufl.grad(u)), ufl.jump(ufl.grad(v))) * dS,
    ]


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 6))]
)
def test_random_further_terms_are_all_kept(monkeypatch, seed):
    monkeypatch.setattr(fusing, "FEWEST_POINTS", 0)
    random = np.random.default_rng(seed)
    beam = strained(("quadrilateral", "triangle", "hexahedron")[seed % 3], 1 + (seed % 3 == 1))
    start = beam.u.x.array.copy()
    left = mesh.locate_entities(beam.mesh, beam.mesh.topology.dim, lambda x: x[0] < 1.1)
    beam.dx = beam.dx(subdomain_data=mesh.meshtags(beam.mesh, beam.mesh.topology.dim, left, 7))
    catalogue = further_terms(beam)
    chosen = random.permutation(len(catalogue))[:4]
    sizes = 10 ** random.permutation([-12, 6, *random.uniform(-12, 6, 2)])
    weight, *factors = (
        fem.Constant(beam.mesh, 0.0) for _ in range(5)
    )  # All are off when attached.
    further = sum(catalogue[i](k) for i, k in zip(chosen, factors, strict=True))
    material = QuadratureMaterial(LAW, beam.F, 2 * beam.V.ufl_element().degree)
    ours, theirs = (
        beam.problem(beam.residual(weight * ufl.diff(psi, beam.F)) + further)
        for psi in (material.psi, twins.neo_hooke(beam.F, 1.0, 5.0))
    )
    material.attach(ours)
    assert is_fused(ours.J) and is_fused(ours.F)

    def both(problem):
        problem.x.array[:] = start
        problem.solver.computeFunction(problem.x, problem.b)
        problem.solver.computeJacobian(problem.x, problem.A)
        dense = problem.A.copy().convert("dense").getDenseArray().copy()
        fixed = beam.bcs[0].dof_indices()[0]
        dense[fixed, fixed] = 0
        return dense, assembled(problem.F)

    constants, values = [weight, *factors], [1.0, *sizes]
    for switched_on in (*np.eye(5), np.ones(5)):
        for constant, value in zip(constants, switched_on * values, strict=True):
            constant.value = value
        for a, b in zip(both(ours), both(theirs), strict=True):
            assert twins.difference(a, b) < 1e-11


def spellings(beam, material):
    """Return ways of writing a residual. The last four are not a constant multiple of ∫ P : grad v."""
    F, v, dx = beam.F, beam.v, beam.dx
    c, (i, j) = fem.Constant(beam.mesh, 0.7), ufl.indices(2)
    E = (F.T * F - ufl.Identity(2)) / 2
    return {
        "energy": ufl.derivative(material.psi * dx, beam.u, v),
        "second Piola": ufl.inner(material.S, ufl.derivative(E, beam.u, v)) * ufl.dx,
        "indices": -material.P[i, j] * v[i].dx(j) * dx,
        "constants": c**2 / 3 * ufl.inner(ufl.nabla_grad(v), material.P.T + F) * dx,
        "spatial": ufl.inner(material.P * F.T / c, ufl.grad(v) * ufl.inv(F)) * dx,
        "field": ufl.SpatialCoordinate(beam.mesh)[0] * ufl.inner(material.P, ufl.grad(v)) * dx,
        "switch": ufl.inner(ufl.conditional(c > 1, 2, 1) * material.P, ufl.grad(v)) * dx,
        "slightly other": ufl.inner(material.P + 1e-30 * material.S, ufl.grad(v)) * dx,
        "damaged": ufl.exp(-material.psi) * ufl.inner(material.P, ufl.grad(v)) * dx,
    }


@pytest.mark.parametrize(
    ("name", "fused"),
    [(name, True) for name in ("energy", "second Piola", "indices", "constants", "spatial")]
    + [(name, False) for name in ("field", "switch", "slightly other", "damaged")],
)
def test_the_kernel_is_chosen_by_what_a_form_means(name, fused):
    beam = strained()
    R = spellings(beam, QuadratureMaterial(LAW, beam.F, 2))[name]
    for whole in (R, ufl.derivative(R, beam.u)):
        form = hyperkrig_fem.form(whole)
        assert is_fused(form) == fused
        assert twins.difference(assembled(form), assembled(fem.form(whole))) < 1e-12


def test_a_displacement_may_have_its_own_copy_of_the_space():
    """As under dolfinx_mpc."""
    beam = strained()
    v = ufl.TestFunction(fem.functionspace(beam.mesh, beam.V.ufl_element()))
    R = ufl.inner(QuadratureMaterial(LAW, beam.F, 2).P, ufl.grad(v)) * beam.dx
    for whole in (R, ufl.derivative(R, beam.u, ufl.TrialFunction(v.ufl_function_space()))):
        form = hyperkrig_fem.form(whole)
        assert is_fused(form)
        assert twins.difference(assembled(form), assembled(fem.form(whole))) < 1e-12


def test_another_deformation_gradient_is_left_to_ffcx():
    beam = strained()
    F = ufl.variable(1.01 * beam.F)
    material = QuadratureMaterial(LAW, F, 2)
    assert not is_fused(hyperkrig_fem.form(beam.residual(material.P)))


@pytest.mark.slow
def test_materials_that_overlap_or_share_a_subdomain_add_up():
    beam = strained()
    tags = mesh.meshtags(
        beam.mesh, 2, np.arange(8, dtype=np.int32), np.arange(8, dtype=np.int32) % 3
    )
    dx = ufl.Measure("dx", subdomain_data=tags)
    first, second = (QuadratureMaterial(LAW, beam.F, 2, cells=c) for c in (range(5), range(3, 7)))
    finer = QuadratureMaterial(LAW, beam.F, 4)
    R = (ufl.inner(first.P + 2 * second.P, ufl.grad(beam.v)) + beam.u[0] ** 3 * beam.v[1]) * dx
    R += ufl.inner(finer.P, ufl.grad(beam.v)) * dx((0, 2), degree=4) + beam.u[0] * beam.v[0] * dx(1)
    for whole in (R, ufl.derivative(R, beam.u)):
        [form] = hyperkrig_fem.form([whole])
        assert is_fused(form)
        assert twins.difference(assembled(form), assembled(fem.form(whole))) < 1e-12


def test_a_point_load_is_kept():
    beam = strained()
    R = beam.residual(QuadratureMaterial(LAW, beam.F, 2).P) + beam.v[0] * ufl.dP
    for whole in (R, ufl.derivative(R, beam.u)):
        ours = hyperkrig_fem.form(whole, dtype=np.float64)
        assert twins.difference(assembled(ours), assembled(fem.form(whole))) < 1e-12
    assert is_fused(ours)


def test_a_mass_that_would_get_the_materials_coarser_rule_is_pointed_out():
    beam = strained("triangle", 2)
    R = beam.residual(QuadratureMaterial(LAW, beam.F, 2).P) + ufl.dot(beam.u, beam.v) * beam.dx
    with pytest.warns(RuntimeWarning, match=r"material\.dx"):
        fem.form(ufl.derivative(R, beam.u))

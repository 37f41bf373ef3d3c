"""A material whose inputs are changed, replaced or differentiated by, each beside its UFL twin."""

import json
import warnings

from mpi4py import MPI
from petsc4py import PETSc

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives

import hyperkrig as hk
import hyperkrig_fem
import twins
from hyperkrig_fem import QuadratureMaterial, SolveError
from hyperkrig_fem.assembly import fusing
from hyperkrig_fem.material.checks.origins import origin_of

comm = MPI.COMM_WORLD
beam = twins.Cantilever(twins.block("triangle", (4, 2)))
F, u, v, dx, x = beam.F, beam.u, beam.v, beam.dx, ufl.SpatialCoordinate(beam.mesh)
scalars = fem.functionspace(beam.mesh, ("P", 1))
warnings.simplefilter("error")
warnings.simplefilter("ignore", DeprecationWarning)


def law():
    return hk.laws.NeoHooke(mu=1.0, kappa=5.0)


def fibred(angle, F=F):
    """Return a material with fibres at this angle, and its energy written out."""
    a, J = ufl.as_vector([ufl.cos(angle), ufl.sin(angle)]), ufl.det(F)
    model = hk.laws.BonetBurton(alpha=0.0, beta=0.0, gamma=0.4, mu=1.0, lam=0.0)
    written = 0.4 * (ufl.dot(F * a, F * a) - 1) ** 2 + (ufl.inner(F, F) - 2) / 2 - ufl.ln(J)
    return QuadratureMaterial(model, F, 2, fibres=a), written


def bend(function=u, size=0.1):
    function.interpolate(lambda x: size * np.array([x[0] * (1 + x[1]), np.sin(x[0])]))


def total(form):
    return comm.allreduce(fem.assemble_scalar(fem.form(form)))


def same(a, b):
    assert twins.difference(np.asarray(a), np.asarray(b)) < 1e-8


def compiled(psi):
    """Return a function that evaluates the energy, residual, Jacobian and two uses of an expression."""
    R = ufl.derivative(psi * dx, u, v)
    M, L, a = hyperkrig_fem.form([psi * dx, R, ufl.derivative(R, u)])
    Q = fem.functionspace(beam.mesh, basix.ufl.quadrature_element("triangle", degree=2))
    expression, field = fem.Expression(psi, Q.element.interpolation_points), fem.Function(Q)
    cells = np.arange(beam.mesh.topology.index_map(2).size_local)
    return [
        lambda: fem.assemble_scalar(M),
        lambda: fem.assemble_vector(L).array,
        lambda: fem.assemble_matrix(a).data,
        lambda: expression.eval(beam.mesh, cells),
        lambda: field.interpolate(expression, cells) or field.x.array,
    ]


def every_assembly_sees_every_change():
    growth, angle = fem.Constant(beam.mesh, 1.0), fem.Function(scalars)
    bend()
    material, written = fibred(angle, F / growth)
    geometry = beam.mesh.geometry.x.copy()
    for ours, theirs in zip(compiled(material.psi), compiled(written), strict=True):
        for array in (growth.value, angle.x.array, u.x.array, beam.mesh.geometry.x[:, 0]):
            array[...] = 1.02 * array + 0.03
            same(ours(), theirs())
    beam.mesh.geometry.x[:] = geometry


def another_model_in_a_fused_form():
    bend()
    mu, material = fem.Constant(beam.mesh, 1.0), QuadratureMaterial(law(), F, 2)
    assert origin_of(hyperkrig_fem.form(ufl.derivative(material.psi * dx, u, v))).fused
    pairs = zip(compiled(material.psi), compiled(twins.neo_hooke(F, mu, 5.0)), strict=True)
    for ours, theirs in pairs:
        mu.value += 1
        material.model = hk.laws.NeoHooke(mu=float(mu), kappa=5.0)
        same(ours(), theirs())
        mu.value += 1
        material.model.mu = float(mu)
        same(ours(), theirs())
        u.x.array[:] *= 1.1
        same(ours(), theirs())


def one_rank_assembles_alone():
    bend()
    material = QuadratureMaterial(law(), F, 2)
    ours, theirs = (fem.form(psi * dx) for psi in (material.psi, twins.neo_hooke(F, 1.0, 5.0)))
    if comm.rank == 0:
        u.x.array[:] *= 2
        assert fem.assemble_scalar(ours) == pytest.approx(fem.assemble_scalar(theirs))
        u.x.array[::2] = -2 * beam.V.tabulate_dof_coordinates()[:, 0]
        with pytest.warns(RuntimeWarning, match="is inverted.*NaN"):
            assert np.isnan(fem.assemble_scalar(ours))
    with pytest.raises(SolveError, match="is inverted"):
        material.check()
    bend()
    assert fem.assemble_scalar(ours) == pytest.approx(fem.assemble_scalar(theirs))


def one_material_in_anothers_inputs():
    bend()
    first = QuadratureMaterial(law(), F, 2)
    second = QuadratureMaterial(law(), F / (1 + first.psi), 2)
    first.model = hk.laws.NeoHooke(mu=3.0, kappa=5.0)
    written = twins.neo_hooke(F / (1 + twins.neo_hooke(F, 3.0, 5.0)), 1.0, 5.0)
    same(total(second.psi * dx), total(written * dx))


def replaced_inputs():
    growth, angle = fem.Constant(beam.mesh, 1.05), fem.Function(scalars)
    old, other = fem.Function(beam.V), fem.Function(scalars)
    bend(), bend(old, -0.05)
    material, written = fibred(angle, F / growth)
    for mapping in ({u: old}, {u: 2 * u}, {growth: 0.9}, {angle: other}, {u: old, angle: x[0]}):
        ours, theirs = (fem.form(ufl.replace(psi * dx, mapping)) for psi in (material.psi, written))
        other.x.array[:] += 0.4
        old.x.array[:] *= 1.2
        same(total(ours), total(theirs))
    twice = (ufl.replace(ufl.replace(psi, {u: old}), {old: -u}) for psi in (material.psi, written))
    same(*(total(psi * dx) for psi in twice))

    untouched = ufl.replace(material.psi * other * dx, {other: angle})
    assert any(f is material.state for f in untouched.coefficients())
    for mapping, cause in (
        ({F: ufl.Identity(2) + ufl.grad(old)}, "not an expression such as F.*second Quad"),
        ({u: ufl.TrialFunction(beam.V)}, "not linear"),
        ({u: ufl.as_vector([-2 * x[0], 0])}, "ufl.replace.*is inverted"),
    ):
        with pytest.raises(hk.InputError, match=cause):
            ufl.replace(material.psi * dx, mapping)


def time_stepping_by_replace():
    """The trapezoidal and the midpoint rule, fused, and with another model put in halfway."""
    old, mu = fem.Function(beam.V), fem.Constant(beam.mesh, 1.0)
    fusing.FEWEST_POINTS = 0
    for rule in (
        lambda R: 0.5 * (R + ufl.replace(R, {u: old})),
        lambda R: ufl.replace(R, {u: (u + old) / 2}),
    ):
        material, ends = QuadratureMaterial(law(), F, 2), []
        for psi in (material.psi, twins.neo_hooke(F, mu, 5.0)):
            problem = beam.problem(rule(beam.residual(ufl.diff(psi, F))))
            if not ends:
                material.attach(problem)
            old.x.array[:] = 0
            for mu.value, beam.load.value[1] in ((1.0, 0.01), (1.0, 0.03), (2.0, 0.05)):
                material.model = hk.laws.NeoHooke(mu=float(mu), kappa=5.0)
                problem.solve()
                old.x.array[:] = u.x.array
            ends.append((u.x.array.copy(), problem.solver.getIterationNumber()))
        same(ends[0][0], ends[1][0])
        assert ends[0][1] == ends[1][1]
    fusing.FEWEST_POINTS = 10_000


def action_and_adjoint():
    w, angle = fem.Function(beam.V), fem.Function(scalars)
    bend(), bend(w, 0.3)
    material, written = fibred(angle)
    forms = []
    for psi in (material.psi, written):
        J = ufl.derivative(ufl.derivative(psi * dx, u, v), u)
        forms.append(fem.form(ufl.action(ufl.adjoint(J), w)))
    u.x.array[:] *= 2
    residuals = (
        expand_derivatives(ufl.derivative(psi * dx, u, v)) for psi in (material.psi, written)
    )
    same(*(fem.assemble_matrix(fem.form(ufl.derivative(R, u))).data for R in residuals))
    same(*(fem.assemble_vector(form).array for form in forms))

    R = ufl.derivative(material.psi * dx, u, v)
    expanded = ufl.action(ufl.derivative(R, u), w)
    for hidden, cause in (
        (lambda: fem.form(ufl.derivative(expanded, u)), "beyond its tangent"),
        (lambda: ufl.adjoint(ufl.derivative(R, angle)), "by its fibres"),
        (lambda: ufl.action(ufl.derivative(material.psi * dx, angle), angle), "by its fibres"),
        (lambda: expand_derivatives(ufl.diff(material.psi, angle)), "by its fibres"),
        (lambda: ufl.action(ufl.derivative(ufl.derivative(R, u, w), u), w), "beyond its tangent"),
    ):
        with pytest.raises(hk.InputError, match=f"{cause}.*formula"):
            hidden()


def shape_derivatives():
    w, angle = fem.Function(beam.V), fem.Function(scalars)
    bend(), bend(w, 0.3)
    angle.interpolate(lambda x: x[0] + x[1])
    material, written = fibred(angle)  # A function's values move with the mesh.
    same(*(total(ufl.derivative(psi * dx, x, w)) for psi in (material.psi, written)))
    for moving in (x[1], angle.dx(0)):
        with pytest.raises(hk.InputError, match=r"shape derivative.*formula"):
            total(ufl.derivative(fibred(moving)[0].psi * dx, x, w))


def fibres_that_vary():
    bend()
    turn = ufl.variable(fem.Constant(beam.mesh, 0.3))
    with pytest.raises(hk.InputError, match=r"by its fibres.*formula"):
        total(ufl.diff(fibred(turn)[0].psi, turn) * dx)
    material, _ = fibred(u[1])
    with pytest.raises(hk.InputError, match=r"by its fibres.*material\.P"):
        fem.form(ufl.derivative(material.psi * dx, u, v))
    ends, beam.load.value[:] = [], (0.02, 0.002)
    for P in (material.P, ufl.diff(fibred(u[1])[1], F)):
        beam.problem(beam.residual(P), snes_rtol=1e-12, snes_atol=1e-13, snes_stol=0).solve()
        ends.append(u.x.array.copy())
    same(*ends)


def parameters_of_a_material_from_C():
    mu, other, old = fem.Function(scalars), fem.Function(scalars), fem.Function(beam.V)
    bend(), bend(old, -0.05)
    mu.x.array[:] = 1
    other.interpolate(lambda x: 1 + x[0])
    material = QuadratureMaterial(law(), C=F.T * F, quadrature_degree=2, parameters={"mu": mu})
    pair = material.psi * dx, twins.neo_hooke(F, mu, 5.0) * dx
    mu.x.array[:] = 2
    same(*map(total, pair))
    same(*(total(ufl.replace(form, {mu: other, u: old})) for form in pair))
    with pytest.raises(hk.InputError, match=r"by its fibres or parameters.*formula"):
        total(ufl.derivative(pair[0], mu, other))


SCRIPTS = [
    every_assembly_sees_every_change,
    another_model_in_a_fused_form,
    one_rank_assembles_alone,
    one_material_in_anothers_inputs,
    replaced_inputs,
    time_stepping_by_replace,
    action_and_adjoint,
    shape_derivatives,
    fibres_that_vary,
    parameters_of_a_material_from_C,
]
for script in SCRIPTS:
    script()
PETSc.garbage_cleanup(comm)
if comm.rank == 0:
    print(json.dumps(len(SCRIPTS)))

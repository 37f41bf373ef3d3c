"""QuadratureMaterial against the same law in plain UFL."""

import gc
import weakref
from contextlib import suppress

from mpi4py import MPI

import numba
import numpy as np
import pytest
import ufl
from dolfinx import fem, la
from dolfinx.mesh import create_unit_square

import hyperkrig as hk
import twins
from hyperkrig_fem import QuadratureMaterial, SolveError, form
from jobs import program


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_energy_vector_and_matrix_match_the_twin(trained, cell, degree):
    beam = twins.Cantilever(twins.block(cell, (2, 1, 1)), degree)
    beam.u.interpolate(lambda x: 0.06 * np.sin(x[[1, 0, 0]] + x[::-1])[: beam.mesh.geometry.dim])
    material = QuadratureMaterial(trained("mooney_rivlin"), beam.F, quadrature_degree=2 * degree)

    def assembled(psi, P):
        forms = fem.form(
            [psi * beam.dx, beam.residual(P), ufl.derivative(beam.residual(P), beam.u)]
        )
        return (
            fem.assemble_scalar(forms[0]),
            fem.assemble_vector(forms[1]).array,
            fem.assemble_matrix(forms[2]).data,
        )

    psi = twins.mooney_rivlin(beam.F)
    P = material.P if degree == 2 else ufl.diff(material.psi, beam.F)
    for ours, theirs in zip(
        assembled(material.psi, P), assembled(psi, ufl.diff(psi, beam.F)), strict=True
    ):
        assert twins.difference(ours, theirs) < 1e-9


@pytest.mark.slow
def test_the_tutorial_beam_matches_its_twin():
    result = program("tutorial_beam.py", 1, ranks=2)
    assert result["displacement"] < 1e-4
    assert result["matrix"] < 1e-6
    assert all(ours <= theirs + 1 for theirs, ours in zip(*result["iterations"], strict=True))


def test_an_inverted_cell_on_one_rank_is_an_error_on_all():
    result = program("inverted_cell.py", ranks=3)
    assert result["owners"] == 1
    for messages in result["update"], result["solve"]:
        assert len(messages) == 3
        assert all("is inverted" in message for message in messages)
    assert all("ZeroDivisionError" in message for message in result["fault"])


def test_a_diverged_solve_raises_unless_the_script_checks_the_reason_itself(trained):
    beam = twins.Cantilever(twins.block("quadrilateral"))
    material = QuadratureMaterial(trained("mooney_rivlin"), beam.F, 2)
    problem = beam.problem(beam.residual(material.P), snes_max_it=1)
    beam.load.value[1] = 0.05
    material.attach(problem)
    with pytest.raises(SolveError, match="DIVERGED_MAX_IT"):
        problem.solve()
    material.attach(problem, raise_on_divergence=False)
    problem.solve()
    assert problem.solver.getConvergedReason() < 0


@pytest.mark.parametrize("law", ["mooney_rivlin", "ogden", "gent", "exponential_fibre"])
def test_an_unloaded_step_needs_no_absolute_tolerance(trained, law):
    beam = twins.Cantilever(twins.block("quadrilateral"))
    material = QuadratureMaterial(trained(law), beam.F, 2)
    problem = beam.problem(beam.residual(material.P), snes_atol=1e-50)
    material.attach(problem)
    problem.solve()
    assert problem.solver.getIterationNumber() == 0


def test_bad_arguments_are_named():
    beam, law = twins.Cantilever(twins.block("quadrilateral")), hk.laws.NeoHooke()
    for arguments, options, message in [
        (("rubber.npz", beam.F), {}, "hyperkrig_fem.load"),
        ((law, beam.u), {}, r"shape \(2,\)"),
        ((law, np.eye(3)), {}, "UFL expression"),
        ((law, beam.F, 2.5), {}, "whole number"),
        ((law, beam.F), {"cells": [1000]}, "indices of this rank's cells"),
        ((law, beam.F), {"fibres": (1, 0, 0)}, "isotropic"),
        ((law, beam.F), {"outside": "stop"}, '"raise"'),
    ]:
        with pytest.raises(hk.InputError, match=message):
            QuadratureMaterial(*arguments, **options)
    single = fem.functionspace(twins.block("triangle", dtype=np.float32), ("P", 1, (2,)))
    for u in (fem.Function(single, dtype=np.float32), fem.Function(beam.V, dtype=np.complex128)):
        with pytest.raises(hk.InputError, match="double precision"):
            QuadratureMaterial(law, ufl.Identity(2) + ufl.grad(u), 2)
    with pytest.raises(hk.InputError, match="NonlinearProblem"):
        QuadratureMaterial(law, beam.F, 2).attach(object())


def frees_its_caller(work):
    """Return whether the locals of `work`'s caller are freed without the garbage collector.

    What one rank alone keeps alive would hang the others in PETSc's collective clean-up.
    """

    def caller():
        held = np.zeros(1)
        with suppress(SolveError):
            work()
        return weakref.ref(held)

    gc.disable()
    try:
        return caller()() is None
    finally:
        gc.enable()


def test_an_inadmissible_state_leaves_nothing_to_the_garbage_collector():
    beam = twins.Cantilever(twins.block("quadrilateral"))
    material = QuadratureMaterial(hk.laws.NeoHooke(), beam.F, 2)
    beam.u.interpolate(lambda x: [-2 * x[0], 0 * x[0]])
    with pytest.raises(SolveError, match="inverted"):
        material.update()
    assert frees_its_caller(material.update)


def test_compiling_leaves_nothing_to_the_garbage_collector(tmp_path, monkeypatch):
    beam = twins.Cantilever(twins.block("triangle"))
    material = QuadratureMaterial(hk.laws.NeoHooke(), beam.F, 3)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert frees_its_caller(lambda: form(ufl.derivative(beam.residual(material.P), beam.u)))
    assert list(tmp_path.rglob("*.nbc"))


def test_an_axisymmetric_cell_that_passes_through_the_axis_is_inverted():
    beam = twins.Cantilever(twins.block("quadrilateral"))
    G, r = beam.F, ufl.SpatialCoordinate(beam.mesh)[0]
    F = ufl.as_matrix([[G[0, 0], G[0, 1], 0], [G[1, 0], G[1, 1], 0], [0, 0, 1 + beam.u[0] / r]])
    material = QuadratureMaterial(hk.laws.NeoHooke(), ufl.variable(F), 2)
    beam.u.interpolate(lambda x: [-2 * x[0], 0 * x[0]])
    with pytest.raises(SolveError, match="through the axis"):
        material.update()


@pytest.mark.parametrize("isochoric", [False, True])
def test_no_check_writes_to_the_solution_even_for_a_moment(monkeypatch, isochoric):
    beam = twins.Cantilever(twins.block("quadrilateral"))
    beam.u.interpolate(lambda x: 0.1 * x[:2] * x[0])
    F = twins.full(beam.F) * (ufl.det(beam.F) ** (-1 / 3) if isochoric else 1)
    array = la.Vector.array.fget

    def read_only_for_u(vector):
        view = array(vector).view()
        view.flags.writeable = vector is not beam.u.x
        return view

    monkeypatch.setattr(la.Vector, "array", property(read_only_for_u))
    with pytest.raises(ValueError, match="read-only"):
        beam.u.x.array[0] = 0
    material = QuadratureMaterial(hk.laws.MooneyRivlin(), F, 2)
    material.check()
    for name in ("von_mises", "J", "energy", "outside", "uncertainty", "ellipticity"):
        material.cell_field(name)
    # Of an isochoric F, only the deviator of the material's stress is kept.
    stress = material.cell_field("cauchy", pressure=0.0).x.array.reshape(-1, 3, 3)
    assert (np.abs(np.trace(stress, axis1=1, axis2=2)).max() < 1e-12) == isochoric


def test_the_reprs_name_the_law_and_the_rule():
    square = create_unit_square(MPI.COMM_SELF, 2, 2)
    u = fem.Function(fem.functionspace(square, ("Lagrange", 1, (2,))))
    material = QuadratureMaterial(hk.laws.NeoHooke(), ufl.Identity(2) + ufl.grad(u), 2)
    for text in (repr(material), material._repr_html_()):
        assert all(part in text for part in ("NeoHooke(", "plane strain", "degree 2", "8 on this"))
    for name, value in (("parameters", {"mu": 2.0}), ("model", "m.npz")):
        with pytest.raises(hk.InputError, match=name):
            setattr(material, name, value)

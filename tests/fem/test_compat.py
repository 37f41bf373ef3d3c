"""What `hyperkrig_fem.compat` relies on in DOLFINx and PETSc, piece by piece and without materials.

A failure here after an upgrade names the piece to mend.
"""

import ctypes
import gc
import sys
import weakref

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
import pytest
import ufl
from dolfinx import fem, jit
from dolfinx.fem import petsc
from dolfinx.nls.petsc import NewtonSolver
from ffcx.codegeneration import jit as ffcx_jit

import twins
from hyperkrig_fem.compat import compiler, form_cache, forms, solvers, symbolic
from jobs import run


@pytest.fixture
def beam():
    beam = twins.Cantilever(twins.block("quadrilateral"))
    beam.load.value[:] = 0.1, 0.02
    return beam


def mass(beam):
    return ufl.inner(ufl.TrialFunction(beam.V), beam.v) * beam.dx


def dense(form):
    return fem.assemble_matrix(form).to_dense()


def test_the_observer_sees_all_that_is_compiled_and_its_tag_stays_with_the_form(beam, monkeypatch):
    monkeypatch.setattr(jit, "ffcx_jit", jit.ffcx_jit)  # Takes the wrapper off again afterwards.
    seen, a, options = [], mass(beam), {"timeout": 60}
    untagged = fem.form(a)

    def observer(source, compiler_options, jit_options):
        seen.append((source, compiler_options, jit_options))
        return "tag" if source is a else None

    compiler.observe_compiler(observer)
    compiler.observe_compiler(observer)
    tagged = fem.form(a, form_compiler_options={"table_atol": 1e-9}, jit_options=options)
    [(source, compiler_options, jit_options)] = seen
    assert source is a and compiler_options["table_atol"] == 1e-9 and jit_options == options
    assert compiler.tag_of(tagged) == "tag" and compiler.tag_of(untagged) is None
    np.testing.assert_allclose(dense(tagged), dense(untagged), atol=1e-15)

    fem.Expression(beam.u, np.array([[0.25, 0.5]]))
    expression, points = seen[1][0]
    assert expression is beam.u and points.tolist() == [[0.25, 0.5]]

    count = len(seen)
    problem = beam.problem(beam.residual(ufl.grad(beam.u)))
    assert [len(source.arguments()) for source, *_ in seen[count:]] == [1, 2]
    assert compiler.tag_of(problem.J) is None


def test_a_callback_precedes_each_use_of_a_tagged_form_or_expression(beam, monkeypatch):
    """The callback sets the function, so a use that missed it would give zero."""
    monkeypatch.setattr(jit, "ffcx_jit", jit.ffcx_jit)
    for kind in (fem.Form, fem.Expression):  # This puts back what they have now, afterwards.
        monkeypatch.setattr(kind, "_cpp_object", None, raising=False)
    Q = fem.functionspace(beam.mesh, ("DG", 0))
    f, target, q = fem.Function(Q), fem.Function(Q), ufl.TestFunction(Q)
    compiler.observe_compiler(lambda *_: "tag")
    compiler.before_use(lambda tag: f.x.array.fill(tag == "tag"))
    M, L, a = fem.form([f * beam.dx, f * q * beam.dx, f * q * ufl.TrialFunction(Q) * beam.dx])
    expression = fem.Expression(f, Q.element.interpolation_points)
    for use in (
        lambda: fem.assemble_scalar(M),
        lambda: petsc.assemble_vector(L).sum(),
        lambda: dense(a).sum(),
        lambda: expression.eval(beam.mesh, np.arange(2)).sum(),
        lambda: target.interpolate(expression) or target.x.array[:2].sum(),
    ):
        f.x.array[:] = 0
        assert use() == pytest.approx(2)


def test_replace_asks_about_each_other_coefficient_once(beam, monkeypatch):
    replacer = sys.modules["ufl.algorithms.replace"].Replacer
    monkeypatch.setattr(
        replacer, "coefficient", vars(replacer).get("coefficient", replacer.ufl_type), raising=False
    )
    monkeypatch.setattr(ufl.corealg.multifunction.MultiFunction, "_handlers_cache", {})
    a, b, c = (fem.Function(beam.V) for _ in range(3))
    asked = []
    symbolic.on_replace(lambda leaf, _: asked.append(leaf) or c)
    form = ufl.replace(ufl.dot(beam.u, a) * ufl.dx + a[0] * ufl.ds, {beam.u: b})
    assert set(form.coefficients()) == {b, c} and asked == [a]


def test_observers_see_expansions_and_interpolations(beam, monkeypatch):
    module, seen = sys.modules["ufl.algorithms.ad"], []
    monkeypatch.setattr(module, "apply_algebra_lowering", module.apply_algebra_lowering)
    monkeypatch.setattr(fem.Function, "interpolate", fem.Function.interpolate)
    symbolic.before_expansion(lambda whole: seen.append(whole))
    J = ufl.derivative(beam.residual(beam.F), beam.u)
    for operation in (ufl.adjoint, lambda J: J * beam.u, lambda J: ufl.replace(J, {})):
        seen.clear()
        operation(J)
        assert seen[0] is J
    symbolic.after_interpolation(lambda function, source: seen.append(function.x.array.max()))
    beam.u.interpolate(lambda x: x[:2])
    assert seen[-1] == pytest.approx(2)


def test_a_form_rebuilt_from_its_kernels_assembles_the_same(beam):
    """It has every kind of integral that may be fused, and each reads other inputs."""
    du, v, k = ufl.TrialFunction(beam.V), beam.v, fem.Constant(beam.mesh, 3.0)
    beam.u.interpolate(lambda x: 1 + x[:2])
    other = fem.Function(beam.V)
    other.interpolate(lambda x: 2 - x[:2] ** 2)
    base = fem.form(
        beam.u[0] * ufl.inner(du, v) * beam.dx
        + k * other[1] * ufl.inner(du, v) * ufl.ds
        + ufl.inner(ufl.jump(ufl.grad(du)), ufl.jump(ufl.grad(v))) * ufl.dS
    )
    builder, kinds = forms.FormBuilder(base), fem.IntegralType
    read = {integral.kind: integral.coefficients for integral in builder.integrals}
    assert read == {kinds.cell: [0], kinds.exterior_facet: [1], kinds.interior_facet: []}
    assert builder.add_coefficients([beam.u]) == (16, range(2, 3))
    assert builder.add_constants([beam.load]) == 1 and builder.add_constants([k]) == 3

    owner, expected = np.zeros(1), dense(base)
    rebuilt, alive = builder.build([beam.V, beam.V], [owner]), weakref.ref(owner)
    del owner, builder, base
    gc.collect()
    assert alive() is not None
    np.testing.assert_array_equal(dense(rebuilt), expected)
    tagged = compiler.tagged(rebuilt, "tag")
    assert compiler.tag_of(tagged) == "tag"
    np.testing.assert_array_equal(dense(tagged), expected)


def test_replaced_kernels_reach_a_problem_that_has_the_form_already(beam):
    residual = beam.residual(ufl.grad(beam.u))
    problem = beam.problem(residual)
    problem.solver.computeFunction(problem.x, problem.b)
    before = problem.b.array.copy()
    forms.replace_kernels(problem.F, fem.form(2 * residual))
    problem.solver.computeFunction(problem.x, problem.b)
    assert twins.difference(problem.b.array, 2 * before) < 1e-14


def test_a_sum_of_forms_leaves_out_constrained_rows_and_their_diagonal(beam):
    form = fem.form(mass(beam))
    A, expected, fixed = petsc.create_matrix(form), 2 * dense(form), beam.bcs[0].dof_indices()[0]
    for _ in range(2):  # The second time must start from zero again.
        forms.assemble_sum(A, [form, form], beam.bcs)
    expected[fixed], expected[:, fixed] = 0, 0
    np.testing.assert_allclose(A.convert("dense").getDenseArray(), expected, atol=1e-15)


def test_a_shared_constant_follows_the_original_on_another_mesh(beam):
    other, original = twins.block("triangle"), fem.Constant(beam.mesh, 1.0)
    shared, x = forms.shared_constant(original, other), ufl.SpatialCoordinate(other)
    expression = fem.Expression(shared * x[0], np.array([[0.3, 0.3]]))
    cells = np.arange(2, dtype=np.int32)
    before = expression.eval(other, cells)
    original.value = 3.0
    assert twins.difference(expression.eval(other, cells), 3 * before) < 1e-14


def test_a_ufl_domain_leads_back_to_its_mesh(beam):
    found = forms.mesh_of_domain(ufl.domain.extract_unique_domain(beam.F))
    assert np.shares_memory(found.geometry.x, beam.mesh.geometry.x)


def test_hooks_surround_a_solve_and_make_no_reference_cycle(beam):
    problem, calls = beam.problem(beam.residual(ufl.grad(beam.u))), []

    def record(snes):
        calls.append((snes.getConvergedReason() > 0, bool(beam.u.x.array.any())))

    for _ in range(2):
        solvers.around_solve(problem, record, record)
    assert isinstance(problem, petsc.NonlinearProblem) and problem.solve() is beam.u
    assert calls == [(False, False), (True, True)]
    gc.disable()
    try:
        alive = weakref.ref(problem)
        del problem
        assert alive() is None
    finally:
        gc.enable()


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_hooks_precede_each_assembly_of_a_newton_solver_that_exists_already(beam):
    """The hooks set the factor on the stiffness, so a solve that missed them would be off by half."""
    k, calls = fem.Constant(beam.mesh, 2.0), []
    residual = beam.residual(k * ufl.grad(beam.u))
    beam.problem(residual).solve()
    expected = beam.u.x.array.copy()
    beam.u.x.array[:], k.value = 0, 1.0
    problem = petsc.NewtonSolverNonlinearProblem(residual, beam.u, beam.bcs)
    solver = NewtonSolver(MPI.COMM_WORLD, problem)

    def before_residual():
        k.value = 2.0
        calls.append("residual")

    def before_jacobian():
        calls.append("jacobian")

    for _ in range(2):
        solvers.before_assembly(problem, before_residual, before_jacobian)
    iterations, _ = solver.solve(beam.u)
    assert twins.difference(beam.u.x.array, expected) < 1e-10
    assert calls[0] == "residual" and calls.count("residual") == iterations + 1
    # Each residual uses the Jacobian form too, to lift the boundary conditions.
    assert calls.count("jacobian") == 2 * iterations + 1


@pytest.mark.parametrize("unlocking", [False, True])
def test_an_error_in_a_callback_leaves_the_vector_locked_unless_it_is_unlocked(unlocking):
    """If it stops being locked without `unlock`, PETSc has made that function needless."""

    def residual(snes, x, b):
        if unlocking:
            solvers.unlock(x)
            solvers.unlock(x)  # It must not release a lock that is not there.
        raise ZeroDivisionError

    snes, x = PETSc.SNES().create(MPI.COMM_SELF), PETSc.Vec().createSeq(2)
    snes.setFunction(residual, x.duplicate())
    with pytest.raises((PETSc.Error, ZeroDivisionError)):
        snes.computeFunction(x, x.duplicate())
    locks = ctypes.c_int64()
    ctypes.CDLL(PETSc.__file__).VecLockGet(ctypes.c_void_p(x.handle), ctypes.byref(locks))
    assert locks.value == (0 if unlocking else 1)
    solvers.unlock(x)
    x.set(1.0)


def area(cache):
    """Compile a form by way of this cache, and assemble it."""
    square = twins.block("triangle", (1, 1), (1.0, 1.0))
    form = fem.form(1 * ufl.dx(square), jit_options={"cache_dir": cache, "timeout": 1})
    return round(fem.assemble_scalar(form), 12)


@pytest.fixture
def patched():
    form_cache.compile_without_locks()


def test_plain_ffcx_still_waits_for_a_dead_compiler(tmp_path):
    """If it no longer does, `form_cache` may be needless."""
    script = f"""if True:
        from ffcx.codegeneration.jit import get_cached_module
        for _ in range(2):
            try:
                print(get_cached_module("form", [], {str(tmp_path)!r}, 0))
            except TimeoutError:
                print("locked")"""
    assert run(sys.executable, "-c", script)[0].splitlines() == ["(None, None)", "locked"]


def test_a_stale_lock_is_ignored_and_a_form_is_compiled_once(tmp_path, patched, monkeypatch):
    assert area(tmp_path / "first") == 1
    [entry] = (tmp_path / "first").iterdir()
    (stale := tmp_path / "stale").mkdir()
    (stale / f"{entry.stem}.c").touch()
    assert area(stale) == 1
    monkeypatch.setattr(ffcx_jit, "_compile_objects", None)
    assert area(stale) == 1
    assert area(entry) == 1  # That folder is laid out as the cache of a plain FFCx.


def test_two_jobs_may_compile_one_form_at_once(tmp_path, patched, monkeypatch):
    compile_objects, others = form_cache._ffcx_compile, []

    def overtaken(*args, **kwargs):
        monkeypatch.setattr(form_cache, "_ffcx_compile", compile_objects)
        others.append(area(tmp_path))
        return compile_objects(*args, **kwargs)

    monkeypatch.setattr(form_cache, "_ffcx_compile", overtaken)
    assert [area(tmp_path), *others] == [1, 1]
    assert [path.suffix for path in tmp_path.iterdir()] == [".d"]

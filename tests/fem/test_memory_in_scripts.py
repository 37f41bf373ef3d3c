"""`dt` and `commit()` in scripts: when time passes, what is caught, and what is refused."""

import gc
import warnings
from types import SimpleNamespace

from petsc4py import PETSc

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from dolfinx.nls.petsc import NewtonSolver

import hyperkrig as hk
import hyperkrig_fem
import script_memory
from hyperkrig_fem import OutsideDataWarning, QuadratureMaterial, SolveError
from jobs import program
from script_memory import model

pytestmark = pytest.mark.filterwarnings("ignore:.*training data")
PULLS = 0.2 * np.minimum(np.arange(0.5, 4.1, 0.5), 2)


def sheet(of=None):
    """The manual's example before its first solve."""
    s = SimpleNamespace(**script_memory.example(of or model(), solved=False))
    s.F = ufl.Identity(2) + ufl.grad(s.u)
    return s


def solve(s, pull):
    s.pull.value[0] = pull
    s.problem.solve()
    return fem.assemble_scalar(s.force)


def unattached(s):
    """Give the example a material that no solver knows."""
    s.material = QuadratureMaterial(s.model, s.F, 2, plane_stress=True)
    s.residual = ufl.inner(s.material.P, ufl.grad(ufl.TestFunction(s.V))) * s.material.dx
    s.force = fem.form(s.material.P[0, 0] * s.material.dx)


def own_loop(s, update=True):
    unattached(s)
    residual, jacobian = fem.form([s.residual, ufl.derivative(s.residual, s.u)])
    free = np.ones(len(s.u.x.array), bool)
    free[np.concatenate([bc.dof_indices()[0] for bc in s.bcs])] = False

    def step():
        if update:
            s.material.update()
        for bc in s.bcs:
            bc.set(s.u.x.array)
        while np.linalg.norm(b := fem.assemble_vector(residual).array[free]) > 1e-11:
            K = fem.assemble_matrix(jacobian).to_dense()[free][:, free]
            s.u.x.array[free] -= np.linalg.solve(K, b)
        s.material.check()

    return step, lambda: fem.assemble_vector(residual)


def bare_snes(s):
    unattached(s)
    s.problem = problem = petsc.NonlinearProblem(
        s.residual, s.u, bcs=s.bcs, petsc_options_prefix="bare_", petsc_options=s.options
    )
    s.material.attach(problem.solver)
    return (
        lambda: problem.solver.solve(None, problem.x),
        lambda: problem.solver.computeFunction(problem.x, problem.b),
    )


def newton_solver(s):
    unattached(s)
    problem = petsc.NewtonSolverNonlinearProblem(s.residual, s.u, s.bcs)
    solver = NewtonSolver(s.sheet.comm, problem)
    solver.atol = solver.rtol = 1e-11
    s.material.attach(problem)
    return lambda: (solver.solve(s.u), s.material.check()), lambda: fem.assemble_vector(problem.L)


def nonlinear_problem(s):
    return s.problem.solve, lambda: s.problem.solver.computeFunction(s.problem.x, s.problem.b)


def refusal(step):
    """The message of a step's `InputError`, which a bare SNES wraps in PETSc's own."""
    with pytest.raises((hk.InputError, PETSc.Error)) as caught:
        step()
    error = caught.value.__cause__ if caught.type is PETSc.Error else caught.value
    assert isinstance(error, hk.InputError)
    return str(error)


SOLVERS = [nonlinear_problem, bare_snes, newton_solver, own_loop]


@pytest.fixture(scope="module")
def forces():
    return script_memory.example(model())["forces"]


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("solver", SOLVERS)
def test_time_passes_once_in_each_step_and_never_in_postprocessing(solver, forces):
    s = sheet()
    step, reactions = solver(s)
    s.material.dt = fem.Constant(s.sheet, 0.5)
    for s.pull.value[0], expected in zip(PULLS, forces, strict=True):
        step()
        stress = s.material.cell_field("cauchy").x.array.copy()
        assert fem.assemble_scalar(s.force) == pytest.approx(expected, rel=1e-8)
        s.material.commit()
        reactions()
        assert fem.assemble_scalar(s.force) == pytest.approx(expected, rel=1e-8)
        np.testing.assert_allclose(s.material.cell_field("cauchy").x.array, stress, atol=1e-9)
    assert (np.diff(forces[3:]) < -0.01 * forces[-1]).all()


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:A material with memory was never")
@pytest.mark.parametrize("solver", SOLVERS)
def test_a_forgotten_dt_or_commit_is_caught(solver):
    s = sheet()
    step, _ = solver(s)
    s.pull.value[0] = 0.1
    assert "Set material.dt" in refusal(step)
    s.material.dt = 0.5
    step()
    with pytest.warns(RuntimeWarning, match="no time has passed"):
        step()
    s.pull.value[0] = 0.2
    assert "not committed" in refusal(step)


def test_a_loop_that_never_begins_its_hold_is_refused():
    s = sheet()
    step, _ = own_loop(s, update=False)
    s.material.dt = 0.5
    for s.pull.value[0] in (0.1, 0.2):
        step()
        s.material.commit()
    step()
    with pytest.raises(hk.InputError, match=r"material\.update\(\)"):
        s.material.commit()


def test_a_loop_that_neither_checks_nor_commits_is_warned():
    s = sheet()
    unattached(s)
    jacobian = fem.form(ufl.derivative(s.residual, s.u))
    with pytest.warns(RuntimeWarning, match="never committed"):
        del jacobian
        gc.collect()


def test_failed_and_repeated_solves_leave_no_trace(forces):
    s = sheet()
    s.material.dt = 0.5
    solve(s, 0.1)
    s.material.commit()
    start, s.material.dt = s.u.x.array.copy(), 3.0
    with pytest.raises(SolveError):
        solve(s, -2.0)
    s.u.x.array[:] = start
    with pytest.raises(SolveError, match="nothing to commit"):
        s.material.commit()
    solve(s, 0.35)
    s.material.repeat_step()
    s.material.dt = 0.5
    assert solve(s, 0.2) == pytest.approx(forces[1], rel=1e-9)
    s.material.commit()
    s.material.dt = 7.0  # The next step's, which must not relax this one's result.
    assert fem.assemble_scalar(s.force) == pytest.approx(forces[1], rel=1e-9)


@pytest.mark.parametrize("dt", [-1, np.nan, "0.1", None, [0.1]])
def test_a_bad_dt_is_refused(dt):
    with pytest.raises(hk.InputError, match="in seconds"):
        sheet().material.dt = dt


def test_softening_needs_no_dt_and_an_elastic_material_ignores_both():
    s, found = sheet(model("mullins")), []
    for pull in (0.2, 0.5, 0.2):
        found.append(solve(s, pull))
        s.material.commit()
    assert found[2] < 0.9 * found[0]
    solve(s, 0.3)
    with pytest.raises(hk.InputError, match="not committed"):
        solve(s, 0.1)
    s = sheet(model("mullins").relaxed())
    s.solve_history()
    s.material.commit()
    s.material.model = s.model.draw(0)
    s.material.model = s.model
    assert solve(s, 0.3) > solve(s, 0.2) == pytest.approx(found[0], rel=1e-8)


@pytest.mark.parametrize(("dt", "text"), [(1e4, "has lasted"), (1e-5, "strain rate")])
def test_untested_times_warn_once(dt, text):
    s = sheet()
    s.material.dt = dt
    with pytest.warns(OutsideDataWarning, match=text) as caught:
        for pull in (0.05, 0.1, 0.15):
            solve(s, pull)
            s.material.commit()
    assert sum(text in str(w.message) for w in caught) == 1


def test_short_steps_at_a_tested_rate_do_not_warn_but_a_fast_small_vibration_does():
    s = sheet()
    s.material.dt = 1e-4
    with warnings.catch_warnings(action="error"):
        for pull in (1e-5, 2e-5):
            solve(s, pull)
            s.material.commit()
    with pytest.warns(OutsideDataWarning, match="strain rate"):
        solve(s, 1e-5)


def test_a_reset_reruns_the_history_and_what_cannot_follow_it_is_refused(forces):
    s = sheet()
    s.solve_history()
    with pytest.raises(hk.InputError, match=r"material\.reset"):
        s.material.model = model().draw(0)
    with pytest.raises(hk.InputError, match="perturbations"):
        hyperkrig_fem.error_bar(s.u[1] ** 2 * ufl.dx, s.problem)
    with pytest.raises(hk.InputError, match="memory"):
        ufl.replace(s.residual, {s.u: fem.Function(s.V)})
    with pytest.raises(hk.InputError, match="memory"):
        hyperkrig_fem.refine(s.material, None)
    with pytest.raises(hk.InputError, match="'matrix' has memory"):
        hyperkrig_fem.UnitCell("cell.msh", {"matrix": model()})
    with pytest.warns(UserWarning, match="relaxed"):
        assert s.material.cell_field("uncertainty").name == "relaxed_uncertainty"
    s.material.reset()
    s.u.x.array[:] = 0
    np.testing.assert_allclose(s.solve_history(), forces, rtol=1e-9)


def test_a_replaced_copy_refuses_a_later_model_with_memory():
    s = sheet(model().relaxed())
    old = fem.form(ufl.replace(s.residual, {s.u: fem.Function(s.V)}))
    s.material.model = model()
    with pytest.raises(hk.InputError, match="memory"):
        fem.assemble_vector(old)


@pytest.mark.slow
def test_the_recipe_for_error_bars_gives_the_scatter_of_draws():
    names = script_memory.example(model())
    exec(script_memory.ERROR_BARS, names)
    draws = [names["solve_with"](model().draw(seed)) for seed in range(60)]
    np.testing.assert_allclose(names["std"], np.std(draws, axis=0), rtol=0.3)


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.slow
def test_the_fused_kernel_and_multigrid_give_the_serial_history(ranks, tmp_path):
    model().save(tmp_path / "model.npz")
    result = program("memory_in_scripts.py", tmp_path / "model.npz", ranks=ranks)
    (fast, *flags), (plain, *plain_flags) = result["fast"], result["plain"]
    assert (flags, plain_flags) == ([True, True], [False, True])
    np.testing.assert_allclose(fast, plain, rtol=1e-7)
    assert plain[3] < plain[2] < plain[1]

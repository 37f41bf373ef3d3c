"""MUMPS: too little workspace, singular matrices, the count of negative pivots, and a PETSc without it."""

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
import pytest

import hyperkrig as hk
from hyperkrig_fem import SolveError, UnitCell
from hyperkrig_fem.solvers import direct
from jobs import MESHES, program, solve

BLOCK = """
mesh = { box = [3, 2], cells = [36, 24] }
analysis = { kind = "plane_strain", degree = 1, steps = 1 }
material = [{ law = "neo_hooke", incompressible = true }]
fix = [{ on = "xmin" }, { on = "xmax", value = [0.2, 0] }]
output = { fields = false }
"""
NO_MARGIN = "--petsc", "-mat_mumps_icntl_14", "0"


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_too_little_workspace_is_mended_without_a_cutback(tmp_path, monkeypatch, capsys, ranks):
    usual, tight = solve(tmp_path, BLOCK), solve(tmp_path, BLOCK, *NO_MARGIN, ranks=ranks)
    assert tight["iterations"] == usual["iterations"]
    np.testing.assert_allclose(tight["reactions"]["xmax"], usual["reactions"]["xmax"], atol=1e-9)
    monkeypatch.setattr(direct, "_MARGINS", ())  # This shows that the job does need the retry.
    solve(tmp_path, BLOCK + "solver = { cutbacks = 0 }", *NO_MARGIN, status=1)
    assert "INFOG(1) is -9" in capsys.readouterr().err


def test_a_limit_on_mumps_memory_is_named_as_lack_of_memory(tmp_path, capsys):
    large = BLOCK.replace("[36, 24]", "[72, 48]")
    solve(tmp_path, large, "--petsc", "-mat_mumps_icntl_23", "1", status=1)
    assert "ran out of memory" in capsys.readouterr().err


def test_a_singular_matrix_is_named_and_the_next_one_is_solved():
    ksp = direct.direct_solver(MPI.COMM_SELF, "test_")
    A = PETSc.Mat().createAIJ((2, 2), nnz=2, comm=MPI.COMM_SELF)
    x, b = A.createVecs()
    b.array[:] = 3, 4
    for corner in (1.0, 2.0):
        A.setValues([0, 1], [0, 1], [1, 1, 1, corner])
        A.assemble()
        ksp.setOperators(A)
        ksp.solve(b, x)
        assert ("is singular" in direct.factorisation_failure(ksp)) == (corner == 1)
    np.testing.assert_allclose(x.array, [2, 1])


def test_a_job_names_its_singular_matrix(tmp_path, monkeypatch, capsys):
    from hyperkrig_fem.analysis.linear_solver import LinearSolver

    def prepare(self, original=LinearSolver.prepare):
        original(self)
        self.operators[0].zeroEntries()

    monkeypatch.setattr(LinearSolver, "prepare", prepare)
    solve(tmp_path, BLOCK.replace("[36, 24]", "[4, 4]"), status=1)
    assert "matrix is singular" in capsys.readouterr().err


@pytest.mark.parametrize("ranks", [1, *(pytest.param(n, marks=pytest.mark.slow) for n in (2, 3))])
def test_negative_pivots_are_counted_only_after_a_factorisation_that_succeeded(ranks):
    assert program("inertia.py", ranks=ranks) == {
        "first": "right",
        "zero": "no count",
        "negated": "right",
        "nan": "no count",
        "doubled": "right",
    }


def test_a_petsc_without_mumps_is_named(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(direct, "HAS_MUMPS", False)
    small = BLOCK.replace("[36, 24]", "[4, 4]")
    for linear in ("direct", "iterative"):
        solve(tmp_path, small + f'solver = {{ linear = "{linear}" }}', status=1)
        [line] = capsys.readouterr().err.splitlines()
        assert "built without MUMPS" in line and "^petsc+mumps" in line
    with pytest.raises(SolveError, match="built without MUMPS"):
        UnitCell(MESHES / "fibre.msh", dict.fromkeys(("matrix", "fibre"), hk.laws.NeoHooke()))
    compressible = small.replace(", incompressible = true", "")
    other = solve(tmp_path, compressible, "--petsc", "-pc_factor_mat_solver_type", "petsc")
    assert (other["converged"], other["stability"]) == (True, "not checked")

"""Shapes, threads, the compile cache, and what evaluation refuses."""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hyperkrig as hk
from hyperkrig.kernels.runtime import thread_count
from reference import I, random_C, random_F


@given(st.lists(st.integers(0, 5), max_size=3))
def test_batch_axes_come_first(trained, batch):
    model, C = trained("ogden"), np.broadcast_to(random_C(1)[0], (*batch, 3, 3))
    S, D = model.stress_and_tangent(C)
    assert S.shape == model.stress(C).shape == model.stress_std(C).shape == C.shape
    assert D.shape == (*C.shape, 3, 3)
    assert (
        model.energy(C).shape
        == model.in_domain(C).shape
        == model.ellipticity(C).shape
        == tuple(batch)
    )


def test_a_result_depends_on_neither_batch_nor_threads(trained, monkeypatch):
    model, C = trained("exponential_fibre"), random_C(9001)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "2")
    S, D = model.stress_and_tangent(C)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    np.testing.assert_array_equal(model.stress_and_tangent(C[::-1])[1][::-1], D)
    np.testing.assert_array_equal(model.stress(C[4500]), S[4500])


def test_an_earlier_result_can_be_overwritten(trained):
    model, C = trained("ogden"), random_C(40)
    out = model.stress_and_tangent(C[::-1])
    assert model.stress_and_tangent(C, out=out)[1] is out[1]
    np.testing.assert_array_equal(out[1], model.stress_and_tangent(C)[1])
    with pytest.raises(hk.InputError, match="out must be"):
        model.stress_and_tangent(C[:20], out=(out[0][::2], out[1][::2]))


def test_the_kernels_logarithm_is_exact_over_any_volume():
    law, J = hk.laws.NeoHooke(), np.geomspace(1e-30, 1e30, 2001)
    F = random_F(60, 0.3) / np.cbrt(np.linalg.det(random_F(60, 0.3)))[:, None, None]
    data = hk.Data(F=F, S=law.stress(F.mT @ F))
    model = hk.train(data, hk.Isotropic(), incompressible=True, bulk_modulus=law.kappa)
    C = np.cbrt(J)[:, None, None] ** 2 * data.C[0]
    np.testing.assert_allclose(model.energy(C), law.energy(C), rtol=1e-9)


def test_voigt_form_holds_the_same_numbers(trained):
    model, C = trained("exponential_fibre"), random_C(5)
    (psi, S6, D6), (S, D) = model.voigt(C), model.stress_and_tangent(C)
    i, j = np.array([0, 1, 2, 1, 0, 0]), np.array([0, 1, 2, 2, 2, 1])
    np.testing.assert_array_equal(psi, model.energy(C))
    np.testing.assert_array_equal(S6, S[:, i, j])
    np.testing.assert_array_equal(D6, D[:, i, j][..., i, j])


@pytest.mark.parametrize(
    ("environment", "threads"),
    [
        ({"PMI_SIZE": "4"}, 1),
        ({"OMPI_COMM_WORLD_SIZE": "2"}, 1),
        ({"PMI_SIZE": "4", "OMP_NUM_THREADS": "3"}, 3),
    ],
)
def test_one_thread_a_rank_unless_asked(monkeypatch, environment, threads):
    monkeypatch.setattr(os, "environ", environment)
    assert thread_count() == threads
    monkeypatch.setattr(os, "environ", {})
    assert thread_count() == len(os.sched_getaffinity(0))


def test_a_new_process_finds_the_kernel_compiled_and_loads_no_solver(trained, tmp_path):
    trained("ogden").save(tmp_path / "model.npz")
    script = """
import sys, numpy, hyperkrig as hk
from hyperkrig.kernels.energy import _respond as respond
hk.load("model.npz").stress(numpy.eye(3))
assert respond.stats.cache_hits and not respond.stats.cache_misses
assert not {"dolfinx", "mpi4py", "petsc4py", "matplotlib"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    blocked = {
        "NUMBA_CACHE_DIR": str(tmp_path / "file/cache"),
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
    }
    script = """
import numpy
from hyperkrig.kernels import checks
print(checks.checked_C(numpy.eye(3)).sum(), checks._first_fault.stats.cache_path)
"""
    run = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | blocked, capture_output=True, text=True
    )
    assert run.stdout.split() == ["3.0", "None"], run.stderr


@pytest.mark.parametrize(
    ("C", "message"),
    [
        ([I, I * np.nan], r"C\[1\] contains NaN"),
        ([[I, I], [np.diag([1, -1, -1]), I]], r"C\[1, 0\] is not positive definite"),
        (0 * I, "C is not positive definite"),
        (I + np.eye(3, k=1) / 10, "not symmetric"),
        (np.ones((4, 6)), r"shape \(4, 6\)"),
        ("rubber", "real numbers"),
        (I + 0j, "complex"),
    ],
)
@pytest.mark.parametrize(
    "method", ["stress", "stress_and_tangent", "energy", "stress_std", "in_domain"]
)
def test_bad_states_are_named(trained, method, C, message):
    with pytest.raises(hk.InputError, match=message):
        getattr(trained("ogden"), method)(C)

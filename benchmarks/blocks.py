"""The block that the FE benchmarks load, as a job of `hyperkrig-solve` or with its law in plain UFL."""

import harness  # isort: skip

import tempfile
from pathlib import Path

from mpi4py import MPI

import ufl
from dolfinx import fem

import hyperkrig as hk
from hyperkrig_fem.case.read import read_case
from hyperkrig_fem.job.structure import Structure

MU, LAMBDA = 1e4 / 2.6, 1e4 * 0.3 / (1.3 * 0.4)
MODEL = harness.RESULTS / "blocks.npz"
COMPILERS = {"default": {}, "native": {"cffi_extra_compile_args": ["-O3", "-march=native"]}}


def tutorial_law(F):
    J = ufl.det(F)
    return MU / 2 * (ufl.inner(F, F) - 3) - MU * ufl.ln(J) + LAMBDA / 2 * ufl.ln(J) ** 2


def train():
    """The default model of the same law."""
    C, law = (
        hk.sample(hk.Isotropic(), 275, 0.175),
        hk.laws.BonetBurton(alpha=0, beta=0, gamma=0, mu=MU, lam=LAMBDA),
    )
    MODEL.parent.mkdir(exist_ok=True)
    hk.train(hk.Data(C=C, S=law.stress(C)), hk.Isotropic()).save(MODEL)


def structure(cells, degree=1, cell_type="hexahedron", solver=""):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "case.toml"
        path.write_text(f"""
        mesh = {{ box = [1, 1, 1], cells = {[cells] * 3}, cell_type = "{cell_type}" }}
        analysis = {{ kind = "3d", degree = {degree}, quadrature_degree = {2 * degree}, steps = 2 }}
        material = [{{ model = "{MODEL}" }}]
        fix = [{{ on = "xmin" }}]
        traction = [{{ on = "xmax", value = [500, 0, 150] }}]
        solver = {{ {solver} }}""")
        return Structure(read_case(path, MPI.COMM_WORLD), MPI.COMM_WORLD)


def residual(u, law, degree):
    """As the tutorial writes it. law(F) is ψ or P."""
    F, v = ufl.variable(ufl.Identity(3) + ufl.grad(u)), ufl.TestFunction(u.function_space)
    given = law(F)
    P = given if given.ufl_shape else ufl.diff(given, F)
    return ufl.inner(P, ufl.grad(v)) * ufl.dx(degree=degree)


def forms(u, law, degree, compiler):
    work = residual(u, law, degree)
    return fem.form([work, ufl.derivative(work, u)], jit_options=COMPILERS[compiler])


def in_plain_ufl(job, compiler):
    """Swap a job's material for the formula, and keep its loads, supports and solver."""
    residual, jacobian = forms(
        job.unknowns.w, tutorial_law, job.unknowns.quadrature_degree, compiler
    )
    job.internal, job.tangents, job.regions = [residual], [jacobian], []
    return job

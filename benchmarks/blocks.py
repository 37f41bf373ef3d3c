"""The block that the FE benchmarks load, as a job of `hyperkrig-solve` or with its law in plain UFL."""

import harness  # isort: skip

import tempfile
from pathlib import Path

from mpi4py import MPI

import numpy as np
import ufl

import hyperkrig as hk
from hyperkrig_fem.case.read import read_case
from hyperkrig_fem.problem.structure import Structure

MU, LAMBDA = 1e4 / 2.6, 1e4 * 0.3 / (1.3 * 0.4)
MODEL = harness.RESULTS / "blocks.npz"
RUBBER, TISSUE = harness.RESULTS / "rubber.npz", harness.RESULTS / "tissue.npz"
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


def train_incompressible():
    """A rubber from the demo's three curves, and a tissue from stresses of Guccione's law."""
    folder = harness.ROOT / "demos/rubber_plate"
    curves = (
        hk.read(folder / f"{m}.csv", mode=m) for m in ("uniaxial", "equibiaxial", "pure_shear")
    )
    hk.train(sum(curves), hk.Isotropic(), incompressible=True).save(RUBBER)
    law = hk.laws.Guccione()
    C = hk.sample(law.symmetry, 300, 0.3)
    C /= np.cbrt(np.linalg.det(C))[:, None, None]
    hk.train(hk.Data(C=C, S=law.stress(C)), law.symmetry, incompressible=True).save(TISSUE)


def write_case(folder, cells, degree=1, cell_type="hexahedron", material="", loads="", **more):
    """By default, the block of the tutorial's law under a traction. `more` replaces whole tables."""
    tables = {
        "mesh": f'box = [1, 1, 1], cells = {[cells] * 3}, cell_type = "{cell_type}"',
        "analysis": f'kind = "3d", degree = {degree}, steps = 2',
        "output": "fields = false, error_bars = false",
    }
    path = Path(folder) / "case.toml"
    path.write_text(
        "".join(f"{name} = {{ {keys} }}\n" for name, keys in (tables | more).items())
        + f"material = [{{ {material or f'model = "{MODEL}"'} }}]\n"
        + (loads or 'fix = [{ on = "xmin" }]\ntraction = [{ on = "xmax", value = [500, 0, 150] }]')
    )
    return path


def structure(*mesh, **case):
    with tempfile.TemporaryDirectory() as folder:
        return Structure(
            read_case(write_case(folder, *mesh, **case), MPI.COMM_WORLD), MPI.COMM_WORLD
        )


def residual(u, law, degree):
    """As the tutorial writes it. law(F) is ψ or P."""
    F, v = ufl.variable(ufl.Identity(3) + ufl.grad(u)), ufl.TestFunction(u.function_space)
    given = law(F)
    P = given if given.ufl_shape else ufl.diff(given, F)
    return ufl.inner(P, ufl.grad(v)) * ufl.dx(degree=degree)

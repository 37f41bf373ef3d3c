"""`formula` with a law's parameters as Constants, functions and expressions, against written twins."""

import subprocess
import sys

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import hyperkrig as hk
from hyperkrig_fem import formula


def deformed_square():
    square = mesh.create_unit_square(MPI.COMM_WORLD, 3, 3)
    u = fem.Function(fem.functionspace(square, ("Lagrange", 1, (2,))))
    u.interpolate(lambda x: 0.1 * np.sin(2 * x[[1, 0]] + x[:2]))
    return square, u, ufl.Identity(2) + ufl.grad(u)


def integral(form):
    return MPI.COMM_WORLD.allreduce(fem.assemble_scalar(form))


def test_a_tensor_that_is_no_deformation_is_refused():
    law, F = hk.laws.NeoHooke(), deformed_square()[2]
    with pytest.raises(hk.InputError, match="not symmetric"):
        formula(law, C=F)
    cube = mesh.create_unit_cube(MPI.COMM_WORLD, 2, 1, 1)
    skin = mesh.create_submesh(
        cube, 2, mesh.locate_entities_boundary(cube, 2, lambda x: x[1] > 0.9)
    )[0]
    F = ufl.variable(
        ufl.Identity(3) + ufl.grad(fem.Function(fem.functionspace(skin, ("P", 1, (3,)))))
    )
    for given in ({"F": F}, {"C": F.T * F}):
        with pytest.raises(hk.InputError, match="plane_stress=True"):
            formula(law, **given)
    n = ufl.CellNormal(skin)
    own = F - ufl.outer(n, n) + ufl.outer(ufl.cofac(F) * n, n)  # A script's own thickness.
    assert formula(law, own).ufl_shape == ()


def test_parameters_stay_live_and_differentiable():
    square, u, F = deformed_square()
    mu = fem.Function(fem.functionspace(square, ("Lagrange", 1)))
    mu.interpolate(lambda x: 1 + x[0])
    kappa, pressure, bulk = (fem.Constant(square, x) for x in (5.0, 0.3, 2.0))
    x, J, k = ufl.SpatialCoordinate(square), ufl.det(F), ufl.variable(kappa)
    given = {"mu": mu**2 * (1 + x[1]), "kappa": k}
    psi = formula(hk.laws.NeoHooke(), F, parameters=given, pressure=pressure, bulk_modulus=bulk)
    written = (
        given["mu"] / 2 * (J ** (-2 / 3) * (ufl.inner(F, F) + 1) - 3)
        + (k + bulk) / 4 * (J**2 - 1 - 2 * ufl.ln(J))
        - pressure * (J - 1)
    )

    def forms(psi):
        """The tangent's work, the stress's derivatives by both parameters, and a shape derivative."""
        dx = ufl.dx(degree=2)
        work = ufl.derivative(psi * dx, u, u)
        by_mu = ufl.derivative(work, mu, mu)
        by_kappa = ufl.derivative(ufl.diff(psi, k) * dx, u, u)
        by_shape = ufl.derivative(psi * dx, x, motion)
        return fem.form([ufl.derivative(work, u, motion), by_mu, by_kappa, by_shape])

    motion = fem.Function(u.function_space)
    motion.interpolate(lambda x: x[:2] ** 2)
    pairs, seen = list(zip(forms(psi), forms(written), strict=True)), set()
    for values in (kappa.value, pressure.value, bulk.value, mu.x.array):
        values *= 1.5
        for got, wanted in pairs:
            assert integral(got) == pytest.approx(integral(wanted), rel=1e-11)
        seen.add(integral(pairs[0][0]))
    assert len(seen) == 4


def test_parameters_on_two_ranks():
    command = ["mpiexec", "-n", "2", sys.executable, "-m", "mpi4py", __file__]
    subprocess.run(command, check=True, timeout=300)


@pytest.mark.parametrize(
    "law", [hk.laws.HolzapfelGasserOgden(dispersion=0.1), hk.laws.Gent()], ids=["HGO", "Gent"]
)
def test_every_parameter_can_be_a_constant_that_changes(law):
    line = mesh.create_unit_interval(MPI.COMM_SELF, 1)
    F = np.array([[1.2, 0.1, 0], [0.05, 1.1, 0.1], [0, 0, 0.8]])
    C = ufl.variable(fem.Constant(line, F.T @ F))
    constants = {name: fem.Constant(line, 0.0) for name in law.parameter_names}
    S = 2 * ufl.diff(formula(law, C=C, parameters=constants), C)
    compiled = fem.Expression(S, np.array([[0.5]]), comm=MPI.COMM_SELF)
    values = {name: 0.9 * getattr(law, name) for name in constants}
    for name, value in values.items():
        constants[name].value = value
    cell = np.zeros(1, np.int32)
    wanted = law.stress(F.T @ F, parameters=values)
    np.testing.assert_allclose(compiled.eval(line, cell).reshape(3, 3), wanted, rtol=1e-10)
    constants["mu"].value = -1.0
    assert np.isnan(compiled.eval(line, cell)).all()


@pytest.mark.parametrize(
    "parameters, message",
    [
        ({"nu": 0.3}, "parameter of NeoHooke.*mu"),
        ({"mu": ufl.Identity(2)}, r"parameters\['mu'\] must be.*scalar"),
        ({"mu": np.ones(3)}, r"parameters\['mu'\] must be.*scalar"),
        ({"mu": -1}, "negative"),
        ([1.0], "dictionary"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(hk.InputError, match=message):
        formula(hk.laws.NeoHooke(), ufl.Identity(3), parameters=parameters)


if __name__ == "__main__":
    test_parameters_stay_live_and_differentiable()

"""`formula` against the material's own kernels, and in the places where a written law goes."""

import inspect
import sys
import warnings
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from scipy.optimize import brentq

import hyperkrig as hk
import twins
from hyperkrig_fem import formula

RELEASED = Path(__file__).parents[1] / "data/models"
NEO_HOOKE = hk.laws.NeoHooke(mu=1.0, kappa=5.0)
LAWS = [
    hk.laws.MooneyRivlin(),
    hk.laws.BonetBurton(mu=1e5, lam=2e5, fibre=(1, 2, 3)),
    hk.laws.Guccione(fibre=(-1, 2, 0.5)),
    hk.laws.HolzapfelGasserOgden(dispersion=0.1, axes=((1, 1, 0), (-1, 1, 1))),
    hk.laws.HolzapfelOgden(),
]
slow = pytest.mark.slow


def states(spreads=(1e-3, 0.1, 0.3, 1.0), d=3):
    """Return F at rest, then for each spread 20 more with principal stretches up to exp(± spread)."""
    random, F = np.random.default_rng(0), [np.eye(d)]
    for spread in np.repeat(spreads, 20):
        R, Q = np.linalg.qr(random.normal(size=(2, d, d)))[0]
        R[0] *= np.linalg.det(R @ Q)
        F.append(R @ np.diag(np.exp(random.uniform(-spread, spread, d))) @ Q)
    return np.array(F)


class Cells:
    """A cell for each state, so that one compiled expression evaluates them all."""

    def __init__(self, count):
        self.mesh, self.count = mesh.create_unit_interval(MPI.COMM_SELF, count), count

    def field(self, values):
        f = fem.Function(fem.functionspace(self.mesh, ("DG", 0, values.shape[1:])))
        f.x.array.reshape(values.shape)[f.function_space.dofmap.list[:, 0]] = values
        return f

    def evaluate(self, *tensors):
        """The values of each tensor, (cells, ...)."""
        parts = [t[i] if i else t for t in tensors for i in np.ndindex(t.ufl_shape)]
        expression = fem.Expression(ufl.as_vector(parts), np.array([[0.5]]), comm=MPI.COMM_SELF)
        values = expression.eval(self.mesh, np.arange(self.count, dtype=np.int32))[:, 0]
        ends = np.cumsum([np.prod(t.ufl_shape, dtype=int) for t in tensors])
        split = np.split(values, ends[:-1], axis=1)
        return [v.reshape(-1, *t.ufl_shape) for v, t in zip(split, tensors, strict=True)]


def largest_error(model, F, fibres=None, **options):
    """Return the formula's largest error in ψ, S or D, relative to its size at the same state.

    It is NaN if any of them is.
    """
    cells, d = Cells(len(F)), F.shape[-1]
    full = np.tile(np.eye(3), (len(F), 1, 1))
    full[:, :d, :d] = F.mT @ F
    C = ufl.variable(cells.field(full[:, :d, :d]))
    varying = np.ndim(fibres) > len(model.symmetry.fibre_shape)
    psi = formula(model, C=C, fibres=cells.field(fibres) if varying else fibres, **options)
    S = 2 * ufl.diff(psi, C)
    got = cells.evaluate(psi, S, 2 * ufl.diff(S, C))
    S, D = model.stress_and_tangent(full, fibres=fibres)
    wanted = model.energy(full, fibres=fibres), S[:, :d, :d], D[:, :d, :d, :d, :d]

    def size(a):
        return np.abs(a).reshape(len(F), -1).max(axis=1)

    floor = 1e-4 * np.abs(D[0]).max()  # The energy and the stress vanish at rest.
    pairs = zip(got, wanted, strict=True)
    return np.max([size(a - b) / np.maximum(size(b), floor) for a, b in pairs])


def fibre_field(model, count):
    """Return random fibres of very different lengths. A second axis is a few degrees off perpendicular."""
    random = np.random.default_rng(1)
    axes = np.linalg.qr(random.normal(size=(count, 3, 3)))[0][:, :2]
    axes[:3] = np.eye(3)[:2], -np.eye(3)[:2], np.eye(3)[1:]
    axes[3:, 1] += 0.1 * axes[3:, 0]
    axes *= 10 ** random.uniform(-6, 6, (count, 2, 1))
    return {(): None, (3,): axes[:, 0], (2, 3): axes}[model.symmetry.fibre_shape]


@pytest.fixture(scope="module")
def rubber():
    """An incompressible model from two lab curves."""
    stretch, law = np.linspace(1.1, 3, 12), hk.laws.NeoHooke(kappa=1e4)
    uniaxial, biaxial = (
        hk.Data.from_curve(m, stretch, law.curve(m, stretch, measure="nominal"), measure="nominal")
        for m in ("uniaxial", "equibiaxial")
    )
    return hk.train(uniaxial + biaxial, hk.Isotropic(), incompressible=True)


@pytest.mark.parametrize("law", LAWS, ids=lambda law: type(law).__name__)
def test_a_laws_formula_agrees_with_its_kernel(law):
    assert largest_error(law, states((1e-3, 0.1, 0.3))) < 1e-8


@pytest.mark.parametrize(
    "name",
    ["curves-1", "fibre-1", *(pytest.param(x, marks=slow) for x in ("families-2", "cubic-1"))],
)
def test_released_files_agree_with_fibre_fields(name):
    model, F = hk.load(RELEASED / f"{name}.npz"), states()
    assert largest_error(model, F, fibre_field(model, len(F))) < 1e-8


@pytest.mark.parametrize(
    "law",
    [
        "mooney_rivlin",
        *(
            pytest.param(law, marks=slow)
            for law in ("ogden", "gent", "exponential_fibre", "three_families", "two_families")
        ),
    ],
)
def test_a_model_agrees_inside_its_data_and_far_outside(trained, law):
    model, F = trained(law), states((1e-3, 0.1, 0.3, 1.0, 2.0))
    knots = model.basis.knots
    swollen = np.exp(knots[0] / 3)[:, None, None] * np.eye(3)
    reached = [k for k in knots[2] if k > -1]
    stretches = [brentq(lambda s, k=k: s * s - 1 - k, 0, 100, xtol=1e-15) for k in reached]
    F = np.concatenate([F, swollen, [np.diag([s, 1, 1]) for s in stretches]])
    assert largest_error(model, F, fibre_field(model, len(F))) < 1e-8


def test_a_model_from_lab_curves_agrees(rubber):
    assert largest_error(rubber, states(), pressure=0) < 1e-8


def test_two_by_two_is_plane_strain_with_fibres_given_as_numbers():
    model = hk.load(RELEASED / "fibre-1.npz")
    assert largest_error(model, states(d=2), np.array([-3.0, 1.0, 2.0])) < 1e-8


@slow
@pytest.mark.parametrize("name", ["curves-1", "fibre-1"])
def test_the_formula_with_higher_derivatives_agrees(name):
    model, F = hk.load(RELEASED / f"{name}.npz"), states(d=2)
    assert largest_error(model, F, fibre_field(model, len(F)), higher_derivatives=True) < 1e-8


def test_a_third_derivative_is_right_if_asked_for_and_never_a_wrong_number():
    cells = Cells(3)
    s = ufl.variable(cells.field(np.array([0.0, 0.1, 0.5])))
    F = ufl.as_matrix([[1 + s, s], [0, 1]])
    energies = (
        twins.neo_hooke(F, 1, 5),
        formula(NEO_HOOKE, F, higher_derivatives=True),
        formula(NEO_HOOKE, F),
    )
    written, exact, plain = cells.evaluate(
        *(ufl.diff(ufl.diff(ufl.diff(psi, s), s), s) for psi in energies)
    )
    np.testing.assert_allclose(exact, written, rtol=1e-10)
    assert np.isnan(plain).all()


def test_it_can_be_differentiated_by_the_fibres():
    cells, law = Cells(3), hk.laws.BonetBurton(alpha=0, beta=0, gamma=1)
    angle = ufl.variable(cells.field(np.array([0.0, 0.7, 2.0])))
    F, a = ufl.as_matrix([[1.2, 0.3], [0, 0.9]]), ufl.as_vector([ufl.cos(angle), ufl.sin(angle)])
    energies = formula(law, F, fibres=3 * a), (ufl.dot(F * a, F * a) - 1) ** 2
    got, wanted = cells.evaluate(*(ufl.diff(ufl.diff(psi, angle), angle) for psi in energies))
    np.testing.assert_allclose(got, wanted, rtol=1e-10)


def test_an_inverted_cell_a_zero_fibre_and_skew_axes_give_no_number():
    cells = Cells(4)
    F = ufl.variable(cells.field(np.array([np.diag([s, 1.0]) for s in (1.1, -1.1, 1.1, 1.1)])))
    second = cells.field(np.array([[0.0, 1], [0, 1], [0, 0], [1, 1]]))
    psi = formula(hk.laws.HolzapfelGasserOgden(), F, fibres=((1, 0), second))
    for values in cells.evaluate(psi, ufl.diff(psi, F)[0, 0]):
        assert np.isnan(values).tolist() == [False, True, True, True]


def test_it_goes_where_a_written_law_goes():
    beam = twins.Cantilever(twins.block("quadrilateral"))
    beam.load.value[:] = 0.3, 0.05
    C, N = ufl.variable(beam.F.T * beam.F), ufl.FacetNormal(beam.mesh)
    P = 2 * beam.F * ufl.diff(formula(NEO_HOOKE, C=C), C)
    written = ufl.diff(twins.neo_hooke(beam.F, 1, 5), beam.F)
    solutions = []
    for stress in (written, P):
        problem = beam.problem(beam.residual(stress))
        problem.solve()
        solutions.append((beam.u.x.array.copy(), problem.solver.getIterationNumber()))
    assert twins.difference(solutions[1][0], solutions[0][0]) < 1e-10
    assert solutions[1][1] == solutions[0][1]

    P = ufl.diff(formula(NEO_HOOKE, beam.F), beam.F)
    got, wanted = (
        fem.assemble_scalar(fem.form((p * N)[0] ** 2 * ufl.ds + (p * N)("-")[1] ** 2 * ufl.dS))
        for p in (P, written)
    )
    assert got == pytest.approx(wanted, rel=1e-8)


@pytest.mark.parametrize("cell, degree", [("hexahedron", 1), ("tetrahedron", 2)])
def test_a_measure_with_no_degree_gets_a_small_rule_without_deep_recursion(cell, degree):
    beam = twins.Cantilever(twins.block(cell), degree)
    axes = fem.Function(fem.functionspace(beam.mesh, ("Lagrange", 1, (2, 3))))

    def estimate(psi):
        jacobian = ufl.derivative(ufl.derivative(psi * ufl.dx, beam.u, beam.v), beam.u)
        return ufl.algorithms.estimate_total_polynomial_degree(
            ufl.algorithms.expand_derivatives(jacobian)
        )

    psi, limit = (
        formula(hk.load(RELEASED / "families-2.npz"), beam.F, fibres=axes),
        sys.getrecursionlimit(),
    )
    sys.setrecursionlimit(len(inspect.stack(0)) + 700)
    try:
        assert estimate(psi) <= estimate(twins.neo_hooke(beam.F, 1, 5))
    finally:
        sys.setrecursionlimit(limit)


@pytest.mark.slow
def test_an_incompressible_model_warns_unless_told_what_constrains_its_volume(rubber):
    cells, J = Cells(2), np.array([0.9, 1.2])
    F = cells.field(J[:, None, None] ** 0.5 * np.eye(2))
    with pytest.warns(UserWarning, match="pressure or a bulk_modulus"):
        formula(rubber, F)
    with warnings.catch_warnings(action="error"):
        energies = [
            formula(rubber, F, **given)
            for given in ({"pressure": 0}, {"pressure": 2 * F[0, 0]}, {"bulk_modulus": 8})
        ]
    plain, pressed, penalised = cells.evaluate(*energies)
    np.testing.assert_allclose(pressed - plain, -2 * J**0.5 * (J - 1))
    np.testing.assert_allclose(penalised - plain, 2 * (J**2 - 1 - 2 * np.log(J)))


I = ufl.Identity(3)


@pytest.mark.parametrize(
    "model, arguments, message",
    [
        (hk.laws.Ogden(), {"F": I}, "eigenvalues.*QuadratureMaterial"),
        (hk.load(RELEASED / "coefficients-1.npz"), {"F": I}, "no energy.*QuadratureMaterial"),
        ("rubber.npz", {"F": I}, "hyperkrig.load"),
        (NEO_HOOKE, {}, "either F or C"),
        (NEO_HOOKE, {"F": I, "C": I}, "not both"),
        (NEO_HOOKE, {"F": np.eye(3)}, "UFL tensor.*ndarray"),
        (NEO_HOOKE, {"C": I[0, :]}, r"C must be.*\(3,\)"),
        (NEO_HOOKE, {"F": I, "fibres": (1, 0, 0)}, "isotropic"),
        (NEO_HOOKE, {"F": I, "pressure": I}, "pressure must be"),
        (NEO_HOOKE, {"F": I, "bulk_modulus": -1}, "positive"),
        (hk.laws.Guccione(), {"F": I, "fibres": (0, 0)}, "needs a direction"),
        (hk.laws.HolzapfelOgden(), {"F": I, "fibres": (1, 0, 0)}, "two vectors"),
        (hk.laws.HolzapfelOgden(), {"F": I, "fibres": ((1, 0), (1, 1))}, "not perpendicular"),
    ],
)
def test_bad_arguments_are_named(model, arguments, message):
    with pytest.raises(hk.InputError, match=message):
        formula(model, **arguments)


def test_a_pressure_field_comes_with_an_augmentation(rubber):
    F = states((0.1,))
    cells, J = Cells(len(F)), np.linalg.det(F)
    field, p = cells.field(F), cells.field(np.full(len(F), 0.3))
    number, function = cells.evaluate(*(formula(rubber, field, pressure=x) for x in (0.3, p)))
    mu = rubber.voigt(np.eye(3))[2][3, 3]
    np.testing.assert_allclose(function - number, 1.5 * mu * (J - 1) ** 2, rtol=1e-3, atol=1e-12)

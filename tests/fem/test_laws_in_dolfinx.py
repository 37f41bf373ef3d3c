"""The closed-form laws with DOLFINx's objects, in `formula`, and in jobs."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

import hyperkrig as hk
from hyperkrig_fem import formula
from jobs import solve

L = hk.laws


@pytest.mark.parametrize("kind", ["constant", "function", "expression"])
def test_a_law_refuses_what_it_cannot_follow(kind):
    square = mesh.create_unit_square(MPI.COMM_SELF, 1, 1)
    x = {
        "constant": fem.Constant(square, 1.0),
        "function": fem.Function(fem.functionspace(square, ("DG", 0))),
        "expression": 1 + ufl.SpatialCoordinate(square)[0],
    }[kind]
    for attempt, message in [
        (lambda: L.NeoHooke(mu=x), 'parameters={"mu"'),
        (lambda: setattr(L.Metal(), "E", x), 'parameters={"E"'),
        (lambda: L.named("ogden", mu=[1.0, x], alpha=[2, 4]), 'parameters={"mu1"'),
        (lambda: L.Guccione(fibre=ufl.as_vector([x, 1, 0])), "fibres="),
        (lambda: hk.Orthotropic([[1, 0, 0], (0, x, 0)]), "plain numbers"),
        (lambda: L.NeoHooke().stress(np.eye(3), parameters={"mu": x}), "plain numbers"),
        (lambda: L.NeoHooke().symbolic({"mu": ufl.as_vector([x, x])}), "scalar"),
    ]:
        with pytest.raises(hk.InputError, match=message):
            attempt()


def evaluate(tensor, line):
    """Return a UFL tensor in each cell of an interval mesh, in the order of x."""
    values = fem.Expression(tensor, np.array([[0.5]]), comm=line.comm)
    cells = np.arange(len(line.geometry.x) - 1, dtype=np.int32)
    return values.eval(line, cells)[:, 0][mesh.compute_midpoints(line, 1, cells)[:, 0].argsort()]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("law", "ends"),
    [
        (L.Gent(), {"jm": (0.5, 8), "mu": (1, 2)}),
        slow(
            L.HolzapfelGasserOgden(),
            {"angle": (-10, 70), "k2": (-0.5, 3.5), "dispersion": (0, 0.3)},
        ),
        slow(
            L.PolynomialLaw(c01=0.1, volumetric=[3]), {"c11": (-0.01, 0.07), "volumetric2": (1, 5)}
        ),
        slow(L.Yeoh(c30=0.01), {"c20": (-0.01, 0.02)}),
        slow(L.ArrudaBoyce(), {"lambda_m": (1.5, 4)}),
        slow(L.Metal(), {"E": (1, 2), "nu": (-0.2, 0.5)}),
    ],
)
def test_formula_with_parameters_that_vary(law, ends):
    """The energy, the stress and the stress's derivative by each parameter, in four cells."""
    line, C = (
        mesh.create_unit_interval(MPI.COMM_SELF, 4),
        np.array([[1.6, 0.2, 0], [0.2, 1.1, 0.1], [0, 0.1, 0.7]]),
    )
    x, centres = ufl.SpatialCoordinate(line)[0], (np.arange(4) + 0.5) / 4
    fields = {key: ufl.variable(a + (b - a) * x) for key, (a, b) in ends.items()}
    values = {key: a + (b - a) * centres for key, (a, b) in ends.items()}
    strain = ufl.variable(fem.Constant(line, C))
    psi = formula(law, C=strain, parameters=fields)
    S = 2 * ufl.diff(psi, strain)
    parts = [psi, S[0, 0], S[0, 1], *(ufl.diff(S[0, 0], p) for p in fields.values())]

    def stress(key=None, step=0):
        return law.stress([C] * 4, parameters={k: v + step * (k == key) for k, v in values.items()})

    wanted = [law.energy([C] * 4, parameters=values), *stress()[:, 0, :2].T]
    slopes = [(stress(key, 1e-5) - stress(key, -1e-5))[:, 0, 0] / 2e-5 for key in ends]
    got = evaluate(ufl.as_vector(parts), line).T
    assert got[:3] == pytest.approx(np.array(wanted), rel=1e-10)
    assert got[3:] == pytest.approx(np.array(slopes), rel=1e-6)


def test_formula_is_nan_beyond_a_limit_or_a_range():
    line = mesh.create_unit_interval(MPI.COMM_SELF, 1)
    C, jm, mu = (
        ufl.variable(fem.Constant(line, np.diag([4, 0.5, 0.5]))),
        fem.Constant(line, 3.0),
        fem.Constant(line, 1.0),
    )
    psi = formula(L.Gent(), C=C, parameters={"jm": jm, "mu": mu})
    both = ufl.as_vector([psi, ufl.diff(psi, C)[0, 0]])
    for jm.value, mu.value, admissible in [
        (3, 1, True),
        (3, 0, True),
        (1.9, 1, False),
        (-3, 1, False),
        (3, -1, False),
    ]:
        assert (np.isfinite(evaluate(both, line)) == admissible).all()


BAR = """mesh = { box = [1, 1], cells = [2, 2] }
analysis = { kind = "plane_strain", steps = 1 }
material = [{ law = "%s", parameters = { %s } }]
fix = [{ on = "xmin", components = ["x"] }, { on = "ymin", components = ["y"] }]
traction = [{ on = "xmax", value = [%g, 0] }]
probe = [{ name = "end", at = [1, 1] }]
output = { fields = false }
"""


@pytest.mark.parametrize(
    ("name", "parameters", "load"),
    [
        ("gent", {"jm": 1, "kappa": 1e4}, 10),
        ("hyperfoam", {"mu": [0.8, 0.1], "alpha": [6, -2], "nu": 0.1}, -0.2),
        ("metal", {"E": 70e3}, 100),
    ],
)
def test_a_job_follows_the_curve(name, parameters, load, tmp_path, capfd):
    """For Gent's law, Newton's first step lands far beyond the limit."""
    text = ", ".join(f"{key} = {value}" for key, value in parameters.items())
    stretch = 1 + solve(tmp_path, BAR % (name, text, load))["probes"]["end"][0]
    force = L.named(name, **parameters).curve("pure_shear", [stretch], measure="nominal")
    assert force == pytest.approx(load, rel=1e-5)
    if name == "metal":
        line = "metal (neo-Hookean, with no yield), with E = 70000, nu = 0.3 (default)"
        assert line in capfd.readouterr().out

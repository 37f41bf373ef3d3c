"""Fibre fields, and the models that learn the stress directly, in finite elements."""

import json

import numpy as np
import pytest
import ufl
from dolfinx import fem

import hyperkrig as hk
import twins
from hyperkrig_fem import QuadratureMaterial
from jobs import MESHES, ROOT, program, solve


@pytest.fixture(scope="module")
def tube(demo):
    return demo("fibre_tube")[0] / "results"


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 3])
def test_the_helical_tube_matches_its_twin(tube, ranks):
    result = program("fibre_tube.py", tube / "tissue.npz", ranks=ranks)
    assert result["difference"] < 1e-3
    rim = json.loads((tube / "summary.json").read_text())["probes"]["rim"]
    np.testing.assert_allclose(rim, result["rim"], rtol=1e-3)
    assert abs(rim[1]) > 0.1  # It twists.


@pytest.mark.slow
def test_fibres_as_numbers_functions_and_expressions(trained):
    beam = twins.Cantilever(twins.block("hexahedron", (2, 1, 1)))
    beam.u.interpolate(lambda x: 0.1 * x[[1, 0, 2]])
    function = fem.Function(beam.V)
    function.interpolate(lambda x: np.outer([2, 0, 1], 1 + x[0]))
    one = fem.Constant(beam.mesh, 1.0)
    F = np.eye(3) + 0.1 * np.eye(3)[[1, 0, 2]]
    for law, kinds in [
        ("exponential_fibre", [(2, 0, 1), function, ufl.as_vector([2, 0, 1]), (2 * one, 0, one)]),
        (
            "two_families",
            [
                [(2, 0, 1), (0, 1, 0)],
                (function, (0, 1, 0)),
                ufl.as_matrix([[2 * one, 0, 1], [0, 3, 0]]),
            ],
        ),
    ]:
        expected = trained(law).energy(F.T @ F, fibres=kinds[0])
        for fibres in kinds:
            material = QuadratureMaterial(trained(law), beam.F, 2, fibres=fibres)
            np.testing.assert_allclose(material.cell_field("energy").x.array, expected, rtol=1e-10)
    function.x.array[:] = 0
    for fibres, message in [
        (function, r"zero or NaN at \("),
        ((0, 0, 0), "is zero"),
        (np.eye(3), "needs one vector"),
    ]:
        with pytest.raises(hk.InputError, match=message):
            QuadratureMaterial(trained("exponential_fibre"), beam.F, 2, fibres=fibres)


@pytest.mark.slow
@pytest.mark.parametrize("local", [None, "smooth"])
def test_the_papers_methods_take_cooks_membrane_to_convergence(design, tmp_path, local):
    C, law = design(hk.Isotropic(), 275), hk.laws.NeoHooke(mu=0.4225, kappa=0.915417)
    hk.train(hk.Data(C=C, S=law.stress(C)), hk.Isotropic(), "coefficients", local=local).save(
        tmp_path / "m.npz"
    )
    case = (ROOT / "demos/cook/case.toml").read_text().replace("../../meshes", str(MESHES))
    case = (
        case.replace("results/rubber.npz", "m.npz").replace("steps = 10", "steps = 3")
        + "fields = false"
    )
    summary = solve(tmp_path, case)
    assert summary["probes"]["tip"][1] == pytest.approx(14.74, abs=0.02)
    assert summary["cutbacks"] == 0


def test_a_model_without_an_energy_has_its_own_unsymmetric_tangent(trained):
    beam = twins.Cantilever(twins.block("quadrilateral"))
    beam.u.interpolate(lambda x: 0.1 * np.sin(x[[1, 0]]))
    material = QuadratureMaterial(trained("exponential_fibre", method="coefficients"), beam.F, 2)
    with pytest.raises(hk.InputError, match="no energy"):
        _ = material.psi
    residual, jacobian = fem.form(
        [beam.residual(material.P), ufl.derivative(beam.residual(material.P), beam.u)]
    )
    K, step = (
        fem.assemble_matrix(jacobian).to_dense(),
        1e-5 * np.cos(np.arange(len(beam.u.x.array))),
    )
    forces = []
    for move in (step, -2 * step):
        beam.u.x.array[:] += move
        material.update()
        forces.append(fem.assemble_vector(residual).array)
    slope = (forces[0] - forces[1]) / 2
    assert twins.difference(K @ step, slope) < 0.1 * twins.difference(K.T @ step, slope)

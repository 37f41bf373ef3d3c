"""The fields that go into a `QuadratureMaterial`, and those that come out of it."""

import warnings

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from scipy.linalg import logm

import hyperkrig as hk
import hyperkrig_fem
import twins
import uncertain_models
from hyperkrig_fem import QuadratureMaterial
from hyperkrig_fem.material.checks.origins import origin_of
from jobs import program

LAW = hk.laws.NeoHooke()


@pytest.fixture
def beam():
    return twins.Cantilever(twins.block("triangle", (2, 1)))


def values(material, name, **options):
    return material.cell_field(name, **options).x.array


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_fields_of_a_submesh_match_their_twins(ranks):
    differences = program("submesh_fields.py", ranks=ranks)
    assert len(differences) == 5
    assert all(difference < 1e-12 for difference in differences.values()), differences


@pytest.mark.slow
def test_an_error_bar_with_a_submesh_is_that_with_one_mesh(beam):
    sub, to_parent = mesh.create_submesh(beam.mesh, 2, np.array([0, 1], np.int32))[:2]
    growth = [fem.Function(fem.functionspace(m, ("DG", 0))) for m in (sub, beam.mesh)]
    beam.load.value[0], results = 0.3, []
    for g in growth:
        g.x.array[:2], beam.u.x.array[:] = 0.1, 0
        options = {"plane_stress": True, "outside": "ignore"}
        material = QuadratureMaterial(uncertain_models.rubber(), beam.F / (1 + g), 2, **options)
        problem = NonlinearProblem(
            beam.residual(ufl.diff(material.psi, beam.F)),
            beam.u,
            bcs=beam.bcs,
            entity_maps=[to_parent],
            petsc_options_prefix=f"test{next(twins.PREFIXES)}_",
            petsc_options=twins.OPTIONS,
        )
        material.attach(problem)
        problem.solve()
        results.append(hyperkrig_fem.error_bar((material.psi + beam.u[0]) * beam.dx, problem))
    assert results[0][1] > 0
    assert results[0] == pytest.approx(results[1])


def test_a_field_of_an_unrelated_mesh_is_refused(beam):
    g = fem.Function(fem.functionspace(twins.block("triangle", (2, 1), (3.0, 1.0)), ("DG", 0)))
    with pytest.raises(hk.InputError, match="neither a submesh nor the parent"):
        QuadratureMaterial(LAW, beam.F / (1 + g), 2)


def test_parameters_are_read_at_each_update_and_fused(beam):
    beam.u.interpolate(lambda x: 0.2 * x[:2] * x[1::-1])
    kappa, g = fem.Constant(beam.mesh, 3.0), fem.Function(fem.functionspace(beam.mesh, ("P", 1)))
    mu = 1 + g * ufl.SpatialCoordinate(beam.mesh)[0]
    material = QuadratureMaterial(LAW, beam.F, 2, parameters={"mu": mu, "kappa": kappa})
    ours = hyperkrig_fem.form(beam.residual(material.P))
    twin = fem.form(beam.residual(ufl.diff(twins.neo_hooke(beam.F, mu, kappa), beam.F)))
    assert origin_of(ours).fused
    for change in (kappa.value, g.x.array):
        change += 2
        assert twins.difference(*(fem.assemble_vector(f).array for f in (ours, twin))) < 1e-12


def test_parameters_reach_plane_stress_and_the_cell_fields(beam):
    beam.u.interpolate(lambda x: 0.2 * x[:2] * x[1::-1])
    mu = fem.Function(fem.functionspace(beam.mesh, ("DG", 0)))
    mu.x.array[:] = 3
    ours = QuadratureMaterial(LAW, beam.F, 2, parameters={"mu": mu, "kappa": 7}, plane_stress=True)
    same = QuadratureMaterial(hk.laws.NeoHooke(mu=3, kappa=7), beam.F, 2, plane_stress=True)
    for name in ("cauchy", "J", "energy", "ellipticity"):
        assert values(ours, name) == pytest.approx(values(same, name))


def test_bad_parameters_are_named_with_their_place(beam):
    x = ufl.SpatialCoordinate(beam.mesh)[0]
    for parameters, message in (
        ({"nu": 0.3}, "no parameter 'nu'; it has mu, kappa"),
        ({"mu": beam.u}, r"'mu' has the shape \(2,\)"),
        ({"mu": [1, 2]}, "'mu' is of the type list"),
        ({"mu": np.nan}, "'mu' is nan"),
        ({"mu": ufl.sqrt(1 - x)}, r"'mu' is nan at \(1\.\d+, "),
        ({"mu": 1 - x}, r"At \(1\.\d+, .*'mu'\] must"),
        ([1.0], "dictionary"),
    ):
        with pytest.raises(hk.InputError, match=message):
            QuadratureMaterial(LAW, beam.F, 2, parameters=parameters)


def test_strains_and_the_fibre_stress_of_a_homogeneous_state(beam):
    F, a, law = np.eye(3), np.array([0.6, 0.8, 0]), hk.laws.Guccione()
    F[:2, :2] = [[1.2, 0.3], [-0.1, 0.9]]
    beam.u.interpolate(lambda x: ((F - np.eye(3)) @ x)[:2])
    material = QuadratureMaterial(law, beam.F, 2, fibres=2 * a[:2])
    sigma = F @ law.stress(F.T @ F, fibres=a) @ F.T / np.linalg.det(F)
    stretches, along = np.sqrt(np.linalg.eigvalsh(F.T @ F))[::-1], np.linalg.norm(F @ a)
    stress = F @ a @ sigma @ F @ a / along**2
    for name, expected in {
        "stretch": stretches[0],
        "principal_stretches": stretches,
        "strain": logm(F @ F.T) / 2,
        "green_strain": (F.T @ F - np.eye(3)) / 2,
        "fibre_stretch": along,
        "fibre_stress": stress,
    }.items():
        assert values(material, name) == pytest.approx(np.tile(np.ravel(expected), 4))
    assert values(material, "fibre_stress", pressure=2) == pytest.approx(stress - 2)
    constrained = QuadratureMaterial(law, beam.F, 2, fibres=a, incompressible=True)
    with pytest.warns(UserWarning, match="deviator"):
        assert values(constrained, "fibre_stress") == pytest.approx(stress - np.trace(sigma) / 3)
    with pytest.raises(hk.InputError, match="isotropic"):
        QuadratureMaterial(LAW, beam.F, 2).cell_field("fibre_stress")


def test_the_warning_names_the_strain_and_returns_only_when_markedly_worse(beam):
    material = QuadratureMaterial(uncertain_models.rubber(), beam.F, 2, plane_stress=True)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for stretch in (2.0, 3.0, 3.1, 3.2, 2.0, 3.2, 4.0, 4.1):
            beam.u.interpolate(lambda x, s=stretch: x[:2] * [[s - 1], [s**-0.5 - 1]])
            assert material.check() == (stretch > 2.5)
    assert [warning.category for warning in caught] == [hyperkrig_fem.OutsideDataWarning] * 2
    for warning, stretch in zip(caught, (3, 4), strict=True):
        assert f"principal stretch is {stretch} where the data reach 2.5" in str(warning.message)

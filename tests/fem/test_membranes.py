"""`QuadratureMaterial` as a membrane, on a surface in 3D."""

from mpi4py import MPI

import basix
import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem
from scipy.spatial.transform import Rotation

import hyperkrig as hk
import hyperkrig_fem
import twins
import uncertain_models
from hyperkrig_fem import QuadratureMaterial
from jobs import program

R = Rotation.from_rotvec([0.4, -0.9, 0.6]).as_matrix()
slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("cell", "ranks"), [("triangle", 1), pytest.param("quadrilateral", 2, marks=slow)]
)
def test_an_inflated_sphere_follows_its_closed_form_and_its_twin(cell, ranks):
    result = program("membranes.py", cell, ranks=ranks)
    assert 0.3 < result["inwards"] < 0.7
    assert max(result["closed_form"].values()) < 1e-3
    assert result["twin"] < 1e-8


def tilted_square():
    """Return the unit square in two triangles, turned out of the xy plane by R."""
    x = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]]) @ R.T
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(3,)))
    domain = mesh.create_mesh(MPI.COMM_SELF, np.array([[0, 1, 3], [0, 2, 3]]), element, x)
    u = fem.Function(fem.functionspace(domain, ("Lagrange", 1, (3,))))
    return domain, u, ufl.Identity(3) + ufl.grad(u)


def mean(tensor, domain):
    points = basix.make_quadrature(domain.basix_cell(), 1)[0]
    return fem.Expression(tensor, points).eval(domain, np.arange(2)).mean(axis=(0, 1))


@pytest.mark.parametrize(
    ("law", "axes", "incompressible"),
    [
        (hk.laws.Guccione(), [[0.6, 0.8, 0]], False),
        pytest.param(hk.laws.Guccione(), [[0, 0, 1]], True, marks=slow),
        pytest.param(hk.laws.HolzapfelOgden(), [[0.6, 0.8, 0], [0, 0, 1]], True, marks=slow),
        pytest.param(hk.laws.HolzapfelOgden(), [[0, 0, 1], [0.6, 0.8, 0]], False, marks=slow),
    ],
)
def test_a_tilted_sheet_is_a_plane_one_in_global_axes(law, axes, incompressible):
    A, Q = np.array([[1.1, 0.06], [0.02, 1.04]]), Rotation.from_rotvec([2.0, 0.5, -1]).as_matrix()
    flat = mesh.create_unit_square(MPI.COMM_SELF, 1, 1)
    options = {"quadrature_degree": 1, "plane_stress": True, "incompressible": incompressible}
    plane = QuadratureMaterial(law, fem.Constant(flat, A), fibres=np.squeeze(axes), **options)
    domain, u, F = tilted_square()
    u.interpolate(lambda x: Q[:, :2] @ A @ R.T[:2] @ x - x)
    fibres = np.squeeze(axes @ R.T)
    for given in ({"F": F}, {"C": F.T * F}):
        membrane = QuadratureMaterial(law, **given, fibres=fibres, **options)
        for name, left, right in (("S", R, R), ("P", Q, R)):
            expected = left[:, :2] @ mean(getattr(plane, name), flat) @ right.T[:2]
            assert mean(getattr(membrane, name), domain) == pytest.approx(expected, abs=1e-9)
    for name, turn in (("cauchy", Q), ("strain", Q), ("green_strain", R)):
        ours, theirs = (m.cell_field(name).x.array.reshape(2, 3, 3) for m in (membrane, plane))
        assert ours == pytest.approx(turn @ theirs @ turn.T, abs=1e-9)
    for name in ("J", "fibre_stress", "fibre_stretch", "principal_stretches"):
        ours, theirs = (m.cell_field(name).x.array for m in (membrane, plane))
        assert ours == pytest.approx(theirs, abs=1e-9)


def test_the_laws_own_fibre_is_in_global_axes():
    _, u, F = tilted_square()
    u.interpolate(lambda x: 0.1 * np.outer(R[:, 1], R[:, 1]) @ x)
    material = QuadratureMaterial(hk.laws.Guccione(fibre=R[:, 1]), F, 1, plane_stress=True)
    assert material.cell_field("fibre_stretch").x.array == pytest.approx(1.1)


@slow
def test_an_error_bar_is_the_difference_of_two_solves():
    domain, u, F = tilted_square()
    model, above, below = uncertain_models.along_one_direction(uncertain_models.rubber())
    material = QuadratureMaterial(model, F, 1, plane_stress=True, outside="ignore")
    v, X = ufl.TestFunction(u.function_space), ufl.SpatialCoordinate(domain)
    target = ufl.as_vector([0.5 * X[0], X[0] * X[1], 0.3 * X[2]])
    residual = (ufl.inner(material.P, ufl.grad(v)) + 50 * ufl.dot(u - target, v)) * ufl.dx
    options = {"petsc_options_prefix": "membrane_bar_", "petsc_options": twins.OPTIONS}
    problem = NonlinearProblem(residual, u, **options)
    material.attach(problem)
    functional, results = (material.S[0, 2] + u[1]) * ufl.dx, []
    for material.model in (above, below, model):
        material.update()
        problem.solve()
        results.append(hyperkrig_fem.error_bar(functional, problem))
    slope = abs(results[0][0] - results[1][0]) / (2 * uncertain_models.STEP)
    assert results[2][1] == pytest.approx(slope, rel=1e-3)


def test_misuses_of_a_surface_get_their_true_cause():
    domain, u, F = tilted_square()
    law, N = hk.laws.NeoHooke(), ufl.as_vector(R[:, 2])
    for given in ({"F": F}, {"F": F - ufl.outer(N, N)}, {"C": F.T * F}):
        with pytest.raises(hk.InputError, match=r"surface in 3D.*plane_stress=True"):
            QuadratureMaterial(law, **given)
    director = fem.Function(u.function_space)  # A shell's own F is taken as it is.
    shell = QuadratureMaterial(law, F + ufl.outer(director, N), 1)
    assert shell.cell_field("J").x.array == pytest.approx(1)
    along = ufl.dot(ufl.SpatialCoordinate(domain), ufl.as_vector(R[:, 0] - R[:, 1]))
    fibres = ufl.conditional(along > 0, N, ufl.as_vector(R[:, 0]))
    with pytest.raises(hk.InputError, match="normal to the surface at"):
        QuadratureMaterial(hk.laws.Guccione(), F, 1, plane_stress=True, fibres=fibres)


def test_a_skin_on_a_solid_is_refused_on_facets():
    beam = twins.Cantilever(twins.block("tetrahedron", (1, 1, 1)))
    facets = mesh.locate_entities_boundary(beam.mesh, 2, lambda x: x[2] > 0.99)
    skin, to_parent = mesh.create_submesh(beam.mesh, 2, facets)[:2]
    w = fem.Function(fem.functionspace(skin, ("Lagrange", 1, (3,))))
    law, F = hk.laws.NeoHooke(), ufl.Identity(3) + ufl.grad(w)
    material = QuadratureMaterial(law, F, 2, plane_stress=True)
    with pytest.raises(hk.InputError, match="cannot be integrated over faces"):
        fem.form(material.psi * ufl.ds(beam.mesh), entity_maps=[to_parent])
    with pytest.raises(hk.InputError, match="mesh of dimension 3"):
        QuadratureMaterial(law, F, 2, plane_stress=True, parameters={"mu": 1 + beam.u[0]})
    with pytest.raises(hk.InputError, match="surface in 3D"):
        QuadratureMaterial(law, beam.F, 2, plane_stress=True)

"""What every material must satisfy, learned or closed-form."""

from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import hyperkrig as hk
import reference
import rubbers
from reference import I, random_C

TURN = Rotation.from_rotvec([0.3, -0.8, 0.5]).as_matrix()
MODELS = {
    "ogden": ("ogden", {}),
    "fibre": ("exponential_fibre", {}),
    "orthotropic": ("two_families", {}),
    "cubic": ("three_families", {}),
    "components": ("mooney_rivlin", {"method": "components"}),
    **{
        f"coefficients {law} {local}": (
            law,
            {"method": "coefficients"} | ({"local": local} if local else {}),
        )
        for law in ("ogden", "exponential_fibre")
        for local in (None, "nearest", "smooth")
    },
}
LAWS = {
    "NeoHooke": hk.laws.NeoHooke(),
    "MooneyRivlin": hk.laws.MooneyRivlin(),
    "Ogden": hk.laws.Ogden(),
    "Polynomial": hk.laws.PolynomialLaw(c01=0.1, c11=0.02, c30=0.01, volumetric=[3.0]),
    "ArrudaBoyce": hk.laws.ArrudaBoyce(lambda_m=2.0),
    "Gent": hk.laws.Gent(),
    "Hyperfoam": hk.laws.Hyperfoam(mu=[1.0, 0.2], alpha=[5.0, -2.0], nu=[0.0, 0.3]),
    "BonetBurton": hk.laws.BonetBurton(fibre=(1, 2, 1), mu=1e5, lam=2e5),
    "Guccione": hk.laws.Guccione(fibre=(-1, 2, 0.5)),
    "HolzapfelGasserOgden": hk.laws.HolzapfelGasserOgden(axes=TURN, dispersion=0.1),
    "HolzapfelOgden": hk.laws.HolzapfelOgden(axes=TURN[:2]),
}
REPEATED = np.array(
    [I, 1.1 * I, np.diag([1.2, 0.9, 0.9]), TURN @ np.diag([1.1, 1.1, 0.85]) @ TURN.T]
)


CURVES = {
    "one curve": lambda: rubbers.curve("Ogden, α = 8", "uniaxial"),
    "one fibred curve": lambda: rubbers.curve("Fung", "equibiaxial"),
}
ANISOTROPIC = [
    *("fibre", "orthotropic", "cubic", "coefficients exponential_fibre None", "one fibred curve"),
    *(name for name, law in LAWS.items() if law.symmetry.fibre_shape),
]


@cache
def from_curves(name):
    symmetry = hk.Orthotropic(TURN) if "fibred" in name else hk.Isotropic()
    return hk.train(CURVES[name](), symmetry, incompressible=True, bulk_modulus=50)


@pytest.fixture(params=[*MODELS, *CURVES, *LAWS])
def material(request, trained):
    if request.param in CURVES:
        return from_curves(request.param)
    if request.param in LAWS:
        return LAWS[request.param]
    law, options = MODELS[request.param]
    return trained(law, **options)


def scale(material):
    return np.abs(material.stress_and_tangent(I)[1]).max()


def group(symmetry):
    """Return some rotations and reflections of the symmetry's group."""
    if symmetry == hk.Isotropic():
        return [TURN, -TURN.T]
    if isinstance(symmetry, hk.TransverselyIsotropic):
        a = symmetry.fibre
        return [Rotation.from_rotvec(0.7 * a).as_matrix(), I - 2 * np.outer(a, a)]
    own = [np.diag([-1, 1, 1]), np.diag([1, -1, 1])]
    if isinstance(symmetry, hk.Cubic):
        own += [I[[1, 2, 0]], I[[0, 2, 1]]]
    return [symmetry.axes.T @ R @ symmetry.axes for R in own]


def test_rest_has_no_stress_or_energy(material):
    assert np.abs(material.stress(I)).max() <= (1e-14 if material.has_energy else 1e-10) * scale(
        material
    )
    if material.has_energy:
        assert abs(material.energy(I)) <= 1e-15 * scale(material)


def test_tangent_matches_finite_differences(material):
    kinked = isinstance(material, hk.laws.HolzapfelGasserOgden | hk.laws.HolzapfelOgden)
    kinked |= (
        getattr(material, "info", {}).get("prior") == "forms" and material.info["tension_only"]
    )
    C = np.concatenate([random_C(40), REPEATED[2 * kinked :]])
    D = material.stress_and_tangent(C)[1]
    h = 1e-6
    for k, l in zip(*np.triu_indices(3), strict=True):
        dC = h * (np.outer(I[k], I[l]) + np.outer(I[l], I[k]))
        slope = (material.stress(C + dC) - material.stress(C - dC)) / (2 * h)
        tolerance = (1e-7 if material.has_energy else 1e-4) * np.abs(D).max(axis=(1, 2, 3, 4))
        assert (np.abs(slope - D[..., k, l]).max(axis=(1, 2)) <= tolerance).all()


def test_tangent_has_its_symmetries(material):
    S, D = material.stress_and_tangent(np.concatenate([random_C(40), REPEATED]))
    np.testing.assert_array_equal(S, S.mT)
    np.testing.assert_array_equal(D, D.mT)
    np.testing.assert_array_equal(D, D.swapaxes(1, 2))
    if material.has_energy:
        np.testing.assert_allclose(D, D.transpose(0, 3, 4, 1, 2), atol=1e-13 * np.abs(D).max())


@pytest.mark.parametrize("measure", ["P", "cauchy"])
def test_data_seen_by_rotated_observers_give_the_same_material(measure):
    """Objectivity. Evaluation takes only C, so it is training, which takes F, that could break it."""
    F, Q = reference.random_F(60), Rotation.random(60, rng=0).as_matrix()
    P = F @ reference.mooney_rivlin(F.mT @ F)
    cauchy = P @ F.mT / np.linalg.det(F)[:, None, None]
    seen = {"P": Q @ P, "cauchy": Q @ cauchy @ Q.mT}[measure]
    model = hk.train(hk.Data(F=Q @ F, **{measure: seen}), hk.Isotropic())
    assert reference.error(model, reference.mooney_rivlin, random_C(200, seed=2)) < 1e-6


@pytest.mark.parametrize("material", ANISOTROPIC, indirect=True)
def test_rotating_a_body_with_its_fibres_rotates_the_stress_and_tangent(material):
    C, R = random_C(30), Rotation.random(30, rng=0).as_matrix()
    axes = material.symmetry.frames() @ R.mT
    fibres = axes[:, 0] if material.symmetry.fibre_shape == (3,) else axes
    S, D = material.stress_and_tangent(C)
    expected = R @ S @ R.mT, np.einsum("nia,njb,nkc,nld,nabcd->nijkl", R, R, R, R, D, optimize=True)
    found = material.stress_and_tangent(R @ C @ R.mT, fibres=fibres)
    for rotated, wanted in zip(found, expected, strict=True):
        np.testing.assert_allclose(rotated, wanted, atol=1e-8 * np.abs(wanted).max())
    fibres_left_behind = material.stress(R @ C @ R.mT)
    assert np.abs(fibres_left_behind - expected[0]).max() > 1e-6 * np.abs(S).max()


@pytest.mark.parametrize(
    "material", [name for name in (*MODELS, *CURVES, *LAWS) if name != "components"], indirect=True
)
def test_the_symmetry_group_changes_nothing(material):
    C = random_C(30)
    S = material.stress(C)
    for R in group(material.symmetry):
        np.testing.assert_allclose(
            material.stress(R @ C @ R.T), R @ S @ R.T, atol=1e-9 * np.abs(S).max()
        )


@pytest.mark.parametrize("size", [0.1, 0.6])
def test_no_work_is_done_around_a_closed_path(trained, size):
    model = trained("ogden")
    t = np.linspace(0, 2 * np.pi, 4000, endpoint=False)[:, None, None]
    A, B = (
        np.array([[1, 0.3, 0], [0, -0.4, 0.2], [0, 0, 0.3]]),
        np.array([[0, 1, 0], [0, 0.5, 0], [0.4, 0, -0.6]]),
    )
    F, dF = I + size * (np.cos(t) * A + np.sin(t) * B), size * (np.cos(t) * B - np.sin(t) * A)
    power = np.sum(F @ model.stress(F.mT @ F) * dF, axis=(1, 2))
    assert abs(power.sum()) < 1e-8 * np.abs(power).sum()


@pytest.mark.parametrize("name", [*LAWS, "ogden", "exponential_fibre", "three_families"])
def test_stress_is_the_derivative_of_the_energy_near_and_far(name, trained):
    material = LAWS.get(name) or trained(name)
    C = (
        random_C(60)
        if name in LAWS
        else np.concatenate([random_C(30), *(s * random_C(30, 0.3) for s in (0.1, 5))])
    )
    dC = 1e-7 * (C @ np.diag([1, -2, 0.5]) @ C / np.linalg.norm(C, axis=(1, 2), keepdims=True))
    S, D = material.stress_and_tangent(C)
    size = np.linalg.norm(dC, axis=(1, 2))
    work = material.energy(C + dC) - material.energy(C - dC) - np.sum(S * dC, axis=(1, 2))
    assert (np.abs(work) < 1e-5 * size * np.linalg.norm(S, axis=(1, 2))).all()
    change = material.stress(C + dC) - material.stress(C - dC) - np.einsum("nijkl,nkl->nij", D, dC)
    assert (np.abs(change).max(axis=(1, 2)) < 1e-5 * size * np.abs(D).max(axis=(1, 2, 3, 4))).all()


@pytest.mark.parametrize(
    ("law", "written_out"),
    [
        (hk.laws.MooneyRivlin(), reference.mooney_rivlin),
        (hk.laws.Ogden(), reference.ogden),
        (hk.laws.BonetBurton(fibre=(1, 2, 1)), reference.bonet_burton),
    ],
)
def test_laws_match_their_formulas(law, written_out):
    assert reference.error(law, written_out, random_C(200)) < 1e-13

"""Noise, load paths and lab curves. All the data here are synthetic."""

import numpy as np
import pytest

import hyperkrig as hk
import reference
from reference import I, error, noisy, random_C

THICKNESS_POWER = {"uniaxial": 0.5, "equibiaxial": 2, "pure_shear": 1}


def nominal(mode, stretch):
    """Return the stress of Pucci & Saccomandi's ψ = f(I1) + g(I2), for which two curves fix the third."""
    thickness = stretch ** -THICKNESS_POWER[mode]
    squares = np.array([stretch, thickness, 1 / (stretch * thickness)]) ** 2
    slopes = 0.12 / (1 - (squares.sum(axis=0) - 3) / 78), 0.1 / (1 / squares).sum(axis=0)
    return 2 * (squares[0] - squares[1]) * (slopes[0] + slopes[1] * squares[2]) / stretch


def curve(mode, longest, noise=0.0):
    stretch = np.linspace(1.03, longest, 20)
    scatter = 1 + noise * np.random.default_rng(len(mode)).normal(size=20)
    return hk.Data.from_curve(mode, stretch, nominal(mode, stretch) * scatter, measure="nominal")


@pytest.fixture(scope="module")
def rubber():
    data = curve("uniaxial", 6, 0.01) + curve("equibiaxial", 4, 0.01)
    return hk.train(data, hk.Isotropic(), incompressible=True)


def test_two_curves_predict_the_third(rubber):
    stretch = np.linspace(1.05, 4.5, 30)
    predicted = rubber.curve("pure_shear", stretch, measure="nominal")
    assert np.linalg.norm(predicted - nominal("pure_shear", stretch)) < 0.025 * np.linalg.norm(
        predicted
    )
    np.testing.assert_allclose(
        rubber.curve("pure_shear", strain=stretch - 1, measure="true"), stretch * predicted
    )
    both = rubber.curve("biaxial", np.c_[stretch, np.ones(30)], measure="nominal")
    np.testing.assert_allclose(both[:, 0], predicted)
    assert rubber.incompressible
    assert hk.stability_limits(rubber, furthest=8) == {}


def test_a_bulk_modulus_adds_only_a_volumetric_energy(rubber):
    completed = hk.train(rubber.data, hk.Isotropic(), incompressible=True, bulk_modulus=400)
    C = random_C(50)
    I3 = np.linalg.det(C)
    np.testing.assert_allclose(
        completed.energy(C) - rubber.energy(C), 100 * (I3 - 1 - np.log(I3)), atol=1e-10
    )
    assert completed.curve("uniaxial", 2.0, measure="true") == pytest.approx(
        rubber.curve("uniaxial", 2.0, measure="true")
    )


def test_a_compressible_curve_has_traction_free_lateral_faces():
    law = hk.laws.NeoHooke(mu=1, kappa=2)
    assert law.curve("uniaxial", 1 + 1e-6, measure="true") == pytest.approx(
        1e-6 * 9 * 2 / 7, rel=1e-4
    )
    assert law.curve("simple_shear", [0.3], measure="true") == pytest.approx([0.3])


def test_any_pressure_in_tensor_data_is_eliminated():
    F = reference.random_F(80, 0.25)
    F /= np.cbrt(np.linalg.det(F))[:, None, None]
    C = F.mT @ F
    pressure = np.random.default_rng(0).normal(size=(80, 1, 1)) * np.linalg.inv(C)
    model = hk.train(
        hk.Data(F=F, P=F @ (reference.ogden(C) + pressure)), hk.Isotropic(), incompressible=True
    )
    assert error(model, reference.ogden, C) < 1e-6


def test_six_shears_fit_an_orthotropic_tissue():
    law, amounts = hk.laws.HolzapfelOgden(), np.linspace(0.03, 0.5, 15)
    stresses = {
        axes: law.curve("simple_shear", amounts, measure="true", axes=axes)
        for axes in "fs fn sf sn nf ns".split()
    }
    assert (
        stresses["fs"][-1]
        > stresses["fn"][-1]
        > stresses["sf"][-1]
        > stresses["sn"][-1]
        > stresses["nf"][-1]
    )
    data = sum(
        hk.Data.from_curve("simple_shear", amounts, s, measure="true", axes=a)
        for a, s in stresses.items()
    )
    model = hk.train(data, hk.Orthotropic(), incompressible=True)
    between = amounts[1:] - 0.015
    for axes in stresses:
        fitted, true = (
            m.curve("simple_shear", between, measure="true", axes=axes) for m in (model, law)
        )
        assert np.linalg.norm(fitted - true) < 0.01 * np.linalg.norm(true)


def test_unmeasured_components_are_left_out():
    C = random_C(120)
    known = np.array([[1, 1, 0], [1, 1, 0], [0, 0, 0]], dtype=bool)
    model = hk.train(
        hk.Data(C=C, S=np.where(known, reference.ogden(C), np.nan), measured=known), hk.Isotropic()
    )
    assert error(model, reference.ogden, random_C(500, 0.1)) < 1e-6


@pytest.mark.slow
def test_repeated_crowded_and_unsymmetric_rows_do_no_harm(design):
    C = design(hk.Isotropic(), 275)
    S = noisy(reference.ogden(C), 0.02, seed=1)
    clean = hk.Data(C=C, S=S)
    path = I + np.linspace(0.1, 0.1001, 4000)[:, None, None] * np.diag([1, -0.3, -0.3])
    crowd = hk.Data(C=path, S=reference.ogden(path) + 0.02 * reference.rms(S) * I)
    skew = hk.Data(C=C, S=S + 0.01 * np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 0]]))
    errors = [
        error(hk.train(data, hk.Isotropic()), reference.ogden, random_C(2000))
        for data in (clean, sum([clean] * 9), clean + crowd, skew)
    ]
    assert max(errors) < 1.2 * errors[0] < 0.01


@pytest.mark.slow
def test_a_cubic_lattice_from_five_paths_predicts_a_sixth():
    """Four diagonal struts that buckle, in a soft matrix; the small bending term is anisotropic."""

    def energy(C):
        struts = [
            C @ d @ d / 3 - 1 for d in np.array([[1, 1, 1], [1, 1, -1], [1, -1, 1], [-1, 1, 1]])
        ]
        bending = sum((C[..., i, i] - 1) ** 2 + C[..., i, i - 1] ** 2 for i in range(3))
        return sum(x * x * (1.05 + np.tanh(30 * x)) for x in struts) + 0.02 * bending

    def path(*entries):
        F = I + np.linspace(-0.3, 0.3, 100)[:, None, None] * np.reshape(entries, (3, 3))
        return hk.Data(F=F, P=F @ reference.stress_of(energy)(F.mT @ F))

    diagonals = [(1, -0.5, -0.5), (1, 1, -1), (1, 0, -0.6), (1, 1, 1)]
    model = hk.train(
        sum(path(*np.diag(d).ravel()) for d in diagonals) + path(0, 1, *[0] * 7), hk.Cubic()
    )
    unseen = path(*np.diag([1, 0.5, -0.8]).ravel())
    assert error(model, lambda _: unseen.S, unseen.C) < 0.08
    moduli = model.voigt(I)[2].diagonal()
    np.testing.assert_allclose(moduli, moduli[[1, 2, 0, 4, 5, 3]], rtol=1e-9)
    sheared = random_C(20)
    np.testing.assert_allclose(
        model.energy(sheared[:, ::-1, ::-1]), model.energy(sheared), rtol=1e-9
    )


def test_data_that_contradict_the_symmetry_get_a_warning(recwarn):
    C = random_C(150)
    hk.train(hk.Data(C=C, S=noisy(reference.ogden(C), 0.05, seed=0)), hk.Isotropic())
    assert not recwarn
    with pytest.warns(UserWarning, match=r"contradict the symmetry isotropic: \d+ %"):
        model = hk.train(hk.Data(C=C, S=reference.exponential_fibre(C)), hk.Isotropic())
    assert model.info["asymmetry"] == pytest.approx(
        error(model, reference.exponential_fibre, C), rel=0.25
    )


def test_bad_curves_are_named():
    for arguments, options, message in [
        (("tensile", [1.1], [1]), {}, "'uniaxial'"),
        (("uniaxial", [1.1, 1.2], [1]), {}, r"needs \(2,\)"),
        (("uniaxial", [1.1, 0], [1, 2]), {}, r"stretch\[1\] leaves no length"),
        (("uniaxial", [1.1], [np.nan]), {}, r"stress\[0\] is NaN"),
        (("biaxial", [1.1, 1.2, 1.3], [1, 2, 3]), {}, r"\(n, 2\)"),
        (("simple_shear", [0.1], [1]), {"axes": "xx"}, "two different axes"),
        (("uniaxial", [1.1], [1]), {"measure": "force"}, "'nominal'"),
    ]:
        with pytest.raises(hk.InputError, match=message):
            hk.Data.from_curve(*arguments, **{"measure": "true"} | options)
    with pytest.raises(hk.InputError, match="Set incompressible"):
        hk.train(curve("uniaxial", 2), hk.Isotropic())

"""Models and designs for materials with fibres."""

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import hyperkrig as hk
import reference
from hyperkrig.sampling import attainable, invariants, rebuild
from reference import FIBRE, I, error, random_C

TRANSVERSE = hk.TransverselyIsotropic(FIBRE)


@pytest.mark.parametrize(
    ("law", "target"),
    [
        ("bonet_burton", 1e-4),
        ("exponential_fibre", 1e-4),
        ("two_families", 1e-3),
        ("three_families", 1e-3),
    ],
)
def test_accuracy(trained, law, target):
    assert error(trained(law), getattr(reference, law)) <= target


@pytest.mark.slow
def test_a_fibre_that_acts_only_in_tension_is_found():
    def energy(C):
        I4 = C @ FIBRE @ FIBRE
        return reference.fibre_energy(C) + (I4.real > 1) * np.expm1(3 * (I4 - 1) ** 2)

    C, law = random_C(200, seed=4), reference.stress_of(energy)
    model = hk.train(hk.Data(C=C, S=law(C)), TRANSVERSE)
    assert error(model, law, random_C(2000, 0.12)) < 1e-4


@pytest.mark.slow
def test_two_families_that_act_only_in_tension_are_found_with_their_angle():
    axes = Rotation.from_rotvec([0.3, -0.8, 0.5]).as_matrix()
    law, C = hk.laws.HolzapfelGasserOgden(angle=53.7, axes=axes), random_C(150, seed=4)
    model = hk.train(hk.Data(C=C, S=law.stress(C)), law.symmetry)
    assert model.info["families"]["angle"] == pytest.approx(53.7, abs=0.01)
    assert error(model, law.stress, random_C(2000, 0.12)) < 2e-4


@pytest.mark.parametrize(
    ("law", "options"),
    [
        ("exponential_fibre", {}),
        ("exponential_fibre", {"method": "coefficients"}),
        ("two_families", {}),
        ("three_families", {}),
    ],
)
def test_one_model_serves_every_orientation(trained, law, options):
    model, C = trained(law, **options), random_C(37)
    R = Rotation.random(len(C), rng=0).as_matrix()
    fibres = 3 * R @ FIBRE if law == "exponential_fibre" else 3 * R.mT[:, :2]
    S, D = model.stress_and_tangent(C)
    turned = model.stress_and_tangent(R @ C @ R.mT, fibres=fibres)
    np.testing.assert_allclose(turned[0], R @ S @ R.mT, atol=1e-7)
    np.testing.assert_allclose(
        turned[1], np.einsum("nia,njb,nkc,nld,nabcd->nijkl", R, R, R, R, D), atol=1e-6
    )
    np.testing.assert_allclose(
        model.stress(R[5] @ C @ R[5].T, fibres=fibres[5])[5], turned[0][5], atol=1e-7
    )
    np.testing.assert_array_equal(model.in_domain(R @ C @ R.mT, fibres=fibres), model.in_domain(C))


def test_a_symmetry_claims_no_more_than_its_group(trained):
    C, swap = random_C(20), I[[1, 0, 2]]
    eighth = Rotation.from_rotvec([0, 0, np.pi / 4]).as_matrix()
    for law, R in [("exponential_fibre", swap), ("two_families", swap), ("three_families", eighth)]:
        assert not np.allclose(trained(law).energy(R @ C @ R.T), trained(law).energy(C), rtol=0.01)


def test_bad_fibres_are_named(trained):
    C = random_C(3)
    for law, fibres, message in [
        ("exponential_fibre", [I[0], 0 * I[0], I[1]], r"fibres\[1\] is zero"),
        ("exponential_fibre", [1, np.nan, 0], "NaN"),
        ("exponential_fibre", I[:2], "one for all points or one for each"),
        ("two_families", I[0], "two or three axes"),
        ("two_families", [[1, 0.5, 0], [1, -0.5, 0]], "bisectors"),
        ("ogden", I[0], "isotropic"),
    ]:
        with pytest.raises(hk.InputError, match=message):
            trained(law).stress(C, fibres=fibres)
    with pytest.raises(hk.InputError, match="fibre is zero"):
        hk.TransverselyIsotropic((0, 0, 0))


def test_the_papers_worked_example():
    values = invariants(np.diag([1.4, 1.1, 0.8]), (1, 2, 1))
    np.testing.assert_allclose(values, [3.3, 3.54, 1.232, 1.1, 1.24])
    np.testing.assert_allclose(np.linalg.eigvalsh(rebuild(values, (1, 2, 1))), [0.8, 1.1, 1.4])


def test_attainability_agrees_with_the_fibres_components_in_the_eigenbasis():
    squares, random = np.array([1.4, 1.1, 0.8]), np.random.default_rng(0)
    I4 = random.uniform(0.7, 1.5, 500)
    I5 = I4**2 + random.uniform(-0.02, 0.12, 500)
    shares = np.linalg.solve(np.vander(squares, increasing=True).T, [np.ones(500), I4, I5])
    expected = (shares >= 0).all(axis=0)
    assert 50 < expected.sum() < 450
    np.testing.assert_array_equal(
        attainable(np.column_stack([np.tile([3.3, 3.54, 1.232], (500, 1)), I4, I5])), expected
    )


def test_rotations_spread_the_fibre_invariants_and_keep_the_rest():
    turned, diagonal = (
        hk.sample(s, 60, 0.175, design="annealed") for s in (TRANSVERSE, hk.Isotropic())
    )
    np.testing.assert_allclose(invariants(turned), invariants(diagonal), rtol=1e-12)
    planes = (invariants(C, FIBRE)[:, 3:] for C in (turned, diagonal))
    spread, clustered = (KDTree(x).query(x, k=2)[0][:, 1].min() for x in planes)
    assert spread > 5 * clustered


@pytest.mark.parametrize(
    ("symmetry", "design"),
    [
        (hk.Isotropic(), None),
        (TRANSVERSE, None),
        (TRANSVERSE, "annealed"),
        (hk.Cubic(), None),
        (TRANSVERSE, "lhs"),
    ],
)
def test_a_design_grows_without_moving(symmetry, design):
    first = hk.sample(symmetry, 12, 0.1, design=design)
    grown = hk.sample(symmetry, 25, 0.1, design=design, extend=first)
    np.testing.assert_array_equal(grown[:12], first)
    assert len(np.unique(invariants(grown).round(6), axis=0)) == 25


def test_large_designs_have_no_repeats():
    assert len(np.unique(hk.sample(hk.Orthotropic(), 2600, 0.1), axis=0)) == 2600


@pytest.mark.parametrize("design", ["lhs", "tplhd"])
def test_hypercubes_are_latin_and_lose_their_duplicates(design):
    bounds = np.stack([I, I], axis=-1)
    bounds[1, 1] = 0.5, 1.5
    stretches = np.sort(np.sqrt(hk.sample(TRANSVERSE, 51, bounds=bounds, design=design)[1:, 1, 1]))
    np.testing.assert_allclose(stretches, np.linspace(0.51, 1.49, 50), atol=0.0101)
    x = invariants(hk.sample(hk.Isotropic(), 800, 0.175, design=design, duplicates=0.01))
    assert len(x) < 800
    assert KDTree(x).query(x, k=2, p=np.inf)[0][:, 1].min() >= 0.01


@pytest.mark.parametrize(
    ("law", "entry", "reach"), [("mooney_rivlin", 0, 0.8), ("bonet_burton", 1, 1.0)]
)
def test_on_the_far_paths_the_energy_is_no_worse_than_the_coefficients(trained, law, entry, reach):
    F = np.tile(I, (41, 1, 1))
    F[:, 0, entry] += np.linspace(-reach, reach, 41)
    energy, coefficients = (
        error(m, getattr(reference, law), F.mT @ F)
        for m in (trained(law), trained(law, method="coefficients"))
    )
    assert energy <= coefficients


@pytest.mark.parametrize(
    "law", ["ogden", "gent", "bonet_burton", "exponential_fibre", "two_families", "three_families"]
)
def test_far_outside_all_stays_finite_and_crushing_costs_energy(trained, law):
    model, R = trained(law), Rotation.random(500, rng=1).as_matrix()
    C = (R * 10 ** np.random.default_rng(1).uniform(-4, 4, (500, 1, 3))) @ R.mT
    assert all(
        np.isfinite(x).all() for x in (*model.stress_and_tangent(C), model.stress_std(C[:20]))
    )
    J = np.geomspace(0.5, 1e-6, 40)[:, None, None]
    for shares in ([1, 0, 0], [0, 1, 0], [0.5, 0, 0.5], [1 / 3] * 3):
        assert (np.diff(model.energy(I * J ** (2 * np.array(shares)))) > 0).all()

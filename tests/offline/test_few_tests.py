"""Learning from one curve, or a few. All the data here are synthetic."""

from dataclasses import replace

import numpy as np
import pytest

import hyperkrig as hk
import reference
import rubbers
from hyperkrig.models.posterior import FactorBlock, Posterior, stacked
from rubbers import curve, nominal, predicted

MODES = ("uniaxial", "equibiaxial", "pure_shear")
NETWORKS = [name for name in rubbers.LAWS if "α" not in name]


def fitted(data, symmetry=None, **options):
    return hk.train(data, symmetry or hk.Isotropic(), incompressible=True, **options)


def lab(law, mode, x, axes=None):
    stress = law.curve(mode, x, measure="true", axes=axes)
    return hk.Data.from_curve(mode, x, stress, measure="true", axes=axes)


def biaxial(law, ratios=((1, 1), (1, 0.5), (0.5, 1))):
    strain = np.linspace(0.01, 0.15, 12)[:, None]
    return sum(lab(law, "biaxial", 1 + strain * ratio) for ratio in ratios)


@pytest.fixture(scope="module")
def one():
    return fitted(curve("Tube", "uniaxial"))


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
def test_any_one_mode_gives_a_sound_material_and_an_honest_band(mode):
    scores = []
    for name in NETWORKS:
        model = fitted(curve(name, mode))
        assert model.info["stable"] == "everywhere", name
        assert model.info["error"] < 0.03, name
        scores.append(predicted(model, name, [other for other in MODES if other != mode]))
    errors, coverage = np.transpose(scores)
    # A network that is mostly entanglements looks like a filled one in any single mode.
    assert (errors < np.where(np.array(NETWORKS) == "Entangled tube", 0.4, 0.3)).all()
    assert np.exp(np.log(errors).mean()) < 0.15
    assert coverage.mean() > 0.85


@pytest.mark.parametrize("name", rubbers.LAWS)
def test_two_modes_fix_the_third(name):
    model = fitted(curve(name, "uniaxial") + curve(name, "equibiaxial"))
    error, coverage = predicted(model, name, ["pure_shear"])
    assert error < 0.025
    assert coverage >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize(("name", "noise"), [("Gent–Gent", 0.02), ("Arruda–Boyce", 0.04)])
def test_three_modes_that_agree_get_a_band_near_their_scatter(name, noise):
    x = rubbers.stretches("pure_shear", rubbers.LAWS[name][1])[[7]]
    models = [fitted(sum(curve(name, mode, noise, seed) for mode in MODES)) for seed in range(20)]
    stress, std = np.transpose(
        [[f("pure_shear", x, measure="nominal")[0] for f in (m.curve, m.curve_std)] for m in models]
    )
    errors = stress - nominal(rubbers.LAWS[name][0], "pure_shear", x)
    assert np.mean(np.abs(errors) < 1.96 * std) >= 0.85
    assert 0.7 < std.mean() / errors.std(ddof=1) < 1.7


def test_three_modes_that_disagree_keep_the_band_of_another_specimen():
    def band(*factors):
        curves = (curve("Tube", m, 0.02, factor=f) for m, f in zip(MODES, factors, strict=True))
        model = fitted(sum(curves))
        std, stress = (f("uniaxial", [3.0], measure="true") for f in (model.curve_std, model.curve))
        return std[0] / stress[0]

    assert band(1, 1, 1) < 0.01 and band(1, 1, 1.06) > 0.02


def test_an_entanglement_that_tension_hides_is_within_the_band():
    def energy(x, y, l):
        return -13 * np.log(1 - x / 90) + 0.011 * y

    x = np.linspace(1.25, 7, 24)
    model = fitted(
        hk.Data.from_curve(
            "uniaxial", x, nominal(energy, "uniaxial", x).round(3), measure="nominal"
        )
    )
    mean, spread = (f("equibiaxial", 3, measure="nominal") for f in (model.curve, model.curve_std))
    assert abs(mean - nominal(energy, "equibiaxial", 3)) < 1.96 * spread < 0.4 * mean


def test_the_band_is_narrow_where_a_test_was_and_a_second_test_narrows_it(one):
    def band(model, mode):
        return model.curve_std(mode, 3, measure="true") / model.curve(mode, 3, measure="true")

    two = fitted(one.data + curve("Tube", "equibiaxial"))
    assert band(one, "uniaxial") < 0.025 < 0.08 < band(one, "equibiaxial")
    assert band(two, "equibiaxial") < 0.025


def test_curve_std_has_the_arguments_and_shape_of_curve(one):
    x = np.array([1.0, 1.5, 2.5])
    spread = one.curve_std("pure_shear", x, measure="nominal")
    assert spread[0] == pytest.approx(0, abs=1e-12)
    np.testing.assert_allclose(
        one.curve_std("pure_shear", strain=x - 1, measure="true", axes="zx"), x * spread, atol=1e-12
    )
    both = one.curve_std("biaxial", np.c_[x, np.ones(3)], measure="nominal")
    np.testing.assert_allclose(both[:, 0], spread, atol=1e-12)
    assert both.shape == (3, 2)
    assert one.curve_std("simple_shear", 0.5, measure="true").shape == ()


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["nominal", "true"])
def test_draws_scatter_as_the_band_says_even_where_the_lateral_stretches_are_free(design, measure):
    C = design(hk.Isotropic(), 275)
    foam = hk.train(hk.Data(C=C, S=reference.noisy(reference.gent(C), 0.03, 0)), hk.Isotropic())
    rubber, random = fitted(curve("Tube", "uniaxial")), np.random.default_rng(0)
    for model, mode, x in ((foam, "uniaxial", 1.15), (rubber, "equibiaxial", 2.5)):
        draws = [
            replace(model, posterior=replace(model.posterior, mean=model.posterior.draw(random)))
            for _ in range(150)
        ]
        stress = np.array([draw.curve(mode, x, measure=measure) for draw in draws])
        assert stress.std() == pytest.approx(model.curve_std(mode, x, measure=measure), rel=0.25)
        assert abs(stress.mean() - model.curve(mode, x, measure=measure)) < 0.3 * stress.std()


def test_far_beyond_its_curve_a_model_stays_gentle():
    model = fitted(curve("Mooney–Rivlin", "uniaxial")[:12])
    for mode in MODES:
        stress = model.curve(mode, np.geomspace(1.01, 30, 60), measure="true")
        assert (np.diff(stress) > 0).all()
        true = nominal(rubbers.LAWS["Mooney–Rivlin"][0], mode, 3.5)
        assert 0.4 < model.curve(mode, 3.5, measure="nominal") / true < 2


def test_neither_unit_nor_order_nor_measure_nor_density_of_rows_matters():
    x, energy = np.linspace(1.1, 5, 40), rubbers.LAWS["Ogden"][0]
    dense = np.linspace(1.1, 5, 4000)

    def answer(x, factor=1.0, measure="nominal"):
        stress = nominal(energy, "uniaxial", x) * factor * (x if measure == "true" else 1)
        model = fitted(hk.Data.from_curve("uniaxial", x, stress, measure=measure))
        return model.curve("equibiaxial", [1.5, 3], measure="nominal") / factor

    plain = answer(x)
    np.testing.assert_allclose(answer(x, 1e6), plain, rtol=1e-5)
    np.testing.assert_allclose(answer(np.random.default_rng(0).permutation(x)), plain, rtol=1e-5)
    np.testing.assert_allclose(answer(x, measure="true"), plain, rtol=0.04)
    np.testing.assert_allclose(answer(dense), plain, rtol=0.04)


def test_a_test_given_as_tensors_is_as_safe_as_a_curve():
    data = curve("Ogden", "uniaxial")
    model = fitted(hk.Data(F=data.F, P=np.nan_to_num(data.stress)))
    error, coverage = predicted(model, "Ogden", ["equibiaxial", "pure_shear"])
    assert error < 0.2
    assert coverage > 0.85


def test_curves_of_a_simple_law_give_it_exactly_and_still_get_a_band():
    law = hk.laws.NeoHooke(mu=0.7, kappa=1)
    x = np.linspace(1.1, 3, 12)
    model = fitted(hk.Data.from_curve("uniaxial", x, 0.7 * (x - x**-2), measure="nominal"))
    assert model.curve("simple_shear", 1.0, measure="true") == pytest.approx(law.mu, rel=1e-9)
    assert model.curve_std("equibiaxial", 2.0, measure="nominal") > 0.05


def test_specimens_scatter_and_are_not_blamed_on_the_symmetry(recwarn):
    factors = (1.0, 1.4, 0.75)
    data = sum(
        curve("Gent", "uniaxial", seed=i, factor=f)[: 20 - 3 * i] for i, f in enumerate(factors)
    )
    model, scatter = fitted(data), np.std(factors, ddof=1) / np.mean(factors)
    assert [str(w.message)[:29] for w in recwarn] == ["Specimens of one test scatter"]
    assert model.info["scatter"] == pytest.approx(scatter, rel=0.05)
    assert model.info["asymmetry"] == 0
    mean, spread = (f("uniaxial", 3, measure="nominal") for f in (model.curve, model.curve_std))
    assert mean == pytest.approx(
        np.mean(factors) * nominal(rubbers.LAWS["Gent"][0], "uniaxial", 3), rel=0.06
    )
    assert 1 < spread / mean / scatter < 1.4


def test_curves_that_differ_with_direction_do_contradict_isotropy():
    data = curve("Gent", "uniaxial") + curve("Gent", "uniaxial", factor=1.5, axes="y")
    with pytest.warns(UserWarning, match="contradict the symmetry isotropic"):
        fitted(data)


def test_a_soft_toe_is_stable_and_every_check_of_stability_agrees():
    """No modulus at rest to speak of, and each protocol on a specimen of its own."""
    strain, parts = np.linspace(0.01, 0.15, 12), []
    for ratio, factor in [
        ((1, 0.5), 0.8),
        ((0.5, 1), 1.1),
        ((1, 1), 1.15),
        ((1, 0), 1),
        ((0, 1), 0.9),
    ]:
        c = (1 + strain[:, None] * ratio) ** 2
        thickness = 1 / c.prod(axis=1, keepdims=True)
        stress = (c - thickness) * (c.sum(axis=1, keepdims=True) + thickness - 3) + [0.5, 3] * c * (
            c - 1
        ) ** 3
        parts.append(hk.Data.from_curve("biaxial", np.sqrt(c), factor * stress, measure="true"))
    with pytest.warns(UserWarning, match="as if their specimens scatter"):
        model = fitted(sum(parts), hk.Orthotropic())
    assert model.info["stable"] == "everywhere"
    assert hk.stability_limits(model) == {}


@pytest.mark.parametrize(("angle", "axes"), [(25, np.eye(3)), (58, np.eye(3)[[1, 0, 2]])])
def test_biaxial_curves_give_the_angle_of_two_families(angle, axes):
    law = hk.laws.HolzapfelGasserOgden(angle=angle, k1=10, k2=5, kappa=1e6, axes=axes)
    model = fitted(biaxial(law), law.symmetry)
    assert model.info["families"]["angle"] == pytest.approx(angle, abs=3)
    x = np.linspace(0.02, 0.2, 8)
    shear, true = (m.curve("simple_shear", x, measure="true") for m in (model, law))
    assert np.linalg.norm(shear - true) < 0.15 * np.linalg.norm(true)
    assert (np.abs(shear - true) < 1.96 * model.curve_std("simple_shear", x, measure="true")).all()


def test_one_curve_along_a_fibre_leaves_the_matrix_uncertain():
    law = hk.laws.HolzapfelGasserOgden(angle=0, k1=5, k2=2, kappa=1e6)
    model = fitted(lab(law, "uniaxial", np.linspace(1.02, 1.3, 15)), hk.TransverselyIsotropic())
    asked = {"mode": "uniaxial", "stretch": 1.2, "measure": "true", "axes": "y"}
    across, spread = model.curve(**asked), model.curve_std(**asked)
    assert model.info["stable"] == "everywhere"
    assert abs(across - law.curve(**asked)) < 1.96 * spread
    assert spread > 0.2 * across > 0


def test_scattered_states_keep_the_flexible_prior(trained):
    assert trained("ogden").info["prior"] == "flexible"
    C = reference.random_C(12)
    assert hk.train(hk.Data(C=C, S=reference.ogden(C)), hk.Isotropic()).info["prior"] == "flexible"
    steps = np.exp(np.linspace(-0.4, 0.4, 7))
    grid = np.array([np.diag([a, b, c]) for a in steps for b in steps for c in steps])
    assert hk.train(hk.Data(C=grid, S=reference.ogden(grid)), hk.Isotropic()).info["error"] < 1e-6


def test_a_model_from_curves_comes_back_whole(one, tmp_path):
    one.save(tmp_path / "one.npz")
    again, C = hk.load(tmp_path / "one.npz"), reference.random_C(20, 0.4)
    assert again.info == one.info
    assert (again.settings, again.noise) == (one.settings, one.noise)
    np.testing.assert_array_equal(again.posterior.columns, one.posterior.columns)
    np.testing.assert_array_equal(again.stress(C), one.stress(C))
    np.testing.assert_allclose(again.stress_std(C), one.stress_std(C), rtol=1e-9)


def test_the_posteriors_columns_and_noise_are_what_their_names_say(one):
    posterior = one.posterior

    def block(name):
        return posterior.factor[:, posterior.columns == name]

    roots = np.sqrt(posterior.probabilities)
    np.testing.assert_allclose(block(FactorBlock.MEMBERS) @ roots, 0, atol=1e-9)
    specimen, _ = block(FactorBlock.SPECIMEN).T
    share = np.linalg.norm(specimen) / np.linalg.norm(posterior.mean)
    np.testing.assert_allclose(specimen, share * posterior.mean)
    assert 0.01 < share < 0.02
    tails = replace(
        one,
        posterior=Posterior(
            posterior.mean, *stacked({FactorBlock.TAILS: block(FactorBlock.TAILS)})
        ),
    )
    near, far = tails.curve_std("uniaxial", [3, 9], measure="true")
    assert near < 1e-12 and far > 1
    assert np.sqrt(one.noise.variances["relative noise"]) == pytest.approx(0.01, rel=0.5)


def test_a_bulk_modulus_gives_a_sound_tangent_within_rounding_of_rest():
    model = fitted(curve("Gent", "uniaxial"), bulk_modulus=500)
    D = model.voigt(np.array([np.diag([1 + k * 2e-16, 1, 1]) for k in (-3, -1, 1, 1e4)]))[2]
    np.testing.assert_allclose(D[:, 0, 0], 500 + 4 / 3 * D[0, 3, 3], rtol=1e-6)
    assert model.info["stable"] == "everywhere"


@pytest.mark.parametrize("rows", [6, 8, 20])
def test_exact_pure_shear_cannot_tell_I1_from_I2(rows):
    x = np.linspace(1, 3, rows)
    model = fitted(hk.Data.from_curve("pure_shear", x, x - x**-3, measure="nominal"))
    mean, spread = (f("equibiaxial", 2, measure="nominal") for f in (model.curve, model.curve_std))
    assert abs(mean - (2 - 2**-5)) < min(1.96 * spread, 0.4 * mean)


def test_stresses_rounded_to_zero_near_rest_do_no_harm():
    x = np.r_[1, 1.001, 1.002, np.linspace(1.05, 2, 20)]
    data = hk.Data.from_curve(
        "uniaxial", x, (x - x**-2 - 0.004).round(2).clip(0), measure="nominal"
    )
    assert fitted(data).curve("uniaxial", 1.2, measure="nominal") == pytest.approx(0.5056, rel=0.02)


def test_data_that_no_material_gives_are_named():
    x = np.linspace(0.95, 0.6, 8)
    with pytest.raises(hk.InputError, match="opposes the strain"):
        fitted(hk.Data.from_curve("uniaxial", x, 1 / x**2 - x, measure="nominal"))
    with pytest.warns(UserWarning, match="misses its own data|tests disagree"):
        fitted(curve("Gent", "uniaxial") + curve("Gent", "equibiaxial", factor=1000))
    F = np.eye(3) + np.linspace(0.05, 0.6, 12)[:, None, None] * np.outer([1, 0, 0], [0, 1, 0])
    with pytest.warns(UserWarning, match="never change their volume"):
        model = hk.train(hk.Data(F=F, S=hk.laws.NeoHooke().stress(F.mT @ F)), hk.Isotropic())
    assert model.stress(0.8 * np.eye(3))[0, 0] < -0.01

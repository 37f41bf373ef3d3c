"""A model follows its own data, and says so when tests truly disagree. All the data here are synthetic."""

from dataclasses import replace

import numpy as np
import pytest

import hyperkrig as hk
import random_laws
import textbook
from hyperkrig.models.domain import Domain
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.material import States
from hyperkrig.report.findings import Findings
from hyperkrig.report.scores import Score
from hyperkrig.training.coverage import is_few_tests
from rubbers import curve
from textbook import Curve

MODES = random_laws.MODES


def fitted(data, symmetry=None):
    return hk.train(data, symmetry or hk.Isotropic(), incompressible=True)


def own_error(model, curves):
    return textbook.error(np.concatenate([own.predicted(model.curve) for own in curves]), curves)


def warned(model):
    return "\n".join(
        text for good, text in Findings.of(model, model.data[:1]).verdict() if not good
    )


@pytest.mark.parametrize(
    "number",
    [0, 1, 2, 7, 9, 10, *(pytest.param(n, marks=pytest.mark.slow) for n in (3, 15, 22, 29))],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_fit_is_no_worse_than_a_textbook_law(number):
    sample = random_laws.sample(number)
    best = textbook.best_fit(sample.kind, sample.measured)[0]
    assert own_error(sample.train(), sample.measured) <= max(1.2 * best, sample.noise)


@pytest.mark.parametrize("alpha", [-28, 19])
def test_tension_and_compression_are_followed_in_two_files_as_in_one(alpha, recwarn):
    both = Curve("uniaxial", np.linspace(0.9, 1.1, 50), None).of(textbook.ogden, [1, alpha])
    both = replace(both, stress=both.stress * np.random.default_rng(0).normal(1, 0.005, 50))
    halves = [
        replace(both, stretch=both.stretch[s], stress=both.stress[s])
        for s in (slice(25), slice(25, 50))
    ]
    models = [fitted(textbook.as_data(curves)) for curves in ([both], halves)]
    assert max(own_error(model, [both]) for model in models) < 0.008 and not recwarn
    shears = [model.curve("simple_shear", 0.18, measure="true") for model in models]
    true = Curve("simple_shear", np.array([0.18]), None).of(textbook.ogden, [1, alpha]).stress[0]
    assert shears == pytest.approx([true, true], rel=0.04)


def test_an_early_plateau_is_followed_and_covered():
    foam = Curve("uniaxial", np.linspace(1, 0.2, 81), None, foam=True).of(
        textbook.hyperfoam, [20, 20, 0.1, -2]
    )
    model = hk.train(textbook.as_data([foam]), hk.Isotropic())
    mean, std = foam.predicted(model.curve), foam.predicted(model.curve_std)
    np.testing.assert_allclose(mean[1:], foam.stress[1:], rtol=0.02)
    assert (np.abs(mean - foam.stress) <= 1.96 * std + 1e-12).all()
    assert "own data" not in warned(model) and "misses" not in warned(model)


@pytest.mark.slow
def test_more_biaxial_tests_narrow_the_band_though_each_has_an_offset_near_rest():
    law = hk.laws.HolzapfelGasserOgden(angle=45, k1=1, k2=1, kappa=1e6)
    strain, tests = np.linspace(0.005, 0.2, 30), []
    for ratio, offset in [((1, 1), 0.001), ((1, 0.1), -0.001), ((0.1, 1), 0.0005), ((1, 0.3), 0)]:
        x = 1 + strain[:, None] * ratio
        stress = law.curve("biaxial", x, measure="nominal")
        tests.append(
            hk.Data.from_curve("biaxial", x + offset, stress, measure="nominal", name=str(ratio))
        )
    one, three = (
        Score.of(fitted(sum(tests[:n]), hk.Orthotropic()), tests[3], "", "") for n in (1, 3)
    )
    assert three.error < one.error / 2
    assert np.linalg.norm(three.deviation) < np.linalg.norm(one.deviation)


def three_modes(factor, **options):
    """The shear test is stiffer by `factor`, and gets the options."""
    others = {key: value + "0" for key, value in options.items() if key == "specimen"}
    sound = sum(curve("Tube", mode, name=f"{mode}.csv", **others) for mode in MODES[:2])
    return sound + curve("Tube", "pure_shear", factor=factor, name="shear.csv", **options)


def test_tests_that_disagree_are_named_and_their_units_are_not_blamed():
    with pytest.warns(UserWarning, match=r"tests disagree.* shear.csv is \d+ % stiffer") as caught:
        model = fitted(three_modes(1.4))
    offsets = model.info["disagreement"]
    assert 1.15 < (1 + offsets["shear.csv"]) / (1 + offsets["uniaxial.csv"]) < 1.45
    assert not any("unit" in str(warning.message) for warning in caught)
    assert "shear.csv is" in warned(model)


@pytest.mark.filterwarnings("ignore:The tests disagree")
def test_a_test_of_small_weight_yields_to_the_others():
    sound = three_modes(1.0)
    errors = [Score.of(fitted(three_modes(1.4, weight=w)), sound, "", "").error for w in (1, 0.01)]
    assert errors[1] < 0.02 < errors[0] / 2


@pytest.mark.filterwarnings("ignore:The tests disagree")
def test_labelled_specimens_may_differ_by_a_factor_and_one_specimen_may_not():
    apart = fitted(three_modes(1.4, specimen="B"))
    offsets = apart.info["disagreement"]
    assert (1 + offsets["shear.csv"]) / (1 + offsets["uniaxial.csv"]) == pytest.approx(
        1.4, rel=0.02
    )
    assert offsets["equibiaxial.csv"] == pytest.approx(offsets["uniaxial.csv"], abs=0.01)
    together = three_modes(1.4, specimen="B")
    together.specimen[:] = "B"
    shared = fitted(together)  # Now the material must explain what it can.
    assert shared.info["error"] < apart.info["error"]
    assert shared.noise.variances["specimen"] < 0.01**2 < 0.1**2 < apart.noise.variances["specimen"]


def test_weights_also_hold_for_repeats_and_for_scattered_states(design):
    model = fitted(curve("Gent", "uniaxial") + curve("Gent", "uniaxial", factor=1.5, weight=0.01))
    assert Score.of(model, curve("Gent", "uniaxial", noise=0), "", "").error < 0.015
    C, law = design(hk.Isotropic(), 275), hk.laws.NeoHooke()
    data = hk.Data(C=C[::4], S=law.stress(C[::4])) + hk.Data(
        C=C[1::4], S=1.1 * law.stress(C[1::4]), weight=0.01
    )
    np.testing.assert_allclose(
        hk.train(data, hk.Isotropic()).voigt(np.eye(3))[2][3, 3], law.mu, rtol=0.01
    )


def test_stated_standard_deviations_set_the_noise_and_widen_the_band():
    x = np.linspace(1.1, 3, 20)
    stress = (x - x**-2) * (1 + 0.02 * x)
    model = fitted(
        hk.Data.from_curve("uniaxial", x, stress, measure="nominal", stress_std=0.05 * stress)
    )
    assert model.info["noise"] == pytest.approx(0.05 * np.sqrt(np.mean(stress**2)), rel=0.05)
    assert 0.05 < model.curve_std("uniaxial", 2, measure="nominal") / stress[9] < 0.065


def test_curves_at_several_rates_are_not_called_scatter(recwarn):
    time = np.linspace(0.05, 1, 20)
    model = fitted(
        sum(
            curve("Gent", "uniaxial", factor=1.2**k, time=time / 100**k, name=str(k))
            for k in range(3)
        )
    )
    said = " ".join(str(warning.message) for warning in recwarn) + warned(model)
    assert "rate" in said and "Specimens of one test scatter" not in said


def test_check_finds_a_misfit_at_small_strain_and_a_band_that_misses():
    x = np.linspace(1.01, 3, 100)
    model = fitted(
        hk.Data.from_curve("uniaxial", x, (x - x**-2) * (1 + 0.02 * x), measure="nominal")
    )
    assert "misses" not in warned(model) and "covers only" not in warned(model)

    def beside(factor):
        other = model.data[:]
        other.stress = other.stress * np.reshape(factor, (-1, 1, 1))
        return warned(replace(model, data=other))

    assert "at strains from 0 % to 20 %" in beside(1 + np.exp(-(x - 1) / 0.15))
    assert "The band covers only" in beside(1.08)


def test_cells_with_one_protocol_get_one_prior():
    paths = [np.diag(d) for d in ((1, 1, 1), (1, -0.4, -0.4), (1, 1, -0.9), (1, 0, -0.6))]
    steps = np.linspace(-0.3, 0.3, 30)[:, None, None]

    for lateral in (0.02, 0.5, 1.5):
        scaled = [np.where(path < 0, lateral * path, path) for path in paths] + [np.eye(3, k=1)]
        F = np.concatenate([np.eye(3) + steps * path for path in scaled])
        data, inputs = hk.Data(F=F, P=F), Inputs(hk.Cubic())
        assert is_few_tests(
            data, inputs, Domain.around(inputs, States.of(hk.Cubic(), data.C), False)
        )


def test_the_band_opens_beyond_a_fibres_tested_stretch():
    law, x = (
        hk.laws.HolzapfelGasserOgden(angle=0, k1=5, k2=15, kappa=1e6),
        np.linspace(1.005, 1.1, 20),
    )
    stress = law.curve("uniaxial", x, measure="nominal") * np.random.default_rng(0).normal(
        1, 0.01, 20
    )
    model = fitted(
        hk.Data.from_curve("uniaxial", x, stress, measure="nominal"), hk.TransverselyIsotropic()
    )
    mean, std, true = (
        f("uniaxial", 1.14, measure="nominal") for f in (model.curve, model.curve_std, law.curve)
    )
    assert true - mean > 0.2 * true  # The exponential has run away from the model,
    assert true - mean < 2.6 * std < 0.5 * true  # but not from its 99 % band.


def test_an_outlier_among_repeats_is_named():
    factors = {"a.csv": 1, "b.csv": 1.02, "c.csv": 0.7}
    with pytest.warns(UserWarning, match=r"Beside that mean, c.csv is 2\d % softer"):
        fitted(sum(curve("Gent", "uniaxial", factor=f, name=name) for name, f in factors.items()))

"""The artefacts of real curves, and traction-free lateral stretches. All the data are synthetic."""

import warnings

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import hyperkrig as hk
import reference
import rubbers
from hyperkrig.experiments.cleaning.pipeline import Cleaning
from hyperkrig.models.material import Curve
from hyperkrig.report import plots
from hyperkrig.report.findings import Findings


def rubber(x):
    return 0.4 * (x - x**-2.0) * (1 + 0.01 * (x * x + 2 / x - 3))


def tension(x, y, measure="nominal"):
    return hk.Data.from_curve("uniaxial", x, y * (x if measure == "true" else 1), measure=measure)


def noisy(y, level, seed=0):
    return y + level * np.abs(y).max() * np.random.default_rng(seed).normal(size=len(y))


def cleaned(data, branch="auto", keep=()):
    """Return the cleaned data, and the notes on what was done as one string."""
    cleaning = Cleaning.of(branch, keep)
    return cleaning(data), " ".join(cleaning.notes)


def is_the_rubber(data, tolerance):
    x = data.F[:, 0, 0]
    y = data.stress[:, 0, 0] / np.where(data.measure == "cauchy", x, 1)
    return np.linalg.norm(y - rubber(x)) <= tolerance * np.linalg.norm(y)


def cycles(tops, rows=30):
    """Return cycles to these stretches. Reloading is 10 % softer than loading, and unloading 30 %."""
    x, y, reached = [], [], 1
    for top in tops:
        up = np.linspace(1, top, rows)
        x += [up, up[-2:0:-1]]
        y += [rubber(up) * np.where(up <= reached, 0.9, 1), 0.7 * rubber(up[-2:0:-1])]
        reached = max(reached, top)
    return tension(np.concatenate(x), np.concatenate(y))


SIZES = [(15, 0), (300, 0), (3000, 0.002)]


@pytest.mark.parametrize(("rows", "noise"), SIZES)
@pytest.mark.parametrize("measure", ["nominal", "true"])
def test_a_preload_is_subtracted(rows, noise, measure):
    x = np.linspace(1, 2.5, rows)
    data, notes = cleaned(tension(x, noisy(rubber(x) + 0.07, noise), measure))
    assert "preload" in notes
    assert "slack" not in notes
    assert is_the_rubber(data, 1e-4 + 2.5 * noise)


@pytest.mark.parametrize(("rows", "noise"), [(40, 0), *SIZES[1:]])
@pytest.mark.parametrize("start", [1.12, 0.9])
def test_slack_is_taken_up(rows, noise, start):
    x = np.linspace(1, 2.5 if start > 1 else 0.5, rows)
    own = (np.maximum if start > 1 else np.minimum)(x / start, 1)
    data, notes = cleaned(tension(x, noisy(rubber(own), noise)))
    assert "slack" in notes
    assert is_the_rubber(data, 0.005 + 4 * noise)


@pytest.mark.parametrize(("rows", "noise"), SIZES)
@pytest.mark.parametrize("left", [0.0, 0.6])
def test_the_rows_after_failure_are_left_out(rows, noise, left):
    x = np.linspace(1, 4, rows)
    data, notes = cleaned(tension(x, noisy(rubber(x) * np.where(x > 3.7, left, 1), noise)))
    assert "failure" in notes
    assert 3.5 < data.F[:, 0, 0].max() <= 3.7
    assert is_the_rubber(data, 1e-12 + 3 * noise)


@pytest.mark.parametrize(
    ("tops", "branch", "factor", "words"),
    [
        ([2], "auto", 1, "hysteresis of 29 % of the work. Used the loading branch"),
        ([2, 2, 2], "auto", 0.9, "in 3 cycles, which soften it by 10 %. Used the last loading"),
        ([2, 2, 2], "first", 1, "the first loading"),
        ([1.5, 2, 3], "auto", 1, "the first loading"),
        ([2], "unloading", 0.7, "the last unloading"),
        ([2], "mean", 0.85, "the mean"),
    ],
)
def test_one_branch_of_cycles_is_used_and_named(tops, branch, factor, words):
    data, notes = cleaned(cycles(tops), branch)
    assert words in notes
    assert data.F[:, 0, 0].max() == max(tops)
    inner = data[(1.05 < data.F[:, 0, 0]) & (data.F[:, 0, 0] < max(tops))]
    np.testing.assert_allclose(inner.stress[:, 0, 0], factor * rubber(inner.F[:, 0, 0]))


@pytest.mark.parametrize("name", rubbers.LAWS)
def test_a_sound_curve_is_left_alone(name):
    energy, top = rubbers.LAWS[name]
    for rows, noise, seed in [
        (6, 0, 0),
        (25, 0.01, 1),
        (25, 0.03, 2),
        (2000, 0.005, 3),
        (2000, 0, 0),
    ]:
        x = np.linspace(1, top, rows)
        y = rubbers.nominal(energy, "uniaxial", x)
        y[1:] = (
            noisy(y, noise, seed)[1:]
            if rows > 100
            else y[1:] * noisy(np.ones(rows - 1), noise, seed)
        )
        order = np.random.default_rng(seed).permutation(rows)
        for data in (tension(x, y), tension(x, y)[::-1], tension(x, y)[order]):
            assert cleaned(data)[1] == ""


@pytest.mark.parametrize("power", [2, 3, 5])
@pytest.mark.parametrize("noise", [0, 0.002])
def test_the_toe_of_a_tissue_is_no_slack(power, noise):
    x = np.linspace(1, 1.3, 400)
    assert cleaned(tension(x, noisy((x - 1) ** power, noise)))[1] == ""


def test_training_says_what_it_did_and_the_report_draws_what_it_left_out(tmp_path):
    data = cycles([2])
    data.stress += 0.05
    with pytest.warns(UserWarning) as caught:
        model = hk.train(data, hk.Isotropic(), incompressible=True)
    assert [str(w.message).split()[1:3] for w in caught] == [
        ["hysteresis", "of"],
        ["a", "preload:"],
    ]
    assert model.curve("simple_shear", 0.01, measure="true") == pytest.approx(0.004, rel=0.02)
    model.save(tmp_path / "m.npz")
    figure = plots.against_data(Findings.of(hk.load(tmp_path / "m.npz"), None))
    [drawn] = [line for line in figure.axes[0].lines if line.get_label() == "left out"]
    np.testing.assert_allclose(drawn.get_ydata(), data.stress[30:, 0, 0])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        kept = hk.train(data, hk.Isotropic(), incompressible=True, branch="all", keep="preload")
    assert len(kept.data) == len(data)
    assert not [w for w in caught if "symmetry" in str(w.message)]


def fibred(C):
    I1, _, J = reference.invariants(C)
    return (I1 / J ** (2 / 3) - 3) / 2 + 2.5 * (C[..., 0, 0] / J ** (2 / 3) - 1) ** 2


def test_a_fibred_specimen_takes_its_traction_free_lateral_stretches():
    C = hk.sample(hk.TransverselyIsotropic(), 150, stretch=(0.65, 1.45), volume=(1, 1))
    data = hk.Data(C=C, S=reference.stress_of(fibred)(C))
    model = hk.train(data, hk.TransverselyIsotropic(), incompressible=True)
    assert model.curve("uniaxial", 1.3, measure="nominal", axes="y") == pytest.approx(
        0.8277, abs=2e-4
    )


def across(x):
    """Return the fibre's stretch and the stress of `fibred` pulled along y, by minimising the energy."""

    def energy(fibre, x):
        return fibred(np.diag([fibre, x, 1 / (fibre * x)]) ** 2)

    laterals = [minimize_scalar(energy, (0.9, 1), args=(own,), tol=1e-12).x for own in x]
    return np.array(laterals), np.array(
        [energy(f, own + 1e-30j).imag / 1e-30 for f, own in zip(laterals, x, strict=True)]
    )


@pytest.mark.parametrize("measured", [False, True])
def test_curves_along_and_across_a_fibre_are_fitted_at_the_states_that_the_specimen_had(measured):
    x = np.linspace(1.025, 1.3, 12)
    lateral, stress = across(x)
    along = x - x**-2 + 10 * x * (x * x - 1)
    both = np.c_[along + x**-2 - x**-5, x - x**-5]
    data = hk.Data.from_curve(
        "uniaxial", x, stress, measure="nominal", axes="y", lateral=lateral if measured else None
    )
    data += tension(x, along) + hk.Data.from_curve("equibiaxial", x, both, measure="nominal")
    model = hk.train(data, hk.TransverselyIsotropic(), incompressible=True)
    for axes, true in (("y", stress), ("x", along)):
        assert np.linalg.norm(
            model.curve("uniaxial", x, measure="nominal", axes=axes) - true
        ) < 0.005 * np.linalg.norm(true)
    assert model.data.F[11, 0, 0] == pytest.approx(lateral[-1], abs=0.02)


def test_a_specimen_with_fibres_at_an_angle_also_shears_laterally():
    law = hk.laws.Guccione(fibre=(1, 1, 0.5), kappa=30)
    S = law.stress(Curve.of(law, False, "uniaxial", 1.2, "nominal").C)[0]
    assert 1.2 * S[0, 0] == pytest.approx(law.curve("uniaxial", 1.2, measure="nominal"))
    np.testing.assert_allclose(S.ravel()[1:], 0, atol=1e-9)


def foam(x):
    """Return the nominal stress of Hill's foam with no lateral strain."""
    return 0.02 * (x**7 - 1 / x) + 0.01 * (x - 1 / x)


@pytest.mark.parametrize("as_tensors", [False, True])
def test_a_foam_from_compression_alone_has_positive_moduli_and_resists_tension(as_tensors):
    x = np.linspace(0.99, 0.4, 40)
    data = hk.Data.from_curve(
        "uniaxial", x, foam(x) * np.tanh(40 * (1 - x)), measure="nominal", lateral=np.ones(40)
    )
    assert np.linalg.det(data.F[-1]) == pytest.approx(0.4)
    model = hk.train(
        hk.Data(F=data.F, P=np.nan_to_num(data.stress)) if as_tensors else data, hk.Isotropic()
    )
    assert np.linalg.eigvalsh(model.voigt(np.eye(3))[2]).min() > 0
    assert 0.3 < model.curve("uniaxial", 1.1, measure="nominal") / foam(1.1) < 3
    missed = model.curve("uniaxial", x, measure="nominal") - data.stress[:, 0, 0]
    assert np.linalg.norm(missed) < 0.03 * np.linalg.norm(foam(x))


def test_a_foam_from_tension_and_compression_predicts_shear_under_a_prestretch():
    x = np.linspace(0.4, 1.25, 60)
    model = hk.train(
        hk.Data.from_curve("uniaxial", x, foam(x), measure="nominal", lateral=1), hk.Isotropic()
    )
    F = np.array([[0.8, 0, 0], [0.15, 1, 0], [0, 0, 1]])
    U, stretches, Vt = np.linalg.svd(F)
    shear = model.curve("simple_shear", 0.15, measure="nominal", prestretch=0.8)
    assert shear == pytest.approx((U * foam(stretches) @ Vt)[1, 0], rel=0.03)


@pytest.mark.parametrize("given", ["confined", "volumetric", "as lateral"])
def test_a_curve_without_lateral_stretches_joins_one_that_gives_the_volume(given):
    law, x, pressed = (
        hk.laws.NeoHooke(mu=1, kappa=8),
        np.linspace(1.05, 2, 15),
        np.linspace(0.99, 0.85, 10),
    )
    mode = "confined" if given == "confined" else "volumetric"
    stress = law.curve(mode, pressed, measure="nominal")
    if given == "as lateral":
        data = hk.Data.from_curve("uniaxial", pressed, stress, measure="nominal", lateral=pressed)
    else:
        data = hk.Data.from_curve(mode, pressed, stress, measure="nominal")
    model = hk.train(data + tension(x, law.curve("uniaxial", x, measure="nominal")), hk.Isotropic())
    for test, amounts in ((mode, pressed), ("uniaxial", x)):
        mean, true = (m.curve(test, amounts, measure="nominal") for m in (model, law))
        assert np.linalg.norm(mean - true) < 0.01 * np.linalg.norm(true)
    assert model.voigt(np.eye(3))[2][:3, :3].mean() == pytest.approx(8, rel=0.15)


def test_no_lateral_strain_means_confined_if_another_test_has_some():
    law, x = hk.laws.NeoHooke(mu=1, kappa=4), np.linspace(0.98, 0.7, 12)
    lateral = np.sqrt(Curve.of(law, False, "uniaxial", x, "nominal").C[:, 1, 1])
    data = sum(
        hk.Data.from_curve(
            "uniaxial",
            x,
            law.curve(mode, x, measure="nominal"),
            measure="nominal",
            lateral=own,
            name=mode,
        )
        for mode, own in (("uniaxial", lateral), ("confined", 1))
    )
    with pytest.warns(UserWarning, match="Took it as confined"):
        assert hk.train(data, hk.Isotropic()).info["error"] < 0.01
    with pytest.raises(hk.InputError, match="uniaxial changes its volume"):
        hk.train(data, hk.Isotropic(), incompressible=True)


DENSE = np.linspace(1, 2, 1000)


@pytest.mark.parametrize("seed", range(20))
def test_the_jitter_of_a_strain_gauge_changes_nothing_that_is_found(seed):
    def notes(x, y):
        return cleaned(tension(noisy(x, 0.001, seed), noisy(y, 0.003, seed + 99)))[1]

    assert notes(DENSE, rubber(DENSE)) == ""
    assert "slack" in notes(DENSE, rubber(np.maximum(DENSE / 1.05, 1)))
    x = np.tile(DENSE[::5], 3)
    three = notes(x, rubber(x) * (x < 1.95))
    assert three.count("as at failure") == 3
    assert "hysteresis" not in three


def test_slack_that_is_taken_up_gradually():
    own = 1 + 0.01 * np.logaddexp(0, (DENSE / 1.05 - 1) / 0.01)
    data, notes = cleaned(tension(DENSE, rubber(own)))
    assert "slack" in notes
    assert is_the_rubber(data, 0.01)


@pytest.mark.parametrize("noise", [0, 0.003])
def test_a_spike_is_no_failure(noise):
    y = noisy(rubber(DENSE), noise)
    y[[300, 700, 701]] = 3, 0, 0
    data, notes = cleaned(tension(DENSE, y))
    assert "failure" not in notes
    assert len(data) == len(y) - 3
    assert is_the_rubber(data, 1e-12 + 2 * noise)


@pytest.mark.parametrize(
    ("x", "y"),
    [
        ([1.7, 1.2, 0.8, 0.8], [0.05, 0, 0, 0]),
        ([1.3] * 40, [0.01] * 40),
        (np.linspace(2, 5, 3000), [-0.03] * 3000),
    ],
)
def test_nothing_after_a_break_is_taken_for_compression(x, y):
    data, notes = cleaned(tension(np.append(DENSE, x), np.append(rubber(DENSE), y)))
    assert "failure" in notes
    assert len(data) == len(DENSE)


@pytest.mark.parametrize("at", [500, 1000])
@pytest.mark.parametrize("noise", [0, 0.001])
def test_a_hold_is_left_out(at, noise):
    relaxed = rubber(DENSE[at - 1]) * (0.7 + 0.3 * np.exp(-np.linspace(0, 5, 400)))
    x, y = np.insert(DENSE, at, [DENSE[at - 1]] * 400), np.insert(rubber(DENSE), at, relaxed)
    data, notes = cleaned(tension(noisy(x, noise / 2, 1), noisy(y, noise)))
    assert "held" in notes
    assert "failure" not in notes
    assert is_the_rubber(data, 1e-12 + 4 * noise)


@pytest.mark.parametrize("back_to", [1.0, 1.12])
def test_a_later_loading_is_measured_from_its_permanent_set(back_to):
    first, x = DENSE[::5], np.linspace(back_to, 2, 200)
    y = rubber(x / 1.1)
    both = np.concatenate([first, *[x[::-1], x] * 2]), [rubber(first), *[0.9 * y[::-1], y] * 2]
    data, notes = cleaned(tension(both[0], np.concatenate(both[1])))
    assert "permanent set" in notes
    assert "preload" not in notes
    assert is_the_rubber(data, 0.005)

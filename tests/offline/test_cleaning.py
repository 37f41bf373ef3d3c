"""Cleaning removes only what no material explains. All data are synthetic."""

import re
import warnings
from collections import Counter

import numpy as np
import pytest
from scipy.special import ndtr

import hyperkrig as hk
import synthetic_curves
from hyperkrig.cli import main
from hyperkrig.experiments.cleaning.pipeline import Cleaning
from hyperkrig.report.findings import Findings


def curve(stretch, stress, mode="uniaxial", measure="nominal", **options):
    return hk.Data.from_curve(mode, stretch, stress, measure=measure, **options)


def cleaned(data, branch="auto", keep=(), level=None):
    cleaning = Cleaning.of(branch, keep, level)
    return cleaning(data), " ".join(cleaning.notes)


def is_unchanged(data):
    clean = cleaned(data)[0]
    same_stress = np.array_equal(clean.stress, data.stress, equal_nan=True)
    return same_stress and np.array_equal(clean.F, data.F)


def noisy(y, level, seed=0):
    return y + level * np.abs(y).max() * np.random.default_rng(seed).normal(size=np.shape(y))


def rubber(x):
    return x - x**-2.0


def recruited(e, toe):
    z = (e - toe) / (0.3 * toe)
    return z * ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


TOES = {
    "bilinear": lambda e, toe: 0.1 * e + 0.9 * np.maximum(e - toe, 0),
    "bilinear and very soft": lambda e, toe: 0.02 * e + np.maximum(e - toe, 0),
    "bilinear in true stress": lambda e, toe: (0.03 * e + np.maximum(e - toe, 0)) / (1 + e),
    "crimped fibres": lambda e, toe: (
        0.03 * e + (1 + e) * np.maximum((1 + e) ** 2 - (1 + toe) ** 2, 0)
    ),
    "recruitment": lambda e, toe: recruited(e, toe) - recruited(0, toe),
    "exponential": lambda e, toe: np.expm1(1.5 * e / toe),
    "exponential, then linear": lambda e, toe: (
        np.expm1(2.5 * np.minimum(e / toe, 1)) + 2.5 * np.exp(2.5) * np.maximum(e / toe - 1, 0)
    ),
}


@pytest.mark.parametrize("shape", TOES)
@pytest.mark.parametrize("noise", [0, 0.002, 0.02])
def test_a_toe_is_not_cut(shape, noise):
    for rows in (12, 150, 2000):
        for toe, end in ((0.02, 0.15), (0.06, 0.15), (0.08, 0.5), (0.25, 0.6)):
            e = np.linspace(0, end, rows)
            assert is_unchanged(curve(1 + e, noisy(TOES[shape](e, toe), noise, rows)))


def test_a_corner_that_may_be_slack_or_a_toe_is_left_with_a_warning():
    e = np.linspace(0, 0.15, 100)
    data = curve(1 + e, noisy(np.maximum(e - 0.03, 0), 0.01))
    assert is_unchanged(data)
    assert "may be the toe of a tissue" in cleaned(data)[1]
    assert cleaned(data, keep="slack")[1] == ""


def test_slack_before_a_toe_is_taken_up_and_the_toe_is_kept():
    x = np.linspace(1, 1.25, 500)
    own = np.maximum(x / 1.03, 1)
    stress = TOES["exponential, then linear"](own - 1, 0.08)
    data = curve(x, stress * x, measure="true", stress_std=0.1 * stress * x, time=x)
    clean, notes = cleaned(data)
    assert "slack" in notes
    np.testing.assert_allclose(clean.F[:, 0, 0], clean.time / 1.03, atol=2e-4)
    np.testing.assert_allclose(clean.stress_std[:, 0, 0], 0.1 * clean.stress[:, 0, 0])


def biaxial(first, second, offset=0.0):
    stretches = np.column_stack(np.broadcast_arrays(first, second))
    thickness = 1 / stretches.prod(axis=1, keepdims=True)
    return curve(stretches, stretches - thickness**2 / stretches + offset, "biaxial")


@pytest.mark.parametrize("held", [0.95, 1.02, 1.1, 2])
def test_the_stress_of_a_held_stretch_is_no_preload(held):
    for x in (np.linspace(1, 3, 101), np.linspace(held**-0.5, 2, 60), np.linspace(1, 0.7, 30)):
        assert cleaned(biaxial(x, held))[1] == cleaned(biaxial(held, x))[1] == ""
    first = np.r_[np.ones(20), np.linspace(1, 3, 100)]
    assert is_unchanged(biaxial(first, np.r_[np.linspace(1, held, 20), np.full(100, held)]))


def test_a_biaxial_test_from_rest_still_loses_its_preload():
    x = np.linspace(1, 2, 100)
    for second in (1, 0.5 + x / 2):
        clean = cleaned(biaxial(x, second, 0.1))[0]
        np.testing.assert_allclose(clean.stress, biaxial(x, second).stress, atol=1e-4)


def test_a_shear_stress_under_a_prestretch_is_named_and_kept():
    x = np.linspace(0, 0.5, 60)
    data = curve(x, x + 0.05, "simple_shear", prestretch=1.2)
    assert is_unchanged(data)
    assert "fibres" in cleaned(data)[1]
    assert "preload" in cleaned(curve(x, x + 0.05, "simple_shear"))[1]


@pytest.mark.parametrize("start", [0.002, 0.008, 0.1])
@pytest.mark.parametrize("rows", [12, 500])
def test_a_curve_that_starts_away_from_rest_has_no_preload(start, rows):
    e = np.linspace(start, 0.9, rows)
    assert is_unchanged(curve(1 + e, rubber(1 + e), "pure_shear"))
    assert is_unchanged(curve(1 - e, -np.tanh(e / 0.015) - e))


@pytest.mark.parametrize("rows", [25, 600])
def test_the_dip_of_a_foam_is_no_failure(rows):
    e = np.linspace(0, 0.3, rows)
    data = curve(1 - e, -np.interp(e, [0, 0.05, 0.07, 0.3], [0, 1, 0.7, 0.75]))
    assert is_unchanged(data)
    assert "cells buckle" in cleaned(data)[1]


def levels(tops=(1.25, 1.5, 2), cycles=3):
    """Return cycles at each stretch. The last loading of level k has 1 − k/10 times the rubber's stress."""
    x, y = [], []
    for k, top in enumerate(tops, 1):
        up = np.linspace(1, top, 20)
        for left in reversed(range(cycles)):
            x += [up, up[-2:0:-1]]
            y += [
                (1 - k / 10 + left / 50) * f * rubber(own)
                for f, own in zip((1, 0.8), x[-2:], strict=True)
            ]
    return np.concatenate(x), np.concatenate(y)


@pytest.mark.parametrize(
    ("level", "top", "factor"), [(None, 2, 0.7), (1, 1.25, 0.9), (2, 1.5, 0.8)]
)
def test_levels_of_cycles_are_named_and_one_is_chosen(level, top, factor):
    data, notes = cleaned(curve(*levels()), level=level)
    assert "3 levels: level 1 is 3 cycles to a stretch of 1.25; level 2" in notes
    assert f"the last loading of level {level or 3}" in notes
    assert data.F[:, 0, 0].max() == top
    np.testing.assert_allclose(data.stress[:, 0, 0], factor * rubber(data.F[:, 0, 0]), atol=1e-12)


@pytest.mark.parametrize("branch", ["first", "last", "unloading", "mean", "all"])
@pytest.mark.parametrize("cycles", [1, 3])
def test_every_branch_keeps_to_the_level(branch, cycles):
    data = cleaned(curve(*levels(cycles=cycles)), branch, level=2)[0]
    assert data.F[:, 0, 0].max() == 1.5


def test_a_level_that_does_not_exist():
    with pytest.raises(hk.InputError, match="level is 4, but the cycles have 3 levels"):
        cleaned(curve(*levels()), level=4)
    for level in (0, 0.25, "1"):
        with pytest.raises(hk.InputError, match="counted from 1"):
            Cleaning.of("auto", (), level)
    assert "has no effect" in cleaned(curve(*levels([2])), level=2)[1]


def test_the_flag_that_the_note_gives_works_and_check_follows_it(tmp_path):
    data, file, output = curve(*levels()), tmp_path / "cycles.csv", tmp_path / "m.npz"
    np.savetxt(file, np.c_[levels()], delimiter=",", header="stretch,nominal_stress", comments="")
    flag = re.search("`(--level.*?)`", cleaned(data)[1])[1].split()
    command = ["train", "--incompressible", "-o", output, "--curve", "uniaxial", file, *flag]
    assert main(list(map(str, command))) == 0
    model = hk.load(output)
    stress = model.curve("uniaxial", 1.25, measure="nominal")
    assert stress == pytest.approx(0.9 * rubber(1.25), rel=0.01)
    assert max(score.error for score in Findings.of(model, data).scores) < 0.02


def at_rates(rates, factors, timed=True):
    e, cleaning = np.linspace(0, 1, 40), Cleaning()
    cleaning(
        sum(
            curve(1 + e, factor * rubber(1 + e), name=f"{i}", time=e / rate if timed else None)
            for i, (rate, factor) in enumerate(zip(rates, factors, strict=True))
        )
    )
    return cleaning


def test_dependence_on_rate_is_named_with_its_size():
    cleaning = at_rates([0.1, 10, 0.001, 0.0011], [1.15, 1.4, 1.01, 0.99])
    assert cleaning.rate_dependent
    assert "15 % higher at 0.1 and 40 % higher at 10 per second" in cleaning.notes[0]


def test_scatter_is_not_blamed_on_the_rate():
    for cleaning in (
        at_rates([0.1, 0.1, 0.11], [1, 1.15, 1.4]),
        at_rates([0.001, 0.1, 10], [1.1, 0.8, 1.15]),
        at_rates([0.001, 0.1, 10], [1, 1, 1]),
        at_rates([0.001, 0.1, 10], [1, 1.15, 1.4], timed=False),
    ):
        assert not cleaning.rate_dependent
        assert not cleaning.notes


def relaxation(stops, end, hold=60, decay=0.85):
    """Return ramps with holds at these stretches, for a rubber beside a stiffer Maxwell element."""
    x = [np.ones(1)]
    for stop in [*stops, end]:
        x += [np.linspace(x[-1][-1], stop, 21)[1:], np.full(hold, stop)]
    x = np.concatenate(x[: -1 if end != stops[-1] else -2])
    viscous = [0.0]
    for step in np.diff(x):
        viscous.append(viscous[-1] * (0.98 if step else decay) + 6 * step)
    return x, rubber(x) + viscous


@pytest.mark.parametrize("stops", [(0.95, 0.9, 0.85, 0.8), (1.2, 1.4, 1.6)])
@pytest.mark.parametrize("noise", [0, 0.003])
def test_a_stepwise_test_gives_its_relaxed_ends(stops, noise):
    x, y = relaxation(stops, stops[-1])
    data, notes = cleaned(curve(1 + noisy(x - 1, noise / 5, 1), noisy(y, noise)))
    assert "relaxed ends" in notes
    assert "still changes" not in notes
    np.testing.assert_allclose(data.F[:, 0, 0], stops, atol=noise + 1e-12)
    np.testing.assert_allclose(
        data.stress[:, 0, 0], rubber(np.array(stops)), rtol=1e-3 + 10 * noise
    )
    assert len(cleaned(curve(x, y), "all", "holds")[0]) == len(x)


def test_a_stepwise_test_trains_the_relaxed_material():
    with pytest.warns(UserWarning, match="stepwise"):
        data = curve(*relaxation((0.95, 0.9, 0.85, 0.8), 0.8))
        model = hk.train(data, hk.Isotropic(), incompressible=True)
    assert model.curve("uniaxial", 0.8, measure="nominal") == pytest.approx(rubber(0.8), rel=0.02)


def test_holds_that_are_too_short_are_named():
    assert "still changes" in cleaned(curve(*relaxation((1.2, 1.4, 1.6), 1.6, decay=0.98)))[1]


def test_a_single_hold_leaves_the_ramp_without_its_dip():
    data, notes = cleaned(curve(*relaxation([1.5], 2.5)))
    assert "rate of the ramp" in notes
    assert data.F[-1, 0, 0] == 2.5
    assert (np.diff(data.stress[:, 0, 0]) > 0).all()


def test_specimens_listed_strain_by_strain_are_no_holds():
    x = np.repeat(np.linspace(1.1, 2, 10), 5)
    assert is_unchanged(curve(x, rubber(x) * np.tile([1.1, 1.05, 1, 0.95, 0.9], 10)))


@pytest.mark.parametrize("noise", [0, 0.002])
def test_compression_with_positive_signs_is_suspected(noise):
    e = np.linspace(0, 0.5, 100)
    foam = np.tanh(e / 0.04) + 30 * e**5
    for stress in (-rubber(1 - e), -rubber(1 - e) * (1 + 0.2 / (1 - e)), foam):
        data = curve(1 + e, noisy(stress, noise))
        assert "the mode `compression`" in cleaned(data)[1]
        assert is_unchanged(data)
        for mode in ("tension", "compression"):
            said = hk.Data.from_curve(
                mode, strain=e, stress=noisy(stress, noise), measure="nominal"
            )
            assert cleaned(said)[1] == ""
    true = curve(1 + e, noisy(-rubber(1 - e) * (1 - e), noise), measure="true")
    assert "compression" in cleaned(true)[1]
    for stress in (rubber(1 + e), np.expm1(3 * e), (1 + e) ** 8 - (1 + e) ** -5.5, e + 3 * e * e):
        assert cleaned(curve(1 + e, noisy(stress, noise)))[1] == ""


def test_odd_rows_raise_nothing_but_a_refusal():
    rng = np.random.default_rng(0)
    for _ in range(300):
        n = rng.integers(1, 40)
        steps = rng.choice([0, 0, 0.02, 0.02, -0.02], n) if rng.random() < 0.5 else np.full(n, 0.02)
        x = 1 + np.cumsum(steps)
        y = [0 * x, 1 + 0 * x, rng.normal(size=n), np.round(rubber(x), 1), rubber(x).clip(0.3)]
        with warnings.catch_warnings(action="error"):
            try:
                data = cleaned(curve(x, y[rng.integers(len(y))]))[0]
            except hk.InputError:
                continue
        assert len(data) and np.isfinite(data.stress[:, 0, 0]).all()


def test_seeded_sound_curves_are_left_and_planted_faults_are_found():
    """A small version of benchmarks/cleaning.py."""
    sound = Counter(synthetic_curves.outcome(2, i)[0] for i in range(400))
    assert sound["changed"] <= 0.005 * sound.total()
    faults = synthetic_curves.FAULTS
    found = Counter(synthetic_curves.outcome(2, i, f)[0] for f in faults for i in range(20))
    assert found["missed"] <= 0.1 * found.total()

"""Which test would narrow the band of some results."""

from dataclasses import replace

import numpy as np
import pytest

import hyperkrig as hk
import reference
import results
import rubbers
from jobs import ROOT
from reference import I, noisy


def trained_on(data):
    return hk.train(data, hk.Isotropic(), incompressible=True)


@pytest.fixture(scope="module")
def balloon():
    model = trained_on(rubbers.curve("Ogden", "uniaxial"))
    return model, *results.predicted(model, results.balloon(2.4))[1:]


@pytest.mark.parametrize(("name", "inner"), [("Ogden", 2.4), ("Tube", 3), ("Mooney–Rivlin", 1.6)])
def test_a_balloon_needs_a_biaxial_test_which_narrows_its_band_as_forecast(name, inner):
    data, result = rubbers.curve(name, "uniaxial"), results.balloon(inner)
    pressure, row, C = results.predicted(model := trained_on(data), result)
    assert abs(results.true_value(name, result) / pressure - 1) < 1.96 * np.linalg.norm(row)
    mode, axes, stretch, factor = hk.advise(model, row, C).tests[0]
    assert (mode, axes) == ("equibiaxial", None)
    assert stretch == pytest.approx(inner, abs=0.011)
    x = np.linspace(1, stretch, 21)[1:]
    stress = rubbers.nominal(rubbers.LAWS[name][0], mode, x)
    stress *= 1 + 0.01 * np.random.default_rng(1).normal(size=20)
    model = trained_on(data + hk.Data.from_curve(mode, x, stress, measure="nominal"))
    narrower = np.linalg.norm(results.predicted(model, result)[1]) / np.linalg.norm(row)
    assert factor / 2 < narrower < 2 * factor < 1


def test_the_advice_reads_plainly_and_has_a_picture(balloon, tmp_path):
    advice = hk.advise(*balloon)
    lines = [str(test) for test in advice.tests]
    assert lines[0].startswith("equibiaxial to a stretch of 2.4: 0.")
    assert sorted(line.partition(" to ")[0] for line in lines[1:]) == [
        "pure shear",
        "simple shear",
        "uniaxial compression",
        "uniaxial tension",
    ]
    advice.save(tmp_path / "advice.png")
    assert [file.read_bytes()[1:4] for file in tmp_path.iterdir()] == [b"PNG"]


def test_the_uncertainty_of_other_materials_stays(balloon):
    model, row, C = balloon
    alone, shared = (hk.advise(*balloon, others=x).tests[0] for x in (0, np.sum(row**2)))
    assert shared.factor == pytest.approx(np.sqrt((alone.factor**2 + 1) / 2))
    assert {test.factor for test in hk.advise(model, 0 * row, I).tests} == {1}
    assert {test.factor for test in hk.advise(model.draw(0), [[0]], C).tests} == {1}


def test_advice_follows_the_typed_noise_and_not_the_record(balloon):
    model, row, C = balloon
    blank = replace(model, info={})
    assert hk.advise(blank, row, C).tests == hk.advise(*balloon).tests
    noise = replace(model.noise, variances={**model.noise.variances, "offset": 0.1**2})
    sloppy = replace(model, posterior=replace(model.posterior, noise=noise))
    assert hk.advise(sloppy, row, C).tests[0].factor > 1.2 * hk.advise(*balloon).tests[0].factor


def test_a_squeezed_solid_needs_a_volumetric_test(design):
    C, visited = design(hk.Isotropic(), 275)[::7], 0.8**2 * I
    model = hk.train(hk.Data(C=C, S=noisy(reference.ogden(C), 0.02, 0)), hk.Isotropic())
    best = hk.advise(model, model.sensitivity(visited, [[1, 1, 1, 0, 0, 0]]), visited).tests[0]
    assert best[:3] == ("volumetric", None, 0.8)


@pytest.mark.parametrize(("name", "pulls"), [("cubic-1", 1), ("families-2", 3)])
def test_axes_are_told_apart_as_the_symmetry_does(name, pulls, tmp_path):
    model = hk.load(ROOT / f"tests/data/models/{name}.npz")
    C = model.data.C[::5]
    advice = hk.advise(model, model.sensitivity(C, np.ones((len(C), 1, 6))), C)
    assert sum(test.mode == "uniaxial" and test.stretch > 1 for test in advice.tests) == pulls
    assert advice.tests[0].factor < 0.99
    for mode, axes, stretch, factor in advice.tests:
        assert 0 < factor <= 1
        hk.Data.from_curve(mode, [stretch], [1], measure="nominal", axes=axes)
    advice.save(tmp_path / "advice.png")


def test_bad_questions_are_refused(balloon):
    model, row, C = balloon
    kriged = hk.load(ROOT / "tests/data/models/coefficients-1.npz")
    for arguments, message in [
        ((kriged, row, C), 'method="energy"'),
        ((hk.laws.NeoHooke(), row, C), 'method="energy"'),
        ((model, row[0], C), "sensitivity has the shape"),
        ((model, row[:, 1:], C), "sensitivity has the shape"),
        ((model, np.nan * row, C), "NaN"),
        ((model, row, C[:0]), "no state"),
        ((model, row, -C), "visited.* not positive definite"),
    ]:
        with pytest.raises(hk.InputError, match=message):
            hk.advise(*arguments)
    with pytest.raises(hk.InputError, match="others is -1"):
        hk.advise(*balloon, others=-1)

"""Materials drawn from the posterior."""

import numpy as np
import pytest

import hyperkrig as hk
import reference
import rubbers
from hyperkrig.models.stability.draws import DrawStabiliser
from jobs import ROOT
from reference import noisy, random_C, six


@pytest.fixture(scope="module")
def rubber():
    return hk.train(rubbers.curve("Ogden", "uniaxial"), hk.Isotropic(), incompressible=True)


def test_a_draw_is_a_certain_material_that_its_seed_fixes(rubber, tmp_path):
    C, drawn = random_C(5), rubber.draw(3)
    rubber.save(tmp_path / "model.npz")
    drawn.save(tmp_path / "drawn.npz")
    for same in (hk.load(tmp_path / "model.npz").draw(3), hk.load(tmp_path / "drawn.npz")):
        np.testing.assert_array_equal(same.stress(C), drawn.stress(C))
    np.testing.assert_array_equal(drawn.draw(0).stress(C), drawn.stress(C))
    assert not np.allclose(rubber.draw(4).stress(C), drawn.stress(C))
    assert (drawn.info["draw"], "draw" in rubber.info) == (3, False)
    np.testing.assert_array_equal(drawn.stress_std(C), np.zeros((5, 3, 3)))
    np.testing.assert_array_equal(drawn.curve_std("uniaxial", [2, 3], measure="true"), [0, 0])
    np.testing.assert_array_equal(drawn.sensitivity(C, np.ones((5, 2, 6))), np.zeros((2, 1)))


def test_draws_from_one_curve_are_stable_where_plain_ones_are_not(rubber, monkeypatch):
    logs = np.random.default_rng(0).uniform(-1.8, 1.8, (3000, 3))
    C = np.exp(2 * (logs - logs.mean(axis=1, keepdims=True)))[..., None] * np.eye(3)
    seeds = [*range(10), 44, 49, 58]  # Few plain draws are unstable, but the last three are.
    for drawn in map(rubber.draw, seeds):
        assert drawn.info["stable"] == "everywhere"
        assert hk.stability_limits(drawn) == {}
        assert (drawn.ellipticity(C) > 0).all()
    monkeypatch.setattr(DrawStabiliser, "stabilise", lambda self, w: (self.with_weights(w), "no"))
    assert any((plain.ellipticity(C) <= 0).any() for plain in map(rubber.draw, seeds))


@pytest.mark.slow
def test_draws_scatter_as_the_band_says(rubber, design):
    x, C = np.array([1.3, 2, 4, 5.5]), design(hk.Isotropic(), 275)
    curves = [rubber.draw(i).curve("uniaxial", x, measure="nominal") for i in range(30)]
    ratios = np.std(curves, axis=0) / rubber.curve_std("uniaxial", x, measure="nominal")
    assert ratios.mean() == pytest.approx(1, abs=0.2)
    model = hk.train(hk.Data(C=C, S=noisy(reference.ogden(C), 0.02, 0)), hk.Isotropic())
    C = random_C(100)
    stresses = [model.draw(i).stress(C) for i in range(15)]
    assert six(np.std(stresses, axis=0) / model.stress_std(C)).mean() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("name", ["curves-1", "fibre-1", "cubic-1"])
def test_a_draw_of_any_model_holds_as_far_as_that_does(name):
    model = hk.load(ROOT / f"tests/data/models/{name}.npz")
    drawn, own = model.draw(0), hk.stability_limits(model)
    limits = hk.stability_limits(drawn)
    assert (drawn.info["stable"] == "everywhere") == (not limits)
    for path in limits.keys() - {"a mixed mode"}:
        assert abs(np.log(limits[path])) > 0.99 * abs(np.log(own[path]))
    assert drawn.stress_std(random_C(2)).max() == 0


def test_what_cannot_be_drawn_is_refused(rubber):
    for seed in (-1, 0.5, "1", None, True):
        with pytest.raises(hk.InputError, match="seed is"):
            rubber.draw(seed)
    with pytest.raises(hk.InputError, match='method="energy"'):
        hk.load(ROOT / "tests/data/models/coefficients-1.npz").draw(0)


@pytest.mark.slow
def test_draws_of_a_foam_hold_until_its_model_buckles():
    C = np.exp(np.random.default_rng(0).uniform(-1.6, 1.6, (200, 3, 1))) * np.eye(3)
    inverse = np.linalg.inv(C)
    S = np.sqrt(np.linalg.det(C))[:, None, None] * inverse - inverse @ inverse
    model = hk.train(hk.Data(C=C, S=noisy(S, 0.01, 0)), hk.Isotropic())
    own = hk.stability_limits(model)
    assert own
    for drawn in map(model.draw, range(3)):
        limits = hk.stability_limits(drawn)
        assert limits
        for path, limit in limits.items():
            assert path == "a mixed mode" or abs(np.log(limit)) > 0.98 * abs(np.log(own[path]))

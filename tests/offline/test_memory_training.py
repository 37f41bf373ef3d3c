"""Learning memory from synthetic histories with 1 % noise."""

from functools import cache

import numpy as np
import pytest

import histories
import hyperkrig as hk

slow = pytest.mark.slow


def train(data, symmetry=None, **options):
    options = {"incompressible": True, "viscoelastic": True} | options
    return hk.train(data, symmetry or hk.Isotropic(), **options)


@cache
def learned(name):
    law, most = histories.LAWS[name]
    return train(histories.measured(law, histories.programme(most, 30), substeps=4), mullins=True)


def scored(model, name, slower=1.0):
    law, most = histories.LAWS[name]
    x, t = histories.unseen(most)
    return histories.score(
        model, histories.stress(law, "uniaxial", x, slower * t), "uniaxial", x, slower * t
    )


@pytest.mark.parametrize(
    ("name", "bound"),
    [
        ("Maxwell branches", 0.01),
        ("Ogden–Roxburgh", 0.01),
        pytest.param("Prony series, Yeoh", 0.03, marks=slow),
        pytest.param("Prony series, Fung", 0.03, marks=slow),
        pytest.param("Quasi-linear", 0.03, marks=slow),
        pytest.param("Bergström–Boyce with softening", 0.08, marks=slow),
    ],
)
def test_an_unseen_history_is_predicted(name, bound):
    model = learned(name)
    error, covered = scored(model, name)
    assert error < bound and covered > 0.85
    assert model.viscoelastic == (name != "Ogden–Roxburgh")
    if "Prony" not in name and name != "Quasi-linear":
        assert model.mullins == (name != "Maxwell branches")
        assert (model.law.c > 0) == ("Boyce" in name)


def test_the_softening_is_ogden_and_roxburghs():
    found = learned("Ogden–Roxburgh").info["memory"]["mullins"]
    assert found == pytest.approx({"r": 2.0, "m": 0.3, "beta": 0.2}, rel=0.1)


@pytest.mark.parametrize("scatter", [0, pytest.param(0.02, marks=slow)])
def test_elastic_data_get_no_memory(scatter):
    law, most = histories.LAWS["Elastic"]
    data = histories.measured(law, histories.programme(most, 20), substeps=1)
    for name, factor in zip(dict.fromkeys(data.name), [-1, 0, 1, 0.5], strict=True):
        data.stress[data.name == name] *= (
            1 + scatter * factor
        )  # By chance, the faster is the stiffer.
    with pytest.warns(UserWarning) as said:
        model = train(data, mullins=True)
    assert not model.has_memory and any("no memory" in str(w.message) for w in said)
    assert scored(model, "Elastic")[0] < 0.01 + scatter


def test_the_band_widens_at_times_that_no_test_saw():
    model, (law, _) = learned("Maxwell branches"), histories.LAWS["Maxwell branches"]

    def band(model, time):
        at = {"measure": "nominal", "time": [0, time]}
        return (
            model.curve_std("uniaxial", [1, 2], **at)
            / model.curve("uniaxial", [1, 2], **at).clip(1e-9)
        )[1]

    assert min(band(model, 1e-4), band(model, 1e6)) > 1.5 * band(model, 5)
    assert all(scored(model, "Maxwell branches", k)[1] > 0.85 for k in (1e-3, 1e3))
    no_hold = train(histories.measured(law, histories.programme(3, 30)[1:3], substeps=4))
    assert band(no_hold, 1e6) > 1.5 * band(model, 1e6)
    assert scored(no_hold, "Maxwell branches", 1e3)[1] > 0.85


@pytest.mark.parametrize(
    "name", ["Maxwell branches", pytest.param("Bergström–Boyce with softening", marks=slow)]
)
def test_draws_dissipate_and_scatter_as_the_band_says(name):
    model, (x, t) = learned(name), histories.through([1, 2, 2, 1.3], [0, 1, 30, 35], 2)

    def curve(model):
        return model.curve("uniaxial", x, measure="nominal", time=t)[1:]

    draws = [model.draw(seed) for seed in range(30)]
    assert all((d.law.network_moduli >= 0).all() and 0 <= d.law.depth < 1 for d in draws)
    assert np.array_equal(curve(model.draw(3)), curve(draws[3]))
    assert not draws[0].curve_std("uniaxial", x, measure="nominal", time=t).any()
    linear = (
        np.linalg.norm([curve(m) - curve(model) for m in model.perturbations(1e-4)], axis=0) / 1e-4
    )
    floor = model.memory.misfit * np.maximum.accumulate(curve(model))
    band = model.curve_std("uniaxial", x, measure="nominal", time=t)[1:]
    assert np.hypot(linear, floor) == pytest.approx(band, rel=0.05)
    assert np.std([curve(d) for d in draws], axis=0) == pytest.approx(linear, rel=0.35)


def test_the_file_keeps_the_memory_and_its_posterior(tmp_path):
    model, (x, t) = learned("Maxwell branches"), histories.unseen(2)
    model.save(tmp_path / "m.npz")
    again, at = hk.load(tmp_path / "m.npz"), {"measure": "true", "time": t}
    for method in ("curve", "curve_std"):
        assert np.allclose(
            *(getattr(m, method)("pure_shear", x, **at) for m in (model, again)), rtol=1e-12
        )
    assert np.array_equal(again.data.segment, model.data.segment)
    assert again.settings == model.settings and repr(again) == repr(model)


def test_a_dma_table_gives_its_times_and_moduli():
    times, moduli, f = np.array([2e-3, 0.07, 4.0]), np.array([5, 2, 0.5]), np.logspace(-2, 3, 26)
    x = 2 * np.pi * f[:, None] * times
    storage, loss = 1 + x**2 / (1 + x**2) @ moduli, x / (1 + x**2) @ moduli
    model = train(hk.Data.from_moduli("uniaxial", f, 3 * storage, 3 * loss))
    assert np.array(model.moduli(f)) == pytest.approx(np.array([storage, loss]), rel=0.02)
    strongest = np.sort(np.argsort(model.law.network_moduli)[-3:])
    assert np.sort(model.law.network_times[strongest]) == pytest.approx(times, rel=0.1)
    assert model.curve("uniaxial", 1.5, measure="nominal") == pytest.approx(1.5 - 1.5**-2, rel=0.1)
    moved = [np.subtract(m.moduli(1), model.moduli(1)) / 1e-3 for m in model.perturbations()]
    assert model.moduli_std(1) == pytest.approx(np.linalg.norm(moved, axis=0), rel=0.15)
    relative = model.moduli_std([1e-6, 1, 1e6])[1] / model.moduli([1e-6, 1, 1e6])[1]
    assert min(relative[0], relative[2]) > 2 * relative[1]


def test_many_noisy_rows_are_thinned_without_bias():
    law, random = histories.LAWS["Maxwell branches"][0], np.random.default_rng(0)
    x, t = histories.through([1, 2, 2, 1.2, 3, 1], [0, 2, 100, 103, 110, 150], 1200)
    stress = histories.stress(law, "uniaxial", x, t, 2) + 0.03 * random.normal(size=len(x))
    noisy = x + 0.003 * random.normal(size=len(x))
    model = train(hk.Data.from_curve("uniaxial", noisy, stress, measure="nominal", time=t))
    assert len(model.data) <= 400 and scored(model, "Maxwell branches")[0] < 0.02


@slow
def test_a_foam_that_softens():
    law = hk.laws.Hyperfoam(mu=[1, 0.1], alpha=[8, -2], nu=[0, 0])

    def stress(x):
        W = law.energy(np.array([np.diag([a * a, 1, 1]) for a in x]))
        most = np.maximum.accumulate(W)
        return law.curve("uniaxial", x, measure="nominal") * (
            1 - histories.erf((most - W) / (0.01 + 0.2 * most)) / 1.6
        )

    x, other = (
        histories.cycles(corners, 1)[0]
        for corners in ([1, 0.7, 1, 0.4, 1], [1, 0.5, 0.9, 0.45, 0.6])
    )
    data = hk.Data.from_curve("uniaxial", x, stress(x), measure="nominal", lateral=1)
    model = hk.train(data, hk.Isotropic(), mullins=True)
    assert histories.score(model, stress(other), "uniaxial", other, None)[0] < 0.01


@slow
def test_a_fibred_sheet_with_a_viscous_matrix():
    law = hk.laws.HolzapfelGasserOgden(mu=1, k1=3, k2=2, kappa=1e5)
    viscous = histories.maxwell(lambda l, t: 0 * t, [(1, 0.7), (0.7, 6), (0.5, 45)])

    def test(x, t, ratios):
        both, k = 1 + np.outer(x - 1, ratios), np.arange(10 * len(t) - 9) / 10
        a, b, fine = (np.interp(k, range(len(t)), column) for column in (*both.T, t))
        own = [
            viscous(np.column_stack([*pair, 1 / (a * b)]), fine)[::10] for pair in ((a, b), (b, a))
        ]
        return both, law.curve("biaxial", both, measure="nominal") + np.transpose(own)

    tests = zip(histories.programme(1.3, 12), [[1, 1], [1, 0.4], [0.4, 1], [1, 1]], strict=True)
    data = [
        hk.Data.from_curve("biaxial", *test(x, t, r), measure="nominal", time=t, name=f"{t[-1]}")
        for (x, t), r in tests
    ]
    x, t = histories.unseen(1.3)
    both, true = test(x, t, [0.8, 0.7])
    assert histories.score(train(sum(data), hk.Orthotropic()), true, "biaxial", both, t)[0] < 0.01


@slow
def test_the_bulk_modulus_of_a_solid_has_no_memory():
    law, J = histories.LAWS["Maxwell branches"][0], np.linspace(1, 0.99, 8)
    data = histories.measured(law, histories.programme(3, 12))
    data += hk.Data.from_curve("volumetric", np.cbrt(J), 500 * (J - 1), measure="true")
    model = train(data, incompressible=False)
    assert scored(model, "Maxwell branches")[0] < 0.02
    held = model.curve("volumetric", np.cbrt([0.995] * 2), measure="true", time=[0, 1e4])
    assert held == pytest.approx([-2.5, -2.5], rel=0.02)


def test_viscoelasticity_needs_times():
    law, most = histories.LAWS["Maxwell branches"]
    with pytest.raises(hk.InputError, match="rate"):
        train(histories.measured(law, histories.programme(most, 5), timed=False))
    with pytest.raises(hk.InputError, match="runs backwards"):
        train(histories.measured(law, histories.programme(most, 5))[::-1])


def test_a_hold_without_its_ramp_needs_a_clock_and_a_sign_that_fit():
    t = np.geomspace(0.1, 30, 30)

    def hold(start, sign=-1):
        stress = sign * (1 + np.exp(-t / 3))
        return hk.Data.from_curve(
            "uniaxial", 0 * t + 0.7, stress, measure="nominal", time=start + t
        )

    with pytest.raises(hk.InputError, match="when the straining began"):
        train(hold(600))
    with pytest.raises(hk.InputError, match="opposes"):
        train(hold(0, 1))
    with pytest.warns(UserWarning, match="starts already strained"):
        model = train(hold(0))
    assert histories.score(model, -1 - np.exp(-t / 3), "uniaxial", 0 * t + 0.7, t)[0] < 0.02
    assert histories.score(model, np.array([-1.0]), "uniaxial", [0.7], None)[1] == 1
    assert not any("held its strain still" in text for text in hk.check(model).warnings)
    with pytest.raises(hk.InputError, match="durations"):
        model.curve("uniaxial", [0.7], measure="true", time=np.array([5], "timedelta64[ms]"))


def test_a_step_time_in_days_is_read(tmp_path):
    (tmp_path / "a.csv").write_text(
        "Step time (days),stretch,nominal stress\n0,1,0\n1,2,1\n2,2,0.9\n"
    )
    assert hk.read(tmp_path / "a.csv", mode="uniaxial").time.tolist() == [0, 86400, 172800]

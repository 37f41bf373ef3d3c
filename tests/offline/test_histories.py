"""Splitting data into specimens' histories, and cleaning those. All data are synthetic."""

import numpy as np
import pytest
from histories import LAWS, cycles, elastic, maxwell, stress, through, yeoh

import hyperkrig as hk
from hyperkrig.cli import main
from hyperkrig.experiments.cleaning.pipeline import Cleaning
from hyperkrig.experiments.histories import histories

SOFTENING = LAWS["Ogden–Roxburgh"][0]
VISCOUS = maxwell(elastic(yeoh()), [(1.0, 0.05), (1.5, 5.0)])


def curve(x, y, t=None, **options):
    return hk.Data.from_curve("uniaxial", x, y, measure="nominal", time=t, **options)


def record(law, test, noise=0.0):
    x, t = test
    y = stress(law, "uniaxial", x, t, 2)
    return x, y + noise * y.max() * np.random.default_rng(1).normal(size=len(x)), t


def cleaned(data, keep=()):
    """Return the cleaned data and the notes, after checking that cleaning left each history whole."""
    cleaning = Cleaning.for_memory(keep)
    clean = cleaning(data)
    assert len(histories(clean)) == len(histories(data))
    assert not any((np.diff(clean.time[rows]) < 0).any() for rows in histories(clean))
    return clean, " ".join(cleaning.notes)


def lengths(data):
    return [len(rows) for rows in histories(data)]


@pytest.mark.parametrize("law", [SOFTENING, VISCOUS])
@pytest.mark.parametrize("corners", [[1, 2], [1, 2, 1], [1, 2, 1.3]])
@pytest.mark.parametrize("timed", [False, True])
def test_specimens_under_one_name_stay_apart(law, corners, timed):
    x, y, t = record(law, cycles(corners, 0.1, 20))
    assert lengths(sum(curve(x, y, t if timed else None) for _ in range(3))) == [len(x)] * 3
    if timed or corners[-1] > 1:  # Closed cycles with no clock are those of one specimen.
        one_file = curve(*np.tile([x, y, t] if timed else [x, y], 3))
        assert lengths(one_file) == [len(x)] * 3
        assert "3 specimens" in cleaned(one_file)[1]


@pytest.mark.parametrize("rows", [2, 5, 40])
def test_cycles_without_time_are_one_history(rows):
    x, y, _ = record(SOFTENING, cycles([1, 1.5, 1, 2, 1, 3, 1], 1, rows))
    clean, notes = cleaned(curve(x, y))
    assert (lengths(clean), notes) == ([len(x)], "")
    np.testing.assert_array_equal(clean.F[:, 0, 0], x)


@pytest.mark.parametrize("law", [SOFTENING, VISCOUS])
def test_a_clock_that_restarts_at_each_segment(law):
    x, y, t = record(law, through([1, 2, 2, 1, 2.5, 1], [0, 5, 25, 30, 37, 44], 20))
    segment = np.maximum(np.arange(len(t)) - 1, 0) // 20
    clean, notes = cleaned(curve(x, y, t - t[20 * segment]))
    np.testing.assert_allclose(clean.time, t)
    assert "clock restarts" in notes


def test_repeated_relaxation_tests_stay_apart():
    t = np.linspace(0, 10, 30)
    test = curve(1.5 + 0 * t, 1 + 0.05 * np.exp(-t), t)
    clean, notes = cleaned(test + test)
    assert (lengths(clean), notes) == ([30, 30], "")


def test_loading_and_unloading_are_joined_in_any_order():
    x, y, _ = record(SOFTENING, cycles([1, 2, 1], 1, 20))
    up, down = curve(x[:21], y[:21], name="up"), curve(x[20:], y[20:], name="down")
    other = curve(x[:21], 1.3 * y[:21], name="other")
    for data in (other + up + down, down + other + up):
        clean, notes = cleaned(data)
        assert "up + down: joined" in notes
        np.testing.assert_array_equal(clean[clean.name != "other"].stress, (up + down).stress)


def test_one_label_joins_tests_with_a_pause():
    tests = [record(VISCOUS, cycles([1, most], 0.1, 20)) for most in (2, 3)]
    clean, notes = cleaned(sum(curve(*test, specimen="A") for test in tests))
    assert lengths(clean) == [42]
    assert "recover fully" in notes
    assert np.diff(clean.time)[20] > 10 * tests[1][2][-1]
    assert lengths(curve(*tests[0], specimen="A") + curve(*tests[1], specimen="B")) == [21, 21]


def test_states_sorted_by_stretch_are_loadings_from_rest():
    x = np.linspace(0.5, 2, 31)
    clean = Cleaning.for_memory()(curve(x, x - x**-2))
    ends = [clean.F[rows[[0, -1]], 0, 0] for rows in histories(clean)]
    np.testing.assert_allclose(ends, [[1, 2], [1, 0.5]], atol=0.051)


SINE = np.linspace(0, 6, 400)
SOUND = {
    "cycles": cycles([1, 1.5, 1, 2, 1, 2.5, 1], 0.3, 60),
    "relaxation": through([1, 2, 2], [0, 0.2, 50], 60),
    "step": (np.r_[[1] * 10, [1.5] * 60, [1] * 40], np.arange(110) / 10),
    "steps": through([1, 1.3, 1.3, 1.6, 1.6, 1.9, 1.9, 1], [0, 1, 20, 21, 40, 41, 60, 63]),
    "slower": through([1, 1.6, 1.7], [0, 0.1, 40], 60),
    "sine": (1.3 - 0.3 * np.cos(SINE * np.pi), 5 * SINE),
    "compression": cycles([1, 0.6, 1, 0.5, 1], 0.1, 60),
    "both ways": cycles([1, 1.5, 0.7, 1.5], 0.1, 60),
}


@pytest.mark.parametrize("law", [SOFTENING, VISCOUS, LAWS["Prony series, Fung"][0]])
@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("test", SOUND)
def test_memory_is_no_artefact(law, noise, test):
    data = curve(*record(law, SOUND[test], noise))
    clean, _ = cleaned(data)
    for key in ("F", "stress", "time"):
        np.testing.assert_array_equal(getattr(clean, key), getattr(data, key))


def test_recovery_after_creep_is_not_slack():
    t = np.linspace(0, 20, 200)
    strain = 0.3 * -np.expm1(-np.minimum(t, 10) / 2) * np.exp(-np.maximum(t - 10, 0) / 2)
    clean, notes = cleaned(curve(1 + strain, 1.0 * ((t > 0) & (t <= 10)), t))
    assert (len(clean), notes) == (200, "")


@pytest.mark.parametrize(("rows", "noise"), [(60, 0), (60, 0.002), (1000, 0.005)])
@pytest.mark.parametrize("most", [2.5, 0.5])
def test_rows_without_contact_are_left_out(rows, noise, most):
    x, t = cycles([1, most, 1, most, 1], 0.1, rows)
    strain, sign = np.abs(x - 1) / abs(most - 1), np.sign(most - 1)
    y = np.where(np.arange(len(x)) <= rows, strain, np.maximum(strain - 0.25, 0) / 0.75)
    data = curve(x, sign * y + noise * np.random.default_rng(0).normal(size=len(x)), t)
    clean, notes = cleaned(data)
    assert "lost contact" in notes
    kept = np.isin(t, clean.time)
    assert kept[(y > 0.03) | (np.arange(len(x)) <= rows)].all()
    assert not kept[rows:][strain[rows:] < 0.22].any()
    assert len(cleaned(data, "slack")[0]) == len(data)


def test_artefacts_are_removed_from_a_history():
    x, y, t = record(VISCOUS, through([1, 2, 2, 1.5, 3], [0, 5, 25, 28, 36], 100))
    faulty = y + 0.3
    faulty[150] *= 2
    faulty[380:] = 0.3
    clean, notes = cleaned(curve(x, faulty, t))
    assert all(word in notes for word in ("preload", "jumps", "failure"))
    kept = np.setdiff1d(np.arange(380), 150)
    np.testing.assert_array_equal(clean.time, t[kept])
    np.testing.assert_allclose(clean.stress[:, 0, 0], y[kept], atol=0.02)
    assert len(cleaned(curve(x, faulty, t), "spikes,failure")[0]) == len(x)


def test_slack_before_the_first_loading():
    x, y, t = record(SOFTENING, cycles([1, 2.5, 1, 3], 0.1, 100))
    loose = np.linspace(1, 1.2, 15)[:-1]
    clean, notes = cleaned(curve(np.r_[loose, 1.2 * x], np.r_[0 * loose, y]))
    assert "slack" in notes
    assert clean.F[:, 0, 0].max() == pytest.approx(3, rel=0.005)


def train(data, **options):
    return hk.train(data, hk.Isotropic(), incompressible=True, **options)


def test_training_refuses_what_does_not_go_with_memory():
    data = curve(*record(SOFTENING, cycles([1, 2, 1], 1, 10))[:2])
    for options in ({"branch": "last"}, {"level": 1}):
        with pytest.raises(hk.InputError, match=f"{min(options)} chooses a part"):
            train(data, mullins=True, **options)
    with pytest.raises(hk.InputError, match="no curve has times"):
        train(data, viscoelastic=True)
    with pytest.raises(hk.InputError, match="DMA table.*--viscoelastic"):
        train(data + hk.Data.from_moduli("uniaxial", [1, 2], [3, 4], [1, 1]), mullins=True)


def test_one_ramp_cannot_show_memory():
    data = curve(*record(VISCOUS, cycles([1, 2], 0.1, 15)))
    with pytest.warns(UserWarning, match="cannot show viscoelasticity.*Hold.*cannot show Mullins"):
        assert not train(data, viscoelastic=True, mullins=True).has_memory


def test_elastic_cleaning_points_to_the_flags():
    for test, flag in ((SOUND["cycles"], "--mullins"), (SOUND["steps"], "--viscoelastic")):
        cleaning = Cleaning()
        cleaning(curve(*record(VISCOUS, test)))
        assert flag in " ".join(cleaning.notes)


def test_commands_train_and_follow_a_history(tmp_path, capsys):
    words = ["train", "--incompressible", "--bulk-modulus", "100", "--viscoelastic", "--mullins"]
    for rate, keys in ((0.05, ["rate=0.05"]), (0.5, ["rate=0.5"]), (1e-4, [])):
        x, y, _ = record(VISCOUS, cycles([1, 2, 1, 2] if keys else [1, 2], rate, 12))
        path = tmp_path / f"{rate}.csv"
        np.savetxt(path, np.c_[x, y], delimiter=",", header="stretch,nominal_stress")
        words += ["--curve", "uniaxial", str(path), *keys]
    model, states, out = (str(tmp_path / name) for name in ("model.npz", "states.csv", "out.npz"))
    assert main([*words, "-o", model]) == 0
    said = capsys.readouterr()
    assert "Found viscoelasticity" in said.out
    assert "viscoelasticity alone. The tests could have shown Mullins" in said.err
    assert "0.0001.csv, uniaxial: no times" in said.err

    x, t = through([1, 1.8, 1.8], [0, 2, 20], 5)
    columns = np.c_[x, x**-0.5, x**-0.5, t]
    np.savetxt(states, columns, delimiter=",", header="F11,F22,F33,time")
    assert main(["predict", model, states, "-o", out, "--std", "--tangent"]) == 0
    assert "one history" in capsys.readouterr().out
    S, options = np.load(out)["S"], {"measure": "nominal", "time": t}
    expected = hk.load(model).curve("uniaxial", x, **options)
    np.testing.assert_allclose(
        x * S[:, 0, 0] - S[:, 2, 2] / x**2, expected, atol=0.01 * expected.max()
    )
    assert (np.load(out)["std"][1:, 0, 0] > 0).all()
    np.savetxt(states, columns[:, :3], delimiter=",", header="F11,F22,F33")
    assert main(["predict", model, states, "-o", out]) == 0
    assert "relaxed" in capsys.readouterr().out

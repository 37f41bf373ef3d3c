"""`check` and the plots for models with memory, and the tools that are only for elastic ones."""

from functools import cache

import numpy as np
import pytest
from matplotlib import pyplot

import histories as h
import hyperkrig as hk
from hyperkrig.report.history import History
from hyperkrig.report.memory import stability
from hyperkrig.report.scores import AGAIN, Score

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BRANCHES = [(1.0, 1.0), (0.6, 10.0)]
VISCOUS = h.maxwell(h.elastic(h.yeoh(0.5, 0, 0)), BRANCHES)
SOFTENING = h.ogden_roxburgh(h.yeoh(0.5, 0.02, 0))
LOOPS = [h.cycles([1, 2, 1], rate, 20) for rate in (0.05, 0.5)]
HOLD = h.through([1, 1.8, 1.8], [0, 1.6, 100], 20)
GROWING = h.cycles([1, 1.5, 1, 2.5, 1], 0.1, 20)


def trained(data, **flags):
    return hk.train(data, hk.Isotropic(), incompressible=True, **flags)


@cache
def viscous():
    return trained(h.measured(VISCOUS, LOOPS, noise=0.003), viscoelastic=True)


@cache
def softening():
    return trained(h.measured(SOFTENING, [GROWING], noise=0.003, timed=False), mullins=True)


def curve(x, y, time=None, name="new"):
    return hk.Data.from_curve("uniaxial", x, y, measure="nominal", time=time, name=name)


def dma(mode="uniaxial"):
    f = np.geomspace(0.01, 0.3, 8)
    G = 1 + sum(mu * 2j * np.pi * f * tau / (1 + 2j * np.pi * f * tau) for mu, tau in BRANCHES)
    G *= 3 if mode == "uniaxial" else 1
    return hk.Data.from_moduli(mode, f, G.real, G.imag, name="dma")


def line(report, words):
    found = [text for _, text in report.verdict if words in text]
    return found[0] if found else ""


@cache
def viscous_report():
    x, t = h.unseen(2.0)
    y, slow = h.stress(VISCOUS, "uniaxial", x, t), np.linspace(1, 2, 20)
    relaxed = curve(slow, slow - slow**-2, name="no times")
    return hk.check(viscous(), [curve(x, y, t), relaxed, dma()])


def test_scores_follow_the_history():
    x, t = h.unseen(2.0)
    error, _ = h.score(viscous(), h.stress(VISCOUS, "uniaxial", x, t), "uniaxial", x, t)
    errors = viscous_report().errors
    assert errors["held out"]["new"] == pytest.approx(error, abs=1e-3)
    assert max(errors["training"].values()) < 0.02


def test_a_table_is_scored_by_its_moduli():
    table = dma()
    measured = (table.stress[:, 0, 0] + 1j * table.loss) / (table.F[:, 0, 0] - 1)
    storage, loss = viscous().moduli(table.frequency)
    error = np.sqrt(np.mean(np.abs(3 * (storage + 1j * loss) / measured - 1) ** 2))
    assert viscous_report().errors["held out"]["dma"] == pytest.approx(error, abs=1e-3)


def test_the_verdict_names_what_no_test_saw():
    report, x = viscous_report(), np.linspace(1, 2, 21)[1:]
    fast = {"measure": "nominal", "time": (x - 1) / 5}
    std, mean = (f("uniaxial", x, **fast) for f in (viscous().curve_std, viscous().curve))
    band = float(line(report, "rates above 0.5 per second").split("± ")[1].split()[0])
    assert band == pytest.approx(196 * np.linalg.norm(std) / np.linalg.norm(mean), rel=0.1)
    assert "±" in line(report, "times longer than 40 s")
    assert line(report, "rests on the prior") in report.warnings
    assert "for lack of times: no times." in line(report, "fully relaxed")
    assert "relaxed, virgin" in line(report, "Not tested: pure shear")
    assert "relaxed and virgin" in line(report, "Stable at every")
    assert not line(report, "permanent set")  # The model follows the strain that viscosity leaves.
    assert not line(report, "misfit points")


@pytest.mark.slow
def test_the_page_has_the_memory(tmp_path):
    viscous_report().save(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "Relaxation time [s]" in page
    assert "moduli of the relaxed, virgin material" in page


def test_a_loop_is_drawn_in_order_and_moduli_over_frequency():
    figure = viscous().plot()
    drawn = figure.axes[0].lines[-1].get_xydata()
    x, t = LOOPS[0]
    expected = viscous().curve("uniaxial", x, measure="nominal", time=t)
    assert drawn == pytest.approx(np.column_stack([x, expected]), abs=5e-3)
    f, loss = figure.axes[3].lines[0].get_xydata().T
    assert loss == pytest.approx(viscous().moduli(f)[1])
    pyplot.close(figure)


def test_holds_rates_and_reloadings_are_recognised():
    held, cycled = (History(h.measured(VISCOUS, [test])) for test in (HOLD, GROWING))
    assert (len(held.holds), len(held.unloadings)) == (1, 0)
    assert (len(cycled.holds), len(cycled.unloadings), len(cycled.reloadings)) == (0, 2, 1)
    assert np.median(cycled.rates) == pytest.approx(0.1)


def test_one_loop_with_a_set_is_not_enough():
    x, t = h.cycles([1, 2.5, 1.2], 0.1, 30)
    y = h.stress(SOFTENING, "uniaxial", x, t)
    y[30:] -= y[-1] * np.linspace(0, 1, 31) ** 3
    report = hk.check(trained(curve(x, y), mullins=True))
    assert line(report, "No test reloads") in report.warnings
    assert "a stretch of 2.5" in line(report, "only one level")
    assert "strain of 20 % at zero stress, and the model none" in line(report, "permanent set")


def test_growing_cycles_are_enough():
    report = hk.check(softening())
    for words in ("No test reloads", "only one level", "permanent set", "--viscoelastic"):
        assert not line(report, words)
    assert line(report, "softened response is stable")


def test_a_loop_on_reloading_points_to_viscosity():
    data = h.measured(h.maxwell(SOFTENING, [(0.3, 2.0)]), [GROWING], noise=0.003, timed=False)
    assert "add --viscoelastic" in line(hk.check(trained(data, mullins=True)), "A reloading lies")


def test_an_elastic_model_of_a_loop_points_to_the_flags():
    report = hk.check(trained(h.measured(VISCOUS, LOOPS[:1])), dma())
    assert "--mullins" in line(report, "--viscoelastic for")
    assert report.errors["held out"]["dma"] > 0.1


def test_an_unstable_instantaneous_response_is_named(monkeypatch):
    def is_unstable(model, C, state, dt):
        return C[:, 0, 0] > 1.49**2

    monkeypatch.setattr(stability, "_is_unstable", is_unstable)
    good, text = stability.on_stability_with_memory(viscous(), [], 3.0)
    assert not good
    assert "instantaneous" in text
    assert "uniaxial 0 at a stretch of 1.5" in text


def test_tools_for_elastic_models_say_so(tmp_path):
    model = softening()
    with pytest.raises(hk.InputError, match="has memory"):
        hk.advise(model, np.ones((1, 3)), np.eye(3))
    with pytest.raises(hk.InputError, match="with memory"):
        hk.Oracle(model.stress, tmp_path)
    with pytest.raises(hk.InputError, match="DMA table"):
        hk.Learner(hk.Oracle(model.relaxed().stress, tmp_path), hk.Isotropic(), data=dma())
    with pytest.warns(UserWarning, match="relaxed, virgin"):
        assert hk.stability_limits(model) == hk.stability_limits(model.relaxed())


@pytest.mark.slow
def test_cross_validation_leaves_out_a_rate_with_its_repeats():
    data = h.measured(VISCOUS, [*LOOPS, LOOPS[0], HOLD], noise=0.003)
    report = hk.check(trained(data, viscoelastic=True))
    errors = report.errors["left out of a second training"]
    assert set(errors) == {"uniaxial 0, uniaxial 2", "uniaxial 1", "uniaxial 3"}
    assert max(errors.values()) < 0.1
    assert not line(report, "rests on the prior")


@pytest.mark.slow
def test_the_misfit_points_to_the_other_kind_of_memory():
    tests = [h.cycles([1, 1.7, 1, 2.5, 1, 2.5], rate, 15) for rate in (0.05, 0.5)]
    data = h.measured(h.maxwell(SOFTENING, BRANCHES), tests, noise=0.003)
    new = h.measured(SOFTENING, [HOLD])
    for asked, other in (("mullins", "--viscoelastic"), ("viscoelastic", "--mullins")):
        assert other in line(hk.check(trained(data, **{asked: True}), new), "misfit points")


@pytest.mark.slow
def test_a_model_from_a_table_alone(tmp_path):
    report = hk.check(trained(dma("simple_shear"), viscoelastic=True))
    assert report.errors["training"]["dma"] < 0.03
    assert "below 0.01 Hz and above 0.3 Hz" in line(report, "Not tested: frequencies")
    report.save(tmp_path / "report.html")


@pytest.mark.slow
def test_long_histories_are_recognised_after_thinning():
    data = h.measured(SOFTENING, [h.cycles([1, 1.5, 1, 2.5, 1], 0.1, 1300)], substeps=1)
    own, again = Score.of_all(trained(data, mullins=True), data)
    assert again.role == AGAIN
    assert min(own.covered, again.covered) > 0.9

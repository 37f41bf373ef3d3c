"""`check`, `Model.plot` and the reprs."""

import numpy as np
import pytest
from matplotlib import pyplot

import hyperkrig as hk
import rubbers
from hyperkrig.cli import main

NAME = "<b>$x_$ & co"


@pytest.fixture(scope="module")
def model():
    data = rubbers.curve("Tube", "uniaxial", name=NAME)
    data.unit = "MPa"
    return hk.train(data, hk.Isotropic(), incompressible=True)


def test_check_gives_what_the_command_prints_and_writes(model, tmp_path, capsys):
    model.save(tmp_path / "m.npz")
    assert not main(["check", str(tmp_path / "m.npz")])
    report = hk.check(model)
    assert capsys.readouterr().out.startswith(f"{report}\nWrote")
    report.save(tmp_path / "own.html", "m.npz")
    assert (tmp_path / "own.html").read_bytes() == (tmp_path / "m.html").read_bytes()
    assert not report.ok
    assert any("Not tested: equibiaxial" in text for text in report.warnings)
    assert report.moduli["Poisson's ratio"] == pytest.approx(0.5)


def test_check_scores_held_out_data(model):
    held = [rubbers.curve("Tube", mode, name=mode) for mode in ("equibiaxial", "pure_shear")]
    for data in held:
        data.unit = "MPa"
    errors = hk.check(model, held_out=held).errors
    assert list(errors["training"]) == [NAME]
    x, measured = held[1].F[:, 0, 0], held[1].stress[:, 0, 0]
    missed = model.curve("pure_shear", x, measure="nominal") - measured
    expected = np.linalg.norm(missed) / np.linalg.norm(measured)
    assert errors["held out"]["pure_shear"] == pytest.approx(expected)


def test_check_names_a_wrong_argument(model):
    with pytest.raises(hk.InputError, match="stability_limits"):
        hk.check(hk.laws.NeoHooke())
    with pytest.raises(hk.InputError, match=r"hyperkrig\.read"):
        hk.check(model, "held.csv")


def test_the_plot_has_the_data_and_the_models_curve(model, trained, tmp_path):
    figure = model.plot()
    assert figure.number in pyplot.get_fignums()
    _, dots, line = figure.axes[0].lines
    assert dots.get_ydata() == pytest.approx(model.data.stress[:, 0, 0])
    expected = model.curve("uniaxial", line.get_xdata(), measure="nominal")
    assert line.get_ydata() == pytest.approx(expected, abs=1e-9)
    assert len(figure.axes) == len(trained("ogden").plot().axes) == 4
    figure.savefig(tmp_path / "model.png")
    pyplot.close("all")


def test_reprs_say_what_a_thing_holds_and_keep_names_as_text(model):
    assert "20 rows" in repr(model.data)
    assert repr(model.data[:0]) == "<Data: no rows>"
    for thing in (model, model.data, model.draw(0)):
        assert "0.408 to 6" in repr(thing)
        assert "MPa" in repr(thing)
    for thing in (model, model.data, hk.check(model)):
        html = thing._repr_html_()
        assert "MPa" in html
        assert NAME not in html
    assert "&lt;b&gt;$x_$ &amp; co" in model._repr_html_()

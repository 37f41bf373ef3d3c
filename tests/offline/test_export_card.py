"""Built-in laws fitted to a material, and run in CalculiX. All the data here are synthetic."""

import numpy as np
import pytest

import hosts
import hyperkrig as hk
import rubbers
from hyperkrig.cli import main
from hyperkrig.exporting.built_in import fitting
from hyperkrig.exporting.built_in.laws import FAMILIES, BuiltIn, OgdenFamily

YEOH = next(family for family in FAMILIES if "YEOH" in family.keyword)


def law_of(card):
    keyword, *lines = (x for x in card.read_text().splitlines() if not x.startswith("**"))
    fields = [line.split(",") for line in lines]
    assert all(len(row) <= 8 and max(map(len, row)) <= 20 for row in fields)
    return keyword, np.concatenate(fields).astype(float)


def assert_calculix_is_within_the_misfit(material, card):
    rows = list(hosts.against_calculix(material, card))
    assert {"uniaxial tension", "equibiaxial tension"} <= {row[0] for row in rows}
    for name, _, printed, found in rows:
        assert found <= printed, name


@pytest.fixture(scope="module")
def rubber():
    """A model of noisy curves from Ogden's fit to Treloar's rubber."""
    modes = ("uniaxial", "equibiaxial", "pure_shear")
    first, second, third = (rubbers.curve("Ogden", mode) for mode in modes)
    first.name = np.full(len(first), "a\n*STEP é")
    return hk.train(first + second + third, hk.Isotropic(), incompressible=True)


def test_a_rubbers_card_prints_its_misfit_and_calculix_keeps_within_it(rubber, tmp_path, capsys):
    model, card = tmp_path / "rubber.npz", tmp_path / "rubber.inp"
    rubber.save(model)
    assert main(["export", str(model), "--to", "card", "-o", str(card)]) == 0
    printed = hosts.misfits(capsys.readouterr().out)
    assert printed == hosts.misfits(card.read_text())
    assert printed[0][:2] == ("uniaxial tension", pytest.approx(6, abs=0.1))
    keyword, numbers = law_of(card)
    assert keyword == "*HYPERELASTIC, OGDEN, N=3"
    np.testing.assert_allclose(numbers[1:6:2], [-2, 1.3, 5], rtol=0.1)
    assert_calculix_is_within_the_misfit(rubber, card)


def test_ogdens_law_comes_back_in_abaqus_conventions(tmp_path):
    hk.export(hk.laws.Ogden(mu=[0.6, -0.02], alpha=[2.5, -3], kappa=8), tmp_path / "c", to="card")
    keyword, numbers = law_of(tmp_path / "c")
    assert keyword == "*HYPERELASTIC, OGDEN, N=2"
    np.testing.assert_allclose(numbers[:5], [0.03, -3, 0.75, 2.5, 0.25], rtol=1e-5)


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.keyword)
def test_calculix_reads_each_family_as_it_is_meant(family, tmp_path, monkeypatch):
    """The printed misfit uses our formula for the law, so CalculiX matches it only if it agrees."""
    monkeypatch.setattr(fitting, "FAMILIES", [family])
    monkeypatch.setattr(fitting, "is_stable", lambda *_: True)
    material = hk.laws.Ogden(mu=[0.5, 0.02, -0.05], alpha=[1.5, 6, -3], kappa=4)
    hk.export(material, tmp_path / "card.inp", to="card")
    assert law_of(tmp_path / "card.inp")[0] == family.keyword
    rows = list(hosts.against_calculix(material, tmp_path / "card.inp", slice(0, 5, 2)))
    assert len(rows) == 3
    for name, _, printed, found in rows:
        assert 0.9 * printed - 0.002 <= found <= printed, name


def test_a_compressible_model_gets_a_card(trained, tmp_path):
    model = trained("gent")
    text = hk.export(model, tmp_path / "card.inp", to="card")
    assert "volumetric compression" in text
    assert_calculix_is_within_the_misfit(model, tmp_path / "card.inp")


def test_modes_that_were_not_tested_are_listed_apart(tmp_path):
    model = hk.train(rubbers.curve("Yeoh", "uniaxial"), hk.Isotropic(), incompressible=True)
    near, beyond = hk.export(model, tmp_path / "card.inp", to="card").split("beyond the data:")
    near, beyond = ({name: x for name, x, _ in hosts.misfits(text)} for text in (near, beyond))
    assert near["equibiaxial tension"] < 1.4 < 2 < beyond["equibiaxial tension"]


def test_a_law_that_fails_beyond_the_data_is_not_stable():
    def stable(family, moduli, shape=()):
        return fitting.is_stable(BuiltIn(family, np.array(moduli), np.array(shape)), C, True)

    C = np.diag([9, 1, 1 / 9])[None]
    assert stable(YEOH, [0.5, -0.02, 0.002, 1000])
    assert not stable(YEOH, [0.5, -0.005, 0, 1000])
    assert stable(OgdenFamily(1), [1, 1000], [1.2])
    assert not stable(OgdenFamily(1), [1, 1000], [0.3]), (
        "It meets Drucker's condition, but forms bands."
    )


def test_a_poor_fit_and_a_d_too_small_for_calculix_are_warned_of(tmp_path):
    assert "WARNING: CalculiX" in hk.export(
        hk.laws.NeoHooke(mu=1e10, kappa=1e11), tmp_path / "card.inp", to="card"
    )
    coupled = hk.laws.MooneyRivlin()
    assert "WARNING: the law is off" in hk.export(coupled, tmp_path / "card.inp", to="card")

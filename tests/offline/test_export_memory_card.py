"""Cards with a Prony series and the Mullins effect, read back and evaluated independently.

All the data are synthetic.
"""

import re

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import brentq
from scipy.special import erf

import histories
import hyperkrig as hk
from hyperkrig.cli import main
from hyperkrig.exporting.built_in import memory_fitting
from hyperkrig.exporting.built_in.laws import FAMILIES, BuiltIn

TERMS = [(0.6, 0.7), (0.4, 20.0)]
TESTS = histories.programme(2.5, rows=15)


def blocks(path):
    """Return the numbers under each keyword line of a card."""
    found = {}
    for line in path.read_text().splitlines():
        if line[0] != "*":
            found[[*found][-1]] += map(float, line.split(","))
        elif line[1] != "*":
            found[line] = []
    return found


def printed(text):
    """Return the misfits (histories, columns) on the training histories."""
    table = text.split("Misfit to the model")[0]
    rows = (re.findall(r"([\d.]+) %", line) for line in table.splitlines() if line.endswith("%"))
    return np.array([*rows], dtype=float) / 100


def only(monkeypatch, *words):
    families = [f for f in FAMILIES if any(word in f.keyword for word in words)]
    monkeypatch.setattr(memory_fitting, "CANDIDATES", families)


def terms_of(card):
    g, k, time = np.reshape(card["*VISCOELASTIC, TIME=PRONY"], (-1, 3)).T
    assert g.min() > 0 and g.sum() < 1
    return np.column_stack([g / (1 - g.sum()), time]), k / g


def yeoh_of(card):
    c1, c2, c3 = next(iter(card.values()))[:3]
    return histories.yeoh(c1, 2 * c2, 3 * c3)


def misfits(law, data, mode="uniaxial"):
    rows = (data[data.name == name] for name in dict.fromkeys(data.name))
    pairs = (
        (histories.stress(law, mode, own.F[:, 0, 0], own.time, 40), own.stress[:, 0, 0])
        for own in rows
    )
    return [np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in pairs]


def softened_simo(energy, terms, r, m, beta, softens_terms=True):
    def law(l, t):
        I1 = (l**2).sum(axis=1, keepdims=True)
        W, slope = energy(I1 - 3)
        most, S = np.maximum.accumulate(W), 2 * slope * (1 - I1 / 3 / l**2)
        soft = (1 - erf((most - W) / (m + beta * most)) / r) * S
        true = (soft + histories.convolved(soft if softens_terms else S, t, terms)) * l**2
        return (true[:, 0] - true[:, 2]) / l[:, 0]

    return law


def test_a_prony_series_comes_back_with_few_terms(tmp_path, capsys, monkeypatch):
    only(monkeypatch, "NEO HOOKE", "ARRUDA", "YEOH")
    law = histories.simo(histories.yeoh(), TERMS)
    data = histories.measured(law, TESTS)
    data.name = np.char.add("a\n*STEP é " * 5, data.name)
    model, path = tmp_path / "m.npz", tmp_path / "m.inp"
    hk.train(data, hk.Isotropic(), incompressible=True, viscoelastic=True).save(model)
    assert main(["export", str(model), "--to", "card", "-o", str(path)]) == 0
    text, card = capsys.readouterr().out, blocks(path)
    assert [*card] == ["*HYPERELASTIC, YEOH, MODULI=LONG TERM", "*VISCOELASTIC, TIME=PRONY"]
    terms, bulk = terms_of(card)
    assert len(terms) <= 5 and not bulk.any()
    written = histories.simo(yeoh_of(card), terms)
    np.testing.assert_array_equal(printed(text), printed(path.read_text()))
    np.testing.assert_allclose(printed(text)[:, 0], misfits(written, data), atol=1.5e-3)
    assert printed(text)[:, 0].max() < 0.02 and "WARNING: the card" not in text
    found, true = (
        histories.stress(x, "equibiaxial", *histories.unseen(1.8)) for x in (written, law)
    )
    assert np.linalg.norm(found - true) < 0.03 * np.linalg.norm(true)
    assert "never run in Abaqus" in text and "CalculiX does not read" in " ".join(text.split())

    assert main(["export", str(model), "--to", "c", "-o", str(path), "--relaxed"]) == 0
    assert "memory is left out" in path.read_text()


def test_ogden_and_roxburghs_constants_come_back(tmp_path, monkeypatch):
    only(monkeypatch, "YEOH")
    data = histories.measured(histories.ogden_roxburgh(histories.yeoh(0.5, 0.02, 0)), TESTS[:1])
    model = hk.train(data, hk.Isotropic(), incompressible=True, mullins=True)
    text, card = hk.export(model, tmp_path / "c", to="card"), blocks(tmp_path / "c")
    assert [*card] == ["*HYPERELASTIC, YEOH", "*MULLINS EFFECT"]
    np.testing.assert_allclose(card["*MULLINS EFFECT"], [2, 0.3, 0.2], rtol=0.15)
    written = histories.ogden_roxburgh(yeoh_of(card), *card["*MULLINS EFFECT"])
    np.testing.assert_allclose(printed(text)[:, 0], misfits(written, data), atol=1e-3)


@pytest.mark.slow
def test_a_material_that_the_card_cannot_follow_is_warned_of(tmp_path, monkeypatch):
    only(monkeypatch, "YEOH")
    data = histories.measured(histories.LAWS["Bergström–Boyce with softening"][0], TESTS)
    model = hk.train(data, hk.Isotropic(), incompressible=True, viscoelastic=True, mullins=True)
    text, card = hk.export(model, tmp_path / "c", to="card"), blocks(tmp_path / "c")
    assert "WARNING: the card is off" in text and card["*MULLINS EFFECT"][0] > 1
    for column, softens in enumerate((True, False)):
        written = softened_simo(yeoh_of(card), terms_of(card)[0], *card["*MULLINS EFFECT"], softens)
        np.testing.assert_allclose(printed(text)[:, column], misfits(written, data), atol=3e-3)


def hyperfoam(constants, terms, mode, x, t):
    """Return the nominal stress of a viscoelastic Hyperfoam, marching with its lateral stretch."""
    count = len(constants) // 3
    (mu, alpha), nu = (
        np.reshape(constants[: 2 * count], (-1, 2)).T,
        np.array(constants[2 * count :]),
    )
    (ratios, times), forces = np.transpose(terms), []
    h, before = np.zeros((4, len(terms))), np.zeros(4)

    def respond(lateral, stretch, half):
        l = np.array([stretch, lateral, lateral])
        J = l.prod()
        tau = (l[:, None] ** alpha - J ** (-alpha * nu / (1 - 2 * nu))) @ (2 * mu / alpha)
        y = np.append((tau - tau.mean()) * J ** (2 / 3) / l**2, tau.mean())
        new = half * (half * h + (y - before)[:, None])
        pushed = new[:3] @ ratios * l**2 / J ** (2 / 3)
        return tau + pushed - pushed.mean() + new[3] @ ratios, y, new

    for stretch, dt in zip(x, np.diff(t, prepend=0), strict=True):
        rest, lateral = (stretch, np.exp(-dt / times / 2)), 1.0
        if mode == "uniaxial":
            lateral = brentq(lambda z, rest=rest: respond(z, *rest)[0][2], 0.6, 1.6)
        tau, before, h = respond(lateral, *rest)
        forces.append(tau[0] / stretch)
    return np.array(forces)


@pytest.mark.slow
def test_a_foams_card_relaxes_its_volume_too_and_finds_its_own_lateral_stretch(tmp_path):
    def curves(constants, terms):
        for mode in ("uniaxial", "confined"):
            for pulled, t in histories.programme(1.5, rows=15)[1:]:
                x = 2 - pulled
                k = np.arange(10 * len(x) - 9) / 10
                fine = (np.interp(k, range(len(x)), column) for column in (x, t))
                yield mode, x, t, hyperfoam(constants, terms, mode, *fine)[::10]

    true = [*curves([1.0, 6.0, 0.02, -2.0, 0.1, 0.1], TERMS)]
    data = sum(
        hk.Data.from_curve(mode, x, y, measure="nominal", time=t, name=f"test {k}")
        for k, (mode, x, t, y) in enumerate(true)
    )
    model = hk.train(data, hk.Isotropic(), viscoelastic=True)
    text, card = hk.export(model, tmp_path / "c", to="card"), blocks(tmp_path / "c")
    (keyword, constants), (terms, bulk) = next(iter(card.items())), terms_of(card)
    assert re.fullmatch(r"\*HYPERFOAM, N=\d, MODULI=LONG TERM", keyword) and (bulk == 1).all()
    pairs = zip(curves(constants, terms), true, strict=True)
    found = [np.linalg.norm(a[3] - b[3]) / np.linalg.norm(b[3]) for a, b in pairs]
    np.testing.assert_allclose(printed(text)[:, 0], found, atol=2e-3)
    assert max(found) < 0.03


@pytest.mark.slow
def test_a_card_follows_simple_shear_and_a_dma_table(tmp_path, monkeypatch):
    """In simple shear the principal axes turn, so the series acts on whole tensors."""
    only(monkeypatch, "NEO HOOKE")

    def sheared(mu, terms, x, t):
        k = np.arange(20 * len(x) - 19) / 20
        x, t = (np.interp(k, range(len(x)), column) for column in (x, t))
        F = np.eye(3) + x[:, None, None] * np.outer([0, 1, 0], [1, 0, 0])
        S = mu * (np.eye(3) - (1 + x**2 / 3)[:, None, None] * np.linalg.inv(F.mT @ F))
        return (F @ (S + histories.convolved(S, t, terms)) @ F.mT)[::20, 1, 0]

    def moduli(mu, terms, f):
        z = 2j * np.pi * f[:, None] * np.transpose(terms)[1]
        return mu * (1 + z / (1 + z) @ np.transpose(terms)[0])

    tests, f = [(x - 1, t) for x, t in TESTS], np.geomspace(1e-3, 10, 20)
    table = moduli(1.0, TERMS, f)
    data = hk.Data.from_moduli("simple_shear", f, table.real, table.imag) + sum(
        hk.Data.from_curve("simple_shear", x, y, measure="cauchy", time=t, name=f"shear {k}")
        for k, (x, t) in enumerate(tests)
        for y in [sheared(1.0, TERMS, x, t)]
    )
    model = hk.train(data, hk.Isotropic(), incompressible=True, viscoelastic=True)
    text, card = hk.export(model, tmp_path / "c", to="card"), blocks(tmp_path / "c")
    written = 2 * next(iter(card.values()))[0], terms_of(card)[0]
    pairs = [(sheared(*written, *test), sheared(1.0, TERMS, *test)) for test in tests]
    pairs.append((moduli(*written, f), table))
    found = [np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in pairs]
    np.testing.assert_allclose(printed(text)[:, 0], found, atol=1.5e-3)
    assert max(found) < 0.02


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.keyword)
def test_the_energy_that_softens_is_the_work_of_the_stress(family):
    shape, s = np.array(next(family.shapes())) / 2, np.linspace(0, 1, 4001)
    end = np.array([0.5, -0.1, -0.2])
    moduli = np.linspace(1, 2, family.terms(shape, end[None]).shape[-1])
    law = BuiltIn(family, moduli, shape)
    tau = law.kirchhoff(np.outer(s, end))
    work = cumulative_trapezoid(tau @ (end - end.mean() * family.has_bulk), s)[-1]
    assert law.energy(end[None])[0] == pytest.approx(work, rel=1e-5)

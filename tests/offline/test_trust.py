"""Bands, the domain, stability, and the report."""

import re

import numpy as np
import pytest

import hyperkrig as hk
import reference
from hyperkrig.cli import main
from jobs import ROOT
from reference import I, error, noisy, random_C, six


def coverage(model, law, C):
    return six(np.abs(model.stress(C) - law(C)) <= 1.96 * model.stress_std(C)).mean()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "symmetry", "n", "draws"),
    [
        (reference.ogden, hk.Isotropic(), 275, 10),
        (reference.exponential_fibre, hk.TransverselyIsotropic(reference.FIBRE), 500, 3),
    ],
)
def test_noise_is_estimated_and_the_bands_are_calibrated(design, law, symmetry, n, draws):
    C, test = design(symmetry, n), random_C(400)
    models = [
        hk.train(hk.Data(C=C, S=noisy(law(C), 0.02, seed)), symmetry) for seed in range(draws)
    ]
    assert max(error(model, law) for model in models) < 0.01
    assert 0.90 <= np.mean([coverage(model, law, test) for model in models]) <= 0.99
    assert models[0].info["noise"] == pytest.approx(0.02 * reference.rms(law(C)), rel=0.25)


@pytest.mark.parametrize(
    "law", ["mooney_rivlin", "ogden", "bonet_burton", "exponential_fibre", "two_families"]
)
def test_clean_bands_cover_and_widen_outside(trained, law):
    model, far = trained(law), random_C(50, 0.5)
    assert coverage(model, getattr(reference, law), random_C(300)) >= 0.9
    assert (
        model.stress_std(far[~model.in_domain(far)]).mean()
        > 10 * model.stress_std(random_C(50)).mean()
    )
    assert model.in_domain(random_C(5000)).mean() > 0.99
    assert not model.in_domain(np.array([0.3 * I, np.diag([4, 1, 0.25])])).any()


def test_the_domain_is_near_the_data_and_not_their_box():
    t = np.linspace(-0.4, 0.4, 41)[:, None, None]
    volumetric, deviatoric = I * np.exp(t), I * np.exp(t * np.array([2, -1, -1]))
    C = np.concatenate([volumetric, deviatoric])
    model = hk.train(hk.Data(C=C, S=reference.ogden(C)), hk.Isotropic())
    assert model.in_domain(C + 0.003 * np.ones((3, 3))).all()
    assert not model.in_domain((volumetric @ deviatoric)[[0, 5, -5, -1]]).any()


def blatz_ko(C):
    """Return S of a foam rubber, which loses ellipticity at a shear of √2 (Knowles & Sternberg 1975)."""
    inverse = np.linalg.inv(C)
    return np.sqrt(np.linalg.det(C))[:, None, None] * inverse - inverse @ inverse


def test_the_check_finds_a_known_loss_of_ellipticity(tmp_path, capsys):
    C = np.array(
        [np.diag(x) for x in np.exp(np.random.default_rng(0).uniform(-1.6, 1.6, (300, 3)))]
    )
    model = hk.train(hk.Data(C=C, S=blatz_ko(C)), hk.Isotropic())
    limits = hk.stability_limits(model, furthest=2.1)
    assert limits["simple shear"] == pytest.approx(np.sqrt(2), rel=0.005)
    assert limits["pure shear tension"] == pytest.approx(np.sqrt(2 + np.sqrt(3)), rel=0.005)
    model.save(tmp_path / "foam.npz")
    assert main(["check", str(tmp_path / "foam.npz")]) == 0
    assert "WARNING  Loses stability within the data" in capsys.readouterr().out


def test_ellipticity_is_the_shear_modulus_at_rest_and_matches_a_search():
    assert hk.laws.NeoHooke(mu=0.7).ellipticity(I) == pytest.approx(0.7)
    law, F = hk.laws.BonetBurton(mu=1e5, lam=1e5), reference.random_F(5)
    S, D = law.stress_and_tangent(F.mT @ F)
    n = np.random.default_rng(0).normal(size=(20_000, 3))
    N = n / np.linalg.norm(n, axis=1, keepdims=True) @ F
    Q = np.einsum("pia,pkc,pabcd,pmb,pmd->pmik", F, F, D, N, N, optimize=True)
    Q += np.einsum("pmb,pbd,pmd->pm", N, S, N)[..., None, None] * I
    np.testing.assert_allclose(
        law.ellipticity(F.mT @ F), np.linalg.eigvalsh(Q)[..., 0].min(axis=1), atol=100
    )


@pytest.mark.parametrize("seed", range(3))
def test_noisy_data_of_a_stable_law_give_a_model_that_is_stable_far_out(design, seed):
    C = design(hk.Isotropic(), 275)
    model = hk.train(hk.Data(C=C, S=noisy(reference.mooney_rivlin(C), 0.05, seed)), hk.Isotropic())
    assert model.info["stable"] == "everywhere"
    assert hk.stability_limits(model, furthest=2) == {}
    assert (model.ellipticity(random_C(3000, 0.35)) > 0).all()


def test_the_report_is_one_file_that_keeps_text_as_text(trained, tmp_path, capsys):
    trained("mooney_rivlin").save(tmp_path / "<b>rubber.npz")
    C, data = random_C(30, seed=9), tmp_path / "<img src=x> $a^$.npz"
    np.savez(data, C=C, S=reference.mooney_rivlin(C))
    assert main(["check", str(tmp_path / "<b>rubber.npz"), str(data)]) == 0
    out = capsys.readouterr().out
    assert "WARNING" not in out
    assert "(held out)" in out
    page = (tmp_path / "<b>rubber.html").read_text()
    assert "<b>rubber" not in page
    assert "&lt;img src=x&gt;" in page
    assert [source[:10] for source in re.findall(r'<img [^>]*src="?([^">]*)', page)] == [
        "data:image"
    ] * 4
    assert re.search(">Shear modulus</td><td[^>]*>2</td>", page)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "options"), [("three_families", {}), ("exponential_fibre", {"method": "coefficients"})]
)
def test_other_kinds_of_model_are_checked_too(trained, tmp_path, law, options):
    trained(law, **options).save(tmp_path / "model.npz")
    C = random_C(10, seed=9)
    np.savez(tmp_path / "data.npz", C=C, S=getattr(reference, law)(C))
    assert main(["check", str(tmp_path / "model.npz"), str(tmp_path / "data.npz")]) == 0
    assert "Young&#x27;s modulus 3" in (tmp_path / "model.html").read_text()


@pytest.mark.parametrize("name", ["curves-1", "fibre-1", "families-2"])
def test_the_uncertainty_of_a_sum_over_states(name):
    model, random = hk.load(ROOT / f"tests/data/models/{name}.npz"), np.random.default_rng(0)
    F = np.eye(3) + random.uniform(-0.2, 0.2, (4, 3, 3))
    C, shape = F.mT @ F, model.symmetry.fibre_shape
    fibres = np.linalg.qr(F)[0][:, :2][:, : len(shape)].reshape(4, *shape) if shape else [None] * 4
    units = np.broadcast_to(np.eye(6), (4, 6, 6))
    each = [model.sensitivity(C[i], units[i], fibres=fibres[i]) for i in range(4)]
    together = model.sensitivity(C, units, fibres=fibres if shape else None)
    np.testing.assert_allclose(together, sum(each), atol=1e-7 * np.abs(together).max())
    std = model.stress_std(C[0], fibres=fibres[0])[[0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]]
    np.testing.assert_allclose(
        np.hypot(np.linalg.norm(each[0], axis=1), model.posterior.misfit), std, rtol=1e-6
    )

"""The paper's methods."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree

import hyperkrig as hk
import reference
from hyperkrig.kernels import kriging
from hyperkrig.sampling import invariants
from hyperkrig.training.kriging import reml
from reference import I, error, random_C


def textbook(x, y, rates, at):
    """Ordinary kriging: its mean at `at`, and −2 ln of its restricted likelihood."""

    def correlation(a, b):
        u = np.abs(a[:, None] - b) * rates
        return ((1 + u) * np.exp(-u)).prod(axis=2)

    R = correlation(x, x)
    ones = np.linalg.solve(R, np.ones(len(x)))
    mean = ones @ y / ones.sum()
    weights = np.linalg.solve(R, y - mean)
    cost = (
        (len(x) - 1) * np.log((y - mean) @ weights) + np.linalg.slogdet(R)[1] + np.log(ones.sum())
    )
    return mean + correlation(at, x) @ weights, cost


def test_the_predictor_and_likelihood_are_those_of_ordinary_kriging():
    random = np.random.default_rng(0)
    x, at, rates = random.random((25, 3)), random.random((4, 3)), np.array([2.0, 0.3, 5.0])
    y = np.sin(3 * x).sum(axis=1)
    samples = kriging.Samples(x, y[:, None].copy(), rates[None], np.zeros(1))
    values = np.empty((4, 1))
    kriging.predict_nearest(
        samples, np.tile(np.arange(25), (4, 1)), at, values, np.empty((4, 1, 3)), np.empty((4, 1))
    )
    mean, cost = textbook(x, y, rates, at)
    np.testing.assert_allclose(values[:, 0], mean, rtol=1e-9)
    ours, gradient = reml._cost(samples, np.arange(25))
    assert ours == pytest.approx(cost, rel=1e-9)
    slopes = [(textbook(x, y, rates * np.exp(1e-6 * e), at)[1] - cost) / 1e-6 for e in I]
    np.testing.assert_allclose(gradient[:3], slopes, rtol=1e-3)


@pytest.mark.parametrize("local", [None, "nearest", "smooth"])
@pytest.mark.parametrize(("law", "target"), [("mooney_rivlin", 1e-6), ("exponential_fibre", 5e-3)])
def test_accuracy_and_the_file(trained, tmp_path, law, target, local):
    model, C = (
        trained(law, method="coefficients", **({"local": local} if local else {})),
        random_C(500),
    )
    assert error(model, getattr(reference, law), C) < target
    model.save(tmp_path / "model.npz")
    np.testing.assert_array_equal(hk.load(tmp_path / "model.npz").stress(C), model.stress(C))
    assert model.stress_std(3 * C[:20]).mean() > 100 * model.stress_std(C[:20]).mean() > 0


def test_the_papers_claims_on_the_isotropic_law(trained):
    C, test = hk.sample(hk.Isotropic(), 275, 0.175, design="lhs"), random_C(2000)
    data = hk.Data(C=C, S=reference.mooney_rivlin(C))
    models = [hk.train(data, hk.Isotropic(), method) for method in ("components", "coefficients")]
    models.append(trained("mooney_rivlin", method="coefficients"))
    components, projected, filling = (
        error(model, reference.mooney_rivlin, test) for model in models
    )
    assert components > 10 * projected > 10 * filling


def test_repeated_stretches_leave_no_dent(design):
    stretches = np.linspace(0.9, 1.1, 9)[:, None, None]
    C = np.concatenate(
        [design(hk.Isotropic(), 275), I * stretches, I * stretches ** np.array([2, -1, -1])]
    )
    model = hk.train(hk.Data(C=C, S=reference.mooney_rivlin(C)), hk.Isotropic(), "coefficients")
    assert error(model, reference.mooney_rivlin, random_C(500, 0.01)) < 1e-5
    np.testing.assert_allclose(model.stress(C[275:]), reference.mooney_rivlin(C[275:]), atol=1e-9)


def test_the_local_variant_uses_only_the_sixty_nearest(trained):
    model, C = trained("ogden", method="coefficients", local="nearest"), random_C(1)
    near = KDTree(model.samples.points).query(invariants(C[0]), k=60)[1]
    values = np.zeros_like(model.samples.values)
    values[near] = model.samples.values[near]
    other = replace(model, samples=model.samples._replace(values=values))
    np.testing.assert_array_equal(other.stress(C), model.stress(C))
    values[near[-1]] = 0
    assert not np.array_equal(other.stress(C), model.stress(C))


def test_the_smooth_variant_does_not_jump(trained):
    path = I + np.linspace(0, 1, 3001)[:, None, None] * (random_C(1, seed=3) - I)
    roughness = {
        local: np.abs(
            np.diff(trained("ogden", method="coefficients", local=local).stress(path), 3, axis=0)
        ).max()
        for local in ("nearest", "smooth")
    }
    assert roughness["smooth"] < 0.02 * roughness["nearest"]


def test_what_these_methods_cannot_do_is_said(trained):
    model = trained("mooney_rivlin", method="coefficients")
    with pytest.raises(hk.InputError, match="has no energy"):
        model.energy(I)
    with pytest.raises(hk.InputError, match="observes the stresses directly"):
        hk.train(model.data, hk.Orthotropic(), "coefficients")
    with pytest.raises(hk.InputError, match="lacks stress components"):
        hk.train(hk.Data(C=model.data.C, S=model.data.S, measured=I), hk.Isotropic(), "components")

"""The parametric prior is the model that docs/theory.md states. All the data here are synthetic."""

import re

import numpy as np
import pytest

import hyperkrig as hk
import rubbers
from hyperkrig.models.posterior import FactorBlock
from hyperkrig.training import constants
from hyperkrig.training.observations import StressObservations
from hyperkrig.training.parametric.curves import LabCurves
from hyperkrig.training.parametric.hyperparameters import EmpiricalBayes
from hyperkrig.training.parametric.posterior import ParametricPosterior
from hyperkrig.training.parametric.weight_posterior import WeightPosterior
from jobs import ROOT


def tuned_on(data):
    return EmpiricalBayes.of(LabCurves.of(data), hk.Isotropic(), True)


def test_the_manual_has_every_constant_with_its_value():
    pages = "".join((ROOT / f"docs/{name}.md").read_text() for name in ("theory", "memory-theory"))
    table = dict(re.findall(r"^\| `([A-Z_0-9]+)` \| ([\d.]+) \|", pages, re.M))
    assert {name: float(value) for name, value in table.items()} == {
        name: value for name, value in vars(constants).items() if name.isupper()
    }


def test_the_posterior_is_that_of_a_dense_gaussian_process_about_each_member():
    tuned = tuned_on(sum(rubbers.curve("Filled", mode)[::2] for mode in ("uniaxial", "pure_shear")))
    ours, seen, sizes = ParametricPosterior.of(tuned), tuned.prior.observed, tuned.covariance
    new = StressObservations.of(rubbers.curve("Filled", "equibiaxial"), tuned.prior.inputs, True)

    # The kernel of the discrepancy, and the terms' stresses from their closed forms.
    basis, [to_basis] = tuned.discrepancy.basis_with()
    features = (
        np.vstack([at.design_matrix(basis) for at in (seen, new)]) @ to_basis @ tuned.from_free
    )
    kernel, m = features * sizes.weight_variances(tuned.theta) @ features.T, len(seen.vector)
    terms = [
        [at.from_slopes(t.slopes(at.y))[at.used] for t in ours.mixture.terms] for at in (seen, new)
    ]
    at_data, at_new = (ours.mixture.members @ own for own in terms)
    K = kernel[:m, :m] + sizes.of_errors(tuned.theta)
    means = at_new + (seen.vector - at_data) @ np.linalg.solve(K, kernel[:m, m:])
    within = kernel[m:, m:] - kernel[m:, :m] @ np.linalg.solve(K, kernel[:m, m:])
    chances = ours.mixture.probabilities
    covariance = within + np.cov(means.T, aweights=chances, ddof=0)

    design = new.design_matrix(ours.basis)
    factor = design @ np.hstack(
        [ours.blocks[FactorBlock.MEMBERS], ours.blocks[FactorBlock.DISCREPANCY]]
    )
    np.testing.assert_allclose(design @ ours.mean, chances @ means, rtol=1e-5)
    np.testing.assert_allclose(factor @ factor.T, covariance, atol=1e-4 * covariance.max())


def test_the_weights_posterior_agrees_with_quadrature():
    random, prior = np.random.default_rng(0), np.array([[0.5, 0.2], [0.2, 0.3]])
    design = 2 + random.normal(size=(6, 2))
    values = design @ [1.5, 0.8] + random.normal(size=6)
    logs = np.stack(np.meshgrid(*[np.linspace(-5, 3, 401)] * 2), axis=-1).reshape(-1, 2)
    misfit = np.sum((np.exp(logs) @ design.T - values) ** 2, axis=1)
    density = np.exp(-(misfit + np.sum(logs @ np.linalg.inv(prior) * logs, axis=1)) / 2)
    evidence = density.sum() * 0.02**2 / (2 * np.pi * np.sqrt(np.linalg.det(prior)))
    posterior = WeightPosterior.of(design, values, prior)
    samples, covariance = posterior.samples(512), np.cov(np.exp(logs).T, aweights=density)
    assert posterior.cost == pytest.approx(-2 * np.log(evidence), abs=0.2)
    np.testing.assert_allclose(
        samples.mean(axis=0), density @ np.exp(logs) / density.sum(), rtol=0.05
    )
    np.testing.assert_allclose(samples.std(axis=0), np.sqrt(covariance.diagonal()), rtol=0.1)


@pytest.mark.slow
def test_the_band_covers_laws_that_are_drawn_from_the_prior():
    template, random = rubbers.curve("Tube", "uniaxial", noise=0), np.random.default_rng(0)
    tuned, x = tuned_on(template), rubbers.stretches("equibiaxial", 6)
    prior, others = tuned.prior, rubbers.curve("Tube", "equibiaxial")
    chances = np.array([family.prior_probability for family in prior.families])
    errors = []
    for _ in range(60):
        family = prior.families[random.choice(len(chances), p=chances / chances.sum())]
        weights = np.exp(random.multivariate_normal(np.zeros(len(family.terms)), family.covariance))
        from_free = tuned.discrepancy.relative_to(prior.stress_at_checks(family, weights))[0]
        free = random.normal(0, np.sqrt(tuned.discrepancy.broad_variances))
        basis, [of_terms, of_discrepancy] = tuned.discrepancy.basis_with(list(family.terms))
        law = of_terms @ (weights * prior.medians(family)) + of_discrepancy @ from_free @ free

        def stress(data):
            at = StressObservations.of(data, prior.inputs, True)
            return np.einsum("nr,nr->n", at.predict(basis, law), at.projection[..., 0])  # noqa: B023

        noisy = stress(template) * random.normal(1, 0.01, len(template))
        data = hk.Data.from_curve("uniaxial", template.F[:, 0, 0], noisy, measure="nominal")
        model = hk.train(data, hk.Isotropic(), incompressible=True, keep="slack, failure, spikes")
        mean, std = (f("equibiaxial", x, measure="nominal") for f in (model.curve, model.curve_std))
        errors.append((mean - stress(others)) / std)
    assert np.mean(np.abs(errors) < 1.96) > 0.9
    assert 0.3 < np.median(np.abs(errors)) < 0.9  # It is 0.67 for a normal distribution.

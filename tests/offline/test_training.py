"""Training on stress tensors, the observations that it sees, and the record that it leaves."""

import copy
import json
from dataclasses import dataclass, replace

import numpy as np
import pytest

import hyperkrig as hk
import reference
from hyperkrig.models.inputs import Inputs
from hyperkrig.training.flexible.model_selection import Candidate
from hyperkrig.training.flexible.prior import FlexiblePrior
from hyperkrig.training.flexible.pruning import pruned
from hyperkrig.training.observations import LinearObservations, StressObservations
from reference import I, error, random_C


@pytest.mark.parametrize(
    ("law", "target"), [("mooney_rivlin", 1e-6), ("ogden", 5e-6), ("gent", 1e-6)]
)
def test_275_samples_give_an_isotropic_law(trained, law, target):
    assert error(trained(law), getattr(reference, law)) <= target


@pytest.mark.parametrize("unit", [1e-6, 1e9])
@pytest.mark.parametrize("noise", [0, 0.02])
def test_the_stress_unit_does_not_matter(design, unit, noise):
    C = design(hk.Isotropic(), 275)
    S = reference.noisy(reference.ogden(C), noise, seed=0)
    plain, scaled = (hk.train(hk.Data(C=C, S=k * S), hk.Isotropic()) for k in (1, unit))
    assert error(scaled, lambda C: unit * plain.stress(C), random_C(2000)) < 1e-8


@pytest.mark.slow
def test_every_measure_gives_the_same_material():
    F = reference.random_F(150, seed=3)
    C = F.mT @ F
    S = reference.ogden(C)
    cauchy = F @ S @ F.mT / np.linalg.det(F)[:, None, None]
    for given in (
        {"F": F, "P": F @ S},
        {"F": F, "cauchy": cauchy},
        {"F": F, "S": S},
        {"E": (C - I) / 2, "S": S},
    ):
        data = hk.Data(**given)
        np.testing.assert_allclose(data.S, S, atol=1e-12)
        assert error(hk.train(data, hk.Isotropic()), reference.ogden, random_C(500, 0.1)) < 1e-7


@dataclass(frozen=True)
class Sums(LinearObservations):
    """Each measurement is the sum of the observed stresses at four states."""

    parts: StressObservations

    @classmethod
    def of(cls, parts):
        values = parts.values.reshape(-1, 4, parts.values.shape[1]).sum(axis=1)
        ones = np.ones(len(values))
        return cls(parts.C, values, np.ones(values.shape, dtype=bool), ones, ones, parts)

    def response(self, basis):
        return self.parts.response(basis).reshape(len(self), 4, -1, len(basis)).sum(axis=1)

    def error_covariances(self, expected):
        return {"absolute noise": np.eye(expected.size)}

    def __getitem__(self, index):
        return Sums.of(self.parts[np.arange(len(self.parts)).reshape(-1, 4)[index].ravel()])


def test_the_regression_learns_from_observations_that_sum_over_states():
    inputs = Inputs(hk.Isotropic())
    stresses, held_out = (
        StressObservations.of(hk.Data(C=C, S=reference.mooney_rivlin(C)), inputs, False)
        for C in (random_C(160), random_C(50, 0.1, seed=5))
    )
    sums, prior = Sums.of(stresses), FlexiblePrior.around(inputs, stresses, False, inputs.plain)
    assert (len(sums), len(sums.C)) == (40, 160)
    fit = Candidate.fit(prior, sums, share=0.3)
    predicted = held_out.predict(prior.basis(fit.truncated.exponents), pruned(fit, sums)[0])
    assert np.linalg.norm(predicted - held_out.values) < 1e-5 * np.linalg.norm(held_out.values)


def test_info_is_a_read_only_dictionary_whose_copies_can_be_changed(trained):
    info = trained("ogden").info
    assert isinstance(info, dict)
    assert json.loads(json.dumps(info)) == info
    for name, *arguments in [
        ("__setitem__", "note", 1),
        ("__delitem__", "noise"),
        ("__ior__", {"note": 1}),
        ("update", {"note": 1}),
        ("setdefault", "note"),
        ("pop", "noise"),
        ("popitem",),
        ("clear",),
    ]:
        with pytest.raises(TypeError, match="read-only"):
            getattr(info, name)(*arguments)
    for other in (dict(info), info.copy(), info | {}, copy.copy(info), copy.deepcopy(info)):
        other["note"] = 1
        assert other == info | {"note": 1} != info


def test_the_record_steers_no_physics(trained, tmp_path):
    model, C = trained("ogden"), random_C(5)
    false = {"incompressible": True, "bulk_modulus": 9.0, "prior": "forms", "method": "components"}
    replace(model, info=model.info | false).save(tmp_path / "model.npz")
    other = hk.load(tmp_path / "model.npz")
    assert other.info["incompressible"] and other.settings == model.settings
    np.testing.assert_array_equal(other.draw(0).stress(3 * C), model.draw(0).stress(3 * C))
    curves = (m.curve("uniaxial", 1.1, measure="true") for m in (other, model))
    np.testing.assert_array_equal(*curves)


def test_data_join_and_select():
    C = random_C(4)
    a, b = hk.Data(C=C, S=C, name="a"), hk.Data(F=I, P=0 * I, name="longer")
    both = sum([a, b])
    assert len(both) == 5
    assert list(both[3:].name) == ["a", "longer"]
    np.testing.assert_array_equal(both[both.measure == "S"].C, a.C)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"C": [I, I], "S": [I, I * np.nan]}, r"S\[1\] contains NaN"),
        ({"C": [I, I], "S": [I]}, "each deformation needs one stress"),
        ({"C": I, "P": I}, "needs F"),
        ({"F": [I, -I], "P": [I, I]}, r"F\[1\] is inverted"),
        ({"C": -I, "S": I}, "not positive definite"),
        ({"C": I, "F": I, "S": I}, "exactly one of C, E, F"),
        ({"C": I}, "exactly one of S, P, cauchy"),
    ],
)
def test_bad_data_are_named(given, message):
    with pytest.raises(hk.InputError, match=message):
        hk.Data(**given)


def test_bad_requests_are_named():
    C = random_C(9)
    data = hk.Data(C=C, S=reference.ogden(C))
    for arguments, options, message in [
        ((data, hk.Isotropic), {}, "pass an object"),
        ((C, hk.Isotropic()), {}, "pass a hyperkrig.Data"),
        ((data, hk.Isotropic(), "enrgy"), {}, "Did you mean 'energy'"),
        ((data[:0], hk.Isotropic()), {}, "nothing to learn"),
        ((hk.Data(C=C, S=0 * C), hk.Isotropic()), {}, "nothing to learn"),
        ((data, hk.Isotropic()), {"bulk_modulus": 5}, "Set incompressible"),
        ((data, hk.Isotropic()), {"incompressible": True}, "changes its volume"),
    ]:
        with pytest.raises(hk.InputError, match=message):
            hk.train(*arguments, **options)

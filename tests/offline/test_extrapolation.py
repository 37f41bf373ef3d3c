"""`Model.extrapolation` names the strain that has left the training data."""

import numpy as np
import pytest

import hyperkrig as hk
import uncertain_models


def stretched(*stretches):
    return np.diag(np.square(stretches))


def test_the_farthest_state_and_its_stretch_are_named():
    model = uncertain_models.rubber()  # Uniaxial tension up to 2.5.
    C = np.array([stretched(x, x**-0.5, x**-0.5) for x in (1.5, 4.0, 3.2)])
    assert model.extrapolation(C[0]) is None
    found = model.extrapolation(C)
    assert found.state == 1
    assert found.distance > model.extrapolation(C[2]).distance > 0
    assert found.description.startswith(
        "the largest principal stretch is 4 where the data reach 2.5"
    )


def test_an_untested_kind_of_deformation_is_named():
    found = uncertain_models.rubber().extrapolation(stretched(1.24, 1.24, 1.24**-2))
    assert "within the range of the data, but equibiaxial tension" in found.description
    assert "1.24, 1.24, 0.65" in found.description


def test_the_volume_ratio_is_named():
    model = uncertain_models.noisy()
    description = model.extrapolation(1.3**2 * np.eye(3)).description
    reached = description.split("the volume ratio J is 2.2 where the data reach ")[1][:4]
    assert float(reached) == pytest.approx(np.linalg.det(model.data.C).max() ** 0.5, abs=0.02)
    assert "pure change of volume" in description


@pytest.mark.filterwarnings("ignore:The data never change their volume")
def test_the_fibre_stretch_follows_the_given_fibres():
    law, x = hk.laws.Guccione(), np.linspace(1.02, 1.3, 12)
    C = np.array([stretched(s**-0.5, s, s**-0.5) for s in x])  # Only across the fibre.
    model = hk.train(hk.Data(C=C, S=law.stress(C)), law.symmetry, method="coefficients")
    assert model.extrapolation(C[-1]) is None
    found = model.extrapolation(C[-1], fibres=(0, 1, 0))
    assert found.description.startswith("the fibre stretch is 1.3 where the data reach 1;")

"""A specimen with traction-free lateral faces reproduces its model's synthetic training curve."""

import numpy as np
import pytest

import hyperkrig as hk
from jobs import solve

FIBRED = hk.laws.Guccione(kappa=1e7)


def pulled(folder, model, axis, stretch):
    """Return the nominal stress of a stretched unit cube, held otherwise only on its planes of symmetry."""
    model.save(folder / "model.npz")
    fibres = ", fibres = [1, 0, 0]" * (model.symmetry.frames() is not None)
    fixes = ", ".join(f'{{ on = "{c}min", components = "{c}" }}' for c in "xyz")
    summary = solve(
        folder,
        f"""mesh = {{ box = [1, 1, 1], cells = [1, 1, 1] }}
        analysis = {{ kind = "3d", degree = 2, steps = 6 }}
        material = [{{ model = "model.npz"{fibres} }}]
        fix = [{fixes}, {{ on = "{axis}max", components = "{axis}", value = {stretch - 1} }}]""",
    )
    return summary["reactions"][f"{axis}max"]["xyz".index(axis)]


def test_along_and_across_the_fibres(tmp_path):
    x = np.linspace(1.02, 1.3, 15)
    curves = {axis: FIBRED.curve("uniaxial", x, measure="nominal", axes=axis) for axis in "xy"}
    data = sum(
        hk.Data.from_curve("uniaxial", x, y, measure="nominal", axes=a) for a, y in curves.items()
    )
    model = hk.train(data, FIBRED.symmetry, incompressible=True)
    for axis, stress in curves.items():
        assert pulled(tmp_path, model, axis, 1.3) == pytest.approx(stress[-1], rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("poisson", [0, 0.15])
def test_a_foam(tmp_path, poisson):
    x = np.linspace(0.98, 0.5, 25)
    stress = (0.02 * (x**7 - 1 / x) + 0.01 * (x - 1 / x)) * np.tanh(30 * (1 - x))
    data = hk.Data.from_curve("uniaxial", x, stress, measure="nominal", lateral=x**-poisson)
    assert pulled(tmp_path, hk.train(data, hk.Isotropic()), "z", 0.5) == pytest.approx(
        stress[-1], rel=0.01
    )

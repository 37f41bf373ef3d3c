"""The time step of a material with memory: its tangent, its dissipation, and its agreement with `curve`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import histories
import hyperkrig as hk
from hyperkrig.models.memory.model import MemoryModel
from hyperkrig.models.memory.parameters import Memory, Shapes

MODELS = Path(__file__).parents[1] / "data/models"
TIMES, MODULI = np.array([0.1, 1.0, 10.0]), [0.8, 0.5, 0.3]
KINDS = {
    "Maxwell": (True, 3, 0, Shapes()),
    "networks": (False, 3, 0, Shapes(q=1.3)),
    "flow": (False, 3, 0, Shapes(q=0.4, c=200, p=2.5, depth=0.6, m=0.05, beta=0.2)),
    "energy branches": (True, 3, 3, Shapes(s=0.7, onset=0.01, depth=0.3, m=0.2)),
    "softening": (False, 0, 0, Shapes(depth=0.7, m=0.05, beta=0.1)),
}


def with_memory(elastic, kind):
    maxwell, networks, energies, shapes = KINDS[kind]
    C = np.diag([1.44, 1 / 1.2, 1 / 1.2])
    mean = np.array([*MODULI[:networks], *[0.4 * elastic.energy(C)] * energies, *shapes])
    factor = np.zeros((len(mean), len(elastic.posterior.columns)))
    memory = Memory(
        TIMES[:networks], TIMES[:energies], mean, factor, C, False, TIMES[::2], 0, maxwell
    )
    parts = elastic.info, elastic._domain, elastic.basis, elastic.posterior, elastic.extras
    return MemoryModel(elastic.symmetry, elastic.data, elastic.settings, *parts, memory)


@pytest.fixture(scope="module")
def rubber():
    return hk.load(MODELS / "rubber-3.npz")


def states(random, n=40, size=0.15):
    F = np.eye(3) + size * random.uniform(-1, 1, (n, 3, 3))
    return F.mT @ F


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["rubber-3", "families-2", "bulk"])
def test_the_tangent_is_consistent_and_symmetric(rubber, name, kind):
    stiff = replace(rubber, settings=replace(rubber.settings, bulk_modulus=50.0))
    model = with_memory(stiff if name == "bulk" else hk.load(MODELS / f"{name}.npz"), kind)
    random, state = np.random.default_rng(0), model.initial_state(40)
    fibres = Rotation.random(40, rng=random).as_matrix()[:, :2] if name == "families-2" else None
    for dt in (0.3, 0, 1e-4, 20, np.inf):
        C, change, before = states(random), states(random) - np.eye(3), state.copy()
        S, D, new = model.step(C, state, dt, fibres=fibres)
        up, down = (model.step(C + h * change, state, dt, fibres=fibres)[0] for h in (2e-6, -2e-6))
        exact = np.einsum("nijkl,nkl->nij", D, change)
        assert np.abs((up - down) / 2e-6 - exact).max() < 1e-6 * np.abs(exact).max()
        assert np.array_equal(D, D.transpose(0, 3, 4, 1, 2)) and np.array_equal(state, before)
        assert np.allclose(model.step(C, new, 0, fibres=fibres)[0], S, rtol=1e-9, atol=1e-9)
        state = new
    virgin = model.step(C, model.initial_state(40), np.inf, fibres=fibres)[0]
    assert np.allclose(virgin, model.stress(C, fibres=fibres), atol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_work_is_stored_or_dissipated_and_never_comes_back(rubber, kind):
    """The work comes from the stresses alone, so this does not rest on the model's own bookkeeping."""
    model, random = with_memory(rubber, kind), np.random.default_rng(1)
    corners = np.array(
        [np.tile(np.eye(3), (8, 1, 1)), *(states(random, 8, 0.25) for _ in range(4))]
    )
    state, S, work, lost = model.initial_state(8), np.zeros((8, 6)), 0, [np.zeros(8)]
    for a, b, span in zip(corners, corners[1:], (0.2, 3, 0.05, 10), strict=False):
        strain = ((b - a) / 150)[:, [0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]] / [2, 2, 2, 1, 1, 1]
        for share in np.arange(1, 151) / 150:
            psi, new, _, state = model.voigt_step(a + share * (b - a), state, span / 150)
            work, S = work + np.sum((S + new) / 2 * strain, axis=1), new
            lost.append(work - psi)
    assert np.diff(lost, axis=0).min() > -1e-5 * np.max(lost) and np.min(lost[-1]) > 0
    assert model.dissipated_energy(state) == pytest.approx(lost[-1], rel=2e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_steps_converge_to_the_curve_with_second_order(rubber, kind):
    model, errors = with_memory(rubber, kind), []
    fine = np.linspace(0, 2, 801)
    exact = model.curve("pure_shear", 1 + np.sin(1.2 * fine), measure="true", time=fine)[-1]
    for count in (25, 50):
        state = model.initial_state()
        for x in 1 + np.sin(1.2 * np.linspace(0, 2, count + 1)[1:]):
            S, _, state = model.step(np.diag([x**2, 1, x**-2]), state, 2 / count)
        errors.append(abs((S[0, 0] * x**2 - S[2, 2] / x**2) / exact - 1))
    assert errors[1] < min(errors[0] / 3, 1e-3)


def test_branches_and_softening_are_the_published_ones(rubber):
    x, t = histories.unseen(2.5)

    def elastic(l, t):
        return rubber.curve("uniaxial", l[:, 0], measure="nominal")

    def own(kind):
        return with_memory(rubber, kind).curve("uniaxial", x, measure="nominal", time=t)

    law = histories.maxwell(elastic, list(zip(MODULI, TIMES, strict=True)))
    assert own("Maxwell") == pytest.approx(histories.stress(law, "uniaxial", x, t, 60), abs=0.01)
    W = rubber.energy(histories.principal("uniaxial", x)[:, None] ** 2 * np.eye(3))
    most, unit = np.maximum.accumulate(W), with_memory(rubber, "softening").law.reference
    eta = 1 - 0.7 * histories.erf((most - W) / (0.05 * unit + 0.1 * most))
    assert own("softening") == pytest.approx(eta * elastic(x[:, None], t), abs=1e-9)


@pytest.mark.parametrize("kind", ["Maxwell", "flow", "energy branches"])
def test_a_small_oscillation_gives_the_moduli(rubber, kind):
    model, t = with_memory(rubber, kind), np.arange(40 * 64) / 64 * 5
    stress = model.curve("simple_shear", 1e-4 * np.sin(0.4 * np.pi * t), measure="true", time=t)
    waves = np.array([np.sin(0.4 * np.pi * t), np.cos(0.4 * np.pi * t)])[:, -64:]
    assert waves @ stress[-64:] / 32e-4 == pytest.approx(model.moduli(0.2), rel=3e-3)


def test_a_curve_does_not_depend_on_how_densely_it_is_asked_for(rubber):
    model = with_memory(rubber, "flow")
    corners, times = [1, 2, 2, 1.2, 1.2], [0, 0.5, 500, 501, 600]
    x, t = histories.through(corners, times, 200)
    dense = model.curve("uniaxial", x, measure="nominal", time=t)[::200]
    assert model.curve("uniaxial", corners, measure="nominal", time=times) == pytest.approx(
        dense, abs=3e-3
    )
    assert model.curve("uniaxial", corners[1:], measure="nominal", time=times[1:]) == pytest.approx(
        dense[1:], abs=3e-3
    )


def test_a_soft_bulk_modulus_changes_the_lateral_stretches_along_the_history(rubber):
    """A compressible curve has traction-free faces at every step, as a plain loop over `step` finds them."""
    from scipy.optimize import brentq

    elastic = hk.load(MODELS / "energy-1.npz")
    model, (x, t) = (
        with_memory(elastic, "Maxwell"),
        histories.through([1, 1.15, 1.15], [0, 0.2, 5], 50),
    )
    state, expected = model.initial_state(), []
    for stretch, dt in zip(x, np.diff(t, prepend=0), strict=True):

        def step(lateral, stretch=stretch, dt=dt, state=state):
            return model.step(np.diag([stretch, lateral, lateral]) ** 2, state, dt)

        S, _, state = step(brentq(lambda y: step(y)[0][1, 1], 0.85, 1.1))
        expected.append(stretch * S[0, 0])
    assert model.curve("uniaxial", x, measure="nominal", time=t) == pytest.approx(
        expected, rel=1e-3, abs=1e-9
    )


def test_an_elastic_material_steps_too():
    law, C = hk.laws.NeoHooke(mu=2.0), states(np.random.default_rng(0), 3)
    S, D, state = law.step(C, law.initial_state(3), 0.1)
    assert all(map(np.array_equal, (S, D), law.stress_and_tangent(C))) and state.shape == (3, 0)
    assert np.allclose(law.moduli([0, 5]), [[2, 2], [0, 0]]) and not law.has_memory


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.step(np.eye(3), np.zeros(3), 1), "initial_state"),
        (lambda m: m.step(np.eye(3), m.initial_state(2), 1), "a state for each point"),
        (lambda m: m.step(np.eye(3), m.initial_state(), -1), "dt is negative"),
        (
            lambda m: m.curve("uniaxial", [1, 2], measure="true", time=[1, 0]),
            r"time\[1\] is earlier",
        ),
        (lambda m: m.curve("uniaxial", [1, 2], measure="true", time=[1]), "one for each row"),
        (lambda m: m.moduli(-1), "frequency"),
        (lambda m: m.symbolic(), "relaxed"),
        (lambda m: m.sensitivity(np.eye(3), np.zeros((1, 6))), "whole history"),
    ],
)
def test_bad_calls_are_named(rubber, call, message):
    with pytest.raises(hk.InputError, match=message):
        call(with_memory(rubber, "Maxwell"))

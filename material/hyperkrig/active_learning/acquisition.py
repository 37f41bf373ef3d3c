"""Acquisition rules for active learning: which of some states to send to the oracle next."""

import numpy as np

from hyperkrig.mechanics.tensors import Array, Mask
from hyperkrig.models.domain import strains
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.material import States
from hyperkrig.models.model import Model
from hyperkrig.models.narrowing import narrowed
from hyperkrig.test_design.checks import require_energy
from hyperkrig.test_design.forecast import Forecast


def relative_std(model: Model, C: Array) -> Array:
    """Return the standard deviation of each state's stress, over the RMS stress of them all."""
    scale = np.sqrt(np.mean(np.sum(model.stress(C) ** 2, axis=(1, 2))))
    return np.linalg.norm(model.stress_std(C), axis=(1, 2)) / max(scale, 1e-300)


def explained_share(model: Model) -> float:
    """Return the share of a result's error that its sensitivity accounts for.

    The posterior takes the answers to be as good as their noise. Where the model follows them less
    closely than that, as it does exact ones, its results are off by that much more.
    """
    noise, misfit = model.noise.std, require_energy(model).posterior.misfit
    return noise / misfit if misfit > noise else 1.0


def by_uncertainty(model: Model, C: Array, need: Array, failed: Array, count: int) -> Array:
    """Pick up to `count` of the states C greedily, while any has a `need` above one.

    `need` (n,) is each state's uncertainty over the tolerance, and each pick lowers it nearby. No
    pick lies beside one of the states C at which the oracle `failed`.
    """
    x, reach, allowed = _located(model, C, failed)
    need = need * allowed
    picks: list[int] = []
    # An answer is taken to inform the model about as far around it as it lay from the data.
    while len(picks) < count and need.max() > 1:
        picks.append(int(need.argmax()))
        distance = np.linalg.norm(x - x[picks[-1]], axis=1)
        need = np.minimum(need, need ** np.minimum(distance / reach[picks[-1]], 1))
    return C[picks]


def by_result_variance(
    model: Model, C: Array, aim: Array, goal: float, chosen: Array, failed: Array, count: int
) -> Array:
    """Extend `chosen` greedily by the states whose answers most reduce the variance of some results.

    `aim` (k, columns) is their sensitivity. It stops at `count` states in all, or when it expects
    every result's standard deviation to be below `goal`. `failed` is as for `by_uncertainty`.
    """
    _, reach, allowed = _located(model, C, failed)
    if (new := allowed & (reach > 1e-9)).any():  # Asking again would give the same answer.
        allowed = new
    forecast, picks = Forecast(require_energy(model)), list(chosen)
    answers = forecast.of_states(C)
    learned = forecast.of_states(chosen) if len(chosen) else answers[:0]
    while len(picks) < count and allowed.any():
        if len(learned):
            measured = learned.reshape(-1, aim.shape[1])
            aim, answers = narrowed(aim, measured), narrowed(answers, measured)
        if np.linalg.norm(aim, axis=1).max() <= goal:
            break
        # Answers G lower the summed variance of the results A by tr(A Gᵀ (I + G Gᵀ)⁻¹ G Aᵀ).
        own, shared = answers @ answers.mT, answers @ aim.T
        error = 1 + 1e-12 * np.trace(own, axis1=1, axis2=2)[:, None, None]
        gain = np.sum(shared * np.linalg.solve(own + error * np.eye(own.shape[1]), shared), (1, 2))
        best = np.where(allowed, gain, -np.inf).argmax()
        picks.append(C[best])
        learned, allowed[best] = answers[best], False
    return np.reshape(picks, (-1, 3, 3))


def _located(model: Model, C: Array, failed: Array) -> tuple[Array, Array, Mask]:
    """Return the states' strains, their distances from the data, and which lie beside no failed call.

    Beside means within 5 % of the failed state's strain.
    """
    inputs = Inputs(model.symmetry)
    x, avoided, known = (
        strains(inputs, States.of(model.symmetry, c)) for c in (C, failed, model.data.C)
    )
    reach = np.linalg.norm(x[:, None] - known, axis=2).min(axis=1) + 1e-12
    apart = np.linalg.norm(x[:, None] - avoided, axis=2) > 0.05 * np.linalg.norm(avoided, axis=1)
    return x, reach, apart.all(axis=1)

"""Which of some states to ask for next."""

import numpy as np

from hyperkrig.mechanics.tensors import Array, Mask
from hyperkrig.models.domain import strains
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.material import States
from hyperkrig.models.model import Model
from hyperkrig.models.narrowing import narrowed
from hyperkrig.test_design.checks import with_energy
from hyperkrig.test_design.forecast import Forecast


def doubt(model: Model, C: Array) -> Array:
    """The standard deviation of each state's stress, over the RMS stress of them all."""
    scale = np.sqrt(np.mean(np.sum(model.stress(C) ** 2, axis=(1, 2))))
    return np.linalg.norm(model.stress_std(C), axis=(1, 2)) / max(scale, 1e-300)


def credit(model: Model) -> float:
    """The share of a result's error that its sensitivity accounts for.

    The posterior takes the answers to be as good as their noise. Where the model follows them less
    closely than that, as it does exact ones, its results are off by as much more.
    """
    noise, misfit = float(model.info["noise"]), float(with_energy(model).posterior.misfit)
    return noise / misfit if misfit > noise else 1.0


def choose(model: Model, C: Array, need: Array, failed: Array, count: int) -> Array:
    """The neediest states, each lowering the need around it. None lies beside a failed call."""
    x, reach, allowed = _placed(model, C, failed)
    need = need * allowed
    picks: list[int] = []
    # An answer settles about as much around it as lay between it and the data.
    while len(picks) < count and need.max() > 1:
        picks.append(int(need.argmax()))
        distance = np.linalg.norm(x - x[picks[-1]], axis=1)
        need = np.minimum(need, need ** np.minimum(distance / reach[picks[-1]], 1))
    return C[picks]


def choose_for(
    model: Model, C: Array, aim: Array, goal: float, chosen: Array, failed: Array, count: int
) -> Array:
    """`chosen`, then each time the state whose answer narrows the results `aim` most.

    It stops at `count` states, or when it expects every result's deviation to be below `goal`.
    """
    _, reach, allowed = _placed(model, C, failed)
    if (new := allowed & (reach > 1e-9)).any():  # An oracle gives no second opinion.
        allowed = new
    forecast, picks = Forecast(with_energy(model)), list(chosen)
    answers = forecast.of_states(C)
    learned = forecast.of_states(chosen) if len(chosen) else answers[:0]
    while len(picks) < count and allowed.any():
        if len(learned):
            measured = learned.reshape(-1, aim.shape[1])
            aim, answers = narrowed(aim, measured), narrowed(answers, measured)
        if np.linalg.norm(aim, axis=1).max() <= goal:
            break
        own, shared = answers @ answers.mT, answers @ aim.T
        error = 1 + 1e-12 * np.trace(own, axis1=1, axis2=2)[:, None, None]
        gain = np.sum(shared * np.linalg.solve(own + error * np.eye(own.shape[1]), shared), (1, 2))
        best = np.where(allowed, gain, -np.inf).argmax()
        picks.append(C[best])
        learned, allowed[best] = answers[best], False
    return np.reshape(picks, (-1, 3, 3))


def _placed(model: Model, C: Array, failed: Array) -> tuple[Array, Array, Mask]:
    """The states' strains, their distances from the data, and which lie beside no failed call."""
    inputs = Inputs(model.symmetry)
    x, avoided, known = (
        strains(inputs, States.of(model.symmetry, c)) for c in (C, failed, model.data.C)
    )
    reach = np.linalg.norm(x[:, None] - known, axis=2).min(axis=1) + 1e-12
    apart = np.linalg.norm(x[:, None] - avoided, axis=2) > 0.05 * np.linalg.norm(avoided, axis=1)
    return x, reach, apart.all(axis=1)

"""The final model of a fit with memory: its posterior, and the record of its training."""

from dataclasses import fields, replace

import numpy as np

from hyperkrig.experiments.data import Data
from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.energy import EnergyModel
from hyperkrig.models.memory.model import MemoryModel
from hyperkrig.models.memory.parameters import Memory, Shapes
from hyperkrig.models.posterior import FactorBlock
from hyperkrig.training import constants
from hyperkrig.training.energy_model import EnergyTraining
from hyperkrig.training.measurements import TractionFreeData, misfit
from hyperkrig.training.memory.fit import MemoryFit
from hyperkrig.training.parametric.curves import NOTABLE

_SAMPLES = 128


def with_memory(equilibrium: EnergyModel, memory: Memory) -> MemoryModel:
    """Return the model that has this equilibrium and this memory."""
    own = {field.name: getattr(equilibrium, field.name) for field in fields(equilibrium)}
    return MemoryModel(**own, memory=memory)


def final_model(trained: EnergyTraining, fit: MemoryFit, data: Data) -> MemoryModel:
    """Return the model that keeps `data`. Its posterior has the equilibrium's columns, then the memory's."""
    assert trained.parametric
    fit, of_parameters, of_weights = fit.sampled(_SAMPLES)
    parametric = replace(trained.parametric, mean=fit.energy.weights @ fit.amounts)
    model = replace(trained, parametric=parametric).finished()
    own, memory, observed = model.posterior, fit.memory, fit.observed
    errors, offsets = fit.with_own_errors().errors, _offsets(fit)
    scatter = float(np.linalg.norm([*offsets.values()]) / max(len(offsets) - 1, 1) ** 0.5)

    new, root = _new_history(memory, errors.assumed, scatter), np.sqrt(_SAMPLES)
    factor = np.hstack([own.factor, of_weights.T / root, np.outer(own.mean, new[0])])
    unmoved = np.zeros((len(memory.mean), len(own.columns)))
    of_memory = np.hstack([unmoved, of_parameters.T / root, new[1:]])
    blocks = FactorBlock.MEMORY.value, FactorBlock.HISTORY.value
    columns = np.append(own.columns, np.repeat(blocks, [_SAMPLES, new.shape[1]]))
    std = errors.noise * float(np.sqrt(np.mean(observed.values**2)))
    noise = replace(own.noise, scatter=scatter, std=std)
    posterior = replace(own, factor=factor, columns=columns, noise=noise)
    tested = memory.tested * bool(memory.branches)
    memory = replace(memory, factor=of_memory, misfit=errors.misfit, tested=tested)

    stored = TractionFreeData.of(model, data, model.settings.incompressible).plain
    result = with_memory(replace(model, data=stored, posterior=posterior), memory)
    record = {
        "error": misfit(result.along(observed.gauges), observed.values),
        "noise": std,
        "scatter": scatter,
        "disagreement": offsets,
        "repeats": 0,
        "specimens": {},
        "memory": _record(result),
    }
    return replace(result, info=result.info | record)


def _offsets(fit: MemoryFit) -> dict[str, float]:
    """Return how much stiffer each test is than the model, by name; or nothing, unless two differ notably."""
    observed, found = fit.observed, dict[str, float]()
    for number, test in enumerate(observed.tests):
        own, name = observed.test == number, str(test.name[0])
        values, fitted = observed.values[own], fit.response.values[own]
        name += f" ({number + 1})" if name in found else ""
        found[name] = float(values @ fitted / (fitted @ fitted + 1e-300) - 1)
    return found if np.ptp([*found.values()]) > NOTABLE else {}


def _new_history(memory: Memory, missed: float, scatter: float) -> Array:
    """Return how a new specimen in a new history may differ, (1 + parameters, 4).

    The first row is the factor on the energy. The columns scale the whole stress, the branches, the
    depth of the softening, and the relaxation times. The first three grow with the share of the stress
    that the fit has `missed`. The last stands for a degree or two of temperature.
    """
    columns, moduli = np.zeros((1 + len(memory.mean), 4)), memory.mean[: memory.branches]
    whole = np.linalg.norm([constants.SPECIMEN, scatter, constants.DEPARTURE * missed])
    part = np.hypot(constants.MEMORY_SCATTER, constants.MEMORY_DEPARTURE * missed)
    columns[: 1 + len(moduli), 0] = min(whole, 0.25) * np.append(1, moduli)
    columns[1 : 1 + len(moduli), 1] = min(part, 0.25) * moduli
    of_shapes, depth = columns[1 + len(moduli) :], memory.shapes.depth
    of_shapes[Shapes._fields.index("depth"), 2] = min(part, 0.25) * depth * (1 - depth)
    of_shapes[Shapes._fields.index("shift"), 3] = constants.TIME_SHIFT * bool(len(moduli))
    return columns


def _record(model: MemoryModel) -> dict[str, object]:
    """Return `info["memory"]`: the mean's constants, for people to read."""
    law = model.law
    record: dict[str, object] = {"misfit": model.memory.misfit}
    if model.viscoelastic:
        record |= {"tested times": list(model.tested_times), "stress-dependent flow": law.c > 0}
        record["kind"] = "Maxwell branches" if law.maxwell else "transient networks"
        record["networks"] = np.column_stack([law.network_times, law.network_moduli]).tolist()
        record["energy branches"] = np.column_stack([law.energy_times, law.energy_shares]).tolist()
    if model.mullins:
        record["mullins"] = {"r": 1 / law.depth, "m": law.m * law.reference, "beta": law.beta}
    return record

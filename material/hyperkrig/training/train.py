"""The function `train`, which checks its arguments, prepares the data and calls a method."""

import warnings
from collections.abc import Iterable
from dataclasses import asdict, replace

import numpy as np
from threadpoolctl import threadpool_limits

from hyperkrig.errors import InputError, one_of
from hyperkrig.experiments.cleaning import volume
from hyperkrig.experiments.cleaning.pipeline import Cleaning
from hyperkrig.experiments.data import Data
from hyperkrig.kernels.runtime import thread_count
from hyperkrig.mechanics.symmetry import Symmetry, require_symmetry
from hyperkrig.mechanics.tensors import as_floats
from hyperkrig.models.model import Model, TrainingSettings, with_info
from hyperkrig.training.coverage import thinned
from hyperkrig.training.diagnostics import asymmetry, asymmetry_with_memory, training_warnings
from hyperkrig.training.energy_model import train_energy
from hyperkrig.training.kriging.fit import train_kriging
from hyperkrig.training.measurements import relative_error
from hyperkrig.training.memory.train import train_memory
from hyperkrig.training.memory_evidence import MemoryEvidence
from hyperkrig.version import __version__

METHODS = ("energy", "coefficients", "components")
STORED_ROWS = 5000
"""The most rows of its data that a model keeps."""


def train(
    data: Data,
    symmetry: Symmetry,
    method: str = "energy",
    *,
    local: str | None = None,
    incompressible: bool = False,
    bulk_modulus: float | None = None,
    branch: str = "auto",
    level: int | None = None,
    keep: str | Iterable[str] = (),
    viscoelastic: bool = False,
    mullins: bool = False,
    progress: bool = False,
) -> Model:
    """Learn a material from data. Length scales and noise are found from the data.

    Args:
        data: Deformations with their stresses, in any one unit.
        symmetry: The material's symmetry, with its axes as they lie in the data.
        method: "energy" learns ψ of the invariants. "coefficients" is the method of Fuhg &
            Bouklas, and "components" their baseline; these two learn the stress directly.
        local: For those two, "nearest" fits the 60 nearest samples anew at each point, and
            "smooth" blends fixed local fits. The default is one exact fit, or "smooth" for more
            than 1,000 samples.
        incompressible: Eliminate the pressure from the data, and learn the isochoric energy.
        bulk_modulus: Add κ/4 (J² − 1 − 2 ln J) to an incompressible fit, for FE without a pressure.
        branch: Of a curve with cycles: its "first" or "last" loading, its "unloading", the "mean"
            of the last two, or "all" rows. "auto" takes the last if it repeats an earlier one.
        level: Of cycles at several levels of strain, the one to use, from 1. By default the largest.
        keep: Any of "preload", "slack", "failure", "spikes" and "holds", to leave them in curves.
        viscoelastic: Learn viscous branches too, from curves with times or from DMA tables.
        mullins: Learn the softening under cycles too. With either, every row of a curve is used, in
            order, so `branch` and `level` do not apply. The model gets only the memory that the data
            show.
        progress: Show a progress bar.
    """
    require_symmetry(symmetry)
    one_of("method", method, METHODS)
    if method == "energy" and local is not None:
        raise InputError('local applies to "coefficients" and "components". The energy needs none.')
    if method != "energy" and incompressible:
        raise InputError(f'{method!r} cannot eliminate the pressure. Use method="energy".')
    kappa = _checked_bulk_modulus(bulk_modulus, incompressible)
    cleaning = Cleaning.of(branch, keep, level)
    settings = TrainingSettings(method, bool(incompressible), kappa, local, branch, cleaning.keep)
    settings = replace(
        settings, level=cleaning.level, viscoelastic=bool(viscoelastic), mullins=bool(mullins)
    )
    if viscoelastic or mullins:
        if method != "energy":
            raise InputError(
                f'{method!r} cannot learn a material with memory. Use method="energy".'
            )
        if branch != "auto" or level is not None:
            raise InputError(
                f"{'branch' if level is None else 'level'} chooses a part of the cycles, but a material "
                "with memory is trained on all of them. Leave it out."
            )
        if model := _train_with_memory(data, symmetry, settings):
            return model
        data = data[np.isnan(data.frequency)]
    return _train(data, symmetry, settings, progress)


def train_flexibly(data: Data, symmetry: Symmetry, incompressible: bool) -> Model:
    """Train under the flexible prior, however few the data.

    This is for an oracle's answers. They are exact and more will come, so the gaps between them
    need no parametric prior.
    """
    require_symmetry(symmetry)
    settings = TrainingSettings("energy", bool(incompressible), prior="flexible")
    return _train(data, symmetry, settings, progress=False)


def _train(data: Data, symmetry: Symmetry, settings: TrainingSettings, progress: bool) -> Model:
    """Prepare the data, train, complete the model's `info`, and warn of what does not fit."""
    cleaning = Cleaning(settings.branch, settings.keep, settings.level)
    cleaning.hints = not (settings.viscoelastic or settings.mullins)
    data = _prepared(data, symmetry, settings, cleaning)
    for note in cleaning.notes:
        warnings.warn(note, stacklevel=3)
    info = _record(data, settings, cleaning)
    data = _distinct(data)
    stored = data if len(data) <= STORED_ROWS else thinned(data, STORED_ROWS)
    method = train_energy if settings.method == "energy" else train_kriging
    # Threads gain little on matrices this small, and lose much when the cores are busy.
    with threadpool_limits(thread_count() if len(data) > 10_000 else 1):
        model = method(data, stored, symmetry, settings, progress)
        step = 1 if model.has_energy else 1 + len(stored) // 1000  # Kriging evaluates slowly.
        error = relative_error(model, model.data[::step], settings.incompressible)
        findings = {"error": error, "asymmetry": asymmetry(model, data)}
    model = with_info(model, info | model.info | findings)
    for text in training_warnings(model):
        warnings.warn(text, stacklevel=3)
    return model


def _train_with_memory(data: Data, symmetry: Symmetry, settings: TrainingSettings) -> Model | None:
    """Train on whole histories. Return None, with a warning that says why, if they show no memory."""
    cleaning = Cleaning.for_memory(settings.keep)
    data = _prepared(data, symmetry, settings, cleaning)
    evidence, model = MemoryEvidence(data, settings), None
    # A request for viscoelasticity with no times at all is for `train_memory` to refuse.
    if any(map(evidence.could_show, evidence.asked)) or (
        settings.viscoelastic and not evidence.timed
    ):
        with threadpool_limits(1):
            model = train_memory(data, STORED_ROWS, symmetry, settings)
    notes = list(evidence.notes(model))
    if model:
        findings = {"asymmetry": asymmetry_with_memory(model)}
        model = with_info(model, _record(data, settings, cleaning) | model.info | findings)
        notes = [*cleaning.notes, *notes, *training_warnings(model)]
    for text in notes:
        warnings.warn(text, stacklevel=3)
    return model


def _record(data: Data, settings: TrainingSettings, cleaning: Cleaning) -> dict[str, object]:
    """Return the part of a model's `info` that is known before training."""
    return {
        "hyperkrig": __version__,
        "method": settings.method,
        "samples": len(data),
        "incompressible": settings.incompressible,
        "bulk_modulus": settings.bulk_modulus,
        "unit": data.unit or None,
        "cleaning": asdict(cleaning) | {"keep": list(cleaning.keep)},
    }


def _checked_bulk_modulus(bulk_modulus: float | None, incompressible: bool) -> float | None:
    if bulk_modulus is None:
        return None
    if not incompressible:
        raise InputError("bulk_modulus completes an incompressible fit. Set incompressible too.")
    if (size := as_floats("bulk_modulus", bulk_modulus)).ndim or not 0 < size < np.inf:
        raise InputError(f"bulk_modulus is {bulk_modulus!r}; it must be positive and finite.")
    return float(size)


def _prepared(
    data: Data, symmetry: Symmetry, settings: TrainingSettings, cleaning: Cleaning
) -> Data:
    """Check and clean the data."""
    if not isinstance(data, Data):
        raise InputError(f"data is a {type(data).__name__}; pass a hyperkrig.Data.")
    if not (np.abs(data.C - np.eye(3)).max(axis=(1, 2), initial=0) > 1e-9).any():
        raise InputError("The data hold no deformed state, so there is nothing to learn from.")
    if (moduli := np.isfinite(data.frequency)).any() and not settings.viscoelastic:
        raise InputError(
            f"{data.name[moduli][0]} is a DMA table, which only a viscoelastic material can follow. "
            "Train with `--viscoelastic`, or `viscoelastic=True` in Python; or leave the table out."
        )
    if not settings.incompressible:
        volume.require_volume(data)
    return volume.as_declared(cleaning(data), symmetry, settings.incompressible)


def _distinct(data: Data) -> Data:
    """Return the data without repeated rows, whose shared noise would pass for signal."""
    numbers = np.nan_to_num(np.concatenate([data.F, data.stress], axis=1)).reshape(len(data), -1)
    return data[np.sort(np.unique(numbers, axis=0, return_index=True)[1])]

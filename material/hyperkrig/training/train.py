"""`train`, which checks a request and hands it to a method."""

import warnings
from collections.abc import Iterable
from dataclasses import asdict

import numpy as np
from threadpoolctl import threadpool_limits

from hyperkrig.errors import InputError, one_of
from hyperkrig.experiments.cleaning import volume
from hyperkrig.experiments.cleaning.pipeline import Cleaning
from hyperkrig.experiments.data import Data
from hyperkrig.kernels.runtime import thread_count
from hyperkrig.mechanics.symmetry import Symmetry, require_symmetry
from hyperkrig.mechanics.tensors import as_floats
from hyperkrig.models.domain import Domain
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.kriging import KrigingModel
from hyperkrig.models.material import States
from hyperkrig.models.model import Model
from hyperkrig.training.coverage import thinned
from hyperkrig.training.energy_fit import Request
from hyperkrig.training.energy_model import energy_model
from hyperkrig.training.judging import judged
from hyperkrig.training.kriging.fit import fit_kriging
from hyperkrig.training.measurements import relative_error
from hyperkrig.version import __version__

METHODS = ("energy", "coefficients", "components")
_STORED_ROWS = 5000


def train(
    data: Data,
    symmetry: Symmetry,
    method: str = "energy",
    *,
    local: str | None = None,
    incompressible: bool = False,
    bulk_modulus: float | None = None,
    branch: str = "auto",
    keep: str | Iterable[str] = (),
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
        keep: Any of "preload", "slack", "failure", "spikes" and "holds", which are otherwise taken
            out of curves.
        progress: Show a progress bar.
    """
    require_symmetry(symmetry)
    one_of("method", method, METHODS)
    if method == "energy" and local is not None:
        raise InputError('local applies to "coefficients" and "components". The energy needs none.')
    if method != "energy" and incompressible:
        raise InputError(f'{method!r} cannot eliminate the pressure. Use method="energy".')
    request = Request(symmetry, bool(incompressible), _bulk(bulk_modulus, incompressible), progress)
    return _train(data, request, method, local, Cleaning.of(branch, keep))


def train_flexibly(data: Data, symmetry: Symmetry, incompressible: bool) -> Model:
    """For an oracle's answers. They are exact and more will come, so no form need fill the gaps."""
    require_symmetry(symmetry)
    return _train(
        data, Request(symmetry, incompressible, flexible=True), "energy", None, Cleaning()
    )


def _train(
    data: Data, request: Request, method: str, local: str | None, cleaning: Cleaning
) -> Model:
    data = _prepared(data, request, cleaning)
    info: dict[str, object] = {
        "hyperkrig": __version__,
        "method": method,
        "samples": len(data),
        "incompressible": request.incompressible,
        "bulk_modulus": request.bulk_modulus or None,
        "unit": data.unit or None,
        "cleaning": asdict(cleaning) | {"keep": list(cleaning.keep)},
    }
    data = _distinct(data)
    stored = data if len(data) <= _STORED_ROWS else thinned(data, _STORED_ROWS)
    # Threads gain little on matrices this small, and lose much when the cores are busy.
    with threadpool_limits(thread_count() if len(data) > 10_000 else 1):
        model: Model
        if method == "energy":
            model = energy_model(data, stored, request, info)
        else:
            symmetry = request.symmetry
            points, patches, found = fit_kriging(data, symmetry, method, local, request.progress)
            domain = Domain.around(Inputs(symmetry), States.of(symmetry, data.C), False)
            model = KrigingModel(symmetry, stored, info | found, domain, points, patches)
        some = model.data[:: 1 if method == "energy" else 1 + len(stored) // 1000]
        model.info["error"] = relative_error(model, some, request.incompressible)
        for text in judged(model, data):
            warnings.warn(text, stacklevel=3)
    return model


def _bulk(bulk_modulus: float | None, incompressible: bool) -> float:
    if bulk_modulus is None:
        return 0.0
    if not incompressible:
        raise InputError("bulk_modulus completes an incompressible fit. Set incompressible too.")
    if (size := as_floats("bulk_modulus", bulk_modulus)).ndim or not 0 < size < np.inf:
        raise InputError(f"bulk_modulus is {bulk_modulus!r}; it must be positive and finite.")
    return float(size)


def _prepared(data: Data, request: Request, cleaning: Cleaning) -> Data:
    if not isinstance(data, Data):
        raise InputError(f"data is a {type(data).__name__}; pass a hyperkrig.Data.")
    if not (np.abs(data.C - np.eye(3)).max(axis=(1, 2), initial=0) > 1e-9).any():
        raise InputError("The data hold no deformed state, so there is nothing to learn from.")
    if not request.incompressible:
        volume.require_volume(data)
    data = cleaning(data)
    for note in cleaning.notes:
        warnings.warn(note, stacklevel=4)
    return volume.as_declared(data, request.symmetry, request.incompressible)


def _distinct(data: Data) -> Data:
    """Without repeated rows, whose shared noise would pass for signal."""
    numbers = np.nan_to_num(np.concatenate([data.F, data.stress], axis=1)).reshape(len(data), -1)
    return data[np.sort(np.unique(numbers, axis=0, return_index=True)[1])]

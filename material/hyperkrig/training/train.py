"""`train`, which checks a request and hands it to a method."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import hyperkrig
from hyperkrig import stability
from hyperkrig.data import Data
from hyperkrig.errors import InputError, one_of
from hyperkrig.kernels.runtime import thread_count
from hyperkrig.models.domain import Domain
from hyperkrig.models.energy import EnergyModel
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.kriging import KrigingModel
from hyperkrig.models.material import States
from hyperkrig.models.model import Model
from hyperkrig.observations import relative_error
from hyperkrig.specimens import LARGE_SCATTER, scatter_note
from hyperkrig.symmetry import Symmetry, require_symmetry
from hyperkrig.tensors import as_floats, refuse
from hyperkrig.training import asymmetry
from hyperkrig.training.coverage import is_few_tests
from hyperkrig.training.energy import fit_energy
from hyperkrig.training.forms.fit import fit_forms
from hyperkrig.training.kriging import fit_kriging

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
        progress: Show a progress bar.
    """
    return _train(data, symmetry, method, local, incompressible, bulk_modulus, progress, None)


def train_flexibly(data: Data, symmetry: Symmetry, incompressible: bool) -> Model:
    """For an oracle's answers. They are exact and more will come, so no form need fill the gaps."""
    return _train(data, symmetry, "energy", None, incompressible, None, False, few=False)


def _train(
    data: Data,
    symmetry: Symmetry,
    method: str,
    local: str | None,
    incompressible: bool,
    bulk_modulus: float | None,
    progress: bool,
    few: bool | None,
) -> Model:
    require_symmetry(symmetry)
    one_of("method", method, METHODS)
    if method == "energy" and local is not None:
        raise InputError('local applies to "coefficients" and "components". The energy needs none.')
    if method != "energy" and incompressible:
        raise InputError(f'{method!r} cannot eliminate the pressure. Use method="energy".')
    _check(data, incompressible, bulk_modulus)
    samples, data = len(data), _distinct(data)
    inputs = Inputs(symmetry)
    domain = Domain.around(inputs, States.of(symmetry, data.C), incompressible)
    stored = data if len(data) <= _STORED_ROWS else _thinned(data, _STORED_ROWS)
    info: dict[str, Any] = {
        "hyperkrig": hyperkrig.__version__,
        "method": method,
        "samples": samples,
        "incompressible": bool(incompressible),
        "bulk_modulus": bulk_modulus and float(bulk_modulus),
    }
    # Threads gain little on matrices this small, and lose much when the cores are busy.
    with threadpool_limits(thread_count() if len(data) > 10_000 else 1):
        model: Model
        if method == "energy":
            if is_few_tests(data, inputs, domain) if few is None else few:
                fit = fit_forms(data, symmetry, incompressible, stored.C)
            else:
                fit = fit_energy(data, inputs, incompressible, stored.C, progress)
            posterior = replace(fit.posterior, bulk_modulus=np.array(float(bulk_modulus or 0)))
            model = EnergyModel(
                symmetry, stored, info, domain, fit.basis, posterior, fit.inputs.extras
            )
            limits = stability.survey(model, stability.horizon(stored.C))
            found = fit.info | {"stable": stability.grade(limits)}
        else:
            points, patches, found = fit_kriging(data, symmetry, method, local, progress)
            model = KrigingModel(symmetry, stored, info, domain, points, patches)
    info |= found
    info["error"] = relative_error(
        model, stored[:: 1 if method == "energy" else 1 + len(stored) // 1000], incompressible
    )
    _judge(model, data)
    return model


def _judge(model: Model, data: Data) -> None:
    """Record and mention what the data hold that no one material of this symmetry gives."""
    info, curves = model.info, data.mode != ""
    tensors = _thinned(data[~curves], 1000) if not curves.all() else data[:0]
    some, scatter = data[curves][:: 1 + curves.sum() // 3000], info.get("scatter", 0.0)
    info["asymmetry"] = max(
        asymmetry.of_tensors(model, tensors, model._isochoric),
        asymmetry.of_curves(model, some, model._isochoric, scatter),
    )
    if scatter > LARGE_SCATTER and (info["repeats"] or not info["asymmetry"]):
        warnings.warn(scatter_note(scatter, info["repeats"]), stacklevel=4)
    if info["asymmetry"]:
        warnings.warn(
            f"The data contradict the symmetry {model.symmetry.name}: {100 * info['asymmetry']:.2g} % of "
            "the stress follows the strain in a way that it forbids. Check the symmetry, its axes, "
            "and the order and measure of the stress components.",
            stacklevel=4,
        )


def _check(data: Data, incompressible: bool, bulk_modulus: float | None) -> None:
    if not isinstance(data, Data):
        raise InputError(f"data is a {type(data).__name__}; pass a hyperkrig.Data.")
    if not (np.abs(data.C - np.eye(3)).max(axis=(1, 2), initial=0) > 1e-9).any():
        raise InputError("The data hold no deformed state, so there is nothing to learn from.")
    if bulk_modulus is not None:
        if not incompressible:
            raise InputError(
                "bulk_modulus completes an incompressible fit. Set incompressible too."
            )
        if (size := as_floats("bulk_modulus", bulk_modulus)).ndim or not 0 < size < np.inf:
            raise InputError(f"bulk_modulus is {bulk_modulus!r}; it must be positive and finite.")
    if incompressible:
        change = np.abs(np.linalg.det(data.F) - 1)
        refuse(
            "data", change > 0.05, "changes its volume by over 5 %, so it is not incompressible."
        )
    elif (data.mode != "").any():
        raise InputError(
            "Lab curves do not record the change of volume, so they can only train an "
            "incompressible material. Set incompressible, and bulk_modulus if you know it."
        )


def _distinct(data: Data) -> Data:
    """Without repeated rows, whose shared noise would pass for signal."""
    numbers = np.nan_to_num(np.concatenate([data.F, data.stress], axis=1)).reshape(len(data), -1)
    return data[np.sort(np.unique(numbers, axis=0, return_index=True)[1])]


def _thinned(data: Data, most: int) -> Data:
    """At most this many rows, with only one of any that crowd together."""
    strain = (data.C - np.eye(3)).reshape(-1, 9)
    cells = np.round(strain / (0.005 * np.abs(strain).max() + 1e-300))
    curves = np.where(data.mode == "", "", data.name + data.mode)  # Each keeps rows of its own.
    cells = np.column_stack([cells, np.unique(curves, return_inverse=True)[1]])
    rows = np.sort(np.unique(cells, axis=0, return_index=True)[1])
    return data[rows[:: -(-len(rows) // most)]]

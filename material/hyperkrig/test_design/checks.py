"""Checks of the arguments that `advise` and `Learner.improve` share."""

import numpy as np
from numpy.typing import ArrayLike

from hyperkrig.errors import InputError
from hyperkrig.mechanics.tensors import Array, as_floats, refuse
from hyperkrig.models.energy import EnergyModel
from hyperkrig.models.model import Model


def require_energy(model: Model) -> EnergyModel:
    """Return the model if it is an elastic energy model, and raise `InputError` if not."""
    if not isinstance(model, EnergyModel):
        raise InputError(
            f"model is {model!r}, which has no posterior of an energy. "
            'Pass one that was trained with method="energy".'
        )
    if model.has_memory:
        raise InputError(
            "model has memory, and tests are ranked only for elastic models: the forecast has no rates, "
            "holds or cycles. `hyperkrig check` names the modes, rates and times that its tests lack."
        )
    return model


def checked_results(name: str, sensitivity: ArrayLike, model: EnergyModel) -> Array:
    """Return the argument `name` as rows (k, columns) of this model's `sensitivity`, or refuse it."""
    rows, columns = as_floats(name, sensitivity), model.posterior.factor.shape[1]
    if rows.ndim != 2 or not len(rows) or rows.shape[1] != columns:
        raise InputError(
            f"{name} has the shape {rows.shape}; it must be (k, {columns}), with a row from this "
            "model's `sensitivity` for each of one or more results."
        )
    refuse(name, ~np.isfinite(rows).all(axis=1), "contains NaN or infinity.")
    return rows

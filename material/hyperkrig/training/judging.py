"""What the data hold that the trained model cannot, and the likely reason."""

from collections.abc import Iterator

import numpy as np

from hyperkrig.experiments.data import Data
from hyperkrig.experiments.specimens import LARGE_SCATTER, scatter_note
from hyperkrig.models.model import Model, is_isochoric
from hyperkrig.training import diagnostics
from hyperkrig.training.coverage import thinned

_POOR = 0.25


def judged(model: Model, data: Data) -> Iterator[str]:
    """Record `info["asymmetry"]`, and give the warnings that training has for its user."""
    info, curves = model.info, data.mode != ""
    tensors = thinned(data[~curves], 1000) if not curves.all() else data[:0]
    some, scatter = data[curves][:: 1 + curves.sum() // 3000], info.get("scatter", 0.0)
    info["asymmetry"] = max(
        diagnostics.of_tensors(model, tensors, is_isochoric(model)),
        diagnostics.of_curves(model, some, is_isochoric(model), scatter),
    )
    if scatter > LARGE_SCATTER and (info["repeats"] or not info["asymmetry"]):
        yield scatter_note(scatter, info["repeats"])
    if info["asymmetry"]:
        yield (
            f"The data contradict the symmetry {model.symmetry.name}: {100 * info['asymmetry']:.2g} % "
            "of the stress follows the strain in a way that it forbids. Check the symmetry, its "
            "axes, and the order and measure of the stress components."
        )
    elif info["error"] > _POOR + scatter * bool(info.get("repeats")):
        yield (
            f"The model misses its own data by {100 * info['error']:.0f} %. Check that each file has "
            "the right mode, columns, sign and unit."
        )
    if not is_isochoric(model) and np.abs(np.linalg.det(model.data.F) - 1).max() < 1e-9:
        yield (
            "The data never change their volume, so the model's bulk modulus is a guess. Set "
            "incompressible, or add states that do."
        )

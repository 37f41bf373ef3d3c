"""What every exported file says first: the material, its units, and where it holds."""

import numpy as np

from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.models.material import Material
from hyperkrig.models.memory.model import MemoryModel
from hyperkrig.models.model import Model, is_isochoric
from hyperkrig.version import __version__

_MOST_NAMES = 6
"""How many names of the training data are listed."""
_LONGEST_NAME = 120
_STABILITY = {
    "no": "WARNING: the model is unstable within its data. See `hyperkrig check`.",
    "in the data": "The model loses stability beyond its data. See `hyperkrig check`.",
}
"""The warning for each grade in `info["stable"]` that needs one."""


def preamble(material: Material, bulk_modulus: float | None) -> list[str]:
    """Return the paragraphs that open an exported file. `bulk_modulus` is one that the export adds."""
    kind = material.symmetry.name.replace("_", " ")
    noun = "A viscoelastic material" if material.viscoelastic else "A hyperelastic material"
    softens = " with the Mullins effect" if material.mullins else ""
    title = f"{noun}{softens}, {kind}, exported by hyperkrig {__version__}."
    if not isinstance(material, Model):
        return [
            title,
            f"Law: {material!r}",
            "Units: stress and energy per volume are in the unit of the law's moduli.",
            "Range of validity: a closed-form law has no data, so no state is flagged as outside.",
        ]
    data, info = material.data, material.info
    names = list(dict.fromkeys(data.name.tolist()))
    listed = ", ".join(_short(name) for name in names[:_MOST_NAMES])
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    unit = _short(data.unit) or "the unit of the training data, which named none"
    stretches = np.sqrt(np.linalg.eigvalsh(data.C))
    J = stretches.prod(axis=1)
    volume = f"J from {J.min():.4g} to {J.max():.4g}"
    labels = {HomogeneousTest.from_code(code).label for code in set(data.mode) - {""}}
    tests = f"The modes tested are: {', '.join(sorted(labels))}. " if labels else ""
    lines = [
        title,
        f"Learned from {info['samples']} samples of: {listed}{more}",
        f"Units: stress and energy per volume are in {unit}.",
        f"Range of validity: near the data, which have principal stretches from "
        f"{stretches.min():.3g} to {stretches.max():.3g} and "
        f"{'constant volume' if is_isochoric(material) else volume}. "
        f"{tests}Elsewhere it may be badly wrong.",
    ]
    if isinstance(material, MemoryModel) and material.viscoelastic:
        shortest, longest = material.tested_times
        lines.append(
            f"Time is in seconds. The tests show time scales from {shortest:.2g} to {longest:.2g} s. "
            "Faster and slower loading is extrapolated, and nothing flags it."
        )
    if info.get("memory") and not material.has_memory:
        lines.append(
            "The model's memory is left out: this is the virgin material once it has relaxed."
        )
    if kappa := bulk_modulus or material.settings.bulk_modulus:
        lines.append(f"The bulk modulus, {kappa:.6g}, was given and not learned.")
    if info.get("stable") in _STABILITY:
        lines.append(_STABILITY[info["stable"]])
    return lines


def _short(name: str) -> str:
    """Return the end of a name that is too long for a comment."""
    return name if len(name) <= _LONGEST_NAME else f"...{name[-_LONGEST_NAME:]}"

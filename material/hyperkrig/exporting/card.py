"""The export "card": the input lines of the built-in law that fits an isotropic material best."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.exporting.built_in.fitting import best_law, stable_reach
from hyperkrig.exporting.built_in.laws import BuiltIn
from hyperkrig.exporting.built_in.modes import Mode, modes_of, states_of
from hyperkrig.exporting.comments import comment
from hyperkrig.models.material import Material
from hyperkrig.models.model import Model, is_isochoric

_PER_LINE = 8
"""The most constants on one data line of an input file."""
POOR = 0.1
"""The misfit within the data, as a share of a mode's peak force, that gets a warning."""
_LEAST_D = 1e-10
"""The least compressibility constant D that CalculiX does not take for zero."""


def source(
    material: Material, opening: Sequence[str], name: str, bulk_modulus: float | None
) -> tuple[str, list[str]]:
    """Return the text of the file called `name`, and those of its paragraphs that describe the fit.

    `opening` holds the paragraphs that come first, and `bulk_modulus` is one that the export adds.
    """
    modes, C, notes = modes_of(material), states_of(material), []
    if isinstance(material, Model) and is_isochoric(material):
        bulk_modulus = bulk_modulus or material.settings.bulk_modulus
        if modes and not bulk_modulus:
            bulk_modulus = nearly_incompressible(modes)
            notes.append(
                f"The model is incompressible. The card has the bulk modulus {bulk_modulus:.3g}, and "
                "the misfit includes that. CalculiX would take D = 0 for a Poisson's ratio of 0.475."
            )
    law = best_law(modes, C, bulk_modulus) if modes else None
    if law is None:
        raise InputError(
            "No stable built-in law follows this material. See `hyperkrig check`, or export it "
            'as it is, to "uhyper".'
        )
    constants = law.family.constants(law.moduli, law.shape)
    if min(constants.get(key, 1.0) for key in ("D", "D1")) < _LEAST_D:
        notes.append(
            f"WARNING: CalculiX takes a D below {_LEAST_D:g} for zero, and puts a far softer one in "
            "its place. For CalculiX, train in a larger unit of stress, such as MPa."
        )
    findings = [
        f"The best stable built-in law is {law.family.keyword}. It is a fit to the material, and "
        f"is stable by Drucker's condition up to a stretch of {stable_reach(C):.3g}.",
        *_misfits(law, modes),
        *notes,
    ]
    usage = [
        "For Abaqus or CalculiX, in steps with NLGEOM:",
        "",
        "  *MATERIAL, NAME=LEARNED",
        f"  *INCLUDE, INPUT={name}",
        "",
        f"The constants are {', '.join(constants)}.",
    ]
    head = comment([*opening, "", *findings, "", *usage], "** ")
    return "\n".join([head, law.family.keyword, *data_lines(constants.values()), ""]), findings


def data_lines(constants: Iterable[float]) -> list[str]:
    """Return the lines of an input file that hold these numbers."""
    numbers = [f"{x:.8E}" for x in constants]  # CalculiX reads 20 characters of each.
    return [",".join(numbers[i : i + _PER_LINE]) for i in range(0, len(numbers), _PER_LINE)]


def nearly_incompressible(modes: Sequence[Mode]) -> float:
    """Return a bulk modulus of 2,000 shear moduli, or more if a test would change the volume by over 1 %."""
    points = modes[0].points
    shear_modulus = points.force[0] / points.e[0, 0] / 3
    peak = max(np.abs(m.points.force * np.exp(m.points.e[:, 0]))[: m.near + 1].max() for m in modes)
    return float(f"{max(2000 * shear_modulus, 100 * 2 / 3 * peak):.1e}")


def _misfits(law: BuiltIn, modes: Sequence[Mode]) -> list[str]:
    """Return the lines of a table of the law's misfit in each mode, within and beyond the data."""
    near, beyond, poor = list[str](), list[str](), list[str]()
    for mode in modes:
        force = np.abs(mode.points.force)
        gap = np.abs(mode.points.force_of(law) - mode.points.force)
        further = len(force) if mode.near < len(force) else 0
        for lines, count in ((near, mode.near), (beyond, further)):
            if count:
                own, of_peak = (gap / force)[:count].max(), gap[:count].max() / force[:count].max()
                stretch = np.exp(mode.points.e[count - 1, 0])
                lines.append(f"  {mode.name:24}{stretch:9.4f}{_percent(own)}{_percent(of_peak)}")
                if lines is near and of_peak > POOR:
                    poor.append(mode.name)
    lines = [
        "Misfit: the largest difference in force from rest up to a stretch, as a share of the "
        "force there, and of the peak force.",
        f"  {'mode':24}{'stretch':>9}{'misfit':>10}{'of peak':>10}",
        *near,
        *(["The same, going on beyond the data:", *beyond] if beyond else []),
    ]
    if poor:
        lines.append(
            f"WARNING: the law is off by over {100 * POOR:.0f} % of the peak in {', '.join(poor)}. "
            'A "uhyper" holds the material exactly.'
        )
    return lines


def _percent(share: float) -> str:
    """Format a share, rounded up with a margin for what lies between the points that were compared."""
    return f"{math.ceil(1000 * share + 0.2) / 10:8.1f} %"

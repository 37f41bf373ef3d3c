"""The constants of a model's memory, as tables for the report."""

import numpy as np

from hyperkrig.display import paragraph, percent, table
from hyperkrig.models.memory.model import MemoryModel
from hyperkrig.models.model import Model


def tables(model: Model) -> str:
    """Return the viscous branches and the constants of softening, as HTML."""
    assert isinstance(model, MemoryModel)
    return (_branches(model) if model.viscoelastic else "") + (
        _softening(model) if model.mullins else ""
    )


def _branches(model: MemoryModel) -> str:
    law, (shortest, longest) = model.law, model.tested_times
    kind = "Maxwell" if law.maxwell else "transient network"
    unit = f" {model.data.unit}" if model.data.unit else ""
    rows = [
        (time, kind, f"shear modulus {modulus:.3g}{unit}")
        for time, modulus in zip(law.network_times, law.network_moduli, strict=True)
    ] + [
        (time, "energy", f"{share:.3g} times the equilibrium energy")
        for time, share in zip(law.energy_times, law.energy_shares, strict=True)
    ]
    flow = " They flow faster under stress, so their times shorten with strain." * bool(law.c > 0)
    text = (
        f"The viscous branches, at small strain.{flow} The tests show times from {_number(shortest)} to "
        f"{_number(longest)} s. Neighbouring branches can stand in for each other, so only their sum is "
        "known well; those beyond the tested times carry the uncertainty there."
    )
    cells = [
        (_number(time), *rest, "yes" if shortest / 1.01 <= time <= 1.01 * longest else "no")
        for time, *rest in sorted(rows)
    ]
    return paragraph(text) + table(("Relaxation time [s]", "Branch", "Strength", "Tested"), cells)


def _softening(model: MemoryModel) -> str:
    law, unit = model.law, f" [{model.data.unit}]" if model.data.unit else ""
    text = (
        "Mullins softening, by the law of Ogden and Roxburgh: the equilibrium stress is multiplied by "
        "η = 1 − erf((Wmax − W) / (m + β Wmax)) / r, where Wmax is the largest energy W so far."
    )
    C = model.data.C[model.energy(model.data.C).argmax()]
    lost = float(model.softening(model.voigt_step(C, model.initial_state(), np.inf)[3]))
    rows = [
        ("r", f"{1 / law.depth:.4g}"),
        (f"m{unit}", f"{law.m * law.reference:.4g}"),
        ("β", f"{law.beta:.4g}"),
        ("Stiffness lost at rest after the largest tested strain", percent(lost)),
    ]
    return paragraph(text) + table(("Constant", "Value"), rows)


def _number(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"

"""Choosing a target, refusing what it cannot hold, and writing the file."""

import os
from pathlib import Path

import numpy as np

from hyperkrig.errors import InputError, one_of
from hyperkrig.exporting import card, memory_card
from hyperkrig.exporting.comments import comment
from hyperkrig.exporting.preamble import preamble
from hyperkrig.exporting.source import c, fortran, routines, uhyper, umat
from hyperkrig.exporting.source.domain_check import DomainCheck
from hyperkrig.files.atomic import write_atomically
from hyperkrig.mechanics.tensors import as_floats
from hyperkrig.models.material import Material
from hyperkrig.models.memory.model import MemoryModel
from hyperkrig.models.model import Model, domain_of
from hyperkrig.symbolic.description import Description
from hyperkrig.symbolic.learned import described

_TARGETS = ("c", "umat", "uhyper", "card")


def export(
    model: Material, path: str | os.PathLike[str], *, to: str, bulk_modulus: float | None = None
) -> str:
    """Write a material for another solver. An existing file is replaced only once the new one is whole.

    Args:
        model: A model with an energy, or a law from `hyperkrig.laws`.
        path: The file. Fortran is in free form if this ends in .f90, and otherwise in fixed form.
        to: "c"; "umat" or "uhyper" for Abaqus; or "card", the best stable law that Abaqus and
            CalculiX have built in. The last two need an isotropic material. A model with memory
            goes to all but "uhyper", and its card is for Abaqus alone.
        bulk_modulus: Completes an incompressible model, as it does in `train`.

    Returns:
        What to know before using the file: its units and range, and a card's misfit in each mode,
        or on each training history.
    """
    _require_exportable(model, one_of("to", to, _TARGETS), bulk_modulus)
    kappa = None if bulk_modulus is None else float(bulk_modulus)
    header, findings = preamble(model, kappa), list[str]()
    if to == "card" and isinstance(model, MemoryModel):
        text, findings = memory_card.source(model, header, Path(path).name, kappa)
    elif to == "card":
        text, findings = card.source(model, header, Path(path).name, kappa)
    else:
        text = _code(model, to, header, kappa, Path(path).suffix.lower() in fortran.FREE_FORM)
    with write_atomically(path) as file:
        file.write(text.encode("ascii"))
    return comment(header + findings, "")


def _code(model: Material, to: str, header: list[str], kappa: float | None, free_form: bool) -> str:
    """Return the text of a C or Fortran file. `kappa` is a bulk modulus to add."""
    incompressible = model.incompressible and not kappa
    domain = domain_of(model) if isinstance(model, Model) else None
    if to == "uhyper":
        check = DomainCheck.of_invariants(domain) if domain else None
        description = _completed(_described(model), kappa)
        return uhyper.source(description, check, header, incompressible, free_form)
    if isinstance(model, MemoryModel):
        distortional, rest = (described(model.symmetry, energy) for energy in model.energies)
        traced = routines.with_memory(model.law, distortional, _completed(rest, kappa))
    else:
        traced = routines.elastic(_completed(_described(model), kappa))
    check = DomainCheck.of_state(domain, model.symmetry) if domain else None
    if to == "umat":
        return umat.source(traced, check, header, free_form)
    return c.source(traced, check, header, incompressible)


def _completed(description: Description, kappa: float | None) -> Description:
    """Return the energy with this bulk modulus added, if there is one."""
    return routines.with_bulk_modulus(description, kappa) if kappa else description


def _described(model: Material) -> Description:
    """Return the material's symbolic energy, or raise an error that names another way to export it."""
    try:
        return model.symbolic()
    except InputError:
        raise InputError(
            f"{type(model).__name__} has no formula in invariants to write as source code. Export "
            'it to "card", or train a model on its stress and export that.'
        ) from None


def _require_exportable(model: Material, to: str, bulk_modulus: float | None) -> None:
    """Refuse a material that the target cannot hold, and name one that can."""
    if not isinstance(model, Material):
        raise InputError(
            f"model is a {type(model).__name__}; pass a model from hyperkrig.train or "
            "hyperkrig.load, or a law from hyperkrig.laws."
        )
    if not model.has_energy:
        raise InputError(
            "This model learned the stress directly and has no energy, which every target needs. "
            'Train it again with the method "energy", which is the default.'
        )
    if bulk_modulus is not None:
        if (size := as_floats("bulk_modulus", bulk_modulus)).ndim or not 0 < size < np.inf:
            raise InputError(f"bulk_modulus is {bulk_modulus!r}; it must be positive and finite.")
        if not model.incompressible:
            raise InputError("This material has a bulk modulus already, so give it no other.")
    isotropic = not model.symmetry.fibre_shape
    option = "a bulk modulus (--bulk-modulus, or bulk_modulus=)"
    proviso = f" with {option}" if model.incompressible else ""
    if to in ("uhyper", "card") and not isotropic:
        raise InputError(
            f'A "{to}" holds only isotropic materials, and this one is '
            f'{model.symmetry.name.replace("_", " ")}. Export it to "c", or to "umat"{proviso}.'
        )
    if to == "uhyper" and model.has_memory:
        raise InputError(
            'This model has memory, and a "uhyper" holds only an elastic energy. Export it to '
            f'"card", or to "umat"{proviso}. For the virgin material once it has relaxed, export '
            "model.relaxed(), or give --relaxed."
        )
    if to == "umat" and model.incompressible and not bulk_modulus:
        others = '"card"' if model.has_memory else '"uhyper" or "card"'
        others = others if isotropic else '"c"'
        raise InputError(
            f'This model is incompressible, and a "umat" has no pressure to hold its volume. Give '
            f"{option}, or export it to {others}."
        )

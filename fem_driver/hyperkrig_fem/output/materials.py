"""The first lines of the log: each material as the job has understood it."""

from dataclasses import fields, is_dataclass

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.material import moduli
from hyperkrig_fem.problem.regions import Region
from hyperkrig_fem.problem.structure import Structure


def material_lines(structure: Structure) -> list[str]:
    """Return, for each material, where it comes from, its moduli at rest and its element."""
    lines = []
    for number, region in enumerate(structure.regions, start=1):
        place = region.choice.entry.region
        title = f"Material {number}" + ("" if place is None else f" in {place!r}")
        lines += [f"  {title}: {_source(region)}", f"    At rest: {_moduli(region)}"]
        if region.material.model.has_memory:
            lines.append(f"    Memory: {_memory(region.material.model)}")
            if structure.case.fields:
                lines.append("    The field `uncertainty` is that of its virgin, relaxed stress.")
        lines.append(f"    Element: {_element(structure, region)}")
    return lines


def _source(region: Region) -> str:
    entry, model = region.choice.entry, region.material.model
    if entry.instance and not entry.oracle:
        return repr(model)
    if entry.law and is_dataclass(model):
        parameters = (
            f"{f.name} = {_numbers(getattr(model, f.name))}"
            + ("" if f.name in entry.law.parameters else " (default)")
            for f in fields(model)
            if getattr(model, f.name) != []
        )
        kind = " (neo-Hookean, with no yield)" * isinstance(model, hk.laws.Metal)
        return f"the law {entry.law.name}{kind}, with {', '.join(parameters)}"
    assert isinstance(model, hk.Model)
    origin = "a model that learns from an oracle" if entry.oracle else f"the model {entry.model}"
    unit = f", with stresses in {model.data.unit}" if model.data.unit else ""
    fibres = (
        ""
        if entry.fibres or not model.symmetry.fibre_shape
        else ", fibres as in its data (default)"
    )
    return f"{origin}: {model.symmetry.name}, {model.info['samples']:,} samples{unit}{fibres}"


def _moduli(region: Region) -> str:
    entry, model = region.choice.entry, region.material.model
    mu, mean = moduli.shear_modulus(model), "mean " if model.symmetry.fibre_shape else ""
    if region.choice.incompressible:
        return f"{mean}shear modulus {mu:.4g}, bulk modulus assumed infinite"
    kappa = entry.bulk_modulus or moduli.bulk_modulus(model)
    given = (
        " (from bulk_modulus, in place of any that the material has)" if entry.bulk_modulus else ""
    )
    poisson = (3 * kappa - 2 * mu) / (6 * kappa + 2 * mu or np.nan)
    return (
        f"{mean}shear modulus {mu:.4g}, bulk modulus {kappa:.4g}{given}, Poisson's ratio "
        f"{round(poisson, 6) + 0:.4g}"
    )


def _memory(model: hk.Material) -> str:
    kinds = ["Mullins softening"] * model.mullins
    if len(times := model.relaxation_times):
        span = f"{len(times)} relaxation times from {times[0]:.3g} to {times[-1]:.3g} s"
        sudden = float(model.moduli(1e6 / times[0])[0])
        kinds.insert(
            0,
            f"viscoelastic, with {span if len(times) > 1 else f'the relaxation time {times[0]:.3g} s'} "
            f"(the shear modulus above is the relaxed one, and under a sudden strain it is {sudden:.4g})",
        )
    return "; ".join(kinds)


def _element(structure: Structure, region: Region) -> str:
    degree, choice = structure.case.degree, region.choice
    shape = (
        f"{'linear' if degree == 1 else 'quadratic'} {structure.unknowns.mesh.basix_cell().name}"
    )
    if region.constraint:
        reason = ", since it is nearly incompressible" if choice.nearly_incompressible else ""
        return f"{shape} with a {'constant' if degree == 1 else 'linear'} pressure{reason}"
    risk = "; the material is nearly incompressible, so it may lock" * choice.nearly_incompressible
    return f"{shape} without a pressure{risk}"


def _numbers(value: object) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_numbers, value))}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)

"""Evaluate a model at the deformations in a file.

Writes C, S, the energy if the model has one, and whether each state is near the training data. A
model with memory follows the rows as one history if the file has a column of time. Otherwise it
gives the virgin material once it has relaxed.
"""

from argparse import ArgumentParser, Namespace

import numpy as np

import hyperkrig as hk
from hyperkrig.cli import options, sources
from hyperkrig.files.read import read_states
from hyperkrig.files.write import require_writable_kind, write_states
from hyperkrig.mechanics.tensors import Array, Mask, cauchy_green
from hyperkrig.models.memory.model import STRAIN_STEP, MemoryModel
from hyperkrig.models.memory.paths import LoadPath

_PERTURBATION = 1e-3
"""The step, in standard deviations, of the finite differences that give a history's uncertainty."""


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", help="a model file")
    parser.add_argument("states", help="a file with C, E or F, and for a history the time")
    parser.add_argument("-o", "--output", required=True, help="a .csv, .tsv, .txt or .npz file")
    parser.add_argument("--tangent", action="store_true", help="also write D = dS/dE")
    parser.add_argument("--std", action="store_true", help="also write the standard deviation of S")
    sources.add_columns(parser)
    options.add_directions(parser)


def run(arguments: Namespace) -> None:
    require_writable_kind(arguments.output)
    options.protect(arguments.output, [arguments.model, arguments.states])
    model = hk.load(arguments.model)
    states = read_states(arguments.states, arguments.columns, arguments.shear)
    fibres = next(iter(options.directions(arguments, model.symmetry.name).values()), None)
    if isinstance(model, MemoryModel) and np.isfinite(states.time).any():
        arrays = _along_history(model, states, fibres, arguments)
        tangent = " D is the instantaneous tangent at each row." * arguments.tangent
        print(f"Followed the rows as one history, from a virgin specimen at rest.{tangent}")
    else:
        arrays = _at_states(model, states.C, fibres, arguments)
        if model.has_memory:
            print(
                "This model has memory, and the file has no column of time. So each row is the virgin "
                "material once it has relaxed. Add a column `time` to follow the rows as a history."
            )
    write_states(arguments.output, arrays)
    outside = int(np.logical_not(arrays["in_domain"]).sum())
    print(
        f"Wrote {len(states)} states to {arguments.output}; {outside} lie outside the training data."
    )


def _at_states(
    model: hk.Model, C: Array, fibres: Array | None, arguments: Namespace
) -> dict[str, Array | Mask]:
    """Return the columns to write, for states that each stand alone."""
    arrays: dict[str, Array | Mask] = {"C": C, "S": model.stress(C, fibres=fibres)}
    if model.has_energy:
        arrays["energy"] = model.energy(C, fibres=fibres)
    arrays["in_domain"] = model.in_domain(C, fibres=fibres)
    if arguments.std:
        arrays["std"] = model.stress_std(C, fibres=fibres)
    if arguments.tangent:
        arrays["D"] = model.stress_and_tangent(C, fibres=fibres)[1]
    return arrays


def _along_history(
    model: MemoryModel, states: hk.Data, fibres: Array | None, arguments: Namespace
) -> dict[str, Array | Mask]:
    """Return the columns to write, for states that follow each other in time."""
    C, time = states.C, states.time
    if not (in_order := np.diff(time, prepend=time[0]) >= 0).all():
        raise hk.InputError(
            f"{arguments.states}: the time of state {in_order.argmin() + 1} is missing, or earlier than "
            "the one before. Give one history, with a time in each row."
        )
    path = LoadPath.through(None, states.F, time, STRAIN_STEP)

    def followed(material: hk.Model) -> tuple[Array, Array, Array]:
        """Return S, the instantaneous tangent and the internal variables at the rows."""
        variables = [material.initial_state(())]
        for strain, dt in zip(cauchy_green(path.F), path.dt, strict=True):
            variables.append(material.step(strain, variables[-1], dt, fibres=fibres)[2])
        return material.step(C, np.array(variables)[path.rows + 1], 0.0, fibres=fibres)

    S, D, variables = followed(model)
    arrays: dict[str, Array | Mask] = {"time": time, "C": C, "S": S}
    arrays["energy"] = model.voigt_step(C, variables, 0.0, fibres=fibres)[0]
    arrays["dissipated_energy"] = model.dissipated_energy(variables)
    arrays["in_domain"] = model.in_domain(C, fibres=fibres)
    if arguments.std:
        changes = [followed(other)[0] - S for other in model.perturbations(_PERTURBATION)]
        misfit = model.memory.misfit * np.maximum.accumulate(np.abs(S))
        arrays["std"] = np.hypot(np.linalg.norm([0 * S, *changes], axis=0) / _PERTURBATION, misfit)
    if arguments.tangent:
        arrays["D"] = D
    return arrays

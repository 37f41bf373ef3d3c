"""Evaluate a model at the deformations in a file.

Writes C, S, the energy if the model has one, and whether each state is near the training data.
"""

from argparse import ArgumentParser, Namespace

import hyperkrig as hk
from hyperkrig.cli import options, sources
from hyperkrig.files.read import read_states
from hyperkrig.files.write import require_writable_kind, write_states
from hyperkrig.mechanics.tensors import Array, Mask


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", help="a model file")
    parser.add_argument("states", help="a file with C, E or F")
    parser.add_argument("-o", "--output", required=True, help="a .csv, .tsv, .txt or .npz file")
    parser.add_argument("--tangent", action="store_true", help="also write D = dS/dE")
    parser.add_argument("--std", action="store_true", help="also write the standard deviation of S")
    sources.add_columns(parser)
    options.add_directions(parser)


def run(arguments: Namespace) -> None:
    require_writable_kind(arguments.output)
    options.protect(arguments.output, [arguments.model, arguments.states])
    model = hk.load(arguments.model)
    C = read_states(arguments.states, arguments.columns, arguments.shear).C
    fibres = next(iter(options.directions(arguments, model.symmetry.name).values()), None)
    arrays: dict[str, Array | Mask] = {"C": C, "S": model.stress(C, fibres=fibres)}
    if model.has_energy:
        arrays["energy"] = model.energy(C, fibres=fibres)
    arrays["in_domain"] = inside = model.in_domain(C, fibres=fibres)
    if arguments.std:
        arrays["std"] = model.stress_std(C, fibres=fibres)
    if arguments.tangent:
        arrays["D"] = model.stress_and_tangent(C, fibres=fibres)[1]
    write_states(arguments.output, arrays)
    outside = int((~inside).sum())
    print(f"Wrote {len(C)} states to {arguments.output}; {outside} lie outside the training data.")

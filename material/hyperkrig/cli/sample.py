"""Choose deformations that fill the space of invariants.

Writes C and its stretch tensor F = √C. Add stress columns from your own source, then train.
"""

from argparse import ArgumentParser, Namespace

import numpy as np

import hyperkrig as hk
from hyperkrig.cli import options
from hyperkrig.files.read import read_states
from hyperkrig.files.write import require_writable_kind, write_states
from hyperkrig.mechanics.tensors import spectral


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("-o", "--output", required=True, help="a .csv, .tsv, .txt or .npz file")
    parser.add_argument("-n", "--n", type=int, default=275, help="how many states (default: 275)")
    size = parser.add_mutually_exclusive_group(required=True)
    size.add_argument("--delta", type=float, help="F stays within ± DELTA of the identity")
    size.add_argument(
        "--bounds",
        type=float,
        nargs=18,
        metavar="B",
        help="lower and upper bounds of F11, then of F12, ..., F33",
    )
    size.add_argument(
        "--stretch",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="bounds of every principal stretch, as for a rubber: 0.3 6",
    )
    parser.add_argument(
        "--volume",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="with --stretch, bounds of J: 0.98 1.02",
    )
    parser.add_argument("--seed", type=int, default=0, help="the random seed (default: 0)")
    parser.add_argument(
        "--design",
        help="joint, annealed, lhs or tplhd (default: annealed if isotropic without --stretch, else joint)",
    )
    parser.add_argument("--extend", metavar="FILE", help="a design to keep and add to, up to N")
    parser.add_argument(
        "--law",
        nargs="+",
        metavar=("NAME", "KEY=VALUE"),
        help="also write the synthetic S of a closed-form law, whose symmetry is then the "
        "default: --law neo_hooke mu=1 kappa=10. Commas separate the values of a list",
    )
    options.add_symmetry(parser)


def run(arguments: Namespace) -> None:
    require_writable_kind(arguments.output)
    options.protect(arguments.output, filter(None, [arguments.extend]))
    law = _law(arguments) if arguments.law else None
    C = hk.sample(
        law.symmetry if law and not arguments.symmetry else options.symmetry(arguments),
        arguments.n,
        arguments.delta,
        bounds=arguments.bounds and np.reshape(arguments.bounds, (3, 3, 2)),
        stretch=arguments.stretch,
        volume=arguments.volume,
        seed=arguments.seed,
        design=arguments.design,
        extend=arguments.extend and read_states(arguments.extend).C,
        progress=True,
    )
    arrays = {"C": C, "F": spectral(np.sqrt, C)}
    write_states(arguments.output, arrays | ({"S": law.stress(C)} if law else {}))
    print(f"Wrote {len(C)} states{' with synthetic stresses' if law else ''} to {arguments.output}")


def _law(arguments: Namespace) -> hk.Material:
    """Build the closed-form law of `--law NAME KEY=VALUE ...`."""
    name, *pairs = arguments.law
    name = name.replace("-", "_")
    default = hk.laws.named(name)
    parameters: dict[str, object] = {**options.directions(arguments, default.symmetry.name)}
    for pair in pairs:
        key, _, text = pair.partition("=")
        try:
            values = [float(value) for value in text.split(",")]
        except ValueError:
            raise hk.InputError(f"--law has {pair!r}; write KEY=NUMBER, such as mu=0.5.") from None
        listed = isinstance(getattr(default, key, None), list) or len(values) > 1
        parameters[key] = values if listed else values[0]
    return hk.laws.named(name, **parameters)

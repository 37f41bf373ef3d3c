"""Write a model for another solver: as C, as a routine for Abaqus, or as a built-in law.

It needs no compiler. The file opens with its units, its range, and the input lines that use it.
"""

from argparse import ArgumentParser, Namespace

import hyperkrig as hk
from hyperkrig.cli import options


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", help="a model file")
    parser.add_argument(
        "--to",
        required=True,
        type=str.lower,
        choices=("c", "umat", "uhyper", "card"),
        help="C99; Abaqus's UMAT or UHYPER; or the best stable law built into Abaqus and CalculiX",
    )
    parser.add_argument(
        "-o", "--output", required=True, help="such as rubber.c, rubber.f or rubber.inp"
    )
    parser.add_argument(
        "--bulk-modulus", type=float, metavar="K", help="completes an incompressible model"
    )
    parser.add_argument(
        "--relaxed",
        action="store_true",
        help="leave out a model's memory: export the virgin material once it has relaxed",
    )


def run(arguments: Namespace) -> None:
    options.protect(arguments.output, [arguments.model])
    model = hk.load(arguments.model)
    own = model.relaxed() if arguments.relaxed else model
    print(hk.export(own, arguments.output, to=arguments.to, bulk_modulus=arguments.bulk_modulus))
    print(f"Wrote {arguments.output}")

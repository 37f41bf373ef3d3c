"""Learn a model from stress data, and save it."""

from argparse import ArgumentParser, Namespace

import hyperkrig as hk
from hyperkrig.cli import options
from hyperkrig.specimens import LARGE_SCATTER, scatter_note


def add_arguments(parser: ArgumentParser) -> None:
    options.add_data(parser)
    parser.add_argument("-o", "--output", required=True, help="the model file, such as rubber.npz")
    parser.add_argument(
        "--method", default="energy", help="energy (default), coefficients or components"
    )
    parser.add_argument(
        "--local", help="nearest or smooth: the local form of coefficients and components"
    )
    parser.add_argument(
        "--incompressible",
        action="store_true",
        help="eliminate the pressure, and learn the isochoric energy",
    )
    parser.add_argument(
        "--bulk-modulus",
        type=float,
        metavar="K",
        help="completes an incompressible model for displacement-only FE",
    )
    options.add_symmetry(parser)


def run(arguments: Namespace) -> None:
    options.protect(arguments.output, options.data_files(arguments))
    model = hk.train(
        options.data(arguments),
        options.symmetry(arguments),
        arguments.method,
        local=arguments.local,
        incompressible=arguments.incompressible,
        bulk_modulus=arguments.bulk_modulus,
        progress=True,
    )
    model.save(arguments.output)
    info = model.info
    print(
        f"Trained on {info['samples']} samples; the relative error on them is {info['error']:.2g}."
    )
    if info.get("prior") == "forms":
        if 0 < info["scatter"] <= LARGE_SCATTER:  # More has had its warning.
            print(scatter_note(info["scatter"], info["repeats"]))
        print(
            f"`hyperkrig check {arguments.output}` says how unsure it is in modes that were not tested."
        )
    print(f"Wrote {arguments.output}")

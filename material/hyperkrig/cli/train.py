"""Learn a model from stress data, and save it."""

from argparse import ArgumentParser, Namespace

import hyperkrig as hk
from hyperkrig.cli import options, sources
from hyperkrig.experiments.specimens import LARGE_SCATTER, scatter_note


def add_arguments(parser: ArgumentParser) -> None:
    sources.add_arguments(parser)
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
    parser.add_argument(
        "--branch",
        default="auto",
        help="of curves with cycles: the first or last loading, the unloading, their mean, or all "
        "(default: the last loading if it repeats an earlier one, else the first)",
    )
    parser.add_argument(
        "--keep",
        default="",
        metavar="LIST",
        help="any of preload, slack, failure, spikes and holds, which are otherwise taken out of curves",
    )
    options.add_symmetry(parser)


def run(arguments: Namespace) -> None:
    files, symmetry = sources.sources(arguments), options.symmetry(arguments)
    options.protect(arguments.output, sources.paths(files))
    model = hk.train(
        sources.read(files),
        symmetry,
        arguments.method,
        local=arguments.local,
        incompressible=arguments.incompressible,
        bulk_modulus=arguments.bulk_modulus,
        branch=arguments.branch,
        keep=arguments.keep,
        progress=True,
    )
    model.save(arguments.output)
    info = model.info
    print(
        f"Trained on {info['samples']} samples; the relative error on them is {info['error']:.2g}."
    )
    if info.get("prior") == "forms":
        if info["readings"] < 0.8 * info["samples"] and info["samples"] > 80:
            print(f"Neighbouring rows were averaged, to {info['readings']} readings.")
        if 0 < info["scatter"] <= LARGE_SCATTER:  # More has had its warning.
            print(scatter_note(info["scatter"], info["repeats"]))
        print(
            f"`hyperkrig check {arguments.output}` says how unsure it is in modes that were not tested."
        )
    print(f"Wrote {arguments.output}")

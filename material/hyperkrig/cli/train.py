"""Learn a model from stress data, and save it."""

from argparse import ArgumentParser, Namespace

import hyperkrig as hk
from hyperkrig.cli import options, sources
from hyperkrig.training.diagnostics import memory_summary, scatter_notes


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the arguments of `hyperkrig train`."""
    sources.add_arguments(parser)
    add = parser.add_argument
    add("-o", "--output", required=True, help="the model file, such as rubber.npz")
    add("--method", default="energy", help="energy (default), coefficients or components")
    add("--local", help="nearest or smooth: the local variant of coefficients and components")
    text = "eliminate the pressure, and learn the isochoric energy"
    add("--incompressible", action="store_true", help=text)
    text = "completes an incompressible model for displacement-only FE"
    add("--bulk-modulus", type=float, metavar="K", help=text)
    add(
        "--branch",
        default="auto",
        help="of curves with cycles: the first or last loading, the unloading, their mean, or all "
        "(default: the last loading if it repeats an earlier one, else the first)",
    )
    text = "of cycles at several levels of strain, the one to use, from 1 (default: the largest)"
    add("--level", type=int, metavar="N", help=text)
    text = "any of preload, slack, failure, spikes and holds, which are otherwise cut from curves"
    add("--keep", default="", metavar="LIST", help=text)
    text = "learn viscous branches too, from curves with times or a rate, or from DMA tables"
    add("--viscoelastic", action="store_true", help=text)
    add("--mullins", action="store_true", help="learn the softening under cycles too")
    options.add_symmetry(parser)


def run(arguments: Namespace) -> None:
    """Train and save the model, and print a summary of its `info`."""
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
        level=arguments.level,
        keep=arguments.keep,
        viscoelastic=arguments.viscoelastic,
        mullins=arguments.mullins,
        progress=True,
    )
    model.save(arguments.output)
    info = model.info
    print("Trained on {samples} samples; the relative error on them is {error:.2g}.".format(**info))
    if model.has_memory:
        print(*memory_summary(model), sep="\n")
        print(f"`hyperkrig check {arguments.output}` says which modes and rates were not tested.")
    elif model.settings.prior == "parametric":
        if info["readings"] < 0.8 * info["samples"] and info["samples"] > 80:
            print(f"Neighbouring rows were averaged, to {info['readings']} points.")
        for slight, text in scatter_notes(model):
            if slight:  # Training has warned of the others.
                print(text)
        print(
            f"`hyperkrig check {arguments.output}` says how unsure it is in modes that were not tested."
        )
    print(f"Wrote {arguments.output}")

"""Say how far a model can be trusted, and write a report.

Every file is scored. Without any that is new, the model is trained again without each of its tests
in turn, or without a fifth of its rows if they are scattered states, and scored on those.
A model with memory is scored along each history, and on the moduli of DMA tables.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import hyperkrig as hk
from hyperkrig.cli import options, sources


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("model", help="a model file")
    sources.add_arguments(parser)
    parser.add_argument("-o", "--output", help="the report (default: the model's name, with .html)")


def run(arguments: Namespace) -> None:
    model, files = hk.load(arguments.model), sources.sources(arguments)
    output = arguments.output or str(Path(arguments.model).with_suffix(".html"))
    options.protect(output, [arguments.model, *sources.paths(files)])
    data = sources.read(files) if files else None
    report = hk.check(model, data)
    print(report)
    report.save(output, Path(arguments.model).name)
    print(f"Wrote {output}")

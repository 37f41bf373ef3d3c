"""Say how far a model can be trusted, and write a report.

Every file is scored. Without any that is new, the model is trained again without each of its tests
in turn, or without a fifth of its rows if they are scattered states, and scored on those.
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
    from hyperkrig.report import findings, page  # Slow to import, and `--help` should not wait.

    model, files = hk.load(arguments.model), sources.sources(arguments)
    output = arguments.output or str(Path(arguments.model).with_suffix(".html"))
    options.protect(output, [arguments.model, *sources.paths(files)])
    data = sources.read(files) if files else None
    found = findings.Findings.of(model, data)
    for note in found.notes:
        print(f"note     {note}")
    for good, text in found.verdict():
        print(f"{'ok     ' if good else 'WARNING'}  {text}")
    with hk.write_atomically(output) as file:
        file.write(page.render(found, Path(arguments.model).name).encode(errors="replace"))
    print(f"Wrote {output}")

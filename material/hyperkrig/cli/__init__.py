"""The `hyperkrig` command."""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence

import hyperkrig
from hyperkrig.cli import check, export, predict, sample, train


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Return the exit status: 0, 2 for bad input, or 130 if interrupted.

    Each command is a module with `add_arguments` and `run`, whose docstring is its help text.
    """
    parser = argparse.ArgumentParser(
        prog="hyperkrig",
        description="Learn a hyperelastic material from stress data.",
        epilog="`hyperkrig COMMAND --help` describes a command. `hyperkrig-solve` runs a structure.",
    )
    parser.add_argument("--version", action="version", version=hyperkrig.__version__)
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for module in (sample, train, check, predict, export):
        summary = str(module.__doc__)
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(name, help=summary.splitlines()[0], description=summary)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    # The locale's encoding may lack a symbol, or the letters of a file's name.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = parser.parse_args(argv)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
        try:
            arguments.run(arguments)
        except hyperkrig.InputError as error:
            print(f"error: {error}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            print("Interrupted.", file=sys.stderr)
            return 130
    return 0

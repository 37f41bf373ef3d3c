"""Options that several commands share."""

from argparse import ArgumentParser, Namespace, _ActionsContainer
from collections.abc import Iterable
from pathlib import Path

import numpy as np

import hyperkrig as hk
from hyperkrig.mechanics.symmetry import SYMMETRIES, Symmetry
from hyperkrig.mechanics.tensors import Array


def add_symmetry(parser: ArgumentParser) -> None:
    """Add --symmetry, --fibre and --axes."""
    group = parser.add_argument_group("symmetry")
    group.add_argument(
        "--symmetry",
        type=lambda text: text.replace("-", "_"),
        choices=SYMMETRIES,
        help="the material's symmetry (default: isotropic)",
    )
    add_directions(group)


def add_directions(group: _ActionsContainer) -> None:
    """Add --fibre and --axes."""
    group.add_argument(
        "--fibre",
        type=float,
        nargs=3,
        metavar=("X", "Y", "Z"),
        help="the fibre of a transversely isotropic material",
    )
    group.add_argument(
        "--axes",
        type=float,
        nargs=6,
        metavar="A",
        help="the first two axes of an orthotropic or cubic material",
    )


def directions(arguments: Namespace, name: str) -> dict[str, Array]:
    """Return --fibre or --axes as a keyword argument for the symmetry of this name."""
    given = {key: getattr(arguments, key) for key in ("fibre", "axes") if getattr(arguments, key)}
    if foreign := given.keys() - vars(SYMMETRIES[name]()).keys():
        raise hk.InputError(f"--{min(foreign)} does not apply to the symmetry {name}.")
    return {key: np.reshape(value, SYMMETRIES[name].fibre_shape) for key, value in given.items()}


def symmetry(arguments: Namespace) -> Symmetry:
    """Return the symmetry that the options describe."""
    name = arguments.symmetry or "isotropic"
    return SYMMETRIES[name](**directions(arguments, name))


def protect(output: str, inputs: Iterable[str]) -> None:
    """Refuse, before any long work, an output that cannot be written or would replace an input."""
    target = Path(output)
    if not target.parent.is_dir():
        raise hk.InputError(f"{output}: cannot write it. Its folder does not exist.")
    if target.exists() and any(Path(path).exists() and target.samefile(path) for path in inputs):
        raise hk.InputError(f"{output}: this is also an input. Choose another name for --output.")

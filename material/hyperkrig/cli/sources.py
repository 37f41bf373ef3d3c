"""The data files of a command, each with its own options or else the command's."""

from argparse import Action, ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

import hyperkrig as hk
from hyperkrig.errors import one_of
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.files.read import DataFile, read_sources
from hyperkrig.files.tables.quantities import ReadOptions
from hyperkrig.mechanics.tensors import Array

_FILE_KEYS = ("columns", "measure", "area", "length", "sheet", "shear", "prestretch")
"""The options that may follow one file as KEY=VALUE."""


class _Once(Action):
    """An option for all files. Two different values are refused, as the user meant one for each file."""

    def __call__(
        self,
        parser: ArgumentParser,
        namespace: Namespace,
        values: object,
        option_string: str | None = None,
    ) -> None:
        if getattr(namespace, self.dest) not in (None, values) and hasattr(namespace, "curve"):
            parser.error(
                f"{option_string} is for all files. For one, write it after that file: "
                f"--curve uniaxial FILE {self.dest}=..."
            )
        setattr(namespace, self.dest, values)


def add_columns(parser: ArgumentParser) -> None:
    """Add --columns and --shear."""
    parser.add_argument(
        "--columns",
        action=_Once,
        help='the columns of files whose header does not name them, such as "F,P"',
    )
    parser.add_argument(
        "--shear",
        choices=("tensor", "engineering"),
        help="whether the shear columns of E hold E12 or 2 E12",
    )


def add_arguments(parser: ArgumentParser) -> None:
    """Add the data files and all the options for reading them."""
    parser.add_argument("data", nargs="*", help="CSV, TSV, text, xlsx or npz files")
    parser.add_argument(
        "--curve",
        nargs="+",
        action="append",
        default=[],
        metavar=("MODE FILE", "KEY=VALUE"),
        help="a lab curve: uniaxial, equibiaxial, biaxial, pure_shear, simple_shear, confined or "
        "volumetric, with its axes if they are not x and y, as in uniaxial:z. Repeat it for each "
        f"curve. The keys are for this file alone: {', '.join(_FILE_KEYS)}",
    )
    parser.add_argument(
        "--file",
        nargs="+",
        action="append",
        default=[],
        metavar=("FILE", "KEY=VALUE"),
        help="any other data file, with keys of its own",
    )
    parser.add_argument(
        "--measure",
        action=_Once,
        choices=("nominal", "true"),
        help='the measure of a column called just "stress"',
    )
    parser.add_argument(
        "--area", action=_Once, help="the cross-section for a force: in mm², or with a unit"
    )
    parser.add_argument(
        "--length", action=_Once, help="the length for a displacement: in mm, or with a unit"
    )
    parser.add_argument("--sheet", action=_Once, help="the one sheet of a workbook to read")
    add_columns(parser)


def sources(arguments: Namespace) -> list[DataFile]:
    """Return the command's files: those without keys, then those of --file, then those of --curve."""
    plain, keyed = [_source(arguments, path, "", {}) for path in arguments.data], []
    files = [("", words) for words in arguments.file]
    curves = [(words[0], words[1:]) for words in arguments.curve]
    for test, words in files + curves:
        if not words:
            raise hk.InputError(
                f"--curve {test} lacks its mode or its file: write --curve MODE FILE."
            )
        keys = {}
        for word in words[1:]:
            key, equals, value = word.partition("=")
            if equals and key.isidentifier() and (key in _FILE_KEYS or not Path(word).exists()):
                keys[one_of(f"A key of {words[0]}", key, _FILE_KEYS)] = value
            else:  # A positional file, which argparse took for part of this option.
                plain.append(_source(arguments, word, "", {}))
        keyed.append(_source(arguments, words[0], test, keys))
    return plain + keyed


def _source(arguments: Namespace, path: str, test: str, keys: dict[str, str]) -> DataFile:
    """Return one file, with `keys` overriding the command's options. `test` is MODE[:AXES], or ""."""
    given = {key: keys.get(key, getattr(arguments, key, None)) for key in _FILE_KEYS}
    mode, _, axes = test.replace("-", "_").partition(":")
    options = ReadOptions(
        mode or None, axes or None, given["measure"], given["area"], given["length"]
    )
    if given["prestretch"]:
        try:
            held = tuple(map(float, given["prestretch"].split(",")))
        except ValueError:
            raise hk.InputError(
                f"{path}: prestretch must be one number, or three with commas."
            ) from None
        options = replace(options, prestretch=held if len(held) > 1 else held[0])
    return DataFile(path, options, given["columns"], given["shear"], given["sheet"])


def paths(files: Sequence[DataFile]) -> list[str]:
    return [str(source.path) for source in files]


def read(files: Sequence[DataFile]) -> hk.Data:
    """Read the files, and print what was understood of each."""
    data = read_sources(files)
    for line in _described(data):
        print(line, flush=True)
    return data


def _described(data: hk.Data) -> Iterator[str]:
    """Yield a line for each curve or table: its rows, range of stretch and largest stress."""
    for name, code in dict.fromkeys(zip(data.name, data.mode, strict=True)):
        rows = data[(data.name == name) & (data.mode == code)]
        if code:
            test = HomogeneousTest.from_code(code)
            kind = "shear" if test.mode == "simple_shear" else "stretch"
            held = test.components[: 2 if test.mode == "biaxial" else 1]
            spans = f"{kind} " + " and ".join(_span(rows.F[:, *c]) for c in held)
            if test.measured:
                axis = test.measured[0]
                spans += f", lateral stretch {_span(rows.F[:, axis, axis])}"
            elif test.mode == "simple_shear" and (rows.F.diagonal(0, 1, 2) != 1).any():
                spans += f", held at {rows.F[0, test.first, test.first]:.4g}"
            name = name if test.label in name else f"{name}, {test.label}"
        else:
            spans = f"principal stretches {_span(np.sqrt(np.linalg.eigvalsh(rows.C)))}"
        stress = np.nan_to_num(rows.stress)
        measure = {"P": "nominal stress", "cauchy": "true stress", "S": "S"}[rows.measure[0]]
        largest = f"{stress.flat[np.abs(stress).argmax()]:.4g} {data.unit or '(no unit given)'}"
        yield f"{name}: {len(rows):,} rows, {spans}, largest {measure} {largest}"


def _span(x: Array) -> str:
    return f"{x.min():.4g} to {x.max():.4g}"

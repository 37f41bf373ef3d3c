"""The data files of a command, each with its own options or else the command's."""

import os
from argparse import Action, ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

import hyperkrig as hk
from hyperkrig.errors import one_of
from hyperkrig.experiments.data import DMA_AMPLITUDE
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.files.curves.options import ReadOptions
from hyperkrig.files.read import DataFile, read_sources
from hyperkrig.mechanics.tensors import Array

_SHARED_KEYS = ("columns", "measure", "area", "length", "sheet", "shear")
"""The options that a flag gives to all files."""
_TIME_KEYS = ("rate", "strain", "stress")
_FILE_KEYS = (
    *_SHARED_KEYS,
    "mode",
    "axes",
    "prestretch",
    "material",
    "weight",
    "specimen",
    *_TIME_KEYS,
)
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
    parser.add_argument(
        "data",
        nargs="*",
        help="CSV, TSV, text, xlsx, npz or Abaqus input files. Each may be followed by keys, as for --curve",
    )
    parser.add_argument(
        "--curve",
        nargs="+",
        action="append",
        default=[],
        metavar=("MODE FILE", "KEY=VALUE"),
        help="a lab curve: uniaxial, tension, compression, equibiaxial, biaxial, pure_shear, "
        "simple_shear, confined or volumetric, with its axes if they are not x and y, as in "
        "compression:z. In tension and compression, the file may have either sign. Repeat it for "
        f"each curve. The keys are for this file alone: {', '.join(_FILE_KEYS)}. weight=0.5 makes "
        "a test count half, and specimen=A marks the tests of one specimen. rate=0.05 is the strain "
        "per second of a file with no column of time. strain=0.5 or stress=0.2MPa gives what a "
        "relaxation or a creep test held, if the file lacks that column",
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
        "--area",
        action=_Once,
        help="the cross-section for a force: in mm², or with a unit; 8,10 for two axes",
    )
    parser.add_argument(
        "--length",
        action=_Once,
        help="the length for a displacement: in mm, or with a unit; 10,8 for two axes",
    )
    parser.add_argument("--sheet", action=_Once, help="the one sheet of a workbook to read")
    add_columns(parser)


def sources(arguments: Namespace) -> list[DataFile]:
    """Return the command's files: the positional ones, then those of --file, then those of --curve."""
    plain, keyed = [(path, "", keys) for path, keys in _with_keys(arguments.data)], []
    files = [("", words) for words in arguments.file]
    curves = [(words[0], words[1:]) for words in arguments.curve]
    for test, words in files + curves:
        if not words:
            raise hk.InputError(
                f"--curve {test} lacks its mode or its file: write --curve MODE FILE."
            )
        # Any further file is a positional one, which argparse took for part of this option.
        (path, keys), *others = _with_keys(words)
        keyed.append((path, test, keys))
        plain += [(path, "", keys) for path, keys in others]
    return [_source(arguments, *file) for file in plain + keyed]


def _with_keys(words: Sequence[str]) -> list[tuple[str, dict[str, str]]]:
    """Split words into files, each with the KEY=VALUE pairs that follow it."""
    files: list[tuple[str, dict[str, str]]] = []
    for word in words:
        key, equals, value = word.partition("=")
        # Unlike a Path, os.path accepts a list of columns that is too long for a file's name.
        if files and equals and key.isidentifier() and not os.path.isfile(word):  # noqa: PTH113
            files[-1][1][one_of(f"A key of {files[-1][0]}", key, _FILE_KEYS)] = value
        else:
            files.append((word, {}))
    return files


def _source(arguments: Namespace, path: str, test: str, keys: dict[str, str]) -> DataFile:
    """Return one file, with `keys` overriding the command's options. `test` is MODE[:AXES], or ""."""
    given = {key: getattr(arguments, key, None) for key in _SHARED_KEYS} | keys
    mode = keys.get("mode", test).replace("-", "_") or None
    held = _numbers(
        path,
        "prestretch",
        keys.get("prestretch", ""),
        (0, 1, 3),
        "one number, or three with commas",
    )
    prestretch = held[0] if len(held) == 1 else held or None
    options = ReadOptions(
        mode, keys.get("axes"), given["measure"], given["area"], given["length"], prestretch
    )
    [weight] = _numbers(path, "weight", keys.get("weight", "1"), (1,), "one number, such as 0.5")
    columns, shear, sheet = given["columns"], given["shear"], given["sheet"]
    material, specimen = keys.get("material"), keys.get("specimen", "")
    rate = _number(path, "rate", keys, "the strain per second, such as 0.05")
    return DataFile(
        path,
        options,
        columns,
        shear,
        sheet,
        material,
        weight,
        specimen,
        rate,
        keys.get("strain"),
        keys.get("stress"),
    )


def _number(path: str, key: str, keys: dict[str, str], wanted: str) -> float | None:
    """Return the number that a key gives, or None if the file has no such key."""
    return _numbers(path, key, keys[key], (1,), wanted)[0] if key in keys else None


def _numbers(
    path: str, key: str, text: str, counts: tuple[int, ...], wanted: str
) -> tuple[float, ...]:
    """Return the numbers in a key's value. It must have one of `counts` of them, as `wanted` says."""
    with suppress(ValueError):
        if len(found := tuple(map(float, text.split(","))) if text else ()) in counts:
            return found
    raise hk.InputError(f"{path}: {key} must be {wanted}.")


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
        if np.isfinite(rows.frequency).all():
            storage = _span(np.nanmax(rows.stress, axis=(1, 2)) / DMA_AMPLITUDE)
            yield (
                f"{name}: {len(rows):,} rows, {_span(rows.frequency)} Hz, storage modulus {storage} "
                f"{data.unit or '(no unit given)'}{_annotations(rows)}"
            )
            continue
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
        yield f"{name}: {len(rows):,} rows, {spans}, largest {measure} {largest}{_annotations(rows)}"


def _annotations(rows: hk.Data) -> str:
    """Return what else is known of one curve or table, as the end of its line."""
    times = rows.time[np.isfinite(rows.time)]
    said = {
        f"over {np.ptp(times) if len(times) else 0:.4g} s": len(times) > 0,
        "with standard deviations": np.isfinite(rows.stress_std).any(),
        f"weight {rows.weight[0]:g}": rows.weight[0] != 1,
        f"specimen {rows.specimen[0]}": rows.specimen[0] != "",
    }
    return "".join(f", {text}" for text, is_known in said.items() if is_known)


def _span(x: Array) -> str:
    return f"{x.min():.4g} to {x.max():.4g}"

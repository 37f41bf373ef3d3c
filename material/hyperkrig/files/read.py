"""Users' data files as `Data`."""

import os
import warnings
from collections.abc import Iterator, Sequence
from itertools import dropwhile, takewhile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hyperkrig.data import Data
from hyperkrig.errors import InputError, one_of
from hyperkrig.files import cells, numbers
from hyperkrig.files.archives import array_names, opened, read_array, unzipped
from hyperkrig.files.columns import DEFORMATIONS, STRESSES, TENSORS, declared
from hyperkrig.files.curve_tables import curves_of, is_curve
from hyperkrig.files.table import Table, find_header, read_table
from hyperkrig.files.tensor_tables import rows_named, tensors_of
from hyperkrig.tensors import Array

type PathLike = str | os.PathLike[str]


def read(
    *paths: PathLike,
    columns: str | Sequence[str] | None = None,
    shear: str | None = None,
    mode: str | None = None,
    measure: str | None = None,
    axes: str | None = None,
) -> Data:
    """Read and join CSV, TSV, whitespace text, xlsx and npz files. See docs/data.md.

    Args:
        paths: The files.
        columns: The columns in order, for files whose header does not name them, such as "F, P".
        shear: Whether the shears of E are "tensor" (E12) or "engineering" (2 E12) components.
        mode: The test of a lab curve, as for `Data.from_curve`, unless a column gives it.
        measure: "nominal" or "true", for a curve whose column is called just "stress".
        axes: The directions of a lab curve, unless a column gives them.
    """
    if not paths:
        raise InputError("Name at least one data file.")
    parts: list[Data] = []
    units: dict[str, str] = {}
    for path in paths:
        with opened(path) as file:
            for label, table in _contents(file, label_of(path, paths), columns):
                if isinstance(table, Table):
                    units |= {u: label for name, u in table.units.items() if u and _is_stress(name)}
                if isinstance(table, Table) and is_curve(table):
                    parts += curves_of(table, label, mode, measure, axes)
                elif mode is not None:
                    raise InputError(
                        "a curve needs the columns stretch and nominal_stress, or their like."
                    )
                else:
                    with rows_named(table):
                        parts.append(Data(**_tensors(table, shear, STRESSES), name=label))
                    _mention_gaps(parts[-1], path)
    if len({unit.lower() for unit in units}) > 1:
        found = " and ".join(f"{unit} in {label}" for unit, label in units.items())
        raise InputError(f"The stresses are in different units: {found}. Convert them to one.")
    return Data._joined(parts)


def label_of(path: PathLike, among: Sequence[PathLike]) -> str:
    """A file's name; or its whole path, if another of these files has that name."""
    name = Path(path).name
    return str(path) if any(Path(p).name == name and Path(p) != Path(path) for p in among) else name


def read_states(path: PathLike, columns: str | None = None, shear: str | None = None) -> Data:
    """Read only the deformations of a file."""
    parts = []
    with opened(path) as file:
        for label, table in _contents(file, Path(path).name, columns):
            with rows_named(table):
                tensors = _tensors(table, shear, ())
                [deformation] = tensors.values()
                parts.append(Data(**tensors, S=np.zeros(deformation.shape), name=label))
    return Data._joined(parts)


def read_numbers(path: PathLike, names: Sequence[str] = ()) -> Array:
    """A text table of plain numbers, (rows, columns), without its titles and header.

    If the header has the first of `names`, the result holds those of them that it has, in this order.
    """
    with opened(path) as file:
        rows, delimiter = cells.text_rows(file.read())
        body = list(
            dropwhile(lambda row: 2 * sum(map(numbers.looks_numeric, row[1])) <= len(row[1]), rows)
        )
        if not body:
            raise InputError("there are no rows of numbers.")
        titles = [row for _, row in rows[: len(rows) - len(body)]]
        header = [cell.lower().strip("# ") for row in titles[-1:] for cell in row if cell != "#"]
        if names and names[0] in header:
            wanted = list(takewhile(header.__contains__, names))
            picks = [header.index(name) for name in wanted]
        else:
            picks = list(range(1 + max(i for i, cell in enumerate(body[0][1]) if cell)))
            wanted = [str(i + 1) for i in picks]
        for number, row in body:
            if len(row) <= max(picks) or not all(row[i] for i in picks):
                raise InputError(
                    f"row {number} lacks some of its {len(picks)} numbers. Complete it."
                )
        return numbers.parse(
            [[row[i] for i in picks] for _, row in body], [n for n, _ in body], wanted, delimiter
        )


def _mention_gaps(data: Data, path: PathLike) -> None:
    """Components may be left out on purpose, but a lost column looks the same."""
    absent = np.isnan(data.stress).all(axis=0)
    if absent.diagonal().any() or absent.sum() not in (0, 6):
        names = ", ".join(f"{data.measure[0]}{i + 1}{j + 1}" for i, j in np.argwhere(absent))
        warnings.warn(f"{path} has no {names}, which count as unmeasured.", stacklevel=3)


def _is_stress(name: str) -> bool:
    return "stress" in name or name[:-2] in STRESSES


def _contents(
    file: BinaryIO, label: str, columns: str | Sequence[str] | None
) -> Iterator[tuple[str, Table | dict[str, Array]]]:
    """The tables or arrays of a file, whose kind is told by its bytes and not by its name."""
    header = None if columns is None else declared(columns)
    magic = file.read(4)
    file.seek(0)
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError("this is an old or encrypted Excel file. Save it as plain xlsx or CSV.")
    if magic != b"PK\x03\x04":
        yield label, read_table(*cells.text_rows(file.read()), header)
        return
    with unzipped(file, "an npz or xlsx file") as archive:
        if "xl/workbook.xml" not in archive.namelist():
            known = [name for name in array_names(archive) if name.casefold() in TENSORS]
            yield label, {TENSORS[name.casefold()]: read_array(archive, name) for name in known}
            return
    sheets = cells.sheets(file)
    named = {
        title: rows for title, rows in sheets.items() if header or find_header(rows) is not None
    }
    for title, rows in (named or {"": next(iter(sheets.values()), [])}).items():
        try:
            yield f"{label}, {title}" if len(named) > 1 else label, read_table(rows, "", header)
        except InputError as error:
            raise InputError(f"sheet {title!r}: {error}" if title else str(error)) from None


def _tensors(
    table: Table | dict[str, Array], shear: str | None, stresses: Sequence[str]
) -> dict[str, Any]:
    """The arguments of `Data`."""
    if shear is not None:
        one_of("shear", shear, ("tensor", "engineering"))
    if isinstance(table, Table):
        return tensors_of(table, shear, stresses)
    arguments = {}
    for choices in filter(None, (DEFORMATIONS, stresses)):
        name = next((name for name in choices if name in table), None)
        if name is None:
            raise InputError(f"it needs an array (n, 3, 3) called one of {', '.join(choices)}.")
        arguments[name] = table[name]
    return arguments

"""Reading users' data files into `Data`."""

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import dropwhile, takewhile
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hyperkrig.errors import InputError, one_of
from hyperkrig.experiments.data import Data, checked_weight, joined
from hyperkrig.experiments.modes import MODES, SIGNS, mode_and_axes
from hyperkrig.experiments.timing import times_at_rate
from hyperkrig.files import abaqus
from hyperkrig.files.archives import array_names, opened, read_array, unzipped
from hyperkrig.files.curves.curve_tables import curves_of
from hyperkrig.files.curves.options import ReadOptions, Size
from hyperkrig.files.curves.quantities import named_by_units
from hyperkrig.files.curves.sizes import DIVIDES
from hyperkrig.files.moduli import ModulusTable, modulus_table, names_moduli
from hyperkrig.files.tables import cells, numbers, sheets
from hyperkrig.files.tables.columns import (
    DEFORMATIONS,
    STRESSES,
    TENSORS,
    declared_header,
    declared_names,
    unsigned,
)
from hyperkrig.files.tables.held import HeldValue
from hyperkrig.files.tables.table import DataTable, find_header, read_table
from hyperkrig.files.tables.tensor_tables import errors_by_row, tensors_of, unit_of
from hyperkrig.mechanics.tensors import Array, as_floats

type PathLike = str | os.PathLike[str]
type ColumnChooser = Callable[[list[list[str]], int], Sequence[int]]
"""A function from the rows of text above a table, and its number of columns, to the indices of some."""


@dataclass(frozen=True)
class DataFile:
    """A file, with all the options that the user gave for it."""

    path: PathLike
    options: ReadOptions
    columns: str | Sequence[str] | None = None
    shear: str | None = None
    sheet: str | int | None = None
    material: str | None = None
    weight: float = 1.0
    specimen: str = ""
    rate: float | None = None
    strain: float | str | None = None
    stress: float | str | None = None


def read(
    *paths: PathLike,
    columns: str | Sequence[str] | None = None,
    shear: str | None = None,
    mode: str | None = None,
    measure: str | None = None,
    axes: str | None = None,
    area: Size | None = None,
    length: Size | None = None,
    sheet: str | int | None = None,
    prestretch: float | tuple[float, ...] | None = None,
    material: str | None = None,
    weight: float = 1.0,
    specimen: str = "",
    rate: float | None = None,
    strain: float | str | None = None,
    stress: float | str | None = None,
) -> Data:
    """Read and join CSV, TSV, whitespace text, xlsx, npz and Abaqus input files. See docs/data.md.

    Stresses in several known units are converted to the first file's.

    Args:
        paths: The files.
        columns: The columns in order, for files whose header does not name them, such as "F, P".
        shear: Whether the shears of E are "tensor" (E12) or "engineering" (2 E12) components.
        mode: The test of a lab curve, as for `Data.from_curve`, unless the file names it.
        measure: "nominal" or "true", for a curve whose column is called just "stress".
        axes: The directions of a lab curve, unless a column gives them.
        area: The specimen's initial cross-section, for a column of force: in mm², or as "0.02 in2".
            For forces along two axes, give the one that each acts on, as in (8, 10).
        length: Its initial length, for a column of displacement: in mm, or as "1 in". For
            displacements along two axes, give one for each.
        sheet: The title of the one sheet of a workbook to read, or its number from 1.
        prestretch: As for `Data.from_curve`, for simple shear.
        material: The name of the one material to read from an Abaqus input file.
        weight: How much these files count beside others, as for `Data.from_curve`.
        specimen: A label for the specimen, which tests of one specimen share.
        rate: The engineering strain, or the amount of shear, per second. It gives the times of a curve
            that has no column of time.
        strain: The engineering strain or shear that was held, for a relaxation test that lacks its column.
        stress: The nominal stress that was held, for a creep test that lacks its column, as "0.2 MPa".
    """
    options = ReadOptions(mode, axes, measure, area, length, prestretch)
    return read_sources(
        [
            DataFile(
                path,
                options,
                columns,
                shear,
                sheet,
                material,
                weight,
                specimen,
                rate,
                strain,
                stress,
            )
            for path in paths
        ]
    )


def read_sources(sources: Sequence[DataFile]) -> Data:
    """Read and join files that each have their own options. An option that nothing uses is refused."""
    if not sources:
        raise InputError("Name at least one data file.")
    parts: list[Data] = []
    quantities: set[str] = set()
    for source in sources:
        with opened(source.path) as file:
            found, names = _read_file(file, _label(source, sources), source)
        parts, quantities = parts + found, quantities | names
    for option, divided in DIVIDES.items():
        given = [source for source in sources if getattr(source.options, option) is not None]
        if given and quantities.isdisjoint(divided):
            raise InputError(
                f"{given[0].path}: `{option}` is given, but no column is a {divided[0]}. Leave "
                f"`{option}` out, or declare such a column with `columns`."
            )
    given = [source for source in sources if source.options.prestretch is not None]
    if given and not any(code.startswith("simple_shear") for p in parts for code in set(p.mode)):
        raise InputError(f"{given[0].path}: `prestretch` is for simple shear only. Leave it out.")
    return joined(parts)


def _read_file(file: BinaryIO, name: str, source: DataFile) -> tuple[list[Data], set[str]]:
    """Return the tests or tables of one file, and the quantities that its curves have columns of."""
    weight, given = checked_weight(source.weight), source.options
    if given.mode is not None:
        mode, axes = mode_and_axes(given.mode, given.axes)
        given = replace(given, mode=one_of("mode", mode, (*MODES, *SIGNS)), axes=axes)
    parts: list[Data] = []
    quantities: set[str] = set()
    for label, named_mode, table in _contents(file, name, replace(source, options=given)):
        if isinstance(table, ModulusTable):
            parts.append(table.data(label, given))
        elif isinstance(table, DataTable) and table.is_curve:
            options = replace(given, mode=given.mode or unsigned(named_mode) or None)
            table = replace(table, numbers=named_by_units(table.numbers, options))
            parts += curves_of(table, label, options)
            quantities |= {entry.column.name for entry in table.numbers}
        elif given.mode is not None:
            raise InputError(
                "a curve needs the columns stretch and nominal_stress, or their like. Declare them "
                "with `columns`; or, if the file holds tensors, leave `mode` out."
            )
        else:
            with errors_by_row(table):
                parts.append(Data(**_tensors(table, source.shear, STRESSES), name=label))
            _add_time(parts[-1], table)
            if isinstance(table, DataTable):
                parts[-1].unit = unit_of(table, parts[-1].measure[0])
            _mention_gaps(parts[-1], source.path)
    for part in parts:
        for key in ("rate", "strain", "stress"):
            if getattr(source, key) is not None and (not part.mode[0] or part.frequency[0] > 0):
                raise InputError(f"`{key}` is for lab curves, not tensors or moduli. Leave it out.")
        if source.rate is not None:
            part.time = times_at_rate(part, _checked_rate(source.rate))
        part.weight, part.specimen = (
            np.full(len(part), weight),
            np.full(len(part), str(source.specimen or "")),
        )
    return parts, quantities


def _checked_rate(rate: float) -> float:
    if (value := as_floats("rate", rate)).ndim or not 0 < value < np.inf:
        raise InputError(f"rate is {rate!r}; give the strain per second, a positive number.")
    return float(value)


def _label(source: DataFile, among: Sequence[DataFile]) -> str:
    """Return a file's name, with its folder or its columns if they tell it from another of that name."""
    path = Path(source.path)
    namesakes = [other for other in among if Path(other.path).name == path.name]
    label = str(path) if any(Path(other.path) != path for other in namesakes) else path.name
    twins = [other for other in namesakes if replace(other, columns=source.columns) == source]
    if any(other.columns != source.columns for other in twins):
        return f"{label}, columns {source.columns}"
    return label


def read_states(path: PathLike, columns: str | None = None, shear: str | None = None) -> Data:
    """Read only the deformations of a file, and any times. The stresses of the result are zero."""
    parts = []
    with opened(path) as file:
        source = DataFile(path, ReadOptions(), columns)
        for label, _, table in _contents(file, Path(path).name, source):
            if isinstance(table, ModulusTable):
                raise InputError("this is a DMA table, and has no deformations. Give C, E or F.")
            with errors_by_row(table):
                tensors = _tensors(table, shear, ())
                [deformation] = tensors.values()
                parts.append(Data(**tensors, S=np.zeros(deformation.shape), name=label))
            _add_time(parts[-1], table)
    return joined(parts)


def _add_time(tensors: Data, table: DataTable | dict[str, Array]) -> None:
    """Give a table of tensors its column of time, or the arrays of an npz file their array `time`."""
    if isinstance(table, DataTable):
        tensors.time = next((t for t in table.times if t is not None), tensors.time)
    elif "time" in table and table["time"].size == len(tensors):
        tensors.time = as_floats("time", table["time"]).ravel()


def read_numbers(path: PathLike, names: Sequence[str] | ColumnChooser = ()) -> Array:
    """Read a text table of plain numbers, (rows, columns), without its titles and header.

    If the header has the first of `names`, the result holds those of them that it has, in this order.
    `names` may also be a function that chooses the columns itself. It is given the cells of each row
    above the numbers, and the number of columns, and returns the indices of those to read.
    """
    with opened(path) as file:
        rows, delimiter = cells.text_rows(cells.decode(file.read()))
        body = list(dropwhile(_is_mostly_text, rows))
        if not body:
            raise InputError("there are no rows of numbers.")
        titles = [row for _, row in rows[: len(rows) - len(body)]]
        header = [cell.lower().strip("# ") for row in titles[-1:] for cell in row if cell != "#"]
        width = 1 + max(i for i, cell in enumerate(body[0][1]) if cell)
        if not callable(names) and names and names[0] in header:
            wanted = list(takewhile(header.__contains__, names))
            picks = [header.index(name) for name in wanted]
        else:
            picks = list(names(titles, width) if callable(names) else range(width))
            wanted = [str(i + 1) for i in picks]
        # A first row with gaps or NaN looks like a title, but must be refused as any other such row is.
        while callable(names) and titles and _has_numbers(titles[-1], picks):
            titles.pop()
            body = rows[len(titles) :]
        for number, row in body:
            if len(row) <= max(picks) or not all(row[i] for i in picks):
                raise InputError(
                    f"row {number} lacks some of its {len(picks)} numbers. Complete it."
                )
        texts = [[row[i] for i in picks] for _, row in body]
        return numbers.parse(texts, [number for number, _ in body], wanted, delimiter)


def _is_mostly_text(row: cells.Row) -> bool:
    return 2 * sum(map(numbers.looks_numeric, row[1])) <= len(row[1])


def _has_numbers(row: list[str], picks: list[int]) -> bool:
    """Return whether a row has all these columns, and numbers in at least half of them."""
    if len(row) <= max(picks):
        return False
    return 2 * sum(numbers.looks_numeric(row[i]) for i in picks) >= len(picks)


def _mention_gaps(data: Data, path: PathLike) -> None:
    """Warn of stress components that have no column, unless they are just the six shears.

    They may be left out on purpose, but a lost column looks the same.
    """
    absent = np.isnan(data.stress).all(axis=0)
    if absent.diagonal().any() or absent.sum() not in (0, 6):
        names = ", ".join(f"{data.measure[0]}{i + 1}{j + 1}" for i, j in np.argwhere(absent))
        warnings.warn(f"{path} has no {names}, which count as unmeasured.", stacklevel=5)


def _contents(
    file: BinaryIO, label: str, source: DataFile
) -> Iterator[tuple[str, str, DataTable | ModulusTable | dict[str, Array]]]:
    """Yield the tables or arrays of a file, each with its label and any mode that its title names.

    The file's kind is told by its bytes and not by its name.
    """
    header = None if source.columns is None else declared_names(source.columns)
    if source.columns is not None and not names_moduli(header or ()):
        header = declared_header(source.columns)
    held, mode = HeldValue.of(source.strain, source.stress), source.options.mode
    read = held.table if held else read_table
    magic = file.read(4)
    file.seek(0)
    if magic == b"\xd0\xcf\x11\xe0":
        raise InputError("this is an old or encrypted Excel file. Save it as plain xlsx or CSV.")
    if magic != b"PK\x03\x04":
        text = cells.decode(file.read())
        if abaqus.is_input_file(text):
            yield from abaqus.tables(text, label, header, source.material, mode)
        else:
            rows = *cells.text_rows(text), header, label
            yield label, "", modulus_table(*rows) or read(*rows)
        return
    with unzipped(file, "an npz or xlsx file") as archive:
        if "xl/workbook.xml" not in archive.namelist():
            names = TENSORS | {"time": "time"}
            known = [name for name in array_names(archive) if name.casefold() in names]
            yield label, "", {names[name.casefold()]: read_array(archive, name) for name in known}
            return
    book = cells.sheets(file)
    titles = list(book) if source.sheet is None else [sheets.title_of(book, source.sheet)]
    for title in titles:
        own = f"{label}, {title}" if len(book) > 1 else label
        if sweep := modulus_table(book[title], "", header, own):
            yield own, "", sweep
            del book[title]
    swept = not book.keys() >= {*titles}
    if not swept or (
        source.sheet is None and any(find_header(r) is not None for r in book.values())
    ):
        yield from sheets.tables(book, label, header, source.sheet, mode, read)


def _tensors(
    table: DataTable | dict[str, Array], shear: str | None, stresses: Sequence[str]
) -> dict[str, np.ndarray]:
    """Return the arguments for `Data` from a table, or from the arrays of an npz file."""
    if shear is not None:
        one_of("shear", shear, ("tensor", "engineering"))
    if isinstance(table, DataTable):
        return tensors_of(table, shear, stresses)
    arguments = {}
    for choices in filter(None, (DEFORMATIONS, stresses)):
        name = next((name for name in choices if name in table), None)
        if name is None:
            raise InputError(f"it needs an array (n, 3, 3) called one of {', '.join(choices)}.")
        arguments[name] = table[name]
    return arguments

"""Reading tables whose columns are the components of tensors."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.files.tables.columns import DEFORMATIONS
from hyperkrig.files.tables.table import DataTable, NumericColumn
from hyperkrig.mechanics.tensors import Array, Mask

_SHEARS = ~np.eye(3, dtype=bool)


@contextmanager
def errors_by_row(table: object) -> Iterator[None]:
    """Replace the array index in an error raised inside, as in `F[3] is ...`, by the file's row number."""
    try:
        yield
    except InputError as error:
        match = re.match(r"([^\[]+)\[(\d+)[^\]]*\]", str(error))
        if not match or not isinstance(table, DataTable):
            raise
        rest = str(error)[match.end() :]
        raise InputError(f"row {table.rows[int(match[2])]}: {match[1]}{rest}") from None


def tensors_of(
    table: DataTable, shear: str | None, stresses: Sequence[str]
) -> dict[str, np.ndarray]:
    """Return arguments for `Data`: the deformation and, unless `stresses` is empty, a stress and its mask.

    `stresses` lists the measures to look for. Symmetric tensors are completed from one triangle. If
    no tensor has a shear column, the deformation is taken as diagonal. `shear` says whether the
    shears of E are "tensor" or "engineering" components.
    """
    kind, deformation, given = _fullest(table, DEFORMATIONS)
    arguments: dict[str, np.ndarray] = {kind: deformation}
    principal = not given[_SHEARS].any()
    if stresses:
        measure, stress, measured = _fullest(table, stresses)
        if measure != "P":
            stress = np.where(np.isnan(stress), stress.mT, stress)
        arguments |= {measure: stress, "measured": ~np.isnan(stress)}
        principal &= not measured[_SHEARS].any()
    if principal:
        deformation[:, _SHEARS], given = 0, given | _SHEARS
    if kind != "F":
        one_sided = given & ~given.T
        if kind == "E" and np.nan_to_num(deformation[:, one_sided]).any():
            if shear is None:
                raise InputError(
                    'E has shear components. Say whether they are "tensor" (E12) or '
                    '"engineering" (2 E12) with `shear`.'
                )
            deformation[:, one_sided] /= 2 if shear == "engineering" else 1
        elif kind == "E" and shear == "engineering":
            deformation[:, _SHEARS] /= 2
        deformation[:] = np.where(given, deformation, deformation.mT)
        given = given | given.T
    if not given.all():
        missing = ", ".join(
            f"{kind}{i + 1}{j + 1}" for i, j in np.argwhere(~given) if kind == "F" or i <= j
        )
        raise InputError(
            f"these columns are missing: {missing}. Add them, even if they are constant."
        )
    if np.isnan(deformation).any():
        row, i, j = np.argwhere(np.isnan(deformation))[0]
        raise InputError(f"row {table.rows[row]}: {kind}{i + 1}{j + 1} is empty. Fill it in.")
    if kind == "E" and "%" in _components(table)["E11"].column.unit:
        deformation /= 100
    return arguments


def unit_of(table: DataTable, measure: str) -> str:
    """Return the unit that a stress tensor's columns share, or "" if they give none."""
    columns = (n.column for name, n in _components(table).items() if name[:-2] == measure)
    found = list(dict.fromkeys(column.unit for column in columns if column.unit))
    if len(found) > 1:
        raise InputError(
            f"its stresses are in different units: {' and '.join(found)}. Convert them to one."
        )
    return found[0] if found else ""


def _components(table: DataTable) -> dict[str, NumericColumn]:
    """Return the table's tensor columns by name, such as "F12"."""
    found: dict[str, NumericColumn] = {}
    for entry in (entry for entry in table.numbers if not entry.column.is_curve):
        if (other := found.setdefault(entry.column.name, entry)) is not entry:
            raise InputError(
                f"two columns mean {entry.column.name}: {other.title!r} and {entry.title!r}. "
                "Rename one, or choose with `columns`."
            )
    return found


def _fullest(table: DataTable, names: Sequence[str]) -> tuple[str, Array, Mask]:
    """Return the name, values (n, 3, 3) and mask (3, 3) of the tensor in `names` with the most columns."""
    values = {name: entry.values for name, entry in _components(table).items()}

    def given(name: str) -> Mask:
        return np.array([[f"{name}{i}{j}" in values for j in "123"] for i in "123"])

    def count(name: str) -> int:
        return int((given(name) if name in ("F", "P") else given(name) | given(name).T).sum())

    name = max(names, key=count)
    if not count(name):
        examples = ", ".join(f"{name}11" for name in names)
        raise InputError(
            f"there are no columns of {' or '.join(names)}, with names such as {examples}. Add them, "
            "or declare the file's columns with `columns`."
        )
    blank = np.full(len(table.rows), np.nan)
    components = [values.get(f"{name}{i}{j}", blank) for i in "123" for j in "123"]
    return name, np.stack(components, axis=1).reshape(-1, 3, 3), given(name)

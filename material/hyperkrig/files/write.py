"""Arrays of states and results as files that `read` opens again."""

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.files.archives import write_arrays
from hyperkrig.files.atomic import write_atomically
from hyperkrig.mechanics.tensors import COLUMN, ROW

_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": " ", ".dat": " "}


def require_writable_kind(path: str | os.PathLike[str]) -> str:
    suffix = Path(path).suffix.lower()
    if suffix != ".npz" and suffix not in _DELIMITERS:
        raise InputError(f"{path}: the name must end in .npz, {', '.join(_DELIMITERS)}.")
    return suffix


def write_states(path: str | os.PathLike[str], arrays: Mapping[str, np.ndarray]) -> None:
    """Write arrays with one row for each state. In text, symmetric tensors take six columns."""
    suffix = require_writable_kind(path)
    with write_atomically(path) as file:
        if suffix == ".npz":
            write_arrays(file, arrays)
            return
        pairs = list(zip(ROW, COLUMN, strict=True))
        columns = {}
        for name, array in arrays.items():
            indices: list[tuple[int, ...]] = [()]
            for _ in range((array.ndim - 1) // 2):
                own = list(np.ndindex(3, 3)) if name in ("F", "P") else pairs
                indices = [index + pair for index in indices for pair in own]
            for index in indices:
                title = name + "".join(str(i + 1) for i in index)
                columns[title] = np.moveaxis(array, 0, -1)[index]
        delimiter = _DELIMITERS[suffix]
        table = np.column_stack(list(columns.values()))
        np.savetxt(file, table, "%.17g", delimiter, header=delimiter.join(columns), comments="")

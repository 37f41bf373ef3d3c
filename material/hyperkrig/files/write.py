"""Writing states and results as npz or text files, which `read` can open again."""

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
    """Return the path's suffix, or raise if `write_states` has no format for it."""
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
        voigt_pairs = list(zip(ROW, COLUMN, strict=True))
        columns = {}
        for name, array in arrays.items():
            pairs = list(np.ndindex(3, 3)) if name in ("F", "P") else voigt_pairs
            indices: list[tuple[int, ...]] = [()]
            # A scalar has no pair of indices, a stress has one, and a tangent has two.
            for _ in range((array.ndim - 1) // 2):
                indices = [index + pair for index in indices for pair in pairs]
            for index in indices:
                title = name + "".join(str(i + 1) for i in index)
                columns[title] = np.moveaxis(array, 0, -1)[index]
        delimiter = _DELIMITERS[suffix]
        table = np.column_stack(list(columns.values()))
        np.savetxt(file, table, "%.17g", delimiter, header=delimiter.join(columns), comments="")

"""The unchecked tables of a case, from a TOML file or a dictionary."""

import codecs
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path

from mpi4py import MPI

import hyperkrig as hk
from hyperkrig_fem.case.python_values import plain_tables
from hyperkrig_fem.runtime.collective import on_root, together

type CaseSource = str | os.PathLike[str] | Mapping[str, object]

DICTIONARY = Path("the case")
"""Stands for a dictionary's file. It names it in messages, and its parent is the working folder."""
_LONGEST = 2**20


def read_tables(source: CaseSource, comm: MPI.Comm) -> tuple[Path, dict[str, object]]:
    """Return the case's path and a copy of its tables. Only rank 0 opens a file. Collective."""
    with together(comm):
        if isinstance(source, Mapping):
            try:
                return DICTIONARY, plain_tables(source)
            except RecursionError:
                raise hk.InputError("The case's dictionary contains itself.") from None
        if not isinstance(source, str | os.PathLike):
            raise hk.InputError(
                f"A case is the path of a TOML file or a dictionary, not {type(source).__name__}."
            )
    path = Path(source)
    try:
        return path, tomllib.loads(on_root(comm, lambda: _text(path)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise hk.InputError(f"{path}: this is not valid TOML: {error}.") from None


def _text(path: Path) -> str:
    """Return a case file's text, which may be UTF-8 or, as Windows saves it, UTF-16."""
    if not path.is_file():
        raise hk.InputError(f"{path}: there is no such case file.")
    if path.stat().st_size > _LONGEST:
        raise hk.InputError(f"{path}: this is too large for a case file, whose limit is 1 MiB.")
    raw = path.read_bytes()
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise hk.InputError(f"{path}: line {line} is not UTF-8. Save the file as UTF-8.") from None

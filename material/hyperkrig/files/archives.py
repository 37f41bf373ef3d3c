"""Opening files of untrusted size, and npz archives of plain arrays."""

import math
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy

from hyperkrig.errors import InputError

MOST_BYTES = 512 * 2**20
"""The limit on any input, both as it lies on disk and unpacked."""

type Source = str | os.PathLike[str] | BinaryIO
"""A path, or a file that is already open."""


@contextmanager
def opened(source: Source) -> Iterator[BinaryIO]:
    """Open a file for reading, within the size limit. Errors raised inside get its name in front."""
    name = source if isinstance(source, str | os.PathLike) else getattr(source, "name", "The file")
    try:
        if not isinstance(source, str | os.PathLike):
            yield source
            return
        path = Path(source)
        if not path.is_file():
            raise InputError(
                "this is not a regular file." if path.exists() else "there is no such file."
            )
        _check_size(path.stat().st_size, "is")
        with path.open("rb") as file:
            yield file
    except OSError as error:
        raise InputError(f"{name}: cannot read it. {error.strerror}.") from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


@contextmanager
def unzipped(file: BinaryIO, kind: str) -> Iterator[zipfile.ZipFile]:
    """Open a zip archive, after checking its unpacked size. `kind` says what it should be, for errors."""
    zipped = file.read(2) == b"PK"
    file.seek(0)
    if not zipped:
        raise InputError(f"this is not {kind}.")
    try:
        with zipfile.ZipFile(file) as archive:
            _check_size(sum(member.file_size for member in archive.infolist()), "unpacks to")
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError, OSError):
        raise InputError("the file is truncated or damaged. Copy it or make it again.") from None


def read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """Read one array of an npz archive. Its header is checked before any memory is allocated."""
    member = archive.getinfo(f"{name}.npy")
    with archive.open(member) as stream:
        try:
            version_1 = npy.read_magic(stream) == (1, 0)
            read_header = npy.read_array_header_1_0 if version_1 else npy.read_array_header_2_0
            shape, _, dtype = read_header(stream)
            if dtype.hasobject:
                raise ValueError("it holds Python objects, which are never loaded")
            if math.prod(shape) * dtype.itemsize > member.file_size:
                raise ValueError("it is shorter than its header says")
            stream.seek(0)
            return npy.read_array(stream, allow_pickle=False)
        except (ValueError, SyntaxError) as error:
            raise InputError(f"the array {name!r} cannot be read: {error}.") from None


def array_names(archive: zipfile.ZipFile) -> list[str]:
    return [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]


def write_arrays(file: BinaryIO, arrays: Mapping[str, np.ndarray]) -> None:
    np.savez_compressed(file, allow_pickle=False, **arrays)


def _check_size(size: int, verb: str) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"the file is too large: it {verb} {size / 2**20:,.0f} MiB, "
            f"and the limit is {MOST_BYTES // 2**20} MiB."
        )

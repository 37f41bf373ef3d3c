"""Reading with meshio or h5py in a process of its own: this file also runs as a program.

h5py clashes with the binary DOLFINx's HDF5 in one process, and meshio exits on a bad file. As a
program, it takes the name of a task and its arguments, and pickles the result to standard output.
So it must not import the package, which would load DOLFINx.
"""

import contextlib
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from meshio import Mesh
    from numpy import ndarray


class Unreadable(Exception):
    """The reading process failed. The message is the last line that it printed."""


def run[T](task: Callable[..., T], path: Path, *names: str) -> tuple[T, str]:
    """Run one of this module's tasks in a new process. Return its result, and what it printed."""
    done = subprocess.run(
        [sys.executable, "-P", __file__, task.__name__, path, *names],
        capture_output=True,
        env=os.environ | {"COLUMNS": "1000", "NO_COLOR": "1", "PYTHONWARNINGS": "ignore"},
    )
    printed = done.stderr.decode(errors="replace").strip()
    if done.returncode:
        raise Unreadable(printed.rpartition("\n")[2])
    return pickle.loads(done.stdout), printed


def read_datasets(path: str, *names: str) -> "dict[str, ndarray]":
    """Return these arrays of an HDF5 file, by name."""
    import h5py

    with h5py.File(path, "r") as file:
        return {name: file[name][()] for name in names}


def read_with_meshio(path: str) -> "tuple[Mesh, list[Path]]":
    """Return meshio's mesh, and the files in its folder that meshio opened for it."""
    import meshio

    opened: list[object] = []
    sys.addaudithook(lambda event, args: opened.append(args[0]) if event == "open" else None)
    gmsh = Path(path).suffix.lower() == ".msh"
    mesh = meshio.gmsh.read(path) if gmsh else meshio.read(path)
    files = {Path(name) for name in opened if isinstance(name, str | Path)}
    return mesh, sorted(f for f in files if f.parent == Path(path).parent and f.is_file())


def copy_if_compressed(name: str) -> Path:
    """Return an XDMF file's path or, if its HDF5 data are compressed, that of an uncompressed copy.

    meshio compresses by default, and the binary DOLFINx aborts on that. The copy is in a new
    folder, which the caller removes.
    """
    import h5py

    path = Path(name)
    with h5py.File(path.with_suffix(".h5"), "r") as source:
        items: dict[str, object] = {}
        source.visititems(items.__setitem__)
        arrays = {key: item for key, item in items.items() if isinstance(item, h5py.Dataset)}
        if not any(array.compression for array in arrays.values()):
            return path
        # Every rank must see the copy, and a node's temporary folder may be its own.
        shared = next((p for p in (path.parent, Path()) if os.access(p, os.W_OK)), None)
        copy = Path(tempfile.mkdtemp(prefix=".unpacked-", dir=shared)) / path.name
        shutil.copyfile(path, copy)
        with h5py.File(copy.with_suffix(".h5"), "w") as target:
            for key, array in arrays.items():
                target[key] = array[()]
    return copy


if __name__ == "__main__":
    tasks = {task.__name__: task for task in (read_datasets, read_with_meshio, copy_if_compressed)}
    with contextlib.redirect_stdout(sys.stderr):
        result = tasks[sys.argv[1]](*sys.argv[2:])
    pickle.dump(result, sys.stdout.buffer)

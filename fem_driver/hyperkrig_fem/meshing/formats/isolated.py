"""Reading with meshio or h5py, in a process of its own: this file also runs as a program.

h5py clashes with the binary DOLFINx's HDF5 in one process, and meshio exits on a bad file.
"""

import contextlib
import os
import pickle
import subprocess
import sys
from pathlib import Path


class Unreadable(Exception):
    """The reader's last words."""


def run(task: str, path: Path, *names: str) -> tuple[bytes, str]:
    """The pickled result of a task, and what the reader printed."""
    done = subprocess.run(
        [sys.executable, "-P", __file__, task, path, *names],
        capture_output=True,
        env=os.environ | {"COLUMNS": "1000", "NO_COLOR": "1", "PYTHONWARNINGS": "ignore"},
    )
    said = done.stderr.decode(errors="replace").strip()
    if done.returncode:
        raise Unreadable(said.rpartition("\n")[2])
    return done.stdout, said


def _datasets(path: str, *names: str) -> object:
    import h5py

    with h5py.File(path, "r") as file:
        return {name: file[name][()] for name in names}


def _mesh(path: str) -> object:
    """The mesh, and the files beside it that were opened too."""
    import meshio

    opened: list[object] = []
    sys.addaudithook(lambda event, args: opened.append(args[0]) if event == "open" else None)
    gmsh = Path(path).suffix.lower() == ".msh"
    mesh = meshio.gmsh.read(path) if gmsh else meshio.read(path)
    files = {Path(name) for name in opened if isinstance(name, str | Path)}
    return mesh, sorted(f for f in files if f.parent == Path(path).parent and f.is_file())


if __name__ == "__main__":
    with contextlib.redirect_stdout(sys.stderr):
        result = {"datasets": _datasets, "mesh": _mesh}[sys.argv[1]](*sys.argv[2:])
    pickle.dump(result, sys.stdout.buffer)

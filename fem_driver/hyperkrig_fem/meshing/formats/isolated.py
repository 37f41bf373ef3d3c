"""Reading with meshio or h5py in a process of its own: this file also runs as a program.

h5py clashes with the binary DOLFINx's HDF5 in one process, and meshio exits on a bad file. As a
program, it takes the name of a task and its arguments, and writes the result to standard output:
a line of JSON, then its arrays in NumPy's format. It must not import the package, which would load DOLFINx.
"""

import contextlib
import importlib
import io
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Container
from pathlib import Path
from typing import TypedDict

import numpy as np
from numpy import ndarray
from numpy.lib import format as npy

_SECONDS, _SECONDS_PER_BYTE = 15, 3e-6
"""The CPU time that a task may take, many times what the slowest reader needs.

Several of meshio's readers wait for ever for the rest of a truncated file.
"""
_DAMAGED = "It is truncated or damaged, or uses a part of its format that is not read"
_ARRAY = {"\0": "array"}
"""What stands for an array in the JSON. No name in a file is a null character."""


class Unreadable(Exception):
    """The reading process failed. The message says why."""


class MeshioMesh(TypedDict):
    """What a `meshio.Mesh` holds, and the files in its folder that meshio opened for it."""

    points: ndarray
    cells: list[tuple[str, ndarray]]
    point_data: dict[str, ndarray]
    cell_data: dict[str, list[ndarray]]
    field_data: dict[str, ndarray]
    point_sets: dict[str, ndarray]
    cell_sets: dict[str, list[ndarray | None]]
    files: list[str]


def run[T](task: Callable[..., T], path: Path, *names: str) -> tuple[T, str]:
    """Run one of this module's tasks in a new process. Return its result, and what it printed."""
    done = subprocess.run(
        [sys.executable, "-P", __file__, task.__name__, path, *names],
        capture_output=True,
        env=os.environ | {"COLUMNS": "1000", "NO_COLOR": "1", "PYTHONWARNINGS": "ignore"},
    )
    printed = done.stderr.decode(errors="replace").strip()
    if done.returncode == -signal.SIGPROF:
        raise Unreadable("the reader never came to an end, as happens with a truncated file")
    if done.returncode < 0:
        cause = "It may lack memory" if done.returncode == -signal.SIGKILL else _DAMAGED
        raise Unreadable(f"the reader ended with signal {-done.returncode}. {cause}")
    if done.returncode:
        raise Unreadable(printed.rpartition("\n")[2])
    stream = io.BytesIO(done.stdout)
    result = json.loads(
        stream.readline(),
        object_hook=lambda v: npy.read_array(stream, allow_pickle=False) if _is_array(v) else v,
    )
    return result, printed


def _is_array(entry: dict[str, object]) -> bool:
    return entry.keys() == _ARRAY.keys()


def _encoded(result: object) -> bytes:
    """Return a task's result as `run` reads it. Tuples become lists."""
    arrays = io.BytesIO()

    def store(value: object) -> object:
        array = np.asarray(value)
        # No reader needs text of variable length, which NumPy's format does not hold.
        npy.write_array(arrays, np.empty(0) if array.dtype.hasobject else array, allow_pickle=False)
        return _ARRAY

    return json.dumps(result, default=store).encode() + b"\n" + arrays.getvalue()


def read_datasets(path: str, *names: str) -> dict[str, ndarray]:
    """Return these arrays of an HDF5 file, by name."""
    import h5py

    with h5py.File(path, "r") as file:
        _require_datasets(file, names)
        return {name: file[name][...] for name in names}


def read_sizes(path: str, *names: str) -> dict[str, int]:
    """Return the number of values in each of these arrays of an HDF5 file."""
    import h5py

    with h5py.File(path, "r") as file:
        _require_datasets(file, names)
        return {name: int(file[name].size) for name in names}


def _require_datasets(file: Container[str], names: tuple[str, ...]) -> None:
    for name in names:
        if name not in file:
            raise Unreadable(f"it has no dataset {name}")


def read_hdf5(path: str) -> tuple[dict[str, ndarray], dict[str, dict[str, float]]]:
    """Return all arrays of an HDF5 file, and each item's attributes that are numbers, by its path."""
    import h5py

    with h5py.File(path, "r") as file:
        items: dict[str, h5py.HLObject] = {}
        file.visititems(items.__setitem__)
        arrays = {key: v[...] for key, v in items.items() if isinstance(v, h5py.Dataset)}
        return arrays, {
            key: {name: v.item() for name, v in item.attrs.items() if isinstance(v, np.number)}
            for key, item in items.items()
        }


def read_netcdf(path: str) -> tuple[dict[str, ndarray], dict[str, str]]:
    """Return the variables of a netCDF file, and the attribute elem_type of those that have it."""
    with Path(path).open("rb") as stream:
        magic = stream.read(4)
    if magic in (b"CDF\x01", b"CDF\x02"):
        from scipy.io import netcdf_file

        variables = netcdf_file(path, mmap=False).variables
        arrays = {
            name: v.data.astype(v.data.dtype.newbyteorder("=")) for name, v in variables.items()
        }
        types = {name: getattr(v, "elem_type", "") for name, v in variables.items()}
    elif magic == b"\x89HDF":
        import h5py

        with h5py.File(path, "r") as file:
            found = {name: v for name, v in file.items() if isinstance(v, h5py.Dataset)}
            arrays = {name: v[...] for name, v in found.items()}
            types = {name: v.attrs.get("elem_type", "") for name, v in found.items()}
    elif magic == b"CDF\x05":
        variables = importlib.import_module("netCDF4").Dataset(path).variables
        for variable in variables.values():
            variable.set_auto_mask(False)
        arrays = {name: v[...] for name, v in variables.items()}
        types = {name: getattr(v, "elem_type", "") for name, v in variables.items()}
    else:
        raise Unreadable("it does not start as a netCDF file does")
    return arrays, {name: t.decode() if isinstance(t, bytes) else t for name, t in types.items()}


def read_with_meshio(path: str, scratch: str) -> MeshioMesh:
    """Return meshio's mesh. A file that it would refuse without need is amended in the folder `scratch`."""
    import meshio

    opened: list[object] = []
    sys.addaudithook(lambda event, args: opened.append(args[0]) if event == "open" else None)
    suffix = Path(path).suffix.lower()
    if suffix == ".vtu":
        mesh = meshio.vtu.read(_as_version_1(Path(path), Path(scratch, "copy.vtu")))
    else:
        mesh = meshio.gmsh.read(path) if suffix == ".msh" else meshio.read(path)
    if any(block.type.startswith("polyhedron") for block in mesh.cells):
        raise Unreadable("it has polyhedra. Use tetrahedra or hexahedra")
    files = {Path(name) for name in opened if isinstance(name, str | Path)}
    return MeshioMesh(
        points=np.asarray(mesh.points, dtype=float),
        cells=[(block.type, np.asarray(block.data, dtype=np.int64)) for block in mesh.cells],
        point_data={str(name): np.asarray(data) for name, data in mesh.point_data.items()},
        cell_data={str(name): list(map(np.asarray, data)) for name, data in mesh.cell_data.items()},
        field_data={name: a for name, a in mesh.field_data.items() if isinstance(a, ndarray)},
        point_sets=mesh.point_sets,
        cell_sets=mesh.cell_sets,
        files=sorted(str(f) for f in files if f.parent == Path(path).parent and f.is_file()),
    )


def _as_version_1(path: Path, copy: Path) -> Path:
    """Return a .vtu file, or a copy marked as version 1.0 if it is of version 2, which meshio refuses.

    VTK 9 writes version 2 for Lagrange hexahedra, since it changed the order of their nodes.
    """
    version = re.compile(rb"""(<VTKFile[^>]*\sversion=["'])2\.\d+""")
    contents = path.read_bytes()
    if not version.search(contents, endpos=4096):
        return path
    copy.write_bytes(version.sub(rb"\g<1>1.0", contents, count=1))
    return copy


def copy_if_compressed(name: str) -> str:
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
            return name
        # Every rank must see the copy, and a node's temporary folder may be its own.
        shared = next((p for p in (path.parent, Path()) if os.access(p, os.W_OK)), None)
        copy = Path(tempfile.mkdtemp(prefix=".unpacked-", dir=shared)) / path.name
        shutil.copyfile(path, copy)
        with h5py.File(copy.with_suffix(".h5"), "w") as target:
            for key, array in arrays.items():
                target[key] = array[()]
    return str(copy)


def main(name: str, path: str, *arguments: str) -> None:
    """Run a task, and write its result to standard output; or exit with one line that says why not."""
    tasks: list[Callable[..., object]]
    tasks = [
        read_datasets,
        read_sizes,
        read_hdf5,
        read_netcdf,
        read_with_meshio,
        copy_if_compressed,
    ]
    printed = io.StringIO()
    try:
        heavy = Path(path).with_suffix(".h5") if name == "copy_if_compressed" else Path(path)
        signal.setitimer(signal.ITIMER_PROF, _SECONDS + _SECONDS_PER_BYTE * heavy.stat().st_size)
        with contextlib.redirect_stdout(printed):
            result = _encoded({task.__name__: task for task in tasks}[name](path, *arguments))
        signal.setitimer(signal.ITIMER_PROF, 0)
    except ModuleNotFoundError as error:
        sys.exit(f"that needs the package {error.name}, which is not installed")
    except (Unreadable, FileNotFoundError, IsADirectoryError, PermissionError) as error:
        sys.exit(str(error))
    except MemoryError:
        sys.exit("it needs more memory than there is, or has a count that is damaged")
    except (Exception, SystemExit) as error:  # meshio prints its own errors, and exits.
        cause = printed.getvalue() if isinstance(error, SystemExit) else repr(error)
        sys.exit(f"{' '.join(cause.split())[:200].rstrip('.')}. {_DAMAGED}".removeprefix(". "))
    print(printed.getvalue(), file=sys.stderr)
    sys.stdout.buffer.write(result)


if __name__ == "__main__":
    main(*sys.argv[1:])

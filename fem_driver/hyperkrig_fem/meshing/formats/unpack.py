"""Uncompressed copies of XDMF files.

meshio compresses its HDF5 by default, and the binary DOLFINx aborts on that. h5py reads it, but
clashes with that DOLFINx's HDF5 in one process, so this file also runs as a program of its own.
"""

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path


def unpacked(path: Path) -> Path:
    """The file itself, or a copy in a new folder, which the caller removes."""
    if not path.with_suffix(".h5").is_file() or not importlib.util.find_spec("h5py"):
        return path
    done = subprocess.run([sys.executable, "-P", __file__, path], capture_output=True, text=True)
    if done.returncode:
        reason = done.stderr.strip().rpartition("\n")[2]
        raise OSError(0, f"it cannot be read as HDF5 ({reason})", str(path.with_suffix(".h5")))
    return Path(done.stdout.rstrip("\n"))


def _copy_if_compressed(path: Path) -> Path:
    import h5py

    with h5py.File(path.with_suffix(".h5"), "r") as source:
        items: dict[str, object] = {}
        source.visititems(items.__setitem__)
        arrays = {name: item for name, item in items.items() if isinstance(item, h5py.Dataset)}
        if not any(array.compression for array in arrays.values()):
            return path
        # Every rank must see the copy, and a node's temporary folder may be its own.
        shared = next((p for p in (path.parent, Path()) if os.access(p, os.W_OK)), None)
        copy = Path(tempfile.mkdtemp(prefix=".unpacked-", dir=shared)) / path.name
        shutil.copyfile(path, copy)
        with h5py.File(copy.with_suffix(".h5"), "w") as target:
            for name, array in arrays.items():
                target[name] = array[()]
    return copy


if __name__ == "__main__":
    print(_copy_if_compressed(Path(sys.argv[1])))

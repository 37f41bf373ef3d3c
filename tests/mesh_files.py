"""Small synthetic meshes in many formats, and ways to damage their files."""

import re
import sys

import numpy as np
from scipy.io import netcdf_file

from jobs import run

POINTS = np.array([[x, y, z] for x in (0.0, 1, 2) for y, z in ((0, 0), (1, 0), (1, 1), (0, 1))])
BRICKS = np.array([range(8), range(4, 12)])


def with_meshio(folder, script):
    """Run a script in a process of its own, since h5py clashes with the binary DOLFINx's HDF5."""
    head = (
        f"import h5py, meshio, numpy as np\nPOINTS, BRICKS = {POINTS.tolist()}, {BRICKS.tolist()}\n"
    )
    run(sys.executable, "-c", head + script, cwd=folder)


def write_exodus(path, points, blocks, **arrays):
    """Write a classic netCDF file. `blocks` holds pairs of a type and nodes, counted from 0."""
    arrays |= {f"coord{axis}": x for axis, x in zip("xyz", points.T, strict=False)}
    arrays |= {f"connect{i}": np.add(nodes, 1) for i, (_, nodes) in enumerate(blocks, 1)}
    arrays["eb_prop1"] = 10 * np.arange(1, len(blocks) + 1)
    with netcdf_file(path, "w", version=2) as file:
        for name, values in arrays.items():
            values = np.array(values)
            if values.dtype.kind == "U":
                values = values.astype("S33").view("S1").reshape(-1, 33)
            dimensions = [f"{name}_{i}" for i in range(values.ndim)]
            for dimension, length in zip(dimensions, values.shape, strict=True):
                file.createDimension(dimension, length)
            code = {"i": "i", "f": "d", "S": "c"}[values.dtype.kind]
            file.createVariable(name, code, dimensions)[:] = values
        for i, (element_type, _) in enumerate(blocks, 1):
            file.variables[f"connect{i}"].elem_type = element_type


def damaged(raw, rng):
    """Return a file's bytes with one random fault."""
    at, lines = rng.randrange(len(raw)), raw.splitlines(keepends=True)
    row = rng.randrange(len(lines))
    match rng.choice(["cut", "cut at a line", "bytes", "drop", "repeat", "number", "number"]):
        case "cut":
            return raw[:at]
        case "cut at a line":
            return b"".join(lines[:row])
        case "drop":
            return b"".join(lines[:row] + lines[row + 1 :])
        case "repeat":
            return b"".join(lines[: row + 1] + lines[row:])
        case "number" if numbers := list(re.finditer(rb"\d+(\.\d*)?", raw)):
            start, end = rng.choice(numbers).span()
            odd = [b"0", b"1", b"-1", b"7", b"99", b"0.5", b"nan", b"1e300", b"9" * 25, b"x", b""]
            return raw[:start] + rng.choice(odd) + raw[end:]
    return raw[:at] + rng.randbytes(count := rng.choice([1, 1, 4])) + raw[at + count :]

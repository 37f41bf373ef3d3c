"""The model file: an npz archive of plain arrays, with a JSON header. See docs/files.md."""

import json
import math
import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any  # noqa: TID251 (the header is JSON from outside)

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.experiments.data import unannotated
from hyperkrig.files.archives import Source, array_names, opened, read_array, unzipped, write_arrays
from hyperkrig.files.atomic import write_atomically

FORMAT = "hyperkrig model"
VERSION = 4
_FOREIGN = "this is not a hyperkrig model file"

type Header = dict[str, Any]
type Arrays = dict[str, np.ndarray]

_ARRAYS = {
    "data": {
        "C": "f rows 3 3",
        "F": "f rows 3 3",
        "stress": "f rows 3 3",
        "measure": "U rows",
        "name": "U rows",
        "mode": "U rows",
        "time": "f rows",
        "stress_std": "f rows 3 3",
        "weight": "f rows",
        "specimen": "U rows",
        "frequency": "f rows",
        "loss": "f rows",
        "segment": "i rows",
    },
    "domain": {"points": "f points strains", "extents": "f strains", "radius": "f"},
    "basis": {
        "knots": "f inputs knots",
        "splines": "f inputs knots 3 functions",
        "joint": "i joint",
        "fades": "f joint 5",
        "exponents": "i monomials joint",
    },
    "posterior": {
        "mean": "f weights",
        "factor": "f weights rank",
        "misfit": "f",
        "bulk_modulus": "f",
        "columns": "U rank",
        "chances": "f chances",
    },
    "extras": {
        "families": "f families 3 3",
        "powers": "i terms blended",
        "coefficients": "f blends terms",
    },
    "memory": {
        "network_times": "f networks",
        "energy_times": "f branches",
        "mean": "f parameters",
        "factor": "f parameters rank",
        "reference": "f 3 3",
        "porous": "f",
        "maxwell": "f",
        "tested": "f 2",
        "misfit": "f",
    },
    "samples": {
        "points": "f samples arguments",
        "values": "f samples outputs",
        "rates": "f outputs arguments",
        "nuggets": "f outputs",
    },
    "patches": {
        "axes": "i leaves",
        "cuts": "f leaves 2",
        "members": "i leaves members",
        "weights": "f leaves outputs members",
        "offsets": "f leaves outputs",
    },
}
"""For each part, its arrays: the kind of number (float, integer or text), and then the axes.

Axes of one name must have one length throughout the file. "chances" are the probabilities of a
mixture's members.
"""
_PARTS = {
    "energy": ("basis", "posterior", "extras"),
    "memory": ("basis", "posterior", "extras", "memory"),
    "kriging": ("samples", "patches"),
}
"""The parts that each kind of model has, beside its data and its domain."""
_SINCE_2 = ("posterior.chances", "extras.families", "extras.powers", "extras.coefficients")
_SINCE_3 = ("posterior.columns", "data.time", "data.stress_std", "data.weight", "data.specimen")
_SINCE_4 = ("data.frequency", "data.loss", "data.segment")
_LACKING = {1: (*_SINCE_2, *_SINCE_3, *_SINCE_4), 2: (*_SINCE_3, *_SINCE_4), 3: _SINCE_4}
"""The arrays that the files of each older version do not have."""
_MAY_BE_EMPTY = (
    *_SINCE_2,
    "basis.joint",
    "basis.fades",
    "basis.exponents",
    "memory.network_times",
    "memory.energy_times",
)
_MAY_HOLD_NAN_OR_INFINITY = (
    "data.stress",
    "data.time",
    "data.stress_std",
    "domain.extents",
    *_SINCE_4,
)


def write(
    path: str | os.PathLike[str], header: Mapping[str, object], parts: Mapping[str, Arrays]
) -> None:
    """Write a file atomically. Of each part it takes the arrays that `_ARRAYS` lists."""
    text = json.dumps({"format": FORMAT, "version": VERSION, **header})
    arrays = {f"{part}.{key}": parts[part][key] for part in parts for key in _ARRAYS[part]}
    with write_atomically(path) as file:
        write_arrays(file, {"header": np.array(text)} | arrays)


@contextmanager
def reading(source: Source) -> Iterator[tuple[Header, dict[str, Arrays]]]:
    """Yield a file's header and the checked arrays of its parts, as the current version has them.

    Whatever the `with` block cannot make sense of is reported as damage to the file.
    """
    with opened(source) as file, unzipped(file, "a hyperkrig model file") as archive:
        header, lengths = _header(archive), dict[str, int]()
        try:
            names = ("data", "domain", *_PARTS[header["kind"]])
            parts = {name: _part(archive, header["version"], lengths, name) for name in names}
            parts["data"] = unannotated(len(parts["data"]["C"])) | parts["data"]
            if header["version"] < 3:
                _migrate(header, parts)
            yield header, parts
        except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
            message = f"the model file is damaged ({error}). Copy or train it again."
            raise InputError(message) from None


def _migrate(header: Header, parts: dict[str, Arrays]) -> None:
    """Add to the contents of a file of version 1 or 2, in place, what version 3 states.

    Those files have their settings and their noise only in the record of training, and their
    factor's columns have no names. This is the one place that derives them from the record and from
    the numbers. It uses literal names, since it must stay as it is when the code changes.
    """
    info, posterior = header["training"], parts.get("posterior")
    prior = {"forms": "parametric", "flexible": "flexible"}.get(info.get("prior"))
    cleaning = info.get("cleaning", {})
    header["settings"] = {
        "method": info["method"],
        "incompressible": bool(info["incompressible"]),
        "bulk_modulus": posterior and (float(posterior["bulk_modulus"]) or None),
        "local": None if posterior else info["local"],
        "branch": cleaning.get("branch", "auto"),
        "keep": cleaning.get("keep", []),
        "prior": prior,
    }
    if not posterior:
        return
    header["noise"] = {"std": float(info["noise"])}
    mean, factor = posterior["mean"], posterior["factor"]
    columns = posterior["columns"] = np.full(factor.shape[1], "unnamed", dtype="U32")
    columns[: len(posterior.setdefault("chances", np.empty(0)))] = "mixture members"
    if prior == "parametric":
        logs = info["hyperparameters"]  # The errors' log variances, rounded to three places.
        kinds = {"specimen", "offset", "relative noise", "absolute noise"}
        variances = {kind: math.exp(logs[kind]) for kind in logs if kind in kinds}
        header["noise"] |= {"scatter": info["scatter"], "variances": variances}
        # Any column that only scales the mean was treated as that of a new specimen.
        parallel = (mean @ factor) ** 2 > (1 - 1e-12) * (mean @ mean) * np.sum(factor**2, axis=0)
        columns[parallel] = "specimen scale"


def _header(archive: zipfile.ZipFile) -> Header:
    """Read the header, and refuse a file that is foreign or of an unknown version."""
    header = None
    if "header" in array_names(archive) and archive.getinfo("header.npy").file_size < 2**22:
        try:
            header = json.loads(str(read_array(archive, "header")))
        except (ValueError, RecursionError):
            raise InputError(f"{_FOREIGN}: its header is not JSON.") from None
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise InputError(f"{_FOREIGN}. `hyperkrig train` makes one from data.")
    version = header.get("version")
    if isinstance(version, int) and version > VERSION:
        raise InputError(
            f"the file has format version {version}, which is newer than the {VERSION} that this "
            "hyperkrig reads. Upgrade hyperkrig."
        )
    if version not in range(1, VERSION + 1):
        raise InputError(f"the model file is damaged: its format version is {version!r}.")
    return header


def _part(archive: zipfile.ZipFile, version: int, lengths: dict[str, int], part: str) -> Arrays:
    """Read one part's arrays, and check their types, shapes and values.

    `lengths` gathers the length of each named axis, across the parts.
    """
    arrays = {}
    for key, layout in _ARRAYS[part].items():
        name, (kind, *axes) = f"{part}.{key}", layout.split()
        if name in _LACKING.get(version, ()):
            continue
        array = read_array(archive, name)
        fits = array.dtype.kind == kind and array.ndim == len(axes)
        fits &= array.size > 0 or name in _MAY_BE_EMPTY
        for axis, length in zip(axes, array.shape, strict=False):
            fits &= length == (int(axis) if axis.isdecimal() else lengths.setdefault(axis, length))
        if not fits:
            raise ValueError(f"{name} is {array.dtype} of shape {array.shape}")
        if kind == "f" and name not in _MAY_HOLD_NAN_OR_INFINITY and not np.isfinite(array).all():
            raise ValueError(f"{name} contains NaN or infinity")
        arrays[key] = np.array(array, {"f": "f8", "i": "i8"}.get(kind), order="C", copy=None)
    return arrays

"""Digests of what a restart must not change. Solver settings and the number of steps are free."""

import hashlib
import os
from pathlib import Path

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.case import schema
from hyperkrig_fem.case.python_values import as_text, response
from hyperkrig_fem.problem.fibres.fields import files_of

_PHYSICS = "mesh regions analysis material fix traction pressure body_force obstacle probe".split()
_MAY_CHANGE = "steps time_tolerance until outside ghost_mode aim budget tolerance timeout".split()


def fingerprints(case: schema.Case, mesh_files: list[Path]) -> dict[str, str]:
    """Return a digest of each table and file that defines the job, under its name in messages."""
    prints = {f"[{name}]": _of_table(case.tables.get(name, {})) for name in _PHYSICS}
    files, others = {"mesh file": case.mesh.file}, list(mesh_files)
    for i, material in enumerate(case.materials, start=1):
        files[f"model file {i}"] = material.model
        if isinstance(material.fibres, schema.FibreFile):
            others += files_of(material.fibres)
        if material.oracle and isinstance(cell := material.oracle.source, schema.UnitCellSource):
            others += [path for path in (cell.mesh, cell.mesh.with_suffix(".h5")) if path.exists()]
    for path in others:
        if path != case.mesh.file:
            # A file that is named in full keeps its name when the case's folder moves.
            inside = path.resolve().is_relative_to(case.path.parent.resolve())
            name = os.path.relpath(path, case.path.parent) if inside else path.name
            files[f"file {name}" + "'" * (files.get(f"file {name}", path) != path)] = path
    for name, source in files.items():
        if source:
            with source.open("rb") as file:
                prints[name] = hashlib.file_digest(file, "sha256").hexdigest()
    return prints


def changes(saved: dict[str, str], current: dict[str, str]) -> list[str]:
    """Return the names of what has changed. A checkpoint of version 1 lists fewer files, and no obstacles."""
    saved = {"[obstacle]": _of_table({})} | saved
    return [name for name, digest in saved.items() if current.get(name) != digest]


def _of_table(table: object) -> str:
    return hashlib.sha256(as_text(_fixed(table), _of_material).encode()).hexdigest()


def _of_material(material: hk.Material) -> str:
    """Describe a material that has no file by its stresses, to fewer digits than rounding changes."""
    stresses = response(material)
    largest = np.abs(stresses).max() or 1.0
    return f"{largest:.8g} {(np.round(stresses / largest, 8) + 0).tolist()}"


def _fixed(value: object) -> object:
    """Return a case's tables without the keys that may change."""
    if isinstance(value, dict):
        return {key: _fixed(item) for key, item in value.items() if key not in _MAY_CHANGE}
    return list(map(_fixed, value)) if isinstance(value, list) else value

"""Checkpoints that any number of ranks can write and read. docs/files.md gives the format.

The unknowns are stored cell by cell, in the order of the mesh file. Up to degree 2 an edge or a
face holds at most one node, so a cell's values do not depend on how the mesh was partitioned.
"""

import json
import os
from pathlib import Path
from typing import TypedDict

from mpi4py import MPI

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.analysis.equations import Equations
from hyperkrig_fem.analysis.record import Record
from hyperkrig_fem.analysis.restart.fingerprints import changes, fingerprints
from hyperkrig_fem.analysis.state import SavedState
from hyperkrig_fem.runtime import cells as on_cells
from hyperkrig_fem.runtime.arrays import Array, Labels
from hyperkrig_fem.runtime.collective import on_root, together

_MAGIC = b"hyperkrig checkpoint\n"
VERSION = 3
"""The newest format. A job with no further arrays writes version 2, which earlier releases read."""


class _Header(TypedDict):
    """The entries of the header that a restart takes over."""

    checksum: int
    heading: float
    """The predictor's change of load factor, or of pseudo-time."""
    steps: list[Record]
    shape: list[int]
    pressures: list[int]
    """The indices of the materials that have a pressure."""
    arrays: dict[str, int]
    """The name and the width of each array that follows the unknowns in a cell's row."""
    control: dict[str, float]


class Checkpoint:
    """The file that holds a job's committed state and its records. Every method is collective.

    Attributes:
        gained_pressures: The indices of the materials that have a pressure now, and had none in the
            checkpoint that was read. An earlier release gave one only where the case asked for it.
    """

    def __init__(self, path: Path, equations: Equations) -> None:
        structure, mesh = equations.structure, equations.structure.unknowns.mesh
        self._path, self._state, self._comm = path, equations.state, mesh.comm
        self._ids = np.asarray(mesh.topology.original_cell_index)
        self._owned = np.arange(len(self._ids)) < len(on_cells.owned_cells(mesh))
        self._arc_length = structure.case.control == "arc_length"
        self._has_predictor = self._arc_length or bool(structure.memory)
        self._widths = [
            f.function_space.element.space_dimension for f in structure.unknowns.functions
        ]
        self._pressures = [i for i, region in enumerate(structure.regions) if region.constraint]
        self._asked_for = [
            i for i in self._pressures if not structure.regions[i].choice.nearly_incompressible
        ]
        self.gained_pressures: list[int] = []
        width = sum(self._widths)
        cell_count = mesh.topology.index_map(mesh.topology.dim).size_global
        self._shape = [cell_count, width * (2 if self._has_predictor else 1)]
        self._identity = on_root(
            self._comm, lambda: fingerprints(structure.case, structure.tagged.files)
        )

    def write(self, steps: list[Record]) -> None:
        """Replace the checkpoint with the committed state, and the records of the steps so far."""
        saved = self._state.serialise()
        arrays = dict(sorted(saved.arrays.items()))
        values = np.hstack([saved.unknowns[self._owned], *arrays.values()])
        header = {"version": 2, "shape": self._shape, "case": self._identity, "steps": steps}
        header |= {"checksum": self._checksum(values), "heading": saved.load_change or 0}
        header |= {"pressures": self._pressures}
        if arrays:
            widths = {name: array.shape[1] for name, array in arrays.items()}
            header |= {"version": VERSION, "arrays": widths, "control": saved.control}
        head = _MAGIC + json.dumps(header).encode() + b"\n"
        head, draft = self._comm.bcast(head), self._path.with_suffix(".partial")
        on_root(self._comm, lambda: draft.write_bytes(head))
        self._transfer(draft, len(head), self._ids[self._owned], values, write=True)
        on_root(self._comm, lambda: os.fspath(draft.replace(self._path)))

    def read(self) -> list[Record]:
        """Restore the job's state, and return the records of the steps that led to it."""
        header, offset = on_root(self._comm, self._header)
        ends = np.cumsum([header["shape"][1], *header["arrays"].values()])
        values = np.empty((len(self._ids), ends[-1]))
        self._transfer(self._path, offset, self._ids, values, write=False)
        if self._checksum(values[self._owned]) != header["checksum"]:
            raise self._refusal("is damaged")
        self.gained_pressures = [i for i in self._pressures if i not in header["pressures"]]
        values, *further = np.hsplit(values, ends[:-1])
        arrays = {name: a[self._owned] for name, a in zip(header["arrays"], further, strict=True)}
        vectors = np.hsplit(values, 2 if self._has_predictor else 1)
        values = np.hstack([self._with_own_pressures(v, header["pressures"]) for v in vectors])
        last, change = header["steps"][-1], header["heading"] if self._has_predictor else None
        time = last["load_factor"] if self._arc_length else last["time"]
        self._state.deserialise(SavedState(values, change, arrays, header["control"]), time)
        return header["steps"]

    def _with_own_pressures(self, values: Array, saved: list[int]) -> Array:
        """Rearrange the columns of a saved vector for this job's pressures. A new one starts at zero."""
        u, rest = np.hsplit(values, self._widths[:1])
        found = dict(zip(saved, np.hsplit(rest, len(saved)), strict=True)) if saved else {}
        none = np.zeros((len(u), self._widths[-1]))
        return np.hstack([u, *(found.get(i, none) for i in self._pressures)])

    def _transfer(self, path: Path, offset: int, ids: Labels, values: Array, write: bool) -> None:
        """Write or read, with MPI-IO, the rows of the cells that have these numbers in the mesh file."""
        order = np.argsort(ids)
        rows = np.ascontiguousarray(values[order], dtype="<f8")
        row = MPI.BYTE.Create_contiguous(8 * values.shape[1]).Commit()
        layout = row.Create_hindexed_block(1, (8 * values.shape[1] * ids[order]).tolist()).Commit()
        with together(self._comm):
            try:
                file = MPI.File.Open(
                    self._comm, str(path), MPI.MODE_WRONLY if write else MPI.MODE_RDONLY
                )
                file.Set_view(offset, row, layout if len(ids) else row)
                (file.Write_all if write else file.Read_all)([rows, len(rows), row])
                if write:
                    file.Sync()
                file.Close()
            except MPI.Exception as error:
                raise hk.InputError(f"{path}: {str(error).splitlines()[0]}") from None
        values[order] = rows
        layout.Free()
        row.Free()

    def _checksum(self, values: Array) -> int:
        """Return the sum of the values' bit patterns, modulo 2⁶⁴, which no partition changes."""
        return self._comm.allreduce(int(values.view(np.uint64).sum())) % 2**64

    def _header(self) -> tuple[_Header, int]:
        """Return the header and where the values begin, or refuse a file that is not this job's."""
        with self._path.open("rb") as file:
            if file.read(len(_MAGIC)) != _MAGIC:
                raise self._refusal("is not a hyperkrig checkpoint")
            try:
                header, offset = json.loads(file.readline(2**28)), file.tell()
                if header["version"] > VERSION:
                    raise self._refusal("has a newer format than this hyperkrig reads")
                changed = changes(header["case"], self._identity)
                header.setdefault("control", {})
                width = header["shape"][1] + sum(header.setdefault("arrays", {}).values())
                whole = self._path.stat().st_size == offset + 8 * header["shape"][0] * width
                saved = header.setdefault("pressures", self._asked_for)
                fits = header["shape"][0] == self._shape[0]
                fits &= header["shape"] == self._shape or saved != self._pressures
                whole &= {"steps", "checksum"} <= header.keys()
            except (json.JSONDecodeError, UnicodeError, KeyError, TypeError, AttributeError):
                raise self._refusal("is damaged") from None
        if changed or not fits:
            raise self._refusal(
                f"belongs to another job: its {', '.join(changed) or 'mesh'} has changed"
            )
        if not whole:
            raise self._refusal("is truncated")
        return header, offset

    def _refusal(self, problem: str) -> hk.InputError:
        return hk.InputError(f"{self._path} {problem}. Run without --restart to start again.")

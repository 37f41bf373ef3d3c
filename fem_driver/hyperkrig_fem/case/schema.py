"""A checked case. docs/case-files.md describes every key."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypedDict

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.case.formulas import Formula


@dataclass(frozen=True)
class BoxMesh:
    """A structured mesh of a box."""

    size: list[float]
    cells: list[int]
    cell_type: str


@dataclass(frozen=True)
class MeshSource:
    """The tables [mesh] and [regions]."""

    where: str
    """The file and table, for messages."""
    file: Path | None
    tags: list[Path]
    box: BoxMesh | None
    split: bool
    ghost_mode: str
    regions: dict[str, Formula]


@dataclass(frozen=True)
class FibreFile:
    """A table of fibres, or a mesh file with the names of its fields of fibres."""

    file: Path
    fields: list[str]


class NamedLaw(NamedTuple):
    """The arguments of `hyperkrig.laws.named`."""

    name: str
    parameters: dict[str, object]


class UnitCellSource(NamedTuple):
    """A unit cell as an oracle: its mesh, and the law of each group of cells."""

    mesh: Path
    phases: dict[str, NamedLaw]
    degree: int | None


class PythonFunction(NamedTuple):
    """A function in the user's Python file as an oracle."""

    file: Path
    name: str


class LearnerSettings(TypedDict):
    """The keyword arguments of `hyperkrig.Learner`."""

    tolerance: float
    budget: int
    samples: int
    delta: float


@dataclass(frozen=True)
class OracleEntry:
    """The `oracle` table of a material."""

    kind: str
    """The key that gives its source: "cell", "command", "function" or "law"."""
    source: UnitCellSource | list[str] | PythonFunction | NamedLaw
    measure: str
    timeout: float | None
    symmetry: str | None
    directions: dict[str, object]
    settings: LearnerSettings
    aim: str
    """Whose error the tolerance bounds: "stress" or "results"."""


@dataclass(frozen=True)
class MaterialEntry:
    """One [[material]]."""

    where: str
    model: Path | None
    law: NamedLaw | None
    instance: hk.Material | None
    """A model or a law that was given as an object, in place of those two."""
    oracle: OracleEntry | None
    region: str | int | None
    fibres: list[list[Formula]] | FibreFile | None
    mixed: bool | None
    incompressible: bool
    bulk_modulus: float | None


class _ListedEntry:
    where: str

    @property
    def table(self) -> str:
        """Its table and its number among those, such as "[[fix]] 2"."""
        return self.where[self.where.rindex("[[") :]


@dataclass(frozen=True)
class LoadEntry(_ListedEntry):
    """A support or a force. Its values are multiplied by the load factor."""

    where: str
    kind: str
    name: str
    on: str | int | None
    values: dict[int, Formula]
    """The value of each component that is given. A pressure has only component 0."""
    history: list[float]


@dataclass(frozen=True)
class ObstacleEntry(_ListedEntry):
    """One [[obstacle]]. Its `value` is its displacement at load factor 1."""

    where: str
    name: str
    on: str
    shape: str
    at: list[float]
    direction: list[float]
    """A plane's unit normal, or a cylinder's axis. It is zero for a sphere or a circle."""
    radius: float
    inside: bool
    """Whether the body is inside it, as in a bore."""
    value: list[float]
    history: list[float]


class Until(NamedTuple):
    """The length of a probe's displacement at which arc-length control ends."""

    probe: str
    displacement: float


@dataclass(frozen=True)
class ProbeEntry:
    """One [[probe]]."""

    where: str
    name: str
    at: list[float]


@dataclass(frozen=True)
class SolverSettings:
    """The table [solver]."""

    linear: str
    tolerance: float
    iterations: int
    cutbacks: int
    fused: bool
    petsc: dict[str, str | float]


@dataclass(frozen=True)
class Case:
    """A whole case. `forces` has its tractions, pressures and body forces."""

    path: Path
    tables: dict[str, object]
    """The file as it was parsed, with the `overrides` applied."""
    overrides: dict[str, object]
    mesh: MeshSource
    kind: str
    degree: int
    quadrature_degree: int | None
    thickness: float
    steps: int
    history: list[float]
    """The load factor at the pseudo-times 0, 1, 2, ..."""
    times: list[float] | None
    """The real time at each of those. Without them it is the pseudo-time."""
    time_tolerance: float
    control: str
    until: Until | None
    outside: str
    materials: list[MaterialEntry]
    supports: list[LoadEntry]
    forces: list[LoadEntry]
    obstacles: list[ObstacleEntry]
    probes: list[ProbeEntry]
    solver: SolverSettings
    folder: Path | None
    """It is None if the job writes no file."""
    fields: bool
    error_bars: bool
    draws: int
    mesh_error: bool

    @property
    def dimension(self) -> int:
        return 3 if self.kind == "3d" else 2

    def real_time(self, time: float) -> float:
        """Return the time in seconds at a pseudo-time."""
        if self.times is None:
            return time
        return float(np.interp(time, range(len(self.times)), self.times))

    def duration(self, start: float, end: float) -> float:
        """Return the seconds between two pseudo-times. Within a leg, a late start costs no digits."""
        leg = int(start)
        if self.times is None or not start < end <= leg + 1 < len(self.times):
            return max(self.real_time(end) - self.real_time(start), 0.0)
        return (end - start) * (self.times[leg + 1] - self.times[leg])

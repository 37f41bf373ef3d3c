"""What is kept of each converged step. A checkpoint holds the records as JSON."""

from typing import NamedTuple, NotRequired, TypedDict

from hyperkrig_fem.runtime.arrays import Array

type NamedVectors = dict[str, list[float]]
"""The components of each probe or reaction, by its name."""


class OracleRecord(TypedDict):
    """Where a material that learns from an oracle stands. docs/oracles.md describes the keys."""

    material: int
    status: str
    calls: int
    failures: int
    estimate: float | None
    points: int
    folder: str
    nested_calls: NotRequired[int]


class Peak(TypedDict):
    """The largest value of a field, its undeformed place, and the load at which it occurs."""

    value: float
    at: list[float]
    load_factor: float
    time: NotRequired[float]
    resolved: NotRequired[bool]
    """Whether the cells there are fine enough to give the value."""


class ObstacleRecord(TypedDict):
    """An obstacle's force on the body, and its largest contact pressure."""

    force: list[float]
    peak_pressure: Peak


class BulkModulusEffect(TypedDict):
    """How the results would change if the incompressible materials had a usual bulk modulus."""

    bulk_modulus: dict[str, float]
    """The one that was tried, by the material's number."""
    probes: NamedVectors
    reactions: NamedVectors
    largest_share: float
    """The largest change of a result, relative to its size."""


class Record(TypedDict):
    """The results of one step. `outside` is the share of points outside the training data."""

    time: float
    """The pseudo-time, or under arc-length control the step's number. Outputs show `shown_time`."""
    load_factor: float
    iterations: int
    cutbacks: int
    probes: NamedVectors
    reactions: NamedVectors
    applied_force: list[float]
    largest_displacement: list[float]
    outside: float
    oracles: list[OracleRecord]
    # The records of a checkpoint of version 1 lack these.
    extrapolation: NotRequired[str]
    """A sentence on the point farthest outside the training data, if any is outside."""
    linear_iterations: NotRequired[int]
    probes_std: NotRequired[NamedVectors]
    reactions_std: NotRequired[NamedVectors]
    load_factor_std: NotRequired[float]
    probes_mesh_error: NotRequired[NamedVectors]
    reactions_mesh_error: NotRequired[NamedVectors]
    load_factor_mesh_error: NotRequired[float]
    unstable_modes: NotRequired[int | None]
    """It is None if stability was not checked."""
    bifurcation: NotRequired[float]
    """The load factor of one that the step has passed."""
    bulk_modulus_effect: NotRequired[BulkModulusEffect]
    peak_von_mises: NotRequired[Peak]
    peak_stretch: NotRequired[Peak]
    obstacles: NotRequired[dict[str, ObstacleRecord]]
    warnings: NotRequired[dict[str, str]]
    largest_motion: NotRequired[float]
    """The length of the largest displacement, where a check at the job's end needs it."""
    real_time: NotRequired[float]
    """Only a case with `times` has it."""
    dissipated_energy: NotRequired[float]
    """The whole body's so far, if a material has memory."""


def shown_time(step: Record) -> float:
    """Return the time of a step as the outputs give it."""
    return step.get("real_time", step["time"])


class Fields(NamedTuple):
    """A step's fields by name, at this rank's nodes and ghosts, and in the cells that it owns."""

    at_nodes: dict[str, Array]
    in_cells: dict[str, Array]


class Remarks(NamedTuple):
    """Lines for the log, and entries for the summary, about the job as a whole."""

    lines: list[str]
    summary: dict[str, object]

    def extend(self, more: "Remarks") -> None:
        self.lines.extend(more.lines)
        self.summary.update(more.summary)

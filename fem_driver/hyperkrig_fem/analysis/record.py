"""What is kept of each converged step. A checkpoint holds these as JSON."""

from typing import NotRequired, TypedDict

type Readings = dict[str, list[float]]
"""A vector for each name."""


class OracleState(TypedDict):
    material: int
    status: str
    calls: int
    failures: int
    estimate: float | None
    points: int
    folder: str
    nested_calls: NotRequired[int]


class Peak(TypedDict):
    value: float
    at: list[float]
    load_factor: float


class Touch(TypedDict):
    """An obstacle's."""

    force: list[float]
    peak_pressure: Peak


class Record(TypedDict):
    time: float
    load_factor: float
    iterations: int
    cutbacks: int
    probes: Readings
    reactions: Readings
    applied_force: list[float]
    largest_displacement: list[float]
    outside: float
    oracles: list[OracleState]
    # The records of a checkpoint of version 1 lack these.
    linear_iterations: NotRequired[int]
    probes_std: NotRequired[Readings]
    reactions_std: NotRequired[Readings]
    load_factor_std: NotRequired[float]
    peak_von_mises: NotRequired[Peak]
    peak_stretch: NotRequired[Peak]
    obstacles: NotRequired[dict[str, Touch]]
    warnings: NotRequired[dict[str, str]]


type Findings = tuple[list[str], dict[str, object]]
"""Lines for the log, and entries for the summary."""

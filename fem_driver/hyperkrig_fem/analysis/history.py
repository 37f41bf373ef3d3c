"""Naming a point of the load history in messages."""

from hyperkrig_fem.case.schema import Case, LoadEntry, ObstacleEntry
from hyperkrig_fem.problem.loads import load_factor


def describe_load(case: Case, time: float, digits: int = 6) -> str:
    """Return "load factor 0.5", with the time and the loads' own factors where they are needed too."""
    text = f"load factor {load_factor(case.history, time):.{digits}g}"
    entries: list[LoadEntry | ObstacleEntry] = [*case.supports, *case.forces, *case.obstacles]
    details = [f"time {case.real_time(time):.6g}"] if len(case.history) > 2 or case.times else []
    details += (
        f"{entry.table} at {load_factor(entry.history, time):.{digits}g}"
        for entry in entries
        if entry.history != case.history
    )
    return f"{text} ({', '.join(details)})" if details else text


def ends_a_leg(case: Case, time: float) -> bool:
    """Whether the time is one of the history's own points. Arc-length control has none on its way."""
    return case.control == "load" and time % 1 == 0

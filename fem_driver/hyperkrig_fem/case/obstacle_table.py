"""The obstacles of a case."""

import math
from collections.abc import Iterable

from hyperkrig_fem.case import schema
from hyperkrig_fem.case.section import REQUIRED, Section

_KEYS = {
    "plane": ["normal"],
    "sphere": ["radius", "inside"],
    "cylinder": ["radius", "inside", "axis"],
}


def read_obstacles(
    top: Section, kind: str, history: list[float], taken: Iterable[str]
) -> list[schema.ObstacleEntry]:
    """Read each [[obstacle]]. `taken` has the names of the supports, which an obstacle's must differ from."""
    tables = top.sections("obstacle", "on shape at normal radius axis inside value name history")
    found, names, dimension = [], set(taken), 3 if kind == "3d" else 2
    groups = [str(table.group("on")) for table in tables]
    for number, (table, on) in enumerate(zip(tables, groups, strict=True), start=1):
        shape, at = table.choice("shape", tuple(_KEYS)), table.numbers("at", dimension)
        for key in ("normal", "radius", "axis", "inside"):
            if key in table and key not in _KEYS[shape]:
                raise table.error(
                    f"{key} does not go with a {shape}, which takes {', '.join(_KEYS[shape])}."
                )
        name = table.text(
            "name", f"obstacle {number}" if on in names or groups.count(on) > 1 else on
        )
        if name in names:
            raise table.error(
                f"repeats the name {name!r}, which its force is listed under. Choose another."
            )
        names.add(name)
        direction = [0.0] * dimension
        if shape == "plane":
            direction = _unit(table, "normal", dimension)
        elif shape == "cylinder":
            direction = _axis(table, kind, at)
        found.append(
            schema.ObstacleEntry(
                where=table.where,
                name=name,
                on=on,
                shape=shape,
                at=at,
                direction=direction,
                radius=0.0 if shape == "plane" else table.positive("radius", REQUIRED),
                inside=table.flag("inside", False),
                value=table.numbers("value", dimension, [0.0] * dimension),
                history=table.history(history),
            )
        )
    return found


def _unit(table: Section, key: str, dimension: int) -> list[float]:
    vector = table.numbers(key, dimension)
    if not (length := math.hypot(*vector)):
        raise table.error(f"{key} is zero; it needs a direction.")
    return [x / length for x in vector]


def _axis(table: Section, kind: str, at: list[float]) -> list[float]:
    """Return a cylinder's axis. In the plane it is zero, since the cylinder is a circle there."""
    if kind == "3d":
        return _unit(table, "axis", 3) if "axis" in table else [0.0, 0.0, 1.0]
    if "axis" in table:
        raise table.error("axis goes only with a 3D analysis. Remove it.")
    if kind == "axisymmetric" and at[0]:
        raise table.error(
            "is a cylinder off the axis of symmetry. Set x = 0 in `at`; or, for a ring of round "
            'wire, use shape = "sphere".'
        )
    return [0.0, float(kind == "axisymmetric")]

"""Where nodes lie: local systems, cylindrical coordinates, and the position of an instance."""

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.meshing.formats.abaqus.keywords import Keyword, number
from hyperkrig_fem.runtime.arrays import Array

type Frame = tuple[Array, Array]
"""An origin, and axes in rows: the local point x lies at origin + x @ axes."""
GLOBAL: Frame = np.zeros(3), np.eye(3)


def padded(fields: list[str], count: int) -> list[float]:
    """Return the first `count` fields as numbers, with zeros for any that are missing."""
    return [*map(number, fields[:count]), *[0.0] * (count - len(fields))]


def rectangular(x: Array, system: str) -> Array:
    """Convert the coordinates (n, 3) of *NODE, SYSTEM=R or C to rectangular ones."""
    if system.upper() in ("R", "RECTANGULAR"):
        return x
    if system.upper() not in ("C", "CYLINDRICAL"):
        raise hk.InputError(f"*NODE, SYSTEM={system} is not read. Use SYSTEM=R or SYSTEM=C.")
    r, angle = x[:, 0], np.radians(x[:, 1])
    return np.column_stack([r * np.cos(angle), r * np.sin(angle), x[:, 2]])


def local_system(keyword: Keyword) -> Frame:
    """Return the frame of *SYSTEM, which gives the origin a, b on the x axis, and c in the x–y plane.

    Without c, the z axis is the global one. Without b too, the frame is only shifted.
    """
    lines = [line.split(",") for line in keyword.lines]
    if not lines:
        return GLOBAL
    first = [text.strip() for text in lines[0]]
    a, b, c = np.reshape(padded(first, 9), (3, 3))
    if not any(first[3:]) and len(lines) == 1:
        return a, np.eye(3)
    if len(lines) > 1:
        c = np.array(padded([text.strip() for text in lines[1]], 3))
    if len(lines) > 1 or any(first[6:]):
        x, z = _unit(b - a), _unit(np.cross(b - a, c - a))
    else:
        x, z = _unit((b - a) * [1, 1, 0]), np.array([0.0, 0.0, 1.0])
    return a, np.array([x, np.cross(z, x), z])


def position(keyword: Keyword) -> Frame:
    """Return the frame of *INSTANCE: a translation, and then a rotation about the axis from a to b."""
    from scipy.spatial.transform import Rotation

    rows = list(keyword.rows)
    if not rows or len(rows[0]) == 7:
        rows.insert(0, [])
    if len(rows) > 2 or len(rows[0]) > 3:
        raise hk.InputError("*INSTANCE takes a line of translation, and then one of rotation.")
    shift = np.array(padded(rows[0], 3))
    *ends, angle = padded(rows[1] if rows[1:] else [], 7)
    if not angle:
        return shift, np.eye(3)
    a, b = np.reshape(ends, (2, 3))
    axes = Rotation.from_rotvec(angle * _unit(b - a), degrees=True).as_matrix().T
    return a + (shift - a) @ axes, axes


def _unit(vector: Array) -> Array:
    if not vector.any():
        raise hk.InputError("its points do not define a direction.")
    return vector / np.linalg.norm(vector)

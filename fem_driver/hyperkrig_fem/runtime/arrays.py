"""Array types, the Voigt order of `hyperkrig.Material.voigt`, and small helpers on coordinates."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[np.float64]
type Indices = NDArray[np.int32]
"""Numbers of cells, facets or unknowns on this rank, in DOLFINx's type for them."""
type Labels = NDArray[np.int64]
"""Numbers of nodes or cells in the whole mesh, and other 64-bit indices."""
type Mask = NDArray[np.bool_]

PAIRS = ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))
"""The tensor indices (i, j) of each Voigt component."""
VOIGT = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
"""The Voigt component of each pair of tensor indices."""
IN_PLANE = [0, 1, 5]
"""The Voigt components 11, 22 and 12."""


def point(coordinates: Iterable[float]) -> str:
    """Format coordinates for a message, to four digits and with rounding noise shown as 0."""
    return f"({', '.join(f'{round(x, 13) + 0:.4g}' for x in coordinates)})"


def rigid_modes(x: Array) -> Array:
    """Return the translations and then the rotations, at the points x, as (modes, points, dimension)."""
    dimension = x.shape[1]
    x = np.pad(x, ((0, 0), (0, 3 - dimension)))
    translations = [np.broadcast_to(axis, x.shape) for axis in np.eye(3)[:dimension]]
    rotations = [np.cross(axis, x) for axis in (np.eye(3)[2:] if dimension == 2 else np.eye(3))]
    return np.array([*translations, *rotations])[..., :dimension]

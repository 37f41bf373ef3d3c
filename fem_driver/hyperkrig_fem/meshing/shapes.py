"""The kinds of element, by meshio's names and in VTK's node order, and helpers for arrays of nodes."""

import numpy as np

import hyperkrig as hk
from hyperkrig_fem.runtime.arrays import Array, Labels

_SHAPES = {
    "vertex": ("point", 0, 1),
    "line": ("interval", 1, 2),
    "triangle": ("triangle", 2, 3),
    "quad": ("quadrilateral", 2, 4),
    "tetra": ("tetrahedron", 3, 4),
    "hexahedron": ("hexahedron", 3, 8),
    "wedge": ("prism", 3, 6),
    "pyramid": ("pyramid", 3, 5),
}
"""DOLFINx's name, the dimension and the number of corners of each kind."""
SIDES = {
    "triangle": ("line", [[0, 1], [1, 2], [2, 0]]),
    "quadrilateral": ("line", [[0, 1], [1, 2], [2, 3], [3, 0]]),
    "tetrahedron": ("triangle", [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]]),
    "hexahedron": (
        "quad",
        [[0, 1, 2, 3], [4, 7, 6, 5], [0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]],
    ),
}
"""The kind and the corners of each shape's sides, in Abaqus's order. All have the same orientation."""
FACES_OF_20 = np.array(
    [
        [0, 3, 7, 4, 11, 19, 15, 16],
        [1, 2, 6, 5, 9, 18, 13, 17],
        [0, 1, 5, 4, 8, 17, 12, 16],
        [3, 2, 6, 7, 10, 18, 14, 19],
        [0, 1, 2, 3, 8, 9, 10, 11],
        [4, 5, 6, 7, 12, 13, 14, 15],
    ]
)
"""The corners, then the mid-edge nodes, of each face of a 20-node hexahedron."""


def shape_of(kind: str) -> tuple[str, int, int]:
    """Return DOLFINx's name for a kind of any order, its dimension, and its number of corners."""
    if (shape := _SHAPES.get(kind.rstrip("0123456789"))) is None:
        raise unsupported(kind)
    return shape


def kind_with(kind: str, count: int) -> str:
    """Return the kind that has this one's shape and `count` nodes, such as "tetra10"."""
    linear = kind.rstrip("0123456789")
    return linear if count == shape_of(kind)[2] else f"{linear}{count}"


def node_count(kind: str) -> int:
    """Return a kind's number of nodes."""
    return int(kind.removeprefix(kind.rstrip("0123456789")) or shape_of(kind)[2])


def dimension_of(kind: str) -> int:
    """Return a kind's dimension, also for the polygons and polyhedra that a file of fields may have."""
    return {"polyg": 2, "polyh": 3}.get(kind[:5]) or shape_of(kind)[1]


def unsupported(kind: str) -> hk.InputError:
    """Return the error for a kind of cell that cannot be used."""
    return hk.InputError(
        f"it has cells of the type {kind}. Use triangles, quadrilaterals, tetrahedra or "
        "hexahedra of order 1 or 2."
    )


def centres(x: Array) -> Array:
    """Return the centre of each 8-node face or 20-node hexahedron, from its nodes (..., nodes, 3).

    The weights are the serendipity shape functions at the centre.
    """
    face = x.shape[-2] == 8
    return x.mT @ (np.repeat([-0.25, 0.5], 4) if face else np.repeat([-0.25, 0.25], [8, 12]))


def number_node_sets(rows: Labels) -> tuple[Labels, Labels]:
    """Number the distinct sets of nodes among `rows`, whatever their order within a row.

    Return each row's number, and for each number the index of its first row.
    """
    rows = np.sort(rows, axis=1)
    order = np.lexsort(rows.T[::-1])
    new = np.ones(len(rows), dtype=bool)
    new[1:] = (rows[order[1:]] != rows[order[:-1]]).any(axis=1)
    numbers = np.empty(len(rows), dtype=np.int64)
    numbers[order] = np.cumsum(new) - 1
    return numbers, order[new]


def positions(labels: Labels, wanted: Labels) -> Labels:
    """Return the index of each wanted label among the labels of a file's nodes."""
    order = np.argsort(labels)
    ordered = labels[order]
    if len(twice := ordered[1:][ordered[1:] == ordered[:-1]]):
        raise hk.InputError(f"the node {twice[0]} is defined twice.")
    if len(missing := wanted[~np.isin(wanted, ordered)]):
        raise hk.InputError(f"an element has the node {missing[0]}, which is not defined.")
    return order[np.searchsorted(ordered, wanted)]

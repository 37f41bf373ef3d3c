"""Distributed vectors as NumPy arrays. Every function is collective."""

from collections.abc import Iterable

import numpy as np
from dolfinx import fem, la

from hyperkrig_fem.runtime.arrays import Array, Indices, Labels, Mask


def summed(V: fem.FunctionSpace, shares: Array) -> Array:
    """Add up all ranks' contributions to the nodes of V. Both arrays are (nodes, ...), with ghosts."""
    total = la.vector(V.dofmap.index_map, int(np.prod(shares.shape[1:])))
    total.array[:] = shares.ravel()
    total.scatter_reverse(la.InsertMode.add)
    total.scatter_forward()
    return total.array.reshape(shares.shape).copy()


def marked(V: fem.FunctionSpace, nodes: Indices | Labels) -> Mask:
    """Return a mask of V's nodes, with ghosts, that is true where any rank lists the node."""
    marks = np.zeros(V.dofmap.index_map.size_local + V.dofmap.index_map.num_ghosts)
    marks[nodes] = 1
    return summed(V, marks) > 0


def assembled(V: fem.FunctionSpace, forms: Iterable[fem.Form]) -> Array:
    """Assemble the sum of linear forms, and return the entries that this rank owns."""
    total = la.vector(V.dofmap.index_map, V.dofmap.index_map_bs)
    for form in forms:
        fem.assemble_vector(total.array, form)
    return _owned(total)


def lifted(
    V: fem.FunctionSpace, forms: Iterable[fem.Form], bcs: list[fem.DirichletBC], motion: Array
) -> Array:
    """Return this rank's entries of K times `motion`, where K is the sum of the bilinear forms.

    Only the entries of `motion` that `bcs` constrain count, and the `bcs` must have the value zero.
    """
    total = la.vector(V.dofmap.index_map, V.dofmap.index_map_bs)
    for form in forms:
        fem.apply_lifting(total.array, [form], [bcs], [motion.ravel()], 1.0)
    return _owned(total)


def _owned(total: la.Vector) -> Array:
    """Add the ghosts' entries to their owners, and return a copy of the owned entries."""
    total.scatter_reverse(la.InsertMode.add)
    return total.array[: total.index_map.size_local * total.block_size].copy()

"""Inspecting UFL expressions and forms."""

from collections.abc import Callable, Iterable

import numpy as np
import ufl
from dolfinx.mesh import Mesh, MeshTags
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.algorithms.domain_analysis import group_form_integrals
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_post_traversal

from hyperkrig_fem.runtime.arrays import Indices, Mask


def fold[T](root: Expr, rule: Callable[[Expr, list[T]], T]) -> T:
    """Apply `rule(node, its operands' results)` from the leaves up, and return the root's result.

    Each distinct node is visited once, and without recursion.
    """
    results: dict[Expr, T] = {}
    for node in unique_post_traversal(root):
        results[node] = rule(node, [results[operand] for operand in node.ufl_operands])
    return results[root]


def cell_integrals(form: ufl.Form) -> list[ufl.Integral]:
    """Return the cell integrals as FFCx sees them: derivatives applied, and equal measures merged."""
    cells = ufl.Form(form.integrals_by_type("cell"))
    plain = apply_derivatives(remove_complex_nodes(apply_algebra_lowering(cells)))
    if plain.empty():
        return []
    return list(group_form_integrals(plain, plain.ufl_domains(), False).integrals())


def cells_under(form: ufl.Form, ids: Iterable[int | str], mesh: Mesh) -> Mask:
    """Return which of this rank's cells the form's cell measures with these subdomain ids cover.

    The mask has entries for the ghosts too. An id that is a string is UFL's name for the whole mesh.
    """
    cells = mesh.topology.index_map(mesh.topology.dim)
    covered = np.zeros(cells.size_local + cells.num_ghosts, dtype=bool)
    given = (integral.subdomain_data() for integral in form.integrals_by_type("cell"))
    tags: MeshTags | list[tuple[int, Indices]] = next((x for x in given if x is not None), [])
    for number in ids:
        if isinstance(number, str):
            covered[: cells.size_local] = True
        elif isinstance(tags, list):
            covered[dict(tags).get(number, [])] = True
        else:
            found = tags.find(number)
            covered[found[found < cells.size_local]] = True
    return covered

"""A factor F of a given C = Fᵀ F, in UFL."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import reduce
from operator import mul

import ufl
from ufl import classes
from ufl.core.expr import Expr

type _Factor = tuple[Expr, bool]
"""A scalar or a matrix in a product, and whether it is transposed."""


def written_factor(C: Expr) -> tuple[Expr | float, Expr] | None:
    """Return s and F if the script wrote C as s Fᵀ F with a square F, and otherwise None.

    Only the expression's structure counts, so a match holds at every state. F may be a product
    itself, and a scalar that occurs twice belongs to it.
    """
    factors = _factors(C)
    matrices = [factor for factor in factors if factor[0].ufl_shape]
    right = matrices[len(matrices) // 2 :]
    # F Fᵀ has the same structure, but starts its right half with a transpose.
    if _transposed(right) + right != matrices or right[0][1]:
        return None
    F = reduce(mul, (matrix.T if transposed else matrix for matrix, transposed in right))
    if F.ufl_shape != C.ufl_shape:
        return None
    counts = Counter(factor for factor, _ in factors if not factor.ufl_shape).items()
    own = math.prod(scalar for scalar, count in counts for _ in range(count // 2))
    return math.prod(scalar for scalar, count in counts if count % 2), own * F


def cholesky_factor(C: Expr) -> Expr:
    """Return the upper triangular U with Uᵀ U = C. It is F but for a rotation."""
    d = C.ufl_shape[0]
    U: list[list[Expr | float]] = [[0] * d for _ in range(d)]
    for i in range(d):
        for j in range(i, d):
            rest = C[i, j] - sum(U[k][i] * U[k][j] for k in range(i))
            U[i][j] = ufl.sqrt(rest) if i == j else rest / U[i][i]
    return ufl.as_matrix(U)


def _factors(matrix: Expr) -> list[_Factor]:
    """Return the scalars and the matrices, in their order, whose product a matrix is."""
    operands = matrix.ufl_operands
    match matrix:
        case classes.Transposed():
            return _transposed(_factors(operands[0]))
        case classes.Dot() if all(len(operand.ufl_shape) == 2 for operand in operands):
            return _factors(operands[0]) + _factors(operands[1])
        case classes.Variable():
            # A variable F is kept, so that the script can still differentiate by it.
            inner = _factors(operands[0])
            return inner if any(transposed for _, transposed in inner) else [(matrix, False)]
        case classes.ComponentTensor() if len(operands[1]) == 2:
            return _chain(list(_entries(operands[0])), *operands[1]) or [(matrix, False)]
    return [(matrix, False)]


def _entries(term: Expr) -> Iterator[Expr]:
    """Yield the factors of a product in index notation, in which a repeated index is summed."""
    if term.ufl_free_indices and isinstance(term, classes.Product):
        for operand in term.ufl_operands:
            yield from _entries(operand)
    elif term.ufl_free_indices and isinstance(term, classes.IndexSum):
        yield from _entries(term.ufl_operands[0])
    elif term.ufl_free_indices and isinstance(term, classes.Division):
        yield from _entries(term.ufl_operands[0])
        yield 1 / term.ufl_operands[1]
    else:
        yield term


def _chain(entries: list[Expr], index: ufl.Index, last: ufl.Index) -> list[_Factor] | None:
    """Follow entries such as A[i, k] B[k, j] from one free index to the other, or return None."""
    found = [(entry, False) for entry in entries if not entry.ufl_free_indices]
    rest = [entry for entry in entries if entry.ufl_free_indices]
    while rest:
        following = [entry for entry in rest if index.count() in entry.ufl_free_indices]
        if len(following) != 1 or not (unindexed := _unindexed(following[0])):
            return None
        matrix, row, column = unindexed
        found += _factors(matrix) if row == index else _transposed(_factors(matrix))
        index, rest = column if row == index else row, [e for e in rest if e is not following[0]]
    return found if index == last else None


def _unindexed(entry: Expr) -> tuple[Expr, ufl.Index, ufl.Index] | None:
    """Return A, i and j if the entry is A[i, j]. UFL writes an entry of a sum as a sum of entries."""
    if isinstance(entry, classes.Sum):
        left, right = map(_unindexed, entry.ufl_operands)
        return (left[0] + right[0], *left[1:]) if left and right and left[1:] == right[1:] else None
    if not isinstance(entry, classes.Indexed):
        return None
    matrix, indices = entry.ufl_operands
    plain = len(indices) == len(entry.ufl_free_indices) == 2 and not matrix.ufl_free_indices
    return (matrix, indices[0], indices[1]) if plain else None


def _transposed(factors: list[_Factor]) -> list[_Factor]:
    return [(factor, bool(factor.ufl_shape) and not was) for factor, was in reversed(factors)]

"""The elementary functions, in UFL, that a model's symbolic description builds its energy from.

The module itself is passed to the description as its algebra.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import ufl
from ufl.core.expr import Expr

_LONGEST_TREE = 24
"""The most edges for which `lookup` writes a binary search."""
_UNREACHABLE = 1e300
"""An edge that no value reaches, to pad the last block of a table."""


def log(x: Expr) -> Expr:
    return ufl.ln(x)


def sin(x: Expr) -> Expr:
    return ufl.sin(x)


def expm1(x: Expr) -> Expr:
    return ufl.exp(x) - 1


def power(x: Expr, exponent: float) -> Expr:
    """Return x to a real power, for x > 0.

    UFL's own power would add two to the estimated quadrature degree, even for a constant.
    """
    return 1 / x if exponent == -1 else ufl.exp(exponent * ufl.ln(x))


def positive_part(x: Expr) -> Expr:
    """Return max(x, 0)."""
    return x * ufl.conditional(ufl.gt(x, 0), 1.0, 0.0)


def lookup(x: Expr, edges: Sequence[float], *columns: Sequence[float]) -> list[Expr]:
    """Return each column's entry for the interval between `edges` that x lies in.

    A column has one more entry than there are edges. Only conditions depend on x, so the result's
    derivative is zero to UFL.

    UFL cannot index by a value, and FFCx's code evaluates every branch of a tree of conditionals.
    So a table of n entries, if long, is cut into about √n blocks. Each block is a sum of entries
    times indicators, and the C compiler skips the blocks that are not chosen.
    """
    if len(edges) <= _LONGEST_TREE:
        return [_search(x, edges, column) for column in columns]
    size = math.isqrt(len(edges)) + 1
    starts = range(0, len(edges) + 1, size)
    blocks = _indicators(x, edges[size - 1 :: size])
    padded = [*edges, *[_UNREACHABLE] * size]
    rows = _indicators(x, [_dot(blocks, padded[j::size]) for j in range(size - 1)])
    results = []
    for column in columns:
        result = ufl.zero()
        for block, start in zip(blocks, starts, strict=True):
            entry = _dot(rows, column[start : start + size])
            result = ufl.conditional(ufl.gt(block, 0), entry, result)
        results.append(result)
    return results


def one_if(condition: Expr) -> Expr:
    """Return 1 where the condition holds, and NaN elsewhere."""
    return ufl.sqrt(ufl.conditional(condition, 1.0, -1.0))


def _search(x: Expr, edges: Sequence[float], values: Sequence[float]) -> Expr:
    """Return the value for x's interval, by a binary search in nested conditionals."""
    if len(set(values)) == 1:
        return ufl.as_ufl(values[0])
    middle = len(edges) // 2
    above = _search(x, edges[middle + 1 :], values[middle + 1 :])
    below = _search(x, edges[:middle], values[: middle + 1])
    return ufl.conditional(ufl.ge(x, edges[middle]), above, below)


def _indicators(x: Expr, edges: Sequence[Expr | float]) -> list[Expr]:
    """Return an indicator for each interval between the edges: 1 if x lies in it, and 0 otherwise."""
    steps = [1.0, *(ufl.conditional(ufl.ge(x, edge), 1.0, 0.0) for edge in edges), 0.0]
    return [reached - passed for reached, passed in pairwise(steps)]


def _dot(indicators: Sequence[Expr], values: Sequence[float]) -> Expr:
    """Return the value whose indicator is 1. The last block may have fewer values than indicators."""
    return sum(indicator * value for indicator, value in zip(indicators, values, strict=False))

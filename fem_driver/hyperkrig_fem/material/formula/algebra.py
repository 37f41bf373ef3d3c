"""The elementary functions, in UFL, that a model's symbolic description builds its energy from.

The module itself is passed to the description as its algebra.
"""

from collections.abc import Sequence

import ufl
from ufl.core.expr import Expr

from hyperkrig_fem.compat import opaque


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

    A column has one more entry than there are edges. The result's derivative is zero to UFL.
    """
    k = opaque.interval(x, edges) if edges else ufl.zero()
    return [opaque.entry(k, c) if len(set(c)) > 1 else ufl.as_ufl(c[0]) for c in columns]


def one_if(condition: Expr) -> Expr:
    """Return 1 where the condition holds, and NaN elsewhere."""
    return ufl.sqrt(ufl.conditional(condition, 1.0, -1.0))

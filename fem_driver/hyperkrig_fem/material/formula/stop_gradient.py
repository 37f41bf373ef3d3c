"""A stop-gradient for UFL, by which a function can bring its own first and second derivatives.

UFL differentiates every operation by each pair of components of F, and adds up polynomial degrees to
choose a quadrature rule. For splines and long series that makes code too large to compile, and rules
of thousands of points. But UFL does not differentiate conditions. So x is rebuilt from conditionals,
one binary digit at a time: this x̂ has the value of x and no derivative. Then

    f(x̂) + f′(x̂) (x − x̂) + ½ f″(x̂) (x − x̂)²

has the value and the first two derivatives of f, while UFL sees only a quadratic in x.
"""

from collections.abc import Callable, Sequence

import ufl
from ufl.constantvalue import ConstantValue
from ufl.core.expr import Expr

from hyperkrig_fem.material.formula.algebra import lookup

type Derivatives = tuple[Expr, dict[int, Expr], dict[tuple[int, int], Expr]]
"""A value, its gradient and the upper triangle of its Hessian, with the zero entries left out."""

_BITS = 48
"""The binary digits of x / scale that are rebuilt. Up to three of them are leading zeros."""
_SCALES = [8.0**k for k in range(-8, 14)]
"""The scales for x: it is divided by the smallest one that exceeds it."""


def to_second_order(f: Callable[[list[Expr]], Derivatives], x: Sequence[Expr]) -> Expr:
    """Return f(x) with the first and second derivatives that f itself gives.

    Third derivatives are made NaN, since they would otherwise pass for zero.
    """
    frozen = [_stop_gradient(part) for part in x]
    value, gradient, hessian = f(frozen)
    steps = [part - at for part, at in zip(x, frozen, strict=True)]
    slopes = dict(gradient)
    for (i, j), curvature in hessian.items():
        slopes[i] += (curvature / 2 if i == j else curvature) * steps[j]
    # UFL cannot see that this is zero. zero^2.5 and its first two derivatives vanish; the third is NaN.
    zero = sum(x) * ufl.conditional(ufl.lt(abs(x[0]), 0), 1.0, 0.0)
    return value + sum(steps[i] * slope for i, slope in slopes.items()) + zero**2.5


def _stop_gradient(x: Expr) -> Expr:
    """Return x to 45 bits or more, in a form whose derivative is zero to UFL.

    Below the smallest scale the error is absolute, and beyond the largest the result is NaN.
    """
    if isinstance(x, ConstantValue):
        return x
    [inverse] = lookup(abs(x), _SCALES, [*(1 / scale for scale in _SCALES), 0.0])
    rest, taken = abs(x) * inverse, ufl.zero()
    for k in range(1, _BITS + 1):
        [bit] = lookup(rest, [2.0**-k], [0.0, -(2.0**-k)])
        rest, taken = rest + bit, taken + bit
    return taken * ufl.conditional(ufl.ge(x, 0), -1.0, 1.0) / inverse

"""A UFL expression for a function that brings its own first and second derivatives.

UFL differentiates every operation by each pair of components of F, and adds up polynomial degrees to
choose a quadrature rule. For splines and long series that makes code too large to compile, and rules
of thousands of points. So the function is evaluated at a stop-gradient x̂, which has the value of x
and no derivative. Then

    f(x̂) + f′(x̂) (x − x̂) + ½ f″(x̂) (x − x̂)²

has the value and the first two derivatives of f, while UFL sees only a quadratic in x.
"""

from collections.abc import Callable, Sequence

import ufl
from ufl.core.expr import Expr

from hyperkrig_fem.compat.opaque import stop_gradient

type Derivatives = tuple[Expr, dict[int, Expr], dict[tuple[int, int], Expr]]
"""A value, its gradient and the upper triangle of its Hessian, with the zero entries left out."""


def to_second_order(f: Callable[[list[Expr]], Derivatives], x: Sequence[Expr]) -> Expr:
    """Return f(x) with the first and second derivatives that f itself gives.

    Third derivatives are made NaN, since they would otherwise pass for zero.
    """
    frozen = [stop_gradient(part) for part in x]
    value, gradient, hessian = f(frozen)
    steps = [part - at for part, at in zip(x, frozen, strict=True)]
    slopes = dict(gradient)
    for (i, j), curvature in hessian.items():
        slopes[i] += (curvature / 2 if i == j else curvature) * steps[j]
    # UFL cannot see that this is zero. zero^2.5 and its first two derivatives vanish; the third is NaN.
    zero = sum(x) * ufl.conditional(ufl.lt(abs(x[0]), 0), 1.0, 0.0)
    return value + sum(steps[i] * slope for i, slope in slopes.items()) + zero**2.5

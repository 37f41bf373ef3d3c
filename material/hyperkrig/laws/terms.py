"""The terms that several laws share. A parameter in them is a float or a number of the algebra."""

from hyperkrig.symbolic.algebra import Algebra, Functions, Scalar

EIGHT_CHAIN_SERIES = (1 / 2, 1 / 20, 11 / 1050, 19 / 7000, 519 / 673750)
"""The factors of the Arruda–Boyce law's five terms, from the inverse Langevin function's series."""

_SMALL_EXPONENT = 1e-4
"""The size of b below which `exponential` takes a series, if b varies."""


def inverse[T: Scalar](fn: Functions[T], x: T) -> T:
    """Return 1 / x, for a parameter."""
    return 1 / x if isinstance(x, float) else fn.power(x, -1)  # type: ignore[return-value]


def volumetric[T: Scalar](fn: Functions[T], kappa: T | float, I3: T) -> T:
    """Return κ/4 (J² − 1 − 2 ln J), which has the bulk modulus κ at rest."""
    return (I3 - 1 - fn.log(I3)) * (0.25 * kappa)


def exponential[T: Scalar](fn: Algebra[T], a: T, b: T | float, x: T) -> T:
    """Return a/b (exp(b x) − 1), or its limit at b = 0."""
    if isinstance(b, float):
        return a * (1 / b) * fn.expm1(b * x) if b else a * x
    edges = [-_SMALL_EXPONENT, _SMALL_EXPONENT]
    small, large = fn.lookup(b, edges, [0.0, 1.0, 0.0], [1.0, 0.0, 1.0])
    z = b * x
    series = x * (1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120)))))
    return a * small * series + a * large * fn.power(b + small, -1) * fn.expm1(z)

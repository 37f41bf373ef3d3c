"""Recognising the materials' internal virtual work in a script's integrand, however it is written."""

from fractions import Fraction

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import extract_constants
from ufl.core.expr import Expr

from hyperkrig_fem.assembly.identity_testing import Exact, NotRational, RandomPoint
from hyperkrig_fem.assembly.terms import InternalWork, kernel_supports
from hyperkrig_fem.material.state import QuadratureState, states_in
from hyperkrig_fem.runtime.arrays import PAIRS

_PRIMES = [n for n in range(1_000_003, 1_001_000, 2) if all(n % k for k in range(3, 1001, 2))]
"""Values for the scalar constants. Their powers in a product can then be found by factorising it."""


def terms_of(integrand: Expr, arguments: tuple[ufl.Argument, ...]) -> list[InternalWork]:
    """Return the term that each material adds to an integrand, or none unless the kernel can take all.

    Each must be ∫ P : grad v or its derivative, with F = I + grad u, times a number and integer powers
    of constants. That factor is guessed from the values at one random point, and the guess is verified
    at a second one.
    """
    states, unknowns = states_in(integrand), []
    for state in states:
        found = extract_coefficients(state.points.deformation)
        # The spaces may differ: under dolfinx_mpc, that of u has more ghosts.
        if len(found) != 1 or any(v.ufl_element() != found[0].ufl_element() for v in arguments):
            return []
        if not kernel_supports(found[0], state):
            return []
        unknowns.append(found[0])
    scalars = [c for c in extract_constants(integrand) if not c.ufl_shape]
    primes = dict(zip(scalars, _PRIMES, strict=False))
    try:
        point, terms = RandomPoint(0, primes), []
        rest = point.value(integrand, [])
        for state, u in zip(states, unknowns, strict=True):
            own = point.value(integrand, [state]) - rest
            ratio = own / _virtual_work(point, state, u, arguments)
            terms.append(_factored(ratio, primes, state, u))

        point, total = RandomPoint(1), Fraction(0)
        for term in terms:
            weight = Fraction(term.weight)
            for constant, power in term.factors:
                weight *= Fraction(point[constant].item()) ** power
            total += weight * _virtual_work(point, term.state, term.u, arguments)
        whole = point.value(integrand, states) - point.value(integrand, [])
    except (NotRational, OverflowError):
        return []
    return terms if total == whole else []


def _factored(
    ratio: Fraction, primes: dict[Expr, int], state: QuadratureState, u: fem.Function
) -> InternalWork:
    """Return the term with this factor on the virtual work, split into a number and powers of constants."""
    factors = []
    for constant, prime in primes.items():
        power = 0
        while ratio and ratio.numerator % prime == 0:
            ratio, power = ratio / prime, power + 1
        while ratio.denominator % prime == 0:
            ratio, power = ratio * prime, power - 1
        if power:
            factors.append((constant, power))
    return InternalWork(u, state, ratio, tuple(factors))


def _virtual_work(
    point: RandomPoint, state: QuadratureState, u: fem.Function, arguments: tuple[ufl.Argument, ...]
) -> Fraction:
    """Return what the kernel would integrate, at a random point: S : δE, or its derivative by u."""
    d, row = u.ufl_shape[0], point[state]
    identity = np.eye(d, dtype=int).astype(object)
    F, (test, *trial) = identity + point[ufl.grad(u)], [point[ufl.grad(v)] for v in arguments]

    def strain(A: Exact) -> Exact:
        """Return the symmetric part of A in Voigt form, with engineering shears."""
        pairs = (PAIRS[v] for v in state.components)
        return np.array([A[i, j] if i == j else A[i, j] + A[j, i] for i, j in pairs], dtype=object)

    S, D = (row[np.array(columns)] for columns in state.columns(state.components))
    S = S + D @ (strain(F.T @ F - identity) * Fraction(1, 2) - row[: len(S)])
    if not trial:
        return Fraction(S @ strain(F.T @ test))
    return Fraction(strain(F.T @ test) @ D @ strain(F.T @ trial[0]) + S @ strain(trial[0].T @ test))

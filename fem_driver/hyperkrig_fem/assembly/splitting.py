"""Splitting an integrand into the materials' internal work and the rest."""

from fractions import Fraction

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import extract_constants
from ufl.core.expr import Expr

from hyperkrig_fem.assembly.exact import Exact, Opaque, Sample
from hyperkrig_fem.assembly.terms import Term, suits
from hyperkrig_fem.material.state import QuadratureState, states_in
from hyperkrig_fem.runtime.arrays import PAIRS

_PRIMES = [n for n in range(1_000_003, 1_001_000, 2) if all(n % k for k in range(3, 1001, 2))]
"""Values for the constants, whose powers can then be read off a product."""


def terms_of(integrand: Expr, arguments: tuple[ufl.Argument, ...]) -> list[Term]:
    """The terms that the materials add to an integrand, or none unless the kernel serves them all.

    Each must be ∫ P : grad v or its derivative, with F = I + grad u, times a number and powers of
    constants. How the script wrote it does not matter, since the two are compared as polynomials.
    """
    states, unknowns = states_in(integrand), []
    for state in states:
        found = extract_coefficients(state.points.deformation)
        # The spaces may differ: under dolfinx_mpc, that of u has more ghosts.
        if len(found) != 1 or any(v.ufl_element() != found[0].ufl_element() for v in arguments):
            return []
        if not suits(found[0], state):
            return []
        unknowns.append(found[0])
    scalars = [c for c in extract_constants(integrand) if not c.ufl_shape]
    primes = dict(zip(scalars, _PRIMES, strict=False))
    try:
        sample, terms = Sample(0, primes), []
        rest = sample.value(integrand, [])
        for state, u in zip(states, unknowns, strict=True):
            ratio = (sample.value(integrand, [state]) - rest) / _work(sample, state, u, arguments)
            terms.append(_factored(ratio, primes, state, u))

        sample, total = Sample(1), Fraction(0)
        for term in terms:
            weight = Fraction(term.weight)
            for constant, power in term.factors:
                weight *= Fraction(sample[constant].item()) ** power
            total += weight * _work(sample, term.state, term.u, arguments)
        whole = sample.value(integrand, states) - sample.value(integrand, [])
    except (Opaque, OverflowError):
        return []
    return terms if total == whole else []


def _factored(
    ratio: Fraction, primes: dict[Expr, int], state: QuadratureState, u: fem.Function
) -> Term:
    factors = []
    for constant, prime in primes.items():
        power = 0
        while ratio and ratio.numerator % prime == 0:
            ratio, power = ratio / prime, power + 1
        while ratio.denominator % prime == 0:
            ratio, power = ratio * prime, power - 1
        factors += [(constant, power)] * bool(power)
    return Term(u, state, ratio, tuple(factors))


def _work(
    sample: Sample, state: QuadratureState, u: fem.Function, arguments: tuple[ufl.Argument, ...]
) -> Fraction:
    """S : δE, or its derivative."""
    d, row = u.ufl_shape[0], sample[state]
    identity = np.eye(d, dtype=int).astype(object)
    F, (test, *trial) = identity + sample[ufl.grad(u)], [sample[ufl.grad(v)] for v in arguments]

    def strain(A: Exact) -> Exact:
        """The symmetric part, with engineering shears."""
        pairs = (PAIRS[v] for v in state.components)
        return np.array([A[i, j] + (i != j) * A[j, i] for i, j in pairs], dtype=object)

    S, D = (row[np.array(columns)] for columns in state.columns(state.components))
    S = S + D @ (strain(F.T @ F - identity) * Fraction(1, 2) - row[: len(S)])
    if not trial:
        return Fraction(S @ strain(F.T @ test))
    return Fraction(strain(F.T @ test) @ D @ strain(F.T @ trial[0]) + S @ strain(trial[0].T @ test))

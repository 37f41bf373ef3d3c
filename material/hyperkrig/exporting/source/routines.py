"""The routines of an exported file, traced from the material's symbolic energy.

A state x is the components 11, 22, 33, 23, 13 and 12 of C − I, and then any fibres.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.exporting.source.tracing import Program, Routine, Value
from hyperkrig.laws.terms import volumetric
from hyperkrig.mechanics.polynomials import Polynomial, polynomial, variables
from hyperkrig.mechanics.symmetry import I1, I2, I3, Symmetry
from hyperkrig.mechanics.tensors import DC_DE
from hyperkrig.symbolic.algebra import Algebra, Scalar, pairwise_sum
from hyperkrig.symbolic.description import Description
from hyperkrig.symbolic.jets import Jet, JetAlgebra, preaccumulated
from hyperkrig.symbolic.piecewise import evaluate

_LARGEST_COSINE = 0.2
"""The largest cosine of the angle between two given axes, as in `Symmetry.frames`."""


def own_fibres(symmetry: Symmetry) -> list[float]:
    """Return the components of the material's own fibre or first two axes, as they stand in x."""
    frames = symmetry.frames()
    return [] if frames is None else frames.ravel()[: np.prod(symmetry.fibre_shape)].tolist()


def with_bulk_modulus(description: Description, kappa: float) -> Description:
    """Return the energy with κ/4 (J² − 1 − 2 ln J) added."""

    def formula[T: Scalar](algebra: Algebra[T], /, *I: T) -> T:
        return description.formula(algebra, *I[1:]) + volumetric(algebra, kappa, I[0])

    return replace(description, invariants=[I3, *description.invariants], formula=formula)


def response(description: Description) -> Routine:
    """Trace the routine that takes a state x to ψ, S (6) and D (36)."""
    program = Program()
    x = program.inputs(6 + len(own_fibres(description.symmetry)))
    fibres = [Jet(component) for component in x[6:]]
    psi = description.energy(JetAlgebra(program), Jet.variables(x[:6]) + fibres)
    scale = DC_DE.tolist()
    S = [psi.gradient.get(v, 0.0) * scale[v] for v in range(6)]
    D = [
        psi.hessian.get((min(v, w), max(v, w)), 0.0) * (scale[v] * scale[w])
        for v, w in np.ndindex(6, 6)
    ]
    summary = (
        "From C - I and any fibres: the energy, S (6) and dS/dE (6 by 6), in the order 11, 22, 33, "
        "23, 13, 12, on engineering shears."
    )
    return Routine("hk_response", summary, program, [psi.value, *S, *D])


def fibre_check(symmetry: Symmetry) -> Routine:
    """Trace the routine whose result is positive unless the fibres are zero or far from perpendicular."""
    program = Program()
    x = program.inputs(len(own_fibres(symmetry)))

    def dot(i: int, j: int) -> Value:
        return pairwise_sum([x[i + k] * x[j + k] for k in range(3)])

    margin: Value | float = dot(0, 0) if x else 1.0
    if len(x) > 3:
        margin = _LARGEST_COSINE**2 * dot(0, 0) * dot(3, 3) - dot(0, 3) ** 2
    summary = "From any fibres: a number that is positive unless they are zero or skew."
    return Routine("hk_soundness", summary, program, [margin])


def by_invariants(description: Description, incompressible: bool) -> Routine:
    """Trace the routine that takes Ī1, Ī2 and J to UHYPER's U, UI1, UI2 and UI3.

    UI3 holds third derivatives, each at least once by J. They come from jets whose numbers are
    themselves jets in J.
    """
    program = Program()
    first, second, volume = program.inputs(3)
    J = Jet(program.value(1.0)) if incompressible else Jet.variables([volume])[0]
    x = Jet.variables([Jet(first), Jet(second), J])
    if incompressible:
        x[2] = Jet(J)
    psi = _of_invariants(JetAlgebra(JetAlgebra(program)), description, x)
    volumetric_part = _of_invariants(program, description, [*[program.value(3.0)] * 2, J.value])

    def lifted(y: Jet[Value] | float) -> Jet[Value]:
        return y if isinstance(y, Jet) else Jet(program.value(y))

    U = psi.value.value
    UI1 = [lifted(psi.gradient.get(i, 0.0)).value for i in range(3)]
    h = {(i, j): lifted(psi.hessian.get((i, j), 0.0)) for i, j in np.ndindex(3, 3)}
    UI2 = [h[pair].value for pair in ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))]
    UI3 = [h[p].gradient.get(0, 0.0) for p in ((0, 0), (1, 1), (0, 1), (0, 2), (1, 2), (2, 2))]
    summary = "From BI1, BI2 and AJ: U, UI1, UI2 and UI3 in turn."
    return Routine("hk_response", summary, program, [U, U - volumetric_part, *UI1, *UI2, *UI3])


def _of_invariants[T: Scalar](algebra: Algebra[T], description: Description, x: Sequence[T]) -> T:
    """Return an isotropic ψ at x = (Ī1, Ī2, J)."""
    root = algebra.power(x[2], 2 / 3)
    principal = [x[0] * root, x[1] * root**2, x[2] ** 2]
    values = [evaluate(_in_principal(p), principal) for p in description.invariants]
    return preaccumulated(lambda I: description.formula(algebra, *I), values)


def _in_principal(p: Polynomial) -> Polynomial:
    """Return an isotropic invariant, given as a polynomial of C, as a polynomial of I1, I2 and I3."""
    a, b, c = variables(3)
    result = polynomial(0.0)
    # Subtract each basis polynomial in turn. Its coefficient shows in a monomial that none of the
    # later ones has.
    for basis, term, monomial in (
        (I3, c, (0, 1, 2)),
        (I1 * I1, a * a, (0, 0)),
        (I2, b, (0, 1)),
        (I1, a, (0,)),
        (polynomial(1.0), polynomial(1.0), ()),
    ):
        share = p.terms.get(monomial, 0.0)
        p, result = p - share * basis, result + share * term
    if p.terms:
        raise InputError('This energy cannot be written in I1, I2 and J. Export it to "umat".')
    return result

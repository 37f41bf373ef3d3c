"""The routines of an exported file, traced from the material's symbolic energy.

A state x is the components 11, 22, 33, 23, 13 and 12 of C − I, and then any fibres. For a material with
memory, the time step and the old internal variables follow.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.exporting.source.tracing import Program, Routine, Value
from hyperkrig.kernels.memory import scalar, step
from hyperkrig.kernels.memory.numbers import at_most, from_slots
from hyperkrig.laws.terms import volumetric
from hyperkrig.mechanics.polynomials import Polynomial, polynomial, variables
from hyperkrig.mechanics.symmetry import I1, I2, I3, Symmetry
from hyperkrig.mechanics.tensors import DC_DE
from hyperkrig.models.memory.paths import RELAXED
from hyperkrig.symbolic.algebra import Algebra, Scalar, pairwise_sum
from hyperkrig.symbolic.description import Description
from hyperkrig.symbolic.jets import Jet, JetAlgebra, preaccumulated
from hyperkrig.symbolic.piecewise import evaluate

_LARGEST_COSINE = 0.2
"""The largest cosine of the angle between two given axes, as in `Symmetry.frames`."""
_RESULTS = "the energy, S (6) and dS/dE (6 by 6), in the order 11, 22, 33, 23, 13, 12, on engineering shears."


@dataclass(frozen=True)
class TracedMaterial:
    """What the C file and the UMAT need of a material."""

    symmetry: Symmetry
    response: Routine
    """Takes a state x to ψ, S (6) and D (36). With memory, the dissipated energy and the new internal
    variables follow."""
    variables: int = 0
    """The number of internal variables, which is zero without memory."""

    @property
    def outputs(self) -> int:
        return len(self.response.outputs)

    @property
    def viscoelastic(self) -> bool:
        return self.variables > step.BRANCHES


def own_fibres(symmetry: Symmetry) -> list[float]:
    """Return the components of the material's own fibre or first two axes, as they stand in x."""
    frames = symmetry.frames()
    return [] if frames is None else frames.ravel()[: np.prod(symmetry.fibre_shape)].tolist()


def with_bulk_modulus(description: Description, kappa: float) -> Description:
    """Return the energy with κ/4 (J² − 1 − 2 ln J) added."""

    def formula[T: Scalar](algebra: Algebra[T], /, *I: T) -> T:
        return description.formula(algebra, *I[1:]) + volumetric(algebra, kappa, I[0])

    return replace(description, invariants=[I3, *description.invariants], formula=formula)


def elastic(description: Description) -> TracedMaterial:
    """Trace a material without memory."""
    program = Program()
    x = program.inputs(6 + len(own_fibres(description.symmetry)))
    psi, S, D = _differentiated(program, description, x)
    routine = Routine(
        "hk_response", f"From C - I and any fibres: {_RESULTS}", program, [psi, *S, *D]
    )
    return TracedMaterial(description.symmetry, routine)


def with_memory(
    law: step.MemoryLaw, distortional: Description, rest: Description
) -> TracedMaterial:
    """Trace one time step. The memory acts on the `distortional` energy, and not on the `rest`."""
    program, size = Program(), 6 + len(own_fibres(distortional.symmetry))
    x = program.inputs(size + 1 + step.width(law))
    x, dt, old = x[:size], at_most(x[size], RELAXED), x[size + 1 :]
    new = list(old)
    psi, S, D = _differentiated(program, distortional, x)
    psi = step.advance(law, dt, from_slots(x, 0), psi, S, D, old, new)
    D = [D[6 * min(v, w) + max(v, w)] for v, w in np.ndindex(6, 6)]
    added, S_added, D_added = _differentiated(program, rest, x)
    totals = [a + b for a, b in zip([psi, *S, *D], [added, *S_added, *D_added], strict=True)]

    most = new[step.MOST] / law.reference
    lost = law.reference * scalar.softened_work(0 * most, most, law.depth, law.m, law.beta)
    if len(new) > step.DISSIPATED:
        lost += new[step.DISSIPATED]
    summary = (
        f"From C - I, any fibres, the time step and the old internal variables: {_RESULTS} Then the "
        "dissipated energy, and the new internal variables."
    )
    routine = Routine("hk_response", summary, program, [*totals, lost, *new])
    return TracedMaterial(distortional.symmetry, routine, len(new))


def _differentiated(
    program: Program, description: Description, x: Sequence[Value]
) -> tuple[Value, list[Value], list[Value]]:
    """Return ψ, S (6) and D (36) of an energy, at C − I and any fibres."""
    fibres = [Jet(component) for component in x[6:]]
    psi = description.energy(JetAlgebra(program), Jet.variables(x[:6]) + fibres)
    scale = DC_DE.tolist()
    S = [psi.gradient.get(v, 0.0) * scale[v] for v in range(6)]
    D = [
        psi.hessian.get((min(v, w), max(v, w)), 0.0) * (scale[v] * scale[w])
        for v, w in np.ndindex(6, 6)
    ]
    return psi.value, [*map(program.value, S)], [*map(program.value, D)]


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

"""An energy as a formula of invariants, which can be written out and differentiated in any algebra."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from numpy.typing import ArrayLike

from hyperkrig.mechanics.polynomials import Polynomial, variables
from hyperkrig.mechanics.symmetry import Symmetry
from hyperkrig.symbolic.algebra import Algebra, Scalar
from hyperkrig.symbolic.axes import frame, rotated
from hyperkrig.symbolic.jets import Jet, JetAlgebra, Pair, preaccumulated
from hyperkrig.symbolic.piecewise import evaluate

_C = [e + float(v < 3) for v, e in enumerate(variables(6))]
"""The components of C, as polynomials of those of C − I."""


class InvariantEnergy(Protocol):
    """The energy as a function of its invariants, for any kind of number."""

    def __call__[T: Scalar](self, algebra: Algebra[T], /, *invariants: T) -> T: ...


@dataclass(frozen=True)
class Description:
    """The symbolic energy ψ(x) that `Material.symbolic` returns.

    x holds the components 11, 22, 33, 23, 13 and 12 of C − I. Fibres that vary in space follow in
    x: three components for one direction, or six for two axes. Fixed ones are given as numbers in
    `fibres`. With neither, the material keeps its own.
    """

    symmetry: Symmetry
    invariants: Sequence[Polynomial]
    """The arguments of `formula`, as polynomials of the components of C in material axes."""
    formula: InvariantEnergy

    def energy[T: Scalar](
        self, algebra: Algebra[T], x: Sequence[T], fibres: ArrayLike | None = None
    ) -> T:
        """Return ψ(x), in the algebra's numbers."""
        strain = x[:6]
        if len(x) > 6:
            strain = rotated(strain, frame(algebra, x[6:]))
        elif (axes := self.symmetry.frames(fibres)) is not None:
            strain = rotated(strain, axes.tolist())
        return preaccumulated(lambda strain: self._in_material_axes(algebra, strain), strain)

    def derivatives[T: Scalar](
        self, algebra: Algebra[T], x: Sequence[T], fibres: ArrayLike | None = None
    ) -> tuple[T, dict[int, T], dict[Pair, T]]:
        """Return ψ, its gradient by x, and its Hessian's upper triangle. An absent entry is zero."""
        psi = self.energy(JetAlgebra(algebra), Jet.variables(x), fibres)
        return psi.value, psi.gradient, psi.hessian

    def _in_material_axes[T: Scalar](self, algebra: Algebra[T], strain: Sequence[T]) -> T:
        # As polynomials of C − I they are exact at rest, where a fibre switches on.
        values = [evaluate(p(_C), strain) for p in self.invariants]
        return preaccumulated(lambda I: self.formula(algebra, *I), values)

"""A trained energy in symbolic form, read from the same tables that its compiled kernel evaluates."""

from collections.abc import Sequence
from dataclasses import dataclass

from hyperkrig.kernels.energy import Energy
from hyperkrig.mechanics.polynomials import Monomial, Polynomial, Table
from hyperkrig.mechanics.symmetry import Symmetry
from hyperkrig.symbolic.algebra import Algebra, Scalar, pairwise_sum
from hyperkrig.symbolic.description import Description
from hyperkrig.symbolic.jets import preaccumulated
from hyperkrig.symbolic.piecewise import Piecewise, evaluate


@dataclass(frozen=True)
class LearnedEnergy:
    """The formula ψ = Σ f_j(y_j) + Σ h_k(x_k(y)) + g(z(y)) of `kernels/energy.py`.

    Its arguments are I3 and then the other invariants.
    """

    inputs: Sequence[tuple[int, int, float]]
    """The (a, b, rest) of each input y_j = I_a J^(−b/3) − rest, after y_0 = ln J."""
    splines: Sequence[Piecewise]
    """The splines f of the inputs, then the splines h of the blends."""
    blended: Sequence[int]
    """The inputs of which the blends are polynomials."""
    blends: Sequence[Polynomial]
    """The polynomials x."""
    fades: Sequence[tuple[int, Piecewise]]
    """For each z, the index of its input and the function that fades it."""
    series: Polynomial
    """The polynomial g, which couples the inputs."""

    def __call__[T: Scalar](self, algebra: Algebra[T], /, *I: T) -> T:
        y = [0.5 * algebra.log(I[0])]
        for a, b, rest in self.inputs:
            y.append((I[a] * algebra.power(I[0], -b / 6) if b else I[a]) - rest)
        return preaccumulated(lambda y: self._of_inputs(algebra, y), y)

    def _of_inputs[T: Scalar](self, algebra: Algebra[T], y: Sequence[T]) -> T:
        """Return ψ from the inputs y."""
        x = [evaluate(blend, [y[j] for j in self.blended]) for blend in self.blends]
        terms = [f(algebra, argument) for f, argument in zip(self.splines, [*y, *x], strict=True)]
        if self.fades:
            terms.append(evaluate(self.series, [fade(algebra, y[j]) for j, fade in self.fades]))
        return pairwise_sum(terms)


def described(symmetry: Symmetry, energy: Energy) -> Description:
    """Return the symbolic form of a compiled energy."""
    count = len(energy.splines.guesses)
    pieces = energy.splines.pieces.reshape(count, -1, 8)
    blended, blends = [], []
    if energy.blends:
        blended, table = energy.blends.inputs.tolist(), energy.blends.table
        rows = len(table.start) - 1
        blends = _polynomials(table, range(0, rows, rows // (count - len(energy.inputs))))
    inputs = zip(energy.inputs.tolist(), energy.rest.tolist(), strict=True)
    fades = zip(energy.joint.tolist(), energy.fades, strict=True)
    formula = LearnedEnergy(
        inputs=[(a, b, rest) for (a, b), rest in inputs][1:],
        splines=[Piecewise(p[:-1, 0], p[:, 1], p[:, 2:].T).shortened() for p in pieces],
        blended=blended,
        blends=blends,
        fades=[(j, Piecewise.fade(*fade)) for j, fade in fades],
        series=_polynomials(energy.series, range(1))[0],
    )
    invariants = _polynomials(energy.invariants.table, range(energy.invariants.k))
    return Description(symmetry, invariants, formula)


def _polynomials(table: Table, rows: range) -> list[Polynomial]:
    """Return some rows of a table as polynomials. It is the inverse of `tabulate`."""
    monomials: list[Monomial] = [()]
    for parent, factor in zip(table.parent[1:].tolist(), table.factor[1:].tolist(), strict=True):
        monomials.append((*monomials[parent], factor))
    terms = [(monomials[m], float(c)) for m, c in zip(table.column, table.coefficient, strict=True)]
    return [Polynomial.of(terms[table.start[r] : table.start[r + 1]]) for r in rows]

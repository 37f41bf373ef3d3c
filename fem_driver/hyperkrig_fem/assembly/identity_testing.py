"""Polynomial identity testing: UFL expressions evaluated at a random integer point, in exact arithmetic.

Two polynomials that agree at a random point are the same polynomial, except with a probability of
about their degree over the range of the numbers (the Schwartz–Zippel lemma). Whatever is not a
rational operation, such as a conditional or a logarithm, counts as one more variable. So a term is
noticed however small it is, and even while it is switched off.
"""

from collections.abc import Mapping
from fractions import Fraction
from random import Random

import numpy as np
from numpy.typing import NDArray
from ufl import classes
from ufl.core.expr import Expr

from hyperkrig_fem.material.state import QuadratureState, states_in
from hyperkrig_fem.runtime.expressions import fold

type Exact = NDArray[np.object_]
"""An array of integers and fractions. Its axes are an expression's shape, then its free indices."""


class NotRational(Exception):
    """The expression is not a rational function of a material's state, or it divides by zero."""


class RandomPoint:
    """Random 48-bit values for the variables, apart from the `given` ones.

    `point[node]` is a variable's value. It is drawn when first needed, and then stays the same.
    """

    def __init__(self, seed: int, given: Mapping[Expr, int] | None = None) -> None:
        self._random = Random(seed)
        self._values = {node: np.array(x, dtype=object) for node, x in (given or {}).items()}

    def __getitem__(self, node: Expr) -> Exact:
        if node not in self._values:
            shape = _shape(node)
            numbers = [self._random.getrandbits(48) + 1 for _ in np.ndindex(shape)]
            self._values[node] = np.array(numbers, dtype=object).reshape(shape)
        return self._values[node]

    def value(self, root: Expr, active: list[QuadratureState]) -> Fraction:
        """Evaluate a scalar integrand from `cell_integrals`, with all but the `active` states set to zero."""

        def rule(node: Expr, operands: list[Exact]) -> Exact:
            if isinstance(node, QuadratureState):
                return self[node] if any(node is state for state in active) else 0 * self[node]
            found = _operation(node, operands)
            if found is None and states_in(node):
                raise NotRational
            return self[node] if found is None else np.asarray(found, dtype=object)

        try:
            return Fraction(fold(root, rule).item())
        except ZeroDivisionError:
            raise NotRational from None


def _shape(node: Expr) -> tuple[int, ...]:
    return (*node.ufl_shape, *node.ufl_index_dimensions)


def _operation(node: Expr, operands: list[Exact]) -> object:
    """Return the value of a literal, or of a rational operation on its operands; None for any other node."""
    parts = node.ufl_operands
    match node:
        case classes.MultiIndex() | classes.Label() | classes.Condition():
            return 0
        case classes.Zero():
            return np.zeros(_shape(node), dtype=object)
        case classes.Identity():
            return np.eye(node.ufl_shape[0], dtype=int).astype(object)
        case classes.RealValue():
            return Fraction(node.value())
        case classes.Variable():
            return operands[0]
        case classes.Sum():
            return operands[0] + operands[1]
        case classes.ListTensor():
            return np.stack(operands)
        case classes.Product():
            left, right = (_broadcastable(operands[k], parts[k], node) for k in (0, 1))
            return left * right
        case classes.Division():
            return operands[0] * (1 / Fraction(operands[1].item()))
        case classes.Power() if isinstance(parts[1], classes.RealValue):
            power = parts[1].value()
            if power == int(power) and abs(power) < 32:
                return Fraction(operands[0].item()) ** int(power)
        case classes.IndexSum():
            axis = parts[0].ufl_free_indices.index(parts[1][0].count())
            return operands[0].sum(axis=len(node.ufl_shape) + axis)
        case classes.ComponentTensor():
            order = [*(index.count() for index in parts[1]), *node.ufl_free_indices]
            return operands[0].transpose([parts[0].ufl_free_indices.index(i) for i in order])
        case classes.Indexed():
            return _indexed(operands[0], node)
    return None


def _broadcastable(value: Exact, part: Expr, whole: Expr) -> Exact:
    """Reshape the value of a scalar factor to have an axis for each free index of the whole product."""
    sizes = dict(zip(part.ufl_free_indices, part.ufl_index_dimensions, strict=True))
    return value.reshape([sizes.get(index, 1) for index in whole.ufl_free_indices])


def _indexed(value: Exact, node: Expr) -> object:
    """Return the value of an `Indexed` node, from the value of the tensor that it indexes."""
    tensor, indices = node.ufl_operands
    grid = np.indices(node.ufl_index_dimensions, sparse=True)
    free = dict(zip(node.ufl_free_indices, grid, strict=True))
    picks = [int(i) if isinstance(i, classes.FixedIndex) else free[i.count()] for i in indices]
    return value[(*picks, *(free[i] for i in tensor.ufl_free_indices))]

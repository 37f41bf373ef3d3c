"""A UFL expression's value at random whole numbers, in exact arithmetic.

Two polynomials that agree at a random point are the same polynomial, but for a chance of about
their degree over the range of the numbers (Schwartz and Zippel). Whatever is not a polynomial, such
as a conditional or a logarithm, counts as one more unknown. So no term can hide by being small, or
by being switched off just now.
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
"""Whole numbers and fractions. The axes are an expression's shape, then its free indices."""


class Opaque(Exception):
    """The expression is no rational function of a material's state."""


class Sample:
    """Random values for the unknowns, drawn when they are first needed."""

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
        """Of a scalar after `cell_integrals`, with all states zero but the active ones."""

        def rule(node: Expr, below: list[Exact]) -> Exact:
            if isinstance(node, QuadratureState):
                return self[node] if any(node is state for state in active) else 0 * self[node]
            found = _operation(node, below)
            if found is None and states_in(node):
                raise Opaque
            return self[node] if found is None else np.asarray(found, dtype=object)

        try:
            return Fraction(fold(root, rule).item())
        except ZeroDivisionError:
            raise Opaque from None


def _shape(node: Expr) -> tuple[int, ...]:
    return (*node.ufl_shape, *node.ufl_index_dimensions)


def _operation(node: Expr, below: list[Exact]) -> object:
    """The value of a rational operation or a literal; nothing for any other node."""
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
            return below[0]
        case classes.Sum():
            return below[0] + below[1]
        case classes.ListTensor():
            return np.stack(below)
        case classes.Product():
            return _spread(below[0], parts[0], node) * _spread(below[1], parts[1], node)
        case classes.Division():
            return below[0] * (1 / Fraction(below[1].item()))
        case classes.Power() if isinstance(parts[1], classes.RealValue):
            power = parts[1].value()
            if power == int(power) and abs(power) < 32:
                return Fraction(below[0].item()) ** int(power)
        case classes.IndexSum():
            axis = parts[0].ufl_free_indices.index(parts[1][0].count())
            return below[0].sum(axis=len(node.ufl_shape) + axis)
        case classes.ComponentTensor():
            order = [*(index.count() for index in parts[1]), *node.ufl_free_indices]
            return below[0].transpose([parts[0].ufl_free_indices.index(i) for i in order])
        case classes.Indexed():
            return _indexed(below[0], node)
    return None


def _spread(value: Exact, part: Expr, whole: Expr) -> Exact:
    """A scalar's value, with an axis for each free index of the whole."""
    sizes = dict(zip(part.ufl_free_indices, part.ufl_index_dimensions, strict=True))
    return value.reshape([sizes.get(index, 1) for index in whole.ufl_free_indices])


def _indexed(value: Exact, node: Expr) -> object:
    tensor, indices = node.ufl_operands
    grid = np.indices(node.ufl_index_dimensions, sparse=True)
    free = dict(zip(node.ufl_free_indices, grid, strict=True))
    picks = [int(i) if isinstance(i, classes.FixedIndex) else free[i.count()] for i in indices]
    return value[(*picks, *(free[i] for i in tensor.ufl_free_indices))]

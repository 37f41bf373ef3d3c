"""Three operations that UFL lacks: a stop-gradient, a search of a table, and a read from a table.

UFL cannot index by a value. A table written as conditionals costs UFL, FFCx and the C compiler several
nodes for each entry, which is minutes for a large model. Here each operation is one node, and a table
is a static array in the generated C.

A new type of node would need a rule in each of UFL's algorithms. So the node is a subclass of
`Conditional` with constant branches, for which those rules are already right: UFL does not
differentiate the first operand, the derivative is zero, and so is the polynomial degree. FFCx has no
option for further operations, so the new classes are added to its table of translations. Forms
without them compile as before.
"""

import hashlib
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Self

import ufl
from ffcx.codegeneration import lnodes
from ffcx.codegeneration.C.formatter import Formatter
from ufl.classes import Conditional, ConstantValue, Operator
from ufl.core.expr import Expr


def stop_gradient(x: Expr) -> Expr:
    """Return the value of x, with no derivative."""
    return _applied(x, "result = x;", float)


def interval(x: Expr, edges: Sequence[float]) -> Expr:
    """Return how many of the rising edges x has reached, with no derivative. For NaN it is 0."""
    # This binary search has a fixed number of steps, and no branch that depends on x.
    source = (
        f"{_array(edges)} int k = 0;"
        f" for (int n = {len(edges) + 1}; n > 1; n -= n / 2) k += (x >= table[k + n / 2 - 1]) * (n / 2);"
        " result = k;"
    )
    return _applied(x, source, lambda x: bisect_right(edges, x))


def entry(k: Expr, values: Sequence[float]) -> Expr:
    """Return values[k], for a k from `interval` with one edge fewer than there are values."""
    return _applied(k, f"{_array(values)} result = table[(int)x];", lambda k: values[int(k)])


def _applied(x: Expr, source: str, function: Callable[[float], float]) -> Expr:
    """Return the function of x that is given both as C and as Python."""
    _extend_ffcx()
    x, body = ufl.as_ufl(x), _Body(source, function)
    return ufl.as_ufl(function(float(x))) if isinstance(x, ConstantValue) else _Call(x, body, body)


def _array(values: Sequence[float]) -> str:
    """Return the C declaration of `table`, with all digits."""
    names = {"nan": "NAN", "inf": "INFINITY", "-inf": "-INFINITY"}
    numbers = (repr(float(value)) for value in values)
    return f"static const double table[] = {{{', '.join(names.get(n, n) for n in numbers)}}};"


class _Body(ConstantValue):
    """A function of one number, as a UFL literal. Its repr stands for it in a form's signature."""

    ufl_shape = ()
    _ufl_is_literal_ = True

    def __init__(self, source: str, function: Callable[[float], float]) -> None:
        super().__init__()
        self.source, self.function = source, function
        self._name = f"opaque_{hashlib.sha256(source.encode()).hexdigest()}"

    def __eq__(self, other: object) -> bool:
        # The inherited comparison takes the repr of the other, which may be a huge expression.
        return isinstance(other, _Body) and self._name == other._name

    def __hash__(self) -> int:
        return hash(self._name)

    def __repr__(self) -> str:
        return self._name

    def __str__(self) -> str:
        return self._name[:15]


class _Call(Conditional):
    """A `_Body` applied to a scalar. The operands are the scalar, and the body for both branches."""

    def __new__(cls, *operands: Expr) -> Self:
        return Operator.__new__(cls)

    def __init__(self, *operands: Expr) -> None:
        Operator.__init__(self, operands)

    def _ufl_expr_reconstruct_(self, *operands: Expr) -> Expr:
        return _Call(*operands)

    def evaluate(
        self, x: Sequence[float], mapping: Mapping[Expr, object], *indices: object
    ) -> float:
        """Return the value at a point, as UFL's own operators do when an expression is called."""
        argument, body, _ = self.ufl_operands
        return body.function(argument.evaluate(x, mapping, *indices))

    def __str__(self) -> str:
        argument, body, _ = self.ufl_operands
        return f"{body}({argument})"


@dataclass(eq=False)
class _Block(lnodes.LExpr):
    """A `_Call` in FFCx's syntax tree."""

    source: str
    argument: lnodes.LExpr
    dtype = lnodes.DataType.REAL
    precedence = lnodes.PRECEDENCE.HIGHEST


def _format(formatter: Formatter, block: _Block) -> str:
    """Return a statement expression, by which GCC and Clang let an expression declare an array."""
    argument = formatter(block.argument)
    return f"({{ double x = {argument}, result; {block.source} result; }})"


@cache
def _extend_ffcx() -> None:
    """Tell FFCx how to translate the new classes, once."""
    # The body is read from the call, so as an operand it only gives the call a real type.
    lnodes._ufl_call_lookup[_Body] = lambda body: lnodes.LiteralFloat(0.0)
    lnodes._ufl_call_lookup[_Call] = lambda call, x, *_: _Block(call.ufl_operands[1].source, x)
    Formatter.__call__.register(_Block, _format)

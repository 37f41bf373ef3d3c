"""Formulas of x, y and z in a case file. They are parsed and walked, never executed."""

import ast
import operator
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import ufl
from ufl.core.expr import Expr

import hyperkrig as hk
from hyperkrig_fem.runtime.arrays import Array, Mask

_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_FUNCTIONS = {
    **{
        name: (getattr(np, name), getattr(ufl, name))
        for name in ("sin", "cos", "tan", "exp", "sqrt", "tanh")
    },
    "log": (np.log, ufl.ln),
    "abs": (np.abs, abs),
    "atan2": (np.arctan2, ufl.atan2),
}
_LONGEST = 500


def _varies(node: ast.AST) -> bool:
    return any(isinstance(n, ast.Name) and n.id in ("x", "y", "z") for n in ast.walk(node))


class Formula:
    """A number or an arithmetic formula. As a condition, comparisons joined by `and` and `or`."""

    def __init__(self, source: str | float, where: str, *, condition: bool = False) -> None:
        self.source, self.where = source, where
        try:
            if len(str(source)) > _LONGEST:
                raise SyntaxError(f"it is over {_LONGEST} characters long")
            self._tree = ast.parse(str(source).strip().replace("^", "**"), mode="eval").body
            self.holds(np.ones((3, 1)), 0) if condition else self._array(
                self._tree, np.ones((3, 1))
            )
        except (SyntaxError, ValueError, RecursionError, OverflowError) as error:
            example = "x == 0 and y < 2" if condition else "2 * sin(pi * x)"
            raise hk.InputError(
                f"{where} has {str(source)[:60]!r}: {getattr(error, 'msg', error)}. Write a formula "
                f'of x, y and z such as "{example}", with {", ".join(_FUNCTIONS)}.'
            ) from None

    @property
    def constant(self) -> bool:
        """Whether it is the same everywhere."""
        return not _varies(self._tree)

    def at(self, x: Array) -> Array:
        """Return the values at the points x, (gdim or 3, ...)."""
        values = self._array(self._tree, x)
        if not np.isfinite(values).all():
            raise hk.InputError(
                f"{self.where}: {self.source!r} is not finite everywhere it applies."
            )
        return values

    @property
    def numbers(self) -> list[float]:
        """The values of its parts that do not depend on x, y and z, in the order that `symbolic` takes."""
        found: list[float] = []

        def note(value: float) -> Expr:
            found.append(value)
            return np.float64(value)

        with np.errstate(all="ignore"):
            self._parametric(self._tree, list(np.ones(3)), note, 0)
        return found

    def symbolic(self, x: Expr, numbers: Iterator[Expr]) -> Expr:
        """Return the formula in UFL, for x = SpatialCoordinate(mesh), with its `numbers` as given.

        So formulas that differ only in their numbers and signs share one compiled form.
        """
        return self._parametric(self._tree, [*x, ufl.zero()], lambda _: next(numbers), 1)

    def _parametric(
        self, node: ast.AST, x: Sequence[Expr], number: Callable[[float], Expr], symbolic: int
    ) -> Expr:
        """Evaluate a checked node, with each constant part and each sign passed through `number`."""

        def walk(part: ast.AST) -> Expr:
            return self._parametric(part, x, number, symbolic)

        if not _varies(node):
            return number(float(self._array(node, np.zeros(3))))
        match node:
            case ast.UnaryOp(sign, operand):
                return number(-1.0 if isinstance(sign, ast.USub) else 1.0) * walk(operand)
            case ast.BinOp(left, ast.Add() | ast.Sub() as sign, right):
                return walk(left) + number(-1.0 if isinstance(sign, ast.Sub) else 1.0) * walk(right)
            case ast.BinOp(left, op, right):
                return _OPERATORS[type(op)](walk(left), walk(right))
            case ast.Call(ast.Name(name), parts):
                return _FUNCTIONS[name][symbolic](*map(walk, parts))
        return x["xyz".index(ast.unparse(node))]

    def holds(self, x: Array, tolerance: float, node: ast.AST | None = None) -> Mask:
        """Return where the condition is true. Sides that differ by less than `tolerance` are equal."""
        match node or self._tree:
            case ast.BoolOp(op, parts):
                join = np.all if isinstance(op, ast.And) else np.any
                return join([self.holds(x, tolerance, part) for part in parts], axis=0)
            case ast.Compare(left, comparisons, rights):
                sides = [self._array(side, x) for side in (left, *rights)]
                tests = []
                for comparison, gap in zip(comparisons, np.diff(sides, axis=0), strict=True):
                    if not isinstance(comparison, ast.Eq | ast.Lt | ast.LtE | ast.Gt | ast.GtE):
                        raise SyntaxError("only ==, <, <=, > and >= compare")
                    rising = (
                        gap >= -tolerance if not isinstance(comparison, ast.Gt | ast.GtE) else True
                    )
                    falling = (
                        gap <= tolerance if not isinstance(comparison, ast.Lt | ast.LtE) else True
                    )
                    tests.append(rising & falling)
                return np.all(tests, axis=0)
        raise SyntaxError("it is not a comparison")

    def _array(self, node: ast.AST, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return self._walk(node, [*x, 0 * x[0]]) + 0 * x[0]

    def _walk(self, node: ast.AST, x: Sequence[Array]) -> Array | np.float64:
        """Evaluate a node of the syntax tree in NumPy, or raise `SyntaxError` if it is not allowed."""
        match node:
            case ast.Constant(int() | float() as value):
                return np.float64(float(value))
            case ast.Name("pi"):
                return np.float64(np.pi)
            case ast.Name("x" | "y" | "z" as name):
                return x["xyz".index(name)]
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return (-1 if isinstance(sign, ast.USub) else 1) * self._walk(operand, x)
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._walk(left, x), self._walk(right, x))
            case ast.Call(ast.Name(name), parts, []) if name in _FUNCTIONS and len(parts) == 1 + (
                name == "atan2"
            ):
                return _FUNCTIONS[name][0](*(self._walk(part, x) for part in parts))
        raise SyntaxError(f"{ast.unparse(node)[:40]} is not allowed")

"""Tracing: an `Algebra` whose numbers record the operations done on them, as straight-line code."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_OPERATORS = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
}
_FUNCTIONS = {"exp": "exp", "log": "log", "erf": "erf", "maximum": "max", "minimum": "min"}
"""The ufuncs that can be traced, by their names: as operators, or as calls."""


class Instruction(NamedTuple):
    """One step of a program: an operation on the results of earlier steps, given by their indices."""

    operation: str
    arguments: tuple[int, ...] = ()
    number: float = 0.0
    """The value of a "number"."""
    place: tuple[int, ...] = ()
    """The index of an "input"; the table of a "find"; the table, width and column of an "entry"."""


@dataclass(frozen=True)
class Value:
    """A traced number, which is the result of one step of a program."""

    program: Program
    index: int

    def __add__(self, other: Value | float) -> Value:
        return self.program.add(self, other)

    def __mul__(self, other: Value | float) -> Value:
        return self.program.multiply(self, other)

    def __sub__(self, other: Value | float) -> Value:
        return self + other * -1.0

    def __rsub__(self, other: float) -> Value:
        return self * -1.0 + other

    def __truediv__(self, other: Value | float) -> Value:
        return self.program.call("divide", self, other)

    def __rtruediv__(self, other: float) -> Value:
        return self.program.call("divide", other, self)

    def __pow__(self, exponent: int) -> Value:
        return self * self ** (exponent - 1) if exponent > 1 else self

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Value | float) -> Value:
        """Record a function of NumPy or SciPy, or arithmetic that has a NumPy float on its left."""
        name, values = ufunc.__name__, [self.program.value(x) for x in inputs]
        if method == "__call__" and name in _OPERATORS:
            return _OPERATORS[name](*values)
        if method == "__call__" and name in _FUNCTIONS:
            return self.program.call(_FUNCTIONS[name], *values)
        return NotImplemented

    __radd__ = __add__
    __rmul__ = __mul__


class Program:
    """The record of a computation, and the algebra of its values.

    A repeated step is recorded only once (common subexpression elimination), and arithmetic on
    constants is done at once (constant folding).
    """

    def __init__(self) -> None:
        self.steps: list[Instruction] = []
        self.tables: list[tuple[float, ...]] = []
        self._known: dict[Instruction, int] = {}

    def inputs(self, count: int) -> list[Value]:
        """Return the values x[0], x[1], ... of the routine's argument."""
        return [self._record(Instruction("input", place=(i,))) for i in range(count)]

    def value(self, x: Value | float) -> Value:
        """Return a traced value as it is, and a float as a traced constant."""
        return x if isinstance(x, Value) else self._record(Instruction("number", number=float(x)))

    def add(self, x: Value, y: Value | float) -> Value:
        a, b = self._number(x), self._number(y)
        if a is not None and b is not None:
            return self.value(a + b)
        if a == 0:
            return self.value(y)
        return x if b == 0 else self._commuting("add", x, y)

    def multiply(self, x: Value, y: Value | float) -> Value:
        a, b = self._number(x), self._number(y)
        if a is not None and b is not None:
            return self.value(a * b)
        if a == 0 or b == 0:
            return self.value(0.0)
        if a == 1:
            return self.value(y)
        return x if b == 1 else self._commuting("multiply", x, y)

    def call(self, function: str, *arguments: Value | float) -> Value:
        """Record a call of a function that every `Language` can spell."""
        return self._record(Instruction(function, tuple(self.value(x).index for x in arguments)))

    def log(self, x: Value) -> Value:
        return self.call("log", x)

    def sin(self, x: Value) -> Value:
        return self.call("sin", x)

    def expm1(self, x: Value) -> Value:
        """Return exp(x) − 1 as 2 exp(x/2) sinh(x/2), which is accurate for small x. Fortran lacks expm1."""
        return 2.0 * self.call("exp", 0.5 * x) * self.call("sinh", 0.5 * x)

    def power(self, x: Value, exponent: float) -> Value:
        if exponent in (-1, -0.5):
            return self.call("inverse", x if exponent == -1 else self.call("sqrt", x))
        return self.call("sqrt", x) if exponent == 0.5 else self.call("exp", exponent * self.log(x))

    def positive_part(self, x: Value) -> Value:
        return self.call("max", x, 0.0)

    def lookup(self, x: Value, edges: Sequence[float], /, *columns: Sequence[float]) -> list[Value]:
        """Record a search of the edges, and a read from a table for each column that is not constant."""
        varying = [j for j, column in enumerate(columns) if len(set(column)) > 1]
        rows = self._table([columns[j][k] for k in range(len(edges) + 1) for j in varying])
        row = self._record(Instruction("find", (self.value(x).index,), place=(self._table(edges),)))
        return [
            self._record(
                Instruction("entry", (row.index,), place=(rows, len(varying), varying.index(j)))
            )
            if j in varying
            else self.value(column[0])
            for j, column in enumerate(columns)
        ]

    def _number(self, x: Value | float) -> float | None:
        """Return the value of a constant, or None for anything else."""
        if not isinstance(x, Value):
            return x
        step = self.steps[x.index]
        return step.number if step.operation == "number" else None

    def _commuting(self, operation: str, x: Value, y: Value | float) -> Value:
        """Record a commutative operation with sorted arguments, so that x + y and y + x are one step."""
        return self._record(Instruction(operation, tuple(sorted((x.index, self.value(y).index)))))

    def _table(self, numbers: Sequence[float]) -> int:
        """Return the index of a table of constants, which is added if it is new."""
        table = tuple(map(float, numbers))
        if table not in self.tables:
            self.tables.append(table)
        return self.tables.index(table)

    def _record(self, step: Instruction) -> Value:
        """Return the value of a step, which is added if it is new."""
        index = self._known.setdefault(step, len(self.steps))
        if index == len(self.steps):
            self.steps.append(step)
        return Value(self, index)


@dataclass(frozen=True)
class Routine:
    """A traced function y = f(x) of flat arrays, with its name and comment in the exported file."""

    name: str
    summary: str
    program: Program
    outputs: Sequence[Value | float]

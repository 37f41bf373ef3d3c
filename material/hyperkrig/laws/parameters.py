"""A law's parameters: their physical ranges, and the checks on what is given for them.

A law declares each as a dataclass field, with any `Range` in its annotation.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cache
from typing import Annotated, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import ArrayLike

from hyperkrig.errors import InputError
from hyperkrig.mechanics.tensors import Array, as_floats, entry, holds_ufl
from hyperkrig.symbolic.algebra import Algebra, Scalar

_DIRECTIONS = ("fibre", "axes")
"""The fields that hold a law's own directions. Those vary through `fibres=`."""


@dataclass(frozen=True)
class Range:
    """The values that a parameter may take."""

    rule: str = "must be a finite number"
    """The words that follow the parameter's name in an error."""
    low: float = -math.inf
    high: float = math.inf
    strict: bool = False
    """Whether the ends are left out."""
    nonzero: bool = False

    def check(self, name: str, x: Array | float) -> None:
        """Raise an InputError that names the first value outside the range, if there is one."""
        low, high = self.low, self.high
        inside = (low < x) & (x < high) if self.strict else (low <= x) & (x <= high)
        inside &= (abs(x) < math.inf) & ((x != 0) | (not self.nonzero))
        if inside is not True and not np.all(inside):
            first = int(np.argmin(inside))
            value = np.ravel(x)[first]
            raise InputError(f"{entry(name, first, np.shape(x))} {self.rule}, but is {value:g}.")

    def guarded[T: Scalar](self, fn: Algebra[T], x: T) -> T:
        """Return x where it lies between the ends, and NaN elsewhere, for values not yet known."""
        for end, inward in ((self.low, 1.0), (self.high, -1.0)):
            if math.isfinite(end):
                side = -inward if self.strict else inward  # A look-up counts an edge as reached.
                [sign] = fn.lookup(side * x, [side * end], [-side * inward, side * inward])
                x = x * fn.power(sign, 0.5)
        return x


NOT_NEGATIVE = Range("must not be negative", 0.0)
POISSON = Range("must lie above −1 and below 0.5", -1.0, 0.5, strict=True)

Modulus = Annotated[float, NOT_NEGATIVE]
Positive = Annotated[float, Range("must be positive", 0.0, strict=True)]


@dataclass(frozen=True)
class FirstIndex:
    """An annotation for a list whose first entry is not numbered 1."""

    number: int


HigherVolumetric = Annotated[Sequence[float], NOT_NEGATIVE, FirstIndex(2)]
"""The factors of (J − 1)⁴, (J − 1)⁶, ..., which are Abaqus's 1/D2, 1/D3, ..."""


@dataclass(frozen=True)
class Parameter:
    """One field of a law: a number, a list with a number for each term, or directions."""

    law: str
    name: str
    is_list: bool
    range: Range
    first: int

    @property
    def is_direction(self) -> bool:
        return self.name in _DIRECTIONS

    def converted(self, value: ArrayLike) -> float | list[float]:
        """Return a value as the law stores it, in plain floats, or raise an InputError."""
        name = f"{self.law}: {self.name}"
        if holds_ufl(value):
            scalar = f"{self.name}{self.first}" if self.is_list else self.name
            keyword = "fibres=" if self.is_direction else f'parameters={{"{scalar}": ...}}'
            raise InputError(
                f"{name} must be plain numbers, since a law cannot follow a DOLFINx Constant, a "
                f"Function or a UFL expression. Give it to QuadratureMaterial or formula as {keyword}."
            )
        x = as_floats(name, value)
        if not np.isfinite(x).all():
            raise InputError(f"{name} must be a finite number.")
        if x.ndim and not self.is_list:
            raise InputError(
                f"{name} must be a finite number. Give one for each point where the law is "
                f'evaluated, as parameters={{"{self.name}": ...}}.'
            )
        if self.is_list and not self.is_direction:
            if x.ndim > 1:
                raise InputError(f"{name} must be a list with one number for each term.")
            x = np.atleast_1d(x)
        self.range.check(name, x)
        return x.tolist()

    def scalars(self, value: float | list[float]) -> dict[str, float]:
        """Return the numbers in a stored value by name, such as mu1 and mu2 for a list `mu`."""
        if not isinstance(value, list):
            return {self.name: value}
        # A list can be changed in place, so it is checked at each use.
        if all(type(x) is float for x in value):
            for i, x in enumerate(value):
                self.range.check(f"{self.law}: {self.name}[{i}]", x)
        else:
            value[:] = np.ravel(self.converted(value)).tolist()
        return {f"{self.name}{i}": x for i, x in enumerate(value, self.first)}


def numbered[T](p: Mapping[str, T], name: str) -> list[T]:
    """Return the entries of the list `name` in order, from a law's scalars by name."""
    return [x for key, x in p.items() if key.rstrip("0123456789") == name]


def require_shear_modulus(name: str, modulus: Array | float) -> None:
    """Raise an InputError if a sum of parameters gives a negative shear modulus at rest."""
    if np.any(modulus < 0):
        raise InputError(
            f"{name} sets the shear modulus at rest and must not be negative, but is "
            f"{np.min(modulus):g}."
        )


@cache
def declared(law: type) -> dict[str, Parameter]:
    """Return the fields of a law's class, by name."""
    hints, parameters = get_type_hints(law, include_extras=True), {}
    for field in fields(law):
        hint = hints[field.name]
        kind, *notes = get_args(hint) if get_origin(hint) is Annotated else [hint]
        allowed = next((note for note in notes if isinstance(note, Range)), Range())
        first = next((note.number for note in notes if isinstance(note, FirstIndex)), 1)
        parameters[field.name] = Parameter(
            law.__name__, field.name, kind is not float, allowed, first
        )
    return parameters

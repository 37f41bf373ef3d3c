"""Which of a script's functions may have come from an uncertain material, as history variables do.

An error bar takes them as exact, so it must warn of them. Scripts copy and combine arrays in NumPy,
where nothing can follow them. So functions are known by a checksum of their values:

- The values of a solution, and those interpolated from a material or from such values, are derived.
- Values interpolated from a Python function, or from an expression of prescribed ones, are prescribed.
- Any others count as derived if they have changed since the problem's first solve.
"""

import zlib
from collections.abc import Iterable, Sequence

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import extract_coefficients

from hyperkrig_fem.compat.symbolic import after_interpolation
from hyperkrig_fem.material.checks.uncertain import has_uncertain_formula, is_uncertain
from hyperkrig_fem.material.state import QuadratureState

type Checksum = tuple[int, int] | None
"""The length and the CRC of a function's values on this rank, or None if they are all zero."""

_MOST_KNOWN = 10_000
_DERIVED: dict[Checksum, bool] = {}
"""For the latest values whose source is known, whether they are derived or prescribed."""


class SolveHistory:
    """The functions that a problem's residuals depend on, with their values at its first solve.

    No method communicates.
    """

    def __init__(self, unknowns: Sequence[fem.Function], residuals: Sequence[ufl.Form]) -> None:
        self._unknowns, self._given = unknowns, _given_functions(residuals, unknowns)
        self._has_formula = any(map(has_uncertain_formula, residuals))
        self._at_first: dict[fem.Function, Checksum] | None = None

    def record(self, states: Iterable[QuadratureState]) -> None:
        """Take note of a converged solution with these materials."""
        if self._at_first is None:
            self._at_first = {f: _checksum(f) for f in self._given}
        if self._has_formula or any(is_uncertain(state.points.model) for state in states):
            for u in self._unknowns:
                _remember(u, True)

    def suspects(self, functionals: Sequence[ufl.Form], uncertain: bool) -> list[str]:
        """Return the names of the functions that may be derived, in the residuals or the functionals.

        Unless the problem has an `uncertain` material, values of an unknown source are not suspect.
        """
        functions = dict.fromkeys([*self._given, *_given_functions(functionals, self._unknowns)])
        return [f.name for f in functions if self._is_suspect(f, uncertain)]

    def _is_suspect(self, function: fem.Function, uncertain: bool) -> bool:
        """Return whether a function's values on this rank may be derived."""
        now = _checksum(function)
        if now is None or now in _DERIVED or not uncertain:
            return _DERIVED.get(now, False)
        if self._at_first is None or function not in self._at_first:
            # Whether it has changed is not known, but history variables are kept in such a space.
            return function.ufl_element().family_name == "quadrature"
        return now != self._at_first[function]


def watch_interpolation() -> None:
    """Take note of the source of all that is interpolated from now on."""
    after_interpolation(_note_source)


def _note_source(function: fem.Function, source: object) -> None:
    """Record whether the values just interpolated are derived or prescribed, if that can be told."""
    expression = source.ufl_expression if isinstance(source, fem.Expression) else source
    if not isinstance(expression, ufl.core.expr.Expr):
        _remember(function, False)
        return
    sources = [_is_derived(f) for f in extract_coefficients(expression)]
    if any(sources) or has_uncertain_formula(expression):
        _remember(function, True)
    elif None not in sources:
        _remember(function, False)


def _is_derived(function: fem.Function) -> bool | None:
    """Return whether a function's values are derived, or None if their source is not known."""
    if isinstance(function, QuadratureState):
        return is_uncertain(function.points.model) or None
    return _DERIVED.get(_checksum(function))


def _remember(function: fem.Function, derived: bool) -> None:
    """Record the source of a function's current values, and forget the oldest record if need be."""
    if (checksum := _checksum(function)) is not None:
        _DERIVED.pop(checksum, None)
        _DERIVED[checksum] = derived
    if len(_DERIVED) > _MOST_KNOWN:
        del _DERIVED[next(iter(_DERIVED))]


def _checksum(function: fem.Function) -> Checksum:
    """Return the checksum of the values that this rank owns."""
    x = function.x
    owned = np.ascontiguousarray(x.array[: x.index_map.size_local * x.block_size])
    return (len(owned), zlib.crc32(owned.data)) if owned.any() else None


def _given_functions(
    forms: Iterable[ufl.Form], unknowns: Sequence[fem.Function]
) -> list[fem.Function]:
    """Return the functions in the forms and in their materials' inputs, other than the unknowns."""
    found = [f for form in forms for f in form.coefficients()]
    for function in found:  # The list grows by each material's inputs.
        if isinstance(function, QuadratureState):
            found += function.functions
    known = set(unknowns)
    return [
        f for f in dict.fromkeys(found) if f not in known and not isinstance(f, QuadratureState)
    ]

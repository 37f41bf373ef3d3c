"""`ufl.replace` on a form with a material, as in `replace(residual, {u: u_old})`.

A material's Taylor expansion is exact only at the inputs that its state was computed from. So where
`replace` changes those, the state is replaced too, by that of a second material with the new inputs.
"""

import weakref
from collections.abc import Callable, Mapping

import ufl
from ufl.algorithms import extract_arguments
from ufl.classes import Terminal
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

import hyperkrig as hk
from hyperkrig_fem.compat.symbolic import on_replace
from hyperkrig_fem.material.state import NO_COPY, QuadratureState
from hyperkrig_fem.runtime.errors import SolveError

type Constructor = Callable[..., QuadratureState]
"""It makes a material from a model and keyword arguments, and returns its state."""

_SECOND = "Make a second QuadratureMaterial with the other F, or use hyperkrig_fem.formula."

_CONSTRUCTORS = weakref.WeakKeyDictionary[QuadratureState, tuple[Constructor, dict[str, object]]]()
"""How each of a script's materials was made."""


def allow_replace(state: QuadratureState, construct: Constructor, **arguments: object) -> None:
    """Let `ufl.replace` copy a material, by `construct(model, **arguments)` with their UFL replaced."""
    on_replace(_substitute)
    _CONSTRUCTORS[state] = construct, arguments


def _substitute(state: ufl.Coefficient, mapping: dict[Expr, Expr]) -> Expr:
    """Return what stands for a coefficient after a replacement. Collective, if that is a new state."""
    if not isinstance(state, QuadratureState) or state not in _CONSTRUCTORS:
        return state
    parts = _parts(state)
    changes = {old: new for old, new in mapping.items() if old in parts and new is not old}
    if not changes:
        return state
    if state.points.model.has_memory:
        raise hk.InputError(NO_COPY)
    if not all(isinstance(old, Terminal) for old in changes):
        raise hk.InputError(
            "ufl.replace can exchange the functions and constants that a QuadratureMaterial depends "
            f"on, but not an expression such as F or a part of a mixed function. {_SECOND}"
        )
    if any(extract_arguments(new) for new in changes.values()):
        raise hk.InputError(
            "ufl.replace puts a test or trial function into a QuadratureMaterial, which is not "
            "linear. Take ufl.derivative instead."
        )
    construct, given = _CONSTRUCTORS[state]
    arguments = {name: _replaced(value, changes) for name, value in given.items()}
    try:
        copy = construct((state.follows or state.points).model, **arguments)
    except (hk.InputError, SolveError) as error:
        raise hk.InputError(
            "ufl.replace changes what a QuadratureMaterial depends on, and a second material could "
            f"not be made from the result: {error} {_SECOND}"
        ) from None
    copy.follows = state.follows or state.points
    return copy


def _parts(state: QuadratureState) -> set[Expr]:
    """Return every subexpression of a material's inputs, and of any other material's in them."""
    own = {part for e in state.points.expressions for part in unique_pre_traversal(e)}
    return own.union(*(_parts(f) for f in state.functions if isinstance(f, QuadratureState)))


def _replaced(argument: object, changes: dict[Expr, Expr]) -> object:
    """Return a constructor's argument with the changes made in all the UFL that it contains."""
    if isinstance(argument, Expr):
        return ufl.replace(argument, changes)
    if isinstance(argument, Mapping):
        return {key: _replaced(value, changes) for key, value in argument.items()}
    if isinstance(argument, list | tuple):
        return [_replaced(value, changes) for value in argument]
    return argument

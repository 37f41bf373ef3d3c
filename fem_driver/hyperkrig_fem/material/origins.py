"""Seeing the UFL of the forms that hold a material.

A compiled form does not say what it was made of, and UFL asks a coefficient nothing. So DOLFINx's
one entry to the form compiler is wrapped, once a material exists. The wrapper changes no form: it
refuses the misuses, and leaves the UFL with the compiled form, where `origin_of` finds it.
"""

import warnings
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, wraps

from mpi4py import MPI

import ufl
from dolfinx import fem, jit
from ufl.core.expr import Expr

from hyperkrig_fem.material import misuse, volume
from hyperkrig_fem.material.state import STALE, QuadratureState, states_in
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.errors import SolveError

type Options = dict[str, object] | None

_UNHELD: weakref.WeakSet[QuadratureState] = weakref.WeakSet()
"""The incompressible materials. A pressure for one may be compiled as a form of its own."""


@dataclass(eq=False)
class Origin:
    """What a compiled form was made of. It lives as long as that form."""

    form: ufl.Form
    states: list[QuadratureState]
    form_compiler_options: Options = None
    jit_options: Options = None
    fused: bool = False

    def __post_init__(self) -> None:
        rank = len(self.form.arguments())
        for state in self.states:
            if rank == 1 and volume.needs_holding(state) and volume.has_stress(self.form, state):
                state.held = state.held or volume.is_held(state, [self.form])
            if rank == 2:
                misuse.check_rule(self.form, state)
                state.expose(self, weakref.finalize(self, _alarm, state, state.updates))
            elif rank == 1 and not state.attached:
                state.expose(self, None)


def _alarm(state: QuadratureState, updates: int) -> None:
    """The last chance to speak up, for a script that never refreshes or checks its material."""
    try:
        if state.updates == updates and state.drifted_here():
            warnings.warn(STALE, RuntimeWarning, stacklevel=1)
    except SolveError as error:
        warnings.warn(f"{STALE} {error}", RuntimeWarning, stacklevel=1)


class _Code(tuple[str | None, ...]):
    """What DOLFINx keeps as `Form.code`."""

    origin: Origin


def code_with(origin: Origin, code: Iterable[str | None] = ()) -> tuple[str | None, ...]:
    marked = _Code(code)
    marked.origin = origin
    return marked


def origin_of(form: fem.Form) -> Origin | None:
    """Nothing for a form that holds no material."""
    return form.code.origin if isinstance(form.code, _Code) else None


def origins_in(forms: object) -> Iterator[tuple[fem.Form, Origin]]:
    """Of a compiled form, or of nested lists of them."""
    if isinstance(forms, list | tuple):
        for part in forms:
            yield from origins_in(part)
    elif isinstance(forms, fem.Form) and (origin := origin_of(forms)):
        yield forms, origin


def watch(state: QuadratureState) -> None:
    """Look at what is compiled from now on."""
    _wrap_compiler()
    if volume.needs_holding(state):
        _UNHELD.add(state)


@cache
def _wrap_compiler() -> None:
    compile = jit.ffcx_jit

    @wraps(compile)
    def ffcx_jit(
        comm: MPI.Comm,
        given: ufl.Form | tuple[Expr, Array],
        form_compiler_options: Options = None,
        jit_options: Options = None,
    ) -> tuple[object, object, object]:
        origin = None
        if isinstance(given, tuple):
            misuse.check_expression(*given)
        elif isinstance(given, ufl.Form) and (states := states_in(given)):
            misuse.check_form(given)
            origin = Origin(given, states, form_compiler_options, jit_options)
        elif isinstance(given, ufl.Form) and len(given.arguments()) == 1:
            for state in _UNHELD:
                state.held_apart = state.held_apart or volume.has_stress(given, state)
        compiled, module, code = compile(
            comm, given, form_compiler_options=form_compiler_options, jit_options=jit_options
        )
        return compiled, module, code_with(origin, code) if origin else code

    jit.ffcx_jit = ffcx_jit

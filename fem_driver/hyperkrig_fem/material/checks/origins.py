"""The UFL behind each compiled form that depends on a material, and the checks made as it is compiled.

Once a script has made a material, `compat.compiler` shows this module everything that DOLFINx
compiles. Misuses are refused then, and the UFL is kept with the compiled form, so that `attach`
and `error_bar` can find it.
"""

import warnings
import weakref
from collections.abc import Iterator
from dataclasses import dataclass

import ufl
from dolfinx import fem

from hyperkrig_fem.compat.compiler import Compilable, CompilerOptions, observe_compiler, tag_of
from hyperkrig_fem.material.checks import misuse, volume
from hyperkrig_fem.material.state import STALE, QuadratureState, StaleWarning, states_in
from hyperkrig_fem.runtime.errors import SolveError

_INCOMPRESSIBLE: weakref.WeakSet[QuadratureState] = weakref.WeakSet()
"""The materials that need a volume constraint, which may come in a form that does not contain them."""


@dataclass(eq=False)
class Origin:
    """The UFL and the options that a form was compiled from. It lives as long as the compiled form.

    Creating one tells each material about the form, for the checks on stale states and on the volume
    constraint. That is collective.

    Attributes:
        states: The states of the materials in the form.
        fused: Whether the compiled form uses the fused kernel.
    """

    form: ufl.Form
    states: list[QuadratureState]
    form_compiler_options: CompilerOptions = None
    jit_options: CompilerOptions = None
    fused: bool = False

    def __post_init__(self) -> None:
        rank = len(self.form.arguments())
        for state in self.states:
            if rank == 1 and volume.needs_constraint(state) and volume.has_stress(self.form, state):
                state.constrained = state.constrained or volume.is_constrained(state, [self.form])
            if rank == 2:
                misuse.check_rule(self.form, state)
                warning: StaleWarning = weakref.finalize(self, _warn_if_stale, state, state.updates)
                state.add_unattached_form(self, warning)
            elif rank == 1 and not state.attached:
                state.add_unattached_form(self, None)


def _warn_if_stale(state: QuadratureState, updates: int) -> None:
    """Warn, as a Jacobian is freed, if the unknowns have moved and the state was never updated.

    This is the last chance to tell a script that neither updates nor checks its material. `updates`
    is the state's count from when the Jacobian was compiled.
    """
    try:
        if state.updates == updates and state.is_stale_here():
            warnings.warn(STALE, RuntimeWarning, stacklevel=1)
    except SolveError as error:
        warnings.warn(f"{STALE} {error}", RuntimeWarning, stacklevel=1)


def origin_of(form: fem.Form) -> Origin | None:
    """Return what a form was compiled from, or None if it contains no material."""
    return tag if isinstance(tag := tag_of(form), Origin) else None


def origins_in(forms: object) -> Iterator[tuple[fem.Form, Origin]]:
    """Yield each form that contains a material, with its origin, from a form or nested lists of them."""
    if isinstance(forms, list | tuple):
        for part in forms:
            yield from origins_in(part)
    elif isinstance(forms, fem.Form) and (origin := origin_of(forms)):
        yield forms, origin


def watch(state: QuadratureState) -> None:
    """Check all that DOLFINx compiles from now on, for this material and any other."""
    observe_compiler(_inspect)
    if volume.needs_constraint(state):
        _INCOMPRESSIBLE.add(state)


def _inspect(source: Compilable, compiler: CompilerOptions, jit: CompilerOptions) -> Origin | None:
    """Check what is about to be compiled. Return its origin if it is a form with a material."""
    if isinstance(source, tuple):
        misuse.check_expression(*source)
    elif isinstance(source, ufl.Form) and (states := states_in(source)):
        misuse.check_form(source)
        return Origin(source, states, compiler, jit)
    elif isinstance(source, ufl.Form) and len(source.arguments()) == 1:
        for state in _INCOMPRESSIBLE:
            if not state.constrained_elsewhere:
                state.constrained_elsewhere = volume.has_stress(source, state)
    return None

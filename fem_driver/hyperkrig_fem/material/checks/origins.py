"""The UFL behind each compiled form that depends on a material, and what is done as it is used.

Once a script has made a material, `compat.compiler` shows this module everything that DOLFINx
compiles. Misuses are refused then, and the UFL is kept with the compiled form, so that `attach`
and `error_bar` can find it. Before each assembly, the form's materials are refreshed.
"""

import warnings
import weakref
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import dolfinx
import ufl
from dolfinx import fem

import hyperkrig as hk
from hyperkrig_fem.compat.compiler import (
    Compilable,
    CompilerOptions,
    before_use,
    observe_compiler,
    tag_of,
)
from hyperkrig_fem.compat.symbolic import before_expansion
from hyperkrig_fem.material import fields
from hyperkrig_fem.material.checks import history, misuse, volume
from hyperkrig_fem.material.state import QuadratureState, states_in
from hyperkrig_fem.runtime.errors import OutsideDataWarning, SolveError

_LIBRARIES = (str(Path(__file__).parents[2]), str(Path(dolfinx.__file__).parent))
"""The folders that a warning skips, so as to name the line of the user's script."""

_INCOMPRESSIBLE: weakref.WeakSet[QuadratureState] = weakref.WeakSet()
"""The materials that need a volume constraint, which may come in a form that does not contain them."""


@dataclass(eq=False)
class Origin:
    """The UFL and the options that a form was compiled from. It lives as long as the compiled form.

    Creating one tells each material about the form, for the check on the volume constraint. That is
    collective.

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
                weakref.finalize(self, _warn_if_unchecked, state)


@dataclass(eq=False)
class _ExpressionOrigin:
    """The states of the materials in a compiled `fem.Expression`."""

    states: list[QuadratureState]


def _refresh(tag: object) -> None:
    """Refresh the materials of a form or an expression that is about to be used. It does not communicate."""
    if not isinstance(tag, Origin | _ExpressionOrigin):
        return
    for state in tag.states:
        if state.in_script and (failure := state.refresh()) and not state.in_solver:
            message = f"{failure} The material's stress and energy are NaN."
            warnings.warn(message, RuntimeWarning, skip_file_prefixes=_LIBRARIES)


def _warn_if_unchecked(state: QuadratureState) -> None:
    """Warn, as a Jacobian is freed, of what `check` would have found. It does not communicate.

    This is the last chance to tell a script that neither attaches, updates nor checks its material.
    """
    steps = state.steps
    if (
        state.in_script
        and state.points.model.has_memory
        and not (steps.attached or steps.supervised)
    ):
        steps.supervised = True
        warnings.warn(
            "A material with memory was never committed, so each solve started from the virgin material. "
            "Call material.check() and material.commit() after each converged step.",
            RuntimeWarning,
            stacklevel=1,
        )
    if not state.unchecked:
        return
    state.unchecked = False
    if volume.lacks_constraint(state):
        warnings.warn(volume.UNCONSTRAINED, RuntimeWarning, stacklevel=1)
    with suppress(SolveError, hk.InputError):  # The refresh has warned of these.
        if state.outside != "ignore" and fields.outside(state.points).any():
            warnings.warn(
                "A material was last assembled outside its model's training data, and nothing checked "
                "it. Call material.attach(problem) before solving, or material.check() afterwards.",
                OutsideDataWarning,
                stacklevel=1,
            )


def residual_source(form: fem.Form) -> ufl.Form | None:
    """Return the UFL of a linear form, with a material or not, that was compiled after one was made."""
    tag = tag_of(form)
    return tag.form if isinstance(tag, Origin) else tag if isinstance(tag, ufl.Form) else None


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
    """Check all that DOLFINx compiles from now on, and keep this material fresh in every assembly."""
    observe_compiler(_inspect)
    before_use(_refresh)
    before_expansion(misuse.check_expansion)
    history.watch_interpolation()
    state.in_script = True
    if volume.needs_constraint(state):
        _INCOMPRESSIBLE.add(state)


def _inspect(
    source: Compilable, compiler: CompilerOptions, jit: CompilerOptions
) -> Origin | _ExpressionOrigin | ufl.Form | None:
    """Check what is about to be compiled, and return the tag that it is to carry."""
    if isinstance(source, tuple):
        misuse.check_expression(*source)
        return _ExpressionOrigin(states) if (states := states_in(source[0])) else None
    if isinstance(source, ufl.Form) and (states := states_in(source)):
        misuse.check_form(source)
        return Origin(source, states, compiler, jit)
    if isinstance(source, ufl.Form) and len(source.arguments()) == 1:
        for state in _INCOMPRESSIBLE:
            if not state.constrained_elsewhere:
                state.constrained_elsewhere = volume.has_stress(source, state)
        return source
    return None

"""Callbacks in UFL's `replace` and `expand_derivatives`, and in DOLFINx's `Function.interpolate`.

To UFL a coefficient is a leaf. It cannot be told that one is computed from others, and so has to
change with them. Scripts import these functions by name, so the patches are in what those call.
"""

import importlib
from collections.abc import Callable
from functools import cache, wraps

import ufl
from dolfinx import fem
from ufl.core.expr import Expr
from ufl.corealg.multifunction import MultiFunction


@cache
def on_replace(substitute: Callable[[ufl.Coefficient, dict[Expr, Expr]], Expr]) -> None:
    """Make `ufl.replace` put `substitute(coefficient, mapping)` for each coefficient not in its mapping.

    Call this with one function only.
    """
    replacer = importlib.import_module("ufl.algorithms.replace").Replacer

    def coefficient(self: MultiFunction, leaf: ufl.Coefficient) -> Expr:
        if leaf not in self.mapping and (new := substitute(leaf, self.mapping)) is not leaf:
            # The mapping is this call's own, and serves all its integrals.
            self.mapping[leaf] = new
        return self.mapping.get(leaf, leaf)

    replacer.coefficient = coefficient
    MultiFunction._handlers_cache.pop(replacer, None)


@cache
def before_expansion(observer: Callable[[object], None]) -> None:
    """Call `observer` with each form or expression that `expand_derivatives` gets. It may raise."""
    module = importlib.import_module("ufl.algorithms.ad")
    original = module.apply_algebra_lowering

    @wraps(original)
    def first_pass(whole: object) -> object:
        observer(whole)
        return original(whole)

    vars(module)["apply_algebra_lowering"] = first_pass


@cache
def after_interpolation(observer: Callable[[fem.Function, object], None]) -> None:
    """Call `observer(function, source)` after each `function.interpolate(source)`."""
    original = fem.Function.interpolate

    @wraps(original)
    def interpolate(self: fem.Function, u0: object, *args: object, **kwargs: object) -> None:
        original(self, u0, *args, **kwargs)
        observer(self, u0)

    fem.Function.interpolate = interpolate

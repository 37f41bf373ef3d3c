"""Which models are uncertain, and a mark by which a `formula` of one is recognised in any form."""

import ufl
from ufl.algorithms.analysis import extract_type
from ufl.classes import FloatValue
from ufl.core.expr import Expr

import hyperkrig as hk

_MARK = 7.310585786300049e-271
"""A number that no script has a reason to write."""


def is_uncertain(model: hk.Material) -> bool:
    """Return whether a model has a posterior, which a closed-form law and a draw do not."""
    return isinstance(model, hk.Model) and "draw" not in model.info


def marked(psi: Expr, model: hk.Material) -> Expr:
    """Return a model's energy, with a mark if the model is uncertain.

    The mark is a factor of 1 that UFL does not simplify, so it stays in every derivative.
    """
    return ufl.conditional(ufl.gt(_MARK, 0), 1.0, 0.0) * psi if is_uncertain(model) else psi


def has_uncertain_formula(whole: ufl.Form | Expr) -> bool:
    """Return whether a form or an expression contains the `formula` of an uncertain model."""
    return any(float(number) == _MARK for number in extract_type(whole, FloatValue))

"""Checks of the F or C of a `formula`, at one made-up state. They compile nothing, and do not communicate."""

import warnings
from functools import partial

import numpy as np
import ufl
from ufl.algorithms.analysis import extract_coefficients, extract_constants
from ufl.core.expr import Expr

import hyperkrig as hk
from hyperkrig_fem.runtime.arrays import Array


def check_tensor(given: Expr, is_C: bool) -> None:
    """Raise `InputError` for a C that is not symmetric, or for a surface's tensor that has no thickness."""
    fields = [f for f in extract_coefficients(given) if len(f.ufl_shape) == 1]
    domain = ufl.domain.extract_domains(fields[0])[0] if fields else None
    if domain is None or (values := _at_made_up_state(given, domain.topological_dimension)) is None:
        return
    if is_C and not np.allclose(values, values.T):
        raise hk.InputError("C is not symmetric. Give F.T * F as C=, or the gradient itself as F.")
    manifold = domain.topological_dimension < domain.geometric_dimension == len(values)
    if manifold and values[-1, -1] == 1:
        raise hk.InputError(
            f"The mesh is a surface or a curve, so grad(u) has no derivative across it, and this "
            f"{'C' if is_C else 'F'} is wrong even for a rigid rotation. For a membrane, use "
            "QuadratureMaterial(model, F, plane_stress=True), which solves for the thickness."
        )


def _at_made_up_state(tensor: Expr, dimension: int) -> Array | None:
    """Evaluate a tensor with random vector fields that vary along the first axes only.

    Return None if it holds anything else that varies, whose meaning is not known here.
    """
    random = np.random.default_rng(0)

    def field(table: Array, _: object, derivatives: tuple[int, ...] = ()) -> Array:
        along = derivatives[0] if derivatives else -1
        return table[along] * (along < dimension)

    functions = extract_coefficients(tensor)
    if any(len(f.ufl_shape) != 1 for f in functions):
        return None
    tables = {f: partial(field, random.uniform(0.05, 0.1, (4, *f.ufl_shape))) for f in functions}
    constants = {c: c.value for c in extract_constants(tensor)}
    x = (0.6, 0.7, 0.8)
    with warnings.catch_warnings(action="error"):
        try:
            entries = [tensor[at](x, tables | constants) for at in np.ndindex(tensor.ufl_shape)]
            return np.reshape([float(entry) for entry in entries], tensor.ufl_shape)
        except Exception:
            # UFL evaluates only some of its nodes, such as no normal, and fails in many ways.
            return None

"""Checks that refuse the uses of a material for which its Taylor expansion would give a wrong number."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from ufl import classes
from ufl.algorithms import extract_coefficients
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

import hyperkrig as hk
from hyperkrig_fem.material.state import QuadratureState, states_in, without_states
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.collective import warn
from hyperkrig_fem.runtime.expressions import cell_integrals, fold

_INSTEAD = "Use hyperkrig_fem.formula(model, F) here, which goes wherever a written law goes"
_NO_DERIVATIVE = "A QuadratureMaterial has no derivative"
_GRADIENTS = classes.Grad | classes.Div | classes.NablaGrad | classes.NablaDiv | classes.Curl
"""UFL's derivatives in space."""


def check_form(form: ufl.Form) -> None:
    """Raise `InputError` if a form uses a material off its quadrature points, or a derivative it lacks."""
    degrees: dict[tuple[object, str], int] = {}
    for integral in form.integrals():
        for state in states_in(integral.integrand()):
            if integral.integral_type() != "cell":
                raise hk.InputError(
                    "A QuadratureMaterial exists only at the quadrature points of cells, so it "
                    f"cannot be integrated over faces (ds or dS), edges or vertices. {_INSTEAD}."
                )
            measure = integral.subdomain_id(), str(integral.metadata())
            if degrees.setdefault(measure, state.points.degree) != state.points.degree:
                raise hk.InputError(
                    "Materials of different quadrature degrees share a measure. Integrate each "
                    "with its own material.dx."
                )
            _check_derivatives(integral.integrand(), state, len(form.arguments()))


def check_rule(jacobian: ufl.Form, state: QuadratureState) -> None:
    """Warn if another term, such as a mass, gets the material's rule though its measure asks for more.

    FFCx sums the terms of one measure, and integrates the sum with the quadrature element's rule.
    """
    degree = state.points.degree

    def finer(integral: ufl.Integral) -> bool:
        return integral.metadata().get("quadrature_degree", 0) > degree

    if any(map(finer, jacobian.integrals())) and any(
        finer(integral)
        and any(other is state for other in states_in(integral))
        and not isinstance(without_states(integral.integrand()), classes.Zero)
        for integral in cell_integrals(jacobian)
    ):
        warn(
            state.points.mesh.comm,
            f"Terms that share a measure with the material are integrated with its quadrature degree "
            f"of {degree}, though the measure asks for more. Write the material's term with material.dx.",
            RuntimeWarning,
        )


def check_expression(expression: Expr, points: Array) -> None:
    """Raise `InputError` if an expression needs a material at other points, or a derivative it lacks."""
    for state in states_in(expression):
        own = state.points.reference
        if points.shape != own.shape or not np.allclose(points, own, rtol=0, atol=1e-12):
            raise hk.InputError(
                "A QuadratureMaterial exists only at its quadrature points, so it cannot be "
                f"interpolated at others. {_INSTEAD}, or material.cell_field."
            )
        _check_derivatives(expression, state, 0)


def check_expansion(whole: object) -> None:
    """Raise `InputError` if UFL is about to work out a derivative that a script's material lacks.

    `ufl.action`, `ufl.adjoint` and `ufl.replace` do that, and leave no trace of it in the form.
    """
    if not isinstance(whole, ufl.Form | Expr):
        return
    for state in states_in(whole):
        if state.in_script and isinstance(whole, ufl.Form):
            for integral in whole.integrals():
                _check_derivatives(integral.integrand(), state, len(whole.arguments()))
        elif state.in_script:
            _check_derivatives(whole, state, 0)


def has_exact_tangent(state: QuadratureState, unknowns: Iterable[fem.Function]) -> bool:
    """Return whether the unknowns enter the material through its deformation alone."""
    others = state.points.expressions[1:]
    return not {f for e in others for f in extract_coefficients(e)} & set(unknowns)


def _changes_with_shape(expression: Expr) -> bool:
    """Return whether an expression's value at a quadrature point changes as the mesh's nodes move."""
    return any(
        isinstance(node, classes.GeometricQuantity | _GRADIENTS)
        or (isinstance(node, ufl.Coefficient) and not node.ufl_element().pullback.is_identity)
        for node in unique_pre_traversal(expression)
    )


def _differentiated_fields(root: Expr) -> set[tuple[Expr, int]]:
    """Return the components of functions, as (function, index), whose gradients occur in an expression."""

    # Each item is (function, component, whether it is under a spatial derivative).
    def rule(
        node: Expr, operands: list[set[tuple[Expr, int, bool]]]
    ) -> set[tuple[Expr, int, bool]]:
        found = set().union(*operands)
        if isinstance(node, ufl.Coefficient):
            return {(node, i, False) for i in range(max(node.ufl_shape[:1], default=1))}
        if isinstance(node, classes.Indexed) and isinstance(node.ufl_operands[0], ufl.Coefficient):
            first = node.ufl_operands[1][0]  # A field of a mixed function.
            return {f for f in found if not isinstance(first, classes.FixedIndex) or f[1] == first}
        return {(f, i, True) for f, i, _ in found} if isinstance(node, _GRADIENTS) else found

    return {(f, i) for f, i, differentiated in fold(root, rule) if differentiated}


class _Use(NamedTuple):
    """How an expression depends on one material's Taylor expansion in the strain increment e.

    It is read from the powers of e, and so holds also after UFL has worked out some derivatives.
    """

    contains: bool = False
    """Whether it contains the material at all."""
    power: int = 0
    """The lowest power of e in any of its terms."""
    exact: float = math.inf
    """How many more derivatives by the deformation are exact: the lowest power of e beside a tangent."""
    stored_strain: bool = False
    """Whether it is a multiple of the stored strain, so that a sum with it is a component of e."""


def _combined(node: Expr, operands: list[_Use], state: QuadratureState) -> _Use:
    """Return how a node depends on a material, from how its operands do. It is no derivative."""
    first, last = node.ufl_operands[0], node.ufl_operands[-1]
    if first is state and isinstance(node, classes.Indexed):
        column, count = last[0], len(state.components)
        if isinstance(column, classes.FixedIndex) and int(column) < count:
            return _Use(True, 1, stored_strain=True)
        if isinstance(column, classes.FixedIndex) and 2 * count <= int(column) < state.width - 1:
            return _Use(True, exact=0)
    if isinstance(node, classes.Product):
        a, b = operands
        scaled = isinstance(first, classes.ScalarValue) and b.stored_strain
        return _Use(True, a.power + b.power, min(a.exact + b.power, b.exact + a.power), scaled)
    exact = min(use.exact for use in operands)
    if isinstance(node, classes.Sum):
        is_increment = any(use.stored_strain for use in operands)
        return _Use(True, 1 if is_increment else min(use.power for use in operands), exact)
    return _Use(True, 0, exact)


def _check_derivatives(root: Expr, state: QuadratureState, rank: int) -> None:
    """Raise `InputError` for a derivative that the Taylor expansion would get wrong.

    Those are derivatives in space, by anything in the fibres or the parameters, by a variable that
    depends on the deformation but is not a part of F, and any beyond the tangent. `rank` is that of
    the form. A Jacobian may lack the part of fibres that follow the unknowns, which only slows Newton.
    """
    F, *others = state.points.expressions
    parts, unknowns = set(unique_pre_traversal(F)), set(extract_coefficients(F))
    fields = _differentiated_fields(F)
    other_parts = {part for other in others for part in unique_pre_traversal(other)}

    def rule(node: Expr, operands: list[_Use]) -> _Use:
        if isinstance(node, QuadratureState):
            return _Use(node is state)
        if not any(use.contains for use in operands):
            return _Use()
        if not isinstance(node, classes.Derivative):
            return _combined(node, operands, state)
        exact = min(use.exact for use in operands)
        if isinstance(node, _GRADIENTS):
            raise hk.InputError(f"{_NO_DERIVATIVE} in space. {_INSTEAD}.")
        if isinstance(node, classes.CoordinateDerivative):
            if any(map(_changes_with_shape, others)):
                raise hk.InputError(
                    f"{_NO_DERIVATIVE} by its fibres or parameters, and these change with the "
                    f"mesh's shape, so the shape derivative would lack their part. {_INSTEAD}."
                )
            exact -= 1
        elif isinstance(node, classes.VariableDerivative | classes.CoefficientDerivative):
            by = node.ufl_operands[1]
            functions = set(extract_coefficients(by))
            shared = ({by} if isinstance(by, classes.Variable) else functions) & other_parts
            in_jacobian = rank == 2 and isinstance(node, classes.CoefficientDerivative)
            in_jacobian = in_jacobian and exact == 1 and shared <= unknowns
            if shared and not in_jacobian:
                raise hk.InputError(
                    f"{_NO_DERIVATIVE} by its fibres or parameters, and these depend on what the "
                    f"derivative is taken by. {_INSTEAD}. If they are meant to be held fixed, write "
                    "the form with material.P or material.S."
                )
            if (
                isinstance(by, classes.Variable)
                and by not in parts
                and _differentiated_fields(by) & fields
            ):
                raise hk.InputError(
                    "ufl.diff is taken by a variable that the QuadratureMaterial's F is not made "
                    "of, such as the script's own C, so the material's part would be zero. "
                    "Differentiate by the F that it was given, or take material.S or material.P, "
                    "or give that C to QuadratureMaterial(model, C=C) or to hyperkrig_fem.formula."
                )
            exact -= 1 if functions & unknowns or by in parts else 0
        if exact < 0:
            raise hk.InputError(f"{_NO_DERIVATIVE} beyond its tangent. {_INSTEAD}.")
        return _Use(True, 0, exact)

    fold(root, rule)

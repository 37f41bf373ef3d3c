"""The public `formula`, which builds a model's strain energy from its symbolic description."""

import math
import warnings
from collections.abc import Mapping
from numbers import Real

from mpi4py import MPI

import numpy as np
import ufl
from ufl.core.expr import Expr

import hyperkrig as hk
from hyperkrig_fem.material.checks.uncertain import marked
from hyperkrig_fem.material.fibres import FibreSpec, as_numbers, directions
from hyperkrig_fem.material.formula import algebra
from hyperkrig_fem.material.formula.spot_check import check_tensor
from hyperkrig_fem.material.formula.stop_gradient import to_second_order
from hyperkrig_fem.material.kinematics import embedded
from hyperkrig_fem.material.moduli import shear_modulus, viscous_shear_modulus
from hyperkrig_fem.runtime.arrays import PAIRS, Array

_LARGEST_COSINE = 0.2
"""The largest cosine between two material axes, the same as `Symmetry.frames` accepts."""

_AUGMENTATION = 3.0
"""The κa of `material/mixed.py` over the shear modulus. It is constant here, which keeps the form small."""


def formula(
    model: hk.Material,
    F: Expr | None = None,
    *,
    C: Expr | None = None,
    fibres: FibreSpec = None,
    parameters: Mapping[str, Expr | float] | None = None,
    pressure: Expr | float | None = None,
    bulk_modulus: Expr | float | None = None,
    higher_derivatives: bool = False,
    response: str | None = None,
) -> Expr:
    """Return the strain energy ψ as a UFL expression, with no state and nothing to attach.

    It does not communicate, and nothing checks that the solution stays near the training data. ψ is
    NaN where det F ≤ 0, where a fibre is zero, and where two axes are far from perpendicular.

    Args:
        model: A model with an energy, or a law from `hyperkrig.laws` other than Ogden's.
        F: The deformation gradient, 3 × 3, or 2 × 2 for plane strain.
        C: Fᵀ F in place of F, for `ufl.diff(psi, C)`. An inverted cell then goes unnoticed.
        fibres: Numbers, a DOLFINx function or a UFL vector, or a pair of them for two axes. By
            default, the directions of the training data.
        parameters: Values that replace a law's own, by the names in its `parameter_names`. Each is
            a number, a `Constant`, a function or a UFL scalar, and ψ can be differentiated by it.
        pressure: Adds −p (J − 1), so it is positive in compression. If p is a field that alone holds
            an incompressible model's volume, 3μ/2 (J − 1)² is added too, with the shear modulus μ.
            That is zero for the exact solution, and keeps mixed elements from buckling too early.
        bulk_modulus: Adds κ/4 (J² − 1 − 2 ln J). An incompressible model warns unless it gets this
            or a pressure. Give `pressure=0` if your form has its own volume constraint.
        higher_derivatives: Stress and tangent are always exact, but third derivatives of ψ are NaN
            unless this is set. Then give every measure a quadrature degree, and expect a large
            anisotropic model to take very long to compile.
        response: A formula has no memory, so a model that has one needs this. "relaxed" is the virgin
            material under an endlessly slow load, and "instantaneous" is it under a sudden one.
    """
    if not isinstance(model, hk.Material):
        raise hk.InputError(
            f"model is a {type(model).__name__}; pass a model from hyperkrig.train or "
            "hyperkrig.load, or a law from hyperkrig.laws."
        )
    _check_response(model, response)
    sudden = response == "instantaneous"
    describe = model.symbolic_instantaneous if sudden else model.relaxed().symbolic
    description = describe(_parameters(parameters))
    C, J = _kinematics(F, C)
    fixed, varying, guard = _fibres(directions(fibres, model))
    # The energy's arguments are C − I in Voigt order, and the fibres' components if those vary.
    x = [C[i, j] - int(i == j) for i, j in PAIRS] + varying
    x[0] *= guard * algebra.one_if(ufl.gt(J, 0))  # This spreads NaN to ψ and its derivatives.
    if higher_derivatives:
        psi = description.energy(algebra, x, fixed)
    else:
        psi = to_second_order(lambda at: description.derivatives(algebra, at, fixed), x)
    volumetric = _volumetric(J, pressure, bulk_modulus)
    if model.incompressible and bulk_modulus is None and _is_field(pressure):
        viscous = (
            viscous_shear_modulus(model, np.zeros(1))[0] if sudden and model.viscoelastic else 0
        )
        volumetric += _AUGMENTATION * (shear_modulus(model) + float(viscous)) / 2 * (J - 1) ** 2
    if model.incompressible and pressure is bulk_modulus is None and MPI.COMM_WORLD.rank == 0:
        warnings.warn(
            "This model is incompressible, so its energy does not resist a change of volume. Give "
            "formula a pressure or a bulk_modulus, or pressure=0 if your form has its own term.",
            stacklevel=2,
        )
    return marked(psi, model) + volumetric


def _check_response(model: hk.Material, response: str | None) -> None:
    """Raise `InputError` for an unknown response, or for a model with memory that is given none."""
    if response not in (None, "relaxed", "instantaneous"):
        raise hk.InputError(f'response is {response!r}; use "relaxed" or "instantaneous".')
    if model.has_memory and response is None:
        raise hk.InputError(
            "This model has memory, which a formula cannot follow. Use a QuadratureMaterial, with dt and "
            'commit(). Or ask for an elastic limit of the virgin material: response="relaxed" or '
            'response="instantaneous".'
        )


def _kinematics(F: Expr | None, C: Expr | None) -> tuple[Expr, Expr]:
    """Return C as 3 × 3, and J, from whichever of F and C was given."""
    if (F is None) == (C is None):
        raise hk.InputError("formula needs either F or C=, and not both.")
    name, given = ("C", C) if F is None else ("F", F)
    if not isinstance(given, Expr) or given.ufl_shape not in ((2, 2), (3, 3)):
        found = f"of shape {given.ufl_shape}" if isinstance(given, Expr) else type(given).__name__
        raise hk.InputError(
            f"{name} must be a UFL tensor, 3 × 3 or 2 × 2 for plane strain, and not {found}."
        )
    check_tensor(given, F is None)
    if F is None:
        return embedded(ufl.sym(given)), ufl.sqrt(ufl.det(given))
    return embedded(F.T * F), ufl.det(F)


def _fibres(tensor: Expr | None) -> tuple[Array | None, list[Expr], Expr | float]:
    """Return the fibres as the energy takes them: (fixed, varying, guard).

    Plain numbers are `fixed`. Otherwise `varying` has the components of the first two axes. The
    `guard` is a factor that is NaN where two axes are far from perpendicular, and 1 elsewhere.
    """
    if tensor is None:
        return None, [], 1.0
    if (numbers := as_numbers(tensor)) is not None:
        return numbers, [], 1.0
    shape = tensor.ufl_shape
    rows = [tensor] if len(shape) == 1 else [tensor[i, :] for i in range(shape[0])]
    pairs = [(a, b) for i, a in enumerate(rows) for b in rows[:i]]
    squared_cosines = (ufl.dot(a, b) ** 2 / ufl.dot(a, a) / ufl.dot(b, b) for a, b in pairs)
    guard = math.prod(algebra.one_if(ufl.le(c, _LARGEST_COSINE**2)) for c in squared_cosines)
    return None, [row[j] for row in rows[:2] for j in range(3)], guard


def _parameters(given: Mapping[str, Expr | float] | None) -> dict[str, Expr | float]:
    """Return the parameters as numbers and UFL scalars. The model checks their names and ranges."""
    if not isinstance(given, Mapping | None):
        raise hk.InputError('parameters must be a dictionary by name, such as {"mu": mu}.')
    return {name: _scalar(f"parameters[{name!r}]", x) for name, x in (given or {}).items()}


def _volumetric(J: Expr, pressure: Expr | float | None, kappa: Expr | float | None) -> Expr | float:
    """Return −p (J − 1) + κ/4 (J² − 1 − 2 ln J), with only the terms that were asked for."""
    psi = 0.0 if pressure is None else -_scalar("pressure", pressure) * (J - 1)
    if kappa is None:
        return psi
    if isinstance(kappa, Real) and kappa <= 0:
        raise hk.InputError(f"bulk_modulus is {kappa}; it must be positive.")
    return psi + _scalar("bulk_modulus", kappa) / 4 * (J**2 - 1 - 2 * ufl.ln(J))


def _is_field(value: object) -> bool:
    """Tell whether a pressure is an unknown of its own: a scalar function, or part of a mixed one."""
    functions = ufl.algorithms.extract_coefficients(value) if isinstance(value, Expr) else ()
    return any(not f.ufl_shape or f.ufl_element().is_mixed for f in functions)


def _scalar(name: str, value: object) -> Expr | float:
    """Return an argument that is a finite number or a UFL scalar, or raise `InputError`."""
    if isinstance(value, Real) and math.isfinite(value):
        return float(value)
    if isinstance(value, Expr) and not (value.ufl_shape or value.ufl_free_indices):
        return value
    raise hk.InputError(f"{name} must be a finite number, or a scalar function or UFL expression.")

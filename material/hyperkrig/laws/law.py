"""The base classes of closed-form laws."""

from abc import abstractmethod
from dataclasses import fields
from functools import cached_property

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.kernels import blocks
from hyperkrig.mechanics.polynomials import Polynomial
from hyperkrig.mechanics.symmetry import I1, I2, I3, ISOTROPIC, Isotropic, Symmetry
from hyperkrig.mechanics.tensors import Array, as_floats
from hyperkrig.models.material import Material, States, chunks
from hyperkrig.symbolic.algebra import Functions, Scalar
from hyperkrig.symbolic.description import Description
from hyperkrig.symbolic.jets import ARRAY_JETS, Jet


class Law(Material):
    """A closed-form material. A subclass is a dataclass whose fields are the law's parameters."""

    symmetry: Symmetry = Isotropic()

    def __post_init__(self) -> None:
        for field in fields(self):  # type: ignore[arg-type]
            name = f"{type(self).__name__}: {field.name}"
            value = as_floats(name, getattr(self, field.name))
            if not np.isfinite(value).all() or (field.type is float and value.ndim):
                raise InputError(f"{name} must be a finite number.")
            setattr(self, field.name, value.tolist())


class InvariantLaw(Law):
    """A law whose energy is a formula of invariants, differentiated automatically."""

    def _arguments(self) -> list[Polynomial]:
        """Return the invariants that `_formula` takes, as polynomials of C in material axes.

        By default they are I1, I2, I3 and then the symmetry's anisotropic invariants.
        """
        return [I1, I2, I3, *(i.polynomial for i in self.symmetry.invariants[len(ISOTROPIC) :])]

    @abstractmethod
    def _formula[T: Scalar](self, fn: Functions[T], *invariants: T) -> T:
        """Return ψ, using only arithmetic and the functions of `fn`."""

    def symbolic(self) -> Description:
        return Description(self.symmetry, self._arguments(), self._formula)

    @cached_property
    def _invariants(self) -> blocks.Invariants:
        return blocks.differentiate(self._arguments())

    def _respond(self, states: States, psi: Array, S: Array, D: Array) -> None:
        for part in chunks(len(states), 2048):
            points = self._invariants, states[part].C, states[part].frames
            energy = self._formula(ARRAY_JETS, *Jet.variables(blocks.invariant_values(*points)))
            psi[part] = energy.value
            blocks.from_derivatives(*points, energy.gradient, energy.hessian, S[part], D[part])


def volumetric[T: Scalar](fn: Functions[T], kappa: float, I3: T) -> T:
    """Return κ/4 (J² − 1 − 2 ln J), which has the bulk modulus κ at rest."""
    return kappa / 4 * (I3 - 1 - fn.log(I3))

"""What closed-form laws share."""

from abc import abstractmethod
from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.jets import Jet, log
from hyperkrig.kernels import blocks
from hyperkrig.models.material import Material, States, chunks
from hyperkrig.polynomials import Polynomial
from hyperkrig.symmetry import I1, I2, I3, ISOTROPIC, Isotropic, Symmetry
from hyperkrig.tensors import Array, as_floats


class Law(Material):
    """A dataclass of parameters with a formula."""

    symmetry: Symmetry = Isotropic()

    def __post_init__(self) -> None:
        for field in fields(self):  # type: ignore[arg-type]
            name = f"{type(self).__name__}: {field.name}"
            value = as_floats(name, getattr(self, field.name))
            if not np.isfinite(value).all() or (field.type is float and value.ndim):
                raise InputError(f"{name} must be a finite number.")
            setattr(self, field.name, value.tolist())


class InvariantLaw(Law):
    """A law whose energy is a formula of polynomials of C. Jets give its derivatives."""

    def _arguments(self) -> list[Polynomial]:
        """The arguments of `_formula`, in material axes."""
        return [I1, I2, I3, *(i.polynomial for i in self.symmetry.invariants[len(ISOTROPIC) :])]

    @abstractmethod
    def _formula(self, *invariants: Any) -> Jet: ...

    @cached_property
    def _invariants(self) -> blocks.Invariants:
        return blocks.differentiate(self._arguments())

    def _respond(self, states: States, psi: Array, S: Array, D: Array) -> None:
        k, scratch = self._invariants.k, blocks.scratch_for(self._invariants)
        for part in chunks(len(states), 2048):
            C, frames = states[part].C, states[part].frames
            values = blocks.invariant_values(self._invariants, C, frames)
            energy = self._formula(*Jet.variables(values))
            psi[part] = energy.value
            hessian = energy.hessian.reshape(k * k, -1)
            blocks.from_derivatives(
                C, frames, self._invariants, energy.gradient, hessian, scratch, S[part], D[part]
            )


def volumetric(kappa: float, I3: Jet) -> Jet:
    """κ/4 (J² − 1 − 2 ln J), which has the bulk modulus κ at rest."""
    return kappa / 4 * (I3 - 1 - log(I3))

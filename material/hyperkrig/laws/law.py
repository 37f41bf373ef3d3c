"""The base classes of closed-form laws."""

from abc import abstractmethod
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import lru_cache
from numbers import Real
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from hyperkrig.errors import InputError, one_of
from hyperkrig.kernels import blocks
from hyperkrig.laws.parameters import Range, declared
from hyperkrig.mechanics.polynomials import Monomial, Polynomial
from hyperkrig.mechanics.symmetry import I1, I2, I3, ISOTROPIC, Isotropic, Symmetry
from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.material import Material, chunks
from hyperkrig.models.states import Parameters, States
from hyperkrig.symbolic.algebra import Algebra, Scalar
from hyperkrig.symbolic.description import Description
from hyperkrig.symbolic.jets import ARRAY_JETS, Jet, as_constant

type Values = Mapping[str, Array | float]
"""Every scalar parameter of a law by name, each as one number or one for each point."""


class Law(Material):
    """A closed-form material. A subclass is a dataclass whose fields are the law's parameters.

    An assignment to a field is checked, and takes effect at once.
    """

    _kind: ClassVar[type[Symmetry]] = Isotropic
    """The class of the law's symmetry, which takes its `fibre` or `axes`."""

    def __post_init__(self) -> None:
        self._check(self._values())

    def __setattr__(self, name: str, value: ArrayLike) -> None:
        parameters = declared(type(self))
        # A name that is no field is a misspelling, unless it is private, a method or a subclass's.
        if name not in parameters and (
            name.startswith("_")
            or callable(getattr(type(self), name, None))
            or not type(self).__module__.startswith("hyperkrig.")
        ):
            return super().__setattr__(name, value)
        parameter = parameters[
            one_of(f"The name given for a parameter of {type(self).__name__}", name, parameters)
        ]
        stored = parameter.converted(value)
        if parameter.is_direction:
            self._kind(stored)  # type: ignore[call-arg]
        return super().__setattr__(name, stored)

    @property
    def symmetry(self) -> Symmetry:  # type: ignore[override]
        """The law's symmetry, with its own fibre or axes."""
        directions = [
            getattr(self, p.name) for p in declared(type(self)).values() if p.is_direction
        ]
        # The lists can be changed in place, so the last symmetry is kept with their text.
        text, last = repr(directions), vars(self).get("_last_symmetry")
        if last is None or last[0] != text:
            last = vars(self)["_last_symmetry"] = text, self._kind(*directions)
        return last[1]

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return tuple(self._values())

    def _values(self) -> dict[str, float]:
        """Return the law's own scalar parameters by name."""
        values: dict[str, float] = {}
        for name, parameter in declared(type(self)).items():
            if not parameter.is_direction:
                values |= parameter.scalars(getattr(self, name))
        return values

    def _range(self, name: str) -> Range:
        """Return the range of one of `parameter_names`."""
        parameters = declared(type(self))
        return parameters[name if name in parameters else name.rstrip("0123456789")].range

    def _check(self, p: Values) -> None:
        """Raise an InputError for parameters that are each in range but do not fit together.

        This runs at construction and at evaluation, so that they can be assigned one at a time.
        """

    def _states(
        self, C: ArrayLike, fibres: ArrayLike | None, parameters: Parameters | None
    ) -> States:
        """Return the states, with every parameter of the law in them."""
        states = super()._states(C, fibres, parameters)
        for name, x in states.parameters.items():
            shaped = x if isinstance(x, float) else x.reshape(states.batch)
            self._range(name).check(f"{type(self).__name__}: parameters[{name!r}]", shaped)
        values = {**self._values(), **states.parameters}
        self._check(values)
        return replace(states, parameters=values)


class InvariantLaw(Law):
    """A law whose energy is a formula of invariants, differentiated automatically."""

    def _arguments(self, p: Mapping[str, object]) -> list[Polynomial]:
        """Return the invariants that `_formula` takes, as polynomials of C in material axes.

        By default they are I1, I2, I3 and then the symmetry's anisotropic invariants.
        """
        return [I1, I2, I3, *(i.polynomial for i in self.symmetry.invariants[len(ISOTROPIC) :])]

    @abstractmethod
    def _formula[T: Scalar](self, fn: Algebra[T], p: Mapping[str, T], *invariants: T) -> T:
        """Return ψ for the parameters p, using only `Scalar`'s arithmetic and the functions of `fn`.

        A parameter that all points share is a float, which those functions do not take.
        """

    def symbolic(self, parameters: Mapping[str, Scalar | float] | None = None) -> Description:
        self._check_names(parameters)
        numbers, varying = self._values(), dict[str, Scalar]()
        for name, x in (parameters or {}).items():
            label = f"{type(self).__name__}: parameters[{name!r}]"
            if isinstance(x, Real | float) or (isinstance(x, np.ndarray) and not x.ndim):
                numbers[name] = float(x)
                self._range(name).check(label, numbers[name])
            elif getattr(x, "ufl_shape", ()) or not hasattr(x, "__pow__") or np.isscalar(x):
                raise InputError(f"{label} must be a real number or a scalar expression.")
            else:
                varying[name] = x
        # No value of a varying parameter is known yet, and NaN passes every joint check.
        self._check(numbers | dict.fromkeys(varying, np.nan))
        ranges = {name: self._range(name) for name in varying}

        def formula[T: Scalar](fn: Algebra[T], /, *invariants: T) -> T:
            p = {name: as_constant(fn, x) for name, x in (numbers | varying).items()}
            p |= {name: allowed.guarded(fn, p[name]) for name, allowed in ranges.items()}
            return self._formula(fn, p, *invariants)

        return Description(self.symmetry, self._arguments(numbers | varying), formula)

    def _respond(self, states: States, psi: Array, S: Array, D: Array) -> None:
        arguments = self._arguments(states.parameters)
        invariants = _differentiated(tuple(tuple(I.terms.items()) for I in arguments))
        for part in chunks(len(states), 2048):
            some = states[part]
            points = invariants, some.C, some.frames
            p = {name: as_constant(ARRAY_JETS, x) for name, x in some.parameters.items()}
            I = Jet.variables(blocks.invariant_values(*points))
            with np.errstate(invalid="ignore", divide="ignore") if self._limit else nullcontext():
                energy = self._formula(ARRAY_JETS, p, *I)
            psi[part] = energy.value
            blocks.from_derivatives(*points, energy.gradient, energy.hessian, S[part], D[part])


@lru_cache(maxsize=64)
def _differentiated(terms: tuple[tuple[tuple[Monomial, float], ...], ...]) -> blocks.Invariants:
    """Return the table of the invariants that have these terms."""
    return blocks.differentiate([Polynomial(dict(own)) for own in terms])

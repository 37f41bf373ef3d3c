"""A closed form with the prior on its weight, a family of them, and the inputs that they may use.

Each form is an energy that is stable by itself or beside the others, and its weight is positive.
The prior on that weight is log-normal. Its median is a `share`: the largest part of the stress
that the form gives in any mode, at strains as large as the data's. So a form that is small on
the measured curve cannot be huge in another test.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hyperkrig.mechanics.polynomials import Polynomial
from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.inputs import LOG_J, Inputs
from hyperkrig.training.blends import green
from hyperkrig.training.parametric.shapes import Shape, ramp

type Parts = tuple[tuple[int, Shape, float], ...]
"""An energy, as a sum over these: an input, a function of it, and a factor."""


@dataclass(frozen=True)
class Form:
    """Forms of one name are one energy, whatever their priors."""

    name: str
    parts: Parts = field(compare=False)
    share: float = field(compare=False)
    spread: float = field(compare=False)
    """The standard deviation of the weight's logarithm."""
    stiff: bool = False
    """Whether the share is of the stiffest test's stress, and not the softest's."""

    def slopes(self, y: Array) -> Array:
        """dψ/dy, for inputs y (n, inputs)."""
        slopes = np.zeros_like(y)
        for j, shape, factor in self.parts:
            slopes[:, j] += factor * shape(y[:, j])[0]
        return slopes


def scaled(forms: Iterable[Form], factor: float) -> tuple[Form, ...]:
    return tuple(replace(form, share=form.share * factor) for form in forms)


@dataclass(frozen=True)
class Family:
    """Forms that make up one kind of material, and its odds before any data."""

    name: str
    odds: float
    forms: tuple[Form, ...]
    helical: bool = False
    """Whether it has fibres at ± θ."""
    struts: bool = False
    """Whether its fibres bear compression."""
    leaning: bool = False
    """Whether it is much stiffer in some modes than in others, at the same Ī1."""

    def holding(self, fibres: "Family") -> "Family":
        name, forms = f"{self.name}, {fibres.name}", self.forms + fibres.forms
        return replace(fibres, name=name, odds=self.odds * fibres.odds, forms=forms)


@dataclass(frozen=True)
class Scope:
    """The inputs, and how far the data took each."""

    inputs: Inputs
    incompressible: bool
    porous: bool
    """Whether the volume changes much. Isochoric inputs then run wild, and plain ones serve."""
    one_mode: bool
    cross_checked: bool
    """Whether the tests can show each other's errors. An isotropic energy has two slopes, which fit
    any two modes, so that takes a third."""
    tested: Array
    """The largest value of each input in the data."""
    low: Array
    high: Array
    """Beyond these, a form stiffens no further than linearly."""

    @cached_property
    def own(self) -> list[int]:
        """One of each orbit of the inputs that this kind of material depends on, without blends."""
        inputs = self.inputs
        barred = set(inputs.isochoric.tolist()) - set(inputs.blends)
        twins = {j - 1 for j in barred}  # Each plain input stands before its isochoric twin.
        own = twins if self.porous else barred
        if not self.incompressible:
            own = own | {LOG_J} | (set(inputs.fibres) - barred - twins)
        return [j for j in sorted(own) if j == inputs.orbit(j)[0]]

    @cached_property
    def couplings(self) -> list[int]:
        """The blends for Fung's law in strains, in which fibres and matrix stiffen each other."""
        inputs = self.inputs
        own = [j for j in inputs.blends if set(inputs.blend(j).variables) & set(inputs.fibres)]
        return own and [*own, self.blend(green())]

    def blend(self, polynomial: Polynomial) -> int:
        return self.inputs.blends[self.inputs.extras.blends.index(polynomial)]

    def each(self, j: int, shape: Shape) -> Parts:
        """One function of input j, and of those that the symmetry exchanges with it."""
        return tuple((i, shape, 1.0) for i in self.inputs.orbit(j))

    def ramps(self, name: str, j: int, share: float, stiff: bool = False) -> list[Form]:
        """Powers of input j, whose positive sums follow any stiffening."""
        return [
            Form(f"{name}, {p}", self.each(j, ramp(p, self.high[j])), share / p**0.5, 2.0, stiff)
            for p in (1, 2, 4, 8, 14)
        ]

"""Energy terms with the priors on their weights, material families of them, and the tested range.

Each term is a closed-form energy that is stable by itself or beside the others, and its weight is
positive. The prior on that weight is log-normal. Its median is stated as a `share`: the largest part
of the stress that the term gives in any mode, at strains as large as the data's. So a term that is
small on the measured curve cannot be huge in another test.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hyperkrig.mechanics.polynomials import Polynomial
from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.inputs import LOG_J, Inputs
from hyperkrig.training.blends import green
from hyperkrig.training.parametric.shapes import Shape, ramp

type Parts = tuple[tuple[int, Shape, float], ...]
"""The energy Σ factor · shape(y_j), as triples of an input's number j, a shape and a factor."""


@dataclass(frozen=True)
class EnergyTerm:
    """A closed-form energy, with the prior on its weight.

    Terms of one name must be the same energy, though their priors may differ: they compare equal,
    and their stresses are cached by name.
    """

    name: str
    parts: Parts = field(compare=False)
    share: float = field(compare=False)
    """The share of the reference stress that the term gives at its median weight."""
    spread: float = field(compare=False)
    """The standard deviation of the weight's logarithm."""
    of_stiffest: bool = False
    """Whether the reference stress is that of the stiffest test, and not of the softest."""

    def slopes(self, y: Array) -> Array:
        """Return ∂ψ/∂y at a weight of one, for inputs y (n, inputs)."""
        slopes = np.zeros_like(y)
        for j, shape, factor in self.parts:
            slopes[:, j] += factor * shape(y[:, j])[0]
        return slopes


@dataclass(frozen=True)
class MaterialFamily:
    """The terms that make up one kind of material. It is one model in the model averaging."""

    name: str
    prior_probability: float
    """Not normalised: the usual family has 1."""
    terms: tuple[EnergyTerm, ...]
    has_pair: bool = False
    """Whether it has a pair of fibre families at ± θ."""
    has_struts: bool = False
    """Whether its fibres bear compression."""
    mode_dependent: bool = False
    """Whether it is much stiffer in some modes than in others, at the same Ī1."""

    def reinforced(self, fibres: "MaterialFamily") -> "MaterialFamily":
        """Return the family that has this one as its matrix, and the terms of `fibres` too."""
        name, terms = f"{self.name}, {fibres.name}", self.terms + fibres.terms
        probability = self.prior_probability * fibres.prior_probability
        return replace(fibres, name=name, prior_probability=probability, terms=terms)


@dataclass(frozen=True)
class TestedRange:
    """The energy's inputs and how far the tests took each, from which the terms are built."""

    inputs: Inputs
    incompressible: bool
    porous: bool
    """Whether the volume changes much. The isochoric inputs then diverge, and plain ones are used."""
    one_mode: bool
    """Whether all the states are in one mode, such as uniaxial tension."""
    cross_checked: bool
    """Whether the tests can show each other's errors. An incompressible isotropic energy has two
    slopes, which fit any two modes, so that takes a third."""
    largest: Array
    """The largest value of each input in the data."""
    low: Array
    high: Array
    """The range of each input over which a term may stiffen steeply. It is the data's range, or that
    of all modes for an input that the data hardly change."""

    @cached_property
    def main_inputs(self) -> list[int]:
        """The inputs that this kind of material depends on, without blends.

        Of several that the symmetry exchanges, only the first is listed.
        """
        inputs = self.inputs
        isochoric = set(inputs.isochoric.tolist()) - set(inputs.blends)
        plain = {j - 1 for j in isochoric}  # Each plain input stands before its isochoric twin.
        main = plain if self.porous else isochoric
        if not self.incompressible:
            main = main | {LOG_J} | (set(inputs.fibres) - isochoric - plain)
        return [j for j in sorted(main) if j == inputs.orbit(j)[0]]

    @cached_property
    def couplings(self) -> list[int]:
        """The blends for Fung's law in strains, in which fibres and matrix stiffen each other."""
        inputs = self.inputs
        own = [j for j in inputs.blends if set(inputs.blend(j).variables) & set(inputs.fibres)]
        return [*own, self.input_of(green())] if own else []

    def input_of(self, blend: Polynomial) -> int:
        """Return the number of the input that is this blend."""
        return self.inputs.blends[self.inputs.extras.blends.index(blend)]

    def parts(self, j: int, shape: Shape) -> Parts:
        """Return the sum of one shape over input j and those that the symmetry exchanges with it."""
        return tuple((i, shape, 1.0) for i in self.inputs.orbit(j))

    def ramps(self, name: str, j: int, share: float, of_stiffest: bool = False) -> list[EnergyTerm]:
        """Return terms whose slopes are powers of input j. Their positive sums follow any stiffening."""
        powers = {p: self.parts(j, ramp(p, self.high[j])) for p in (1, 2, 4, 8, 14)}
        return [
            EnergyTerm(f"{name}, {p}", parts, share / p**0.5, 2.0, of_stiffest)
            for p, parts in powers.items()
        ]

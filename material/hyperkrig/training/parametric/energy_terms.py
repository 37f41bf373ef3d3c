"""Energy terms, the mechanisms and material families that they make up, and the tested range.

Each term is a closed-form energy that is stable by itself or beside the others, and its weight is
positive. A mechanism, such as the locking of chains, is a few terms that differ in shape.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hyperkrig.mechanics.polynomials import Polynomial
from hyperkrig.mechanics.symmetry import Cubic
from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.inputs import LOG_J, Inputs
from hyperkrig.training import constants
from hyperkrig.training.parametric.shapes import Shape, ramp, recruited

type Parts = tuple[tuple[int, Shape, float], ...]
"""The energy Σ factor · shape(y_j), as triples of an input's number j, a shape and a factor."""
type Terms = tuple[EnergyTerm, ...]


@dataclass(frozen=True)
class EnergyTerm:
    """A closed-form energy, with the prior on its weight.

    Its mechanism and its number identify the energy: such terms compare equal, whatever their priors.
    """

    mechanism: str
    number: int
    parts: Parts = field(compare=False)
    share: float = field(compare=False)
    """The most that it gives of the reference stress in any mode, at its median weight."""
    spread: float = field(compare=False)
    """The standard deviation of the weight's logarithm, beside that which its mechanism shares."""
    of_stiffest: bool = field(compare=False)
    """Whether the reference stress is that of the stiffest test, and not of the softest."""

    def slopes(self, y: Array) -> Array:
        """Return ∂ψ/∂y at a weight of one, for inputs y (n, inputs)."""
        slopes = np.zeros_like(y)
        for j, shape, factor in self.parts:
            slopes[:, j] += factor * shape(y[:, j])[0]
        return slopes


def mechanism(
    name: str, share: float, energies: list[Parts], of_stiffest: bool = False, spread: float = 0
) -> Terms:
    """Return the terms of a mechanism, which divide its `share` evenly."""
    spread = spread or constants.TERM_SPREAD
    return tuple(
        EnergyTerm(name, k, parts, share / len(energies), spread, of_stiffest)
        for k, parts in enumerate(energies)
    )


def scaled(terms: Iterable[EnergyTerm], factor: float) -> Terms:
    """Return the terms with their shares multiplied by `factor`."""
    return tuple(replace(term, share=term.share * factor) for term in terms)


@dataclass(frozen=True)
class MaterialFamily:
    """The terms that make up one kind of material. It is one model in the model averaging."""

    name: str
    prior_probability: float
    """Not normalised: the usual family has 1."""
    terms: Terms
    has_pair: bool = False
    """Whether it has a pair of fibre families at ± θ."""
    has_struts: bool = False
    """Whether its fibres bear compression."""

    def reinforced(self, fibres: "MaterialFamily") -> "MaterialFamily":
        """Return the family that has this one as its matrix, and the terms of `fibres` too."""
        name, terms = f"{self.name}, {fibres.name}", self.terms + fibres.terms
        probability = self.prior_probability * fibres.prior_probability
        return replace(fibres, name=name, prior_probability=probability, terms=terms)

    @property
    def covariance(self) -> Array:
        """The prior covariance of the logarithms of the weights."""
        names = np.array([term.mechanism for term in self.terms])
        own = np.diag([term.spread**2 for term in self.terms])
        together = names[:, None] == names
        return own + constants.MECHANISM_SPREAD**2 * together * (together.sum(axis=1) > 1)


@dataclass(frozen=True)
class TestedRange:
    """The energy's inputs and how far the tests took each, from which the terms are built."""

    inputs: Inputs
    incompressible: bool
    porous: bool
    """Whether the volume changes much. The isochoric inputs then diverge, and plain ones are used."""
    strain: float
    """The largest magnitude of a principal logarithmic strain in the data."""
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

    @property
    def is_lattice(self) -> bool:
        """Whether the material is porous and cubic."""
        return self.porous and isinstance(self.inputs.symmetry, Cubic)

    def input_of(self, blend: Polynomial) -> int:
        """Return the number of the input that is this blend."""
        return self.inputs.blends[self.inputs.extras.blends.index(blend)]

    def parts(self, j: int, shape: Shape) -> Parts:
        """Return the sum of one shape over input j and those that the symmetry exchanges with it."""
        return tuple((i, shape, 1.0) for i in self.inputs.orbit(j))

    def ramps(self, j: int) -> list[Parts]:
        """Return energies whose slopes are powers of input j. Their positive sums follow any stiffening."""
        return [self.parts(j, ramp(power, self.high[j])) for power in (1, 2, 4, 8, 14)]

    def toes(self, j: int) -> list[Parts]:
        """Return the energies of fibres that go taut at parts of the range of input j, a fibre's or Ī1."""
        squared = j not in self.inputs.fibres
        onsets = np.array([0.2, 0.35, 0.5, 0.7]) ** (1 + squared) * self.high[j]
        return [self.parts(j, recruited(onset, squared)) for onset in onsets]

"""The flexible prior on the energy: which basis functions it has, and the variances of their weights.

    ψ = trend + Σ (smooth part + rough part) of each input + a joint part of several inputs

Each part is a Gaussian process, written in weight space. The smooth and joint ones have power-series
kernels, k(z, z′) = Σ λ_α (z z′)^α, with λ falling geometrically at one rate for each input. That is
the expansion of a Gaussian kernel about the rest state, but its weights are as small as the stress,
so long length scales cost no digits. The rough ones are cosine series whose variances fall as a
power of the frequency.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse

from hyperkrig.mechanics.tensors import Array, Indices, to_voigt
from hyperkrig.models.basis import Basis
from hyperkrig.models.inputs import LOG_J, Inputs
from hyperkrig.models.material import States
from hyperkrig.models.stability import check_states
from hyperkrig.training.energy_fit import Hyperparameter
from hyperkrig.training.flexible import basis_functions
from hyperkrig.training.flexible.basis_functions import COSINES, FUNCTIONS, POWERS, InputRange
from hyperkrig.training.flexible.marginal_likelihood import Hyperprior
from hyperkrig.training.observations import StressObservations

_HYPERPRIORS = {
    "trend": (0.0, 8.0),
    "smooth": (-2.0, 8.0),
    "smooth decay": (-2.0, 1.0),
    "rough": (-5.0, 8.0),
    "rough decay": (-4.0, 1.0),
    "tension": (-2.0, 8.0),
    "tension decay": (-2.0, 1.0),
    "joint": (-4.0, 8.0),
    "joint input": (0.0, 3.0),
    "joint decay": (-2.0, 1.0),
    "factorial": (-0.5, 0.5),
    "noise": (-10.0, 10.0),
}
"""The mean and standard deviation of each kind of hyperparameter.

A hyperparameter adds to log variances, of stresses over their RMS. "trend", "smooth", "rough",
"tension", "joint" and "noise" are the levels of those parts. A "decay" is the change with each
further power, or with the logarithm of the frequency. "joint input" is the change for a monomial
that holds that input, and "factorial" is the exponent of the factorials in the series.
"""
_HIGHEST_DEGREE = 20
"""The highest total degree of a monomial in the joint part."""


@dataclass(frozen=True)
class FreeWeight:
    """One independent weight of the prior. Its log variance is `offset + Σ factor · θ`."""

    functions: dict[int, float]
    """The basis functions that it multiplies, by number, each with a coefficient. There are several
    where the symmetry exchanges inputs, or where ln J cancels a stress at rest."""
    offset: float
    factors: dict[Hyperparameter, float]


@dataclass(frozen=True)
class FlexiblePrior:
    """The prior for one choice of inputs, scaled to the data. Its joint part is an infinite series."""

    inputs: Inputs
    ranges: list[InputRange]
    amplitudes: Array
    """For each input, the weight at which y / extent gives an RMS stress of one on the data."""
    active: list[int]
    """The inputs that have a smooth and a rough part."""
    joint: Indices
    """The inputs of the joint part."""
    tension_only: bool = False
    """Whether fibres also get a part that acts in tension only, which puts a kink at rest."""

    @classmethod
    def around(
        cls, inputs: Inputs, observed: StressObservations, incompressible: bool, joint: list[int]
    ) -> "FlexiblePrior":
        """Scale the prior to the observed states. Each side of a range is at least a tenth of its extent."""
        # States in other modes give a scale to the inputs that the data leave at rest.
        others = check_states.shuffled(observed.C, 500, np.random.default_rng(0))
        y = inputs.values(States.of(inputs.symmetry, others))

        def shared(values: Array) -> Array:
            """Give the inputs that the symmetry exchanges the largest of their values."""
            return values[inputs.permutations].max(axis=0)

        low, high = shared(-observed.y.min(axis=0)), shared(observed.y.max(axis=0))
        strain = np.abs(observed.C - np.eye(3)).max()
        extents = np.maximum(np.maximum(low, high), 0.1 * shared(np.abs(y).max(axis=1)))
        extents = np.maximum(extents, 1e-4 * min(strain, 1) ** 2)
        low, high = np.maximum(low, 0.1 * extents), np.maximum(high, 0.1 * extents)
        squares = (observed.directions**2).sum(axis=1)
        sizes = shared(np.sqrt(observed.weight @ squares / observed.count))
        amplitudes = np.maximum(low, high) / np.maximum(sizes, 1e-100)
        # An input that the data hardly observe would get a huge amplitude, so Ī1's caps them all.
        amplitudes = np.minimum(amplitudes, 3 * amplitudes[inputs.isochoric[0]])
        active = list(inputs.isochoric if incompressible else range(len(inputs)))
        return cls(inputs, list(map(InputRange, -low, high)), amplitudes, active, np.array(joint))

    def basis(self, exponents: Indices, reach: Array | None = None) -> Basis:
        """Return the basis with these monomials, fading beyond the states `reach`, or else beyond
        the data."""
        if reach is None:
            return replace(self._inner, exponents=exponents)
        y = self.inputs.values(States.of(self.inputs.symmetry, reach))
        y = np.concatenate(y[self.inputs.permutations], axis=1)
        pairs = zip(self.ranges, y, strict=True)
        fades = np.array([own.fade_beyond(x.min(), x.max()) for own, x in pairs])
        knots, splines = zip(*map(InputRange.tabulate, self.ranges, fades), strict=True)
        return Basis(np.array(knots), np.array(splines), self.joint, fades[self.joint], exponents)

    @cached_property
    def _inner(self) -> Basis:
        """The splines that fade just beyond the data, without monomials."""
        return self.basis(np.empty((0, len(self.joint)), dtype=np.int64), np.eye(3)[None])

    @property
    def fibre_inputs(self) -> list[int]:
        """The active inputs that are squared stretches of fibres."""
        return [j for j in self.active if j in self.inputs.fibres]

    @cached_property
    def single_weights(self) -> list[FreeWeight]:
        """The free weights of the trend, and of the parts that depend on a single input."""
        at_rest = self.inputs.gradients(States.of(self.inputs.symmetry, np.eye(3)))[1][..., 0]
        weights = []
        for j in (j for j in self.active if j == self.inputs.orbit(j)[0]):
            offset = 2 * math.log(self.amplitudes[j])
            pressure = at_rest[j, 0]
            # A linear term is allowed only if ln J can cancel its stress at rest.
            if j != LOG_J and np.allclose(at_rest[j], pressure * to_voigt(np.eye(3))):
                cancel = -pressure * self.ranges[LOG_J].extent / self.ranges[j].extent
                functions = {FUNCTIONS * i: 1.0 for i in self.inputs.orbit(j)}
                functions[FUNCTIONS * LOG_J] = cancel * len(functions)
                weights.append(FreeWeight(functions, offset, {("trend", j): 1}))
            # The log variance of each further function, in the order of `basis_functions`.
            variances: list[dict[Hyperparameter, float]] = [
                {("smooth", j): 1, ("smooth decay", j): p - 2, ("factorial", -1): math.lgamma(p)}
                for p in POWERS[1:]
            ]
            variances += [{("rough", j): 1, ("rough decay", j): math.log(m)} for m in COSINES]
            if self.tension_only and j in self.fibre_inputs:
                powers = basis_functions.TENSION_POWERS.tolist()
                variances += [{("tension", j): 1, ("tension decay", j): p - 2} for p in powers]
            for f, factors in enumerate(variances, start=1):
                functions = {FUNCTIONS * i + f: 1.0 for i in self.inputs.orbit(j)}
                weights.append(FreeWeight(functions, offset, factors))
        return weights

    def joint_weight(self, powers: tuple[int, ...]) -> FreeWeight:
        """Return the weight of one monomial of the joint part, as yet without its functions.

        Each input beyond the second divides its standard deviation by e.
        """
        used = {j: p for j, p in zip(self.joint.tolist(), powers, strict=True) if p}
        factors: dict[Hyperparameter, float] = defaultdict(float, {("joint", -1): 1})
        for j, p in used.items():
            factors["joint input", self.inputs.orbit(j)[0]] += 1
            factors["joint decay", self.inputs.orbit(j)[0]] += p - 1
            factors["factorial", -1] += math.lgamma(p + 1)
        offset = 2 * math.log(min(self.amplitudes[j] for j in used)) - 2 * (len(used) - 2)
        return FreeWeight({}, offset, factors)

    @cached_property
    def _exchanges(self) -> list[list[int]]:
        return self.inputs.exchanges(self.joint).tolist()

    def images(self, powers: tuple[int, ...]) -> list[tuple[int, ...]]:
        """Return the monomials that the symmetry exchanges with this one, itself included."""
        power = dict(zip(self.joint.tolist(), powers, strict=True))
        return sorted({tuple(power[order[j]] for j in power) for order in self._exchanges})

    @cached_property
    def names(self) -> list[Hyperparameter]:
        """The hyperparameters, in the order of θ. The noise comes last."""
        weights = [*self.single_weights, self.joint_weight((1,) * len(self.joint))]
        return [*sorted({name for weight in weights for name in weight.factors}), ("noise", -1)]

    def hyperprior(self, weights: list[FreeWeight]) -> Hyperprior:
        """Return the hyperprior for these weights and the noise."""
        weights = [*weights, FreeWeight({}, 0.0, {("noise", -1): 1})]
        column = {name: i for i, name in enumerate(self.names)}
        design = np.zeros((len(weights), len(column)))
        for row, weight in zip(design, weights, strict=True):
            row[[column[name] for name in weight.factors]] = list(weight.factors.values())
        centre, spread = np.array([_HYPERPRIORS[kind] for kind, _ in self.names]).T
        return Hyperprior(design, np.array([weight.offset for weight in weights]), centre, spread)


@dataclass(frozen=True)
class TruncatedPrior:
    """A flexible prior with only the leading monomials of its joint part."""

    exponents: Indices
    """(monomials, joint inputs)."""
    to_basis: Array
    """The sparse matrix that gives the weights of the basis from the free weights."""
    hyperprior: Hyperprior

    @classmethod
    def leading(
        cls, prior: FlexiblePrior, theta: Array, monomials: int, also: list[tuple[int, ...]]
    ) -> "TruncatedPrior":
        """Keep about so many `monomials` with the largest variance under θ, and those in `also`."""
        weights, first = list(prior.single_weights), FUNCTIONS * len(prior.ranges)
        exponents: list[tuple[int, ...]] = []

        def add(orbit: list[tuple[int, ...]]) -> None:
            functions = {first + len(exponents) + i: 1.0 for i in range(len(orbit))}
            weights.append(replace(prior.joint_weight(orbit[0]), functions=functions))
            exponents.extend(orbit)

        for orbit in _by_variance(prior, dict(zip(prior.names, theta, strict=True))):
            if len(exponents) >= monomials:
                break
            add(orbit)
        for powers in also:
            if powers not in exponents:
                add(prior.images(powers))
        entries = [(f, k, x) for k, own in enumerate(weights) for f, x in own.functions.items()]
        row, column, value = zip(*entries, strict=True)
        shape = first + len(exponents), len(weights)
        to_basis = sparse.csr_array((value, (row, column)), shape=shape)
        return cls(np.array(exponents), to_basis, prior.hyperprior(weights))


def _by_variance(
    prior: FlexiblePrior, theta: dict[Hyperparameter, float]
) -> Iterator[list[tuple[int, ...]]]:
    """Yield the mixed monomials by falling variance, each with its images under the symmetry.

    The search grows outwards from the products of two inputs. A monomial ranks below the one it
    grows from even where θ says otherwise, as it does when a short series is fitted to a steep law.
    Otherwise high powers would crowd out the low ones.
    """
    queue: list[tuple[float, list[tuple[int, ...]]]] = []
    seen: set[tuple[int, ...]] = set()

    def offer(powers: tuple[int, ...], ceiling: float) -> None:
        if powers not in seen and sum(powers) <= _HIGHEST_DEGREE:
            orbit, weight = prior.images(powers), prior.joint_weight(powers)
            seen.update(orbit)
            log = weight.offset + sum(theta[name] * x for name, x in weight.factors.items())
            heapq.heappush(queue, (-round(min(log, ceiling), 6), orbit))

    axes = range(len(prior.joint))
    for pair in combinations(axes, 2):
        offer(tuple(int(i in pair) for i in axes), -5.0)
    while queue:
        rank, orbit = heapq.heappop(queue)
        yield orbit
        for i in axes:
            offer(tuple(p + (i == j) for j, p in enumerate(orbit[0])), -rank - 1.0)

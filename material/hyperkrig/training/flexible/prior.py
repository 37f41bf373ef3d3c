"""The prior on the energy: which functions it has, and how their variances hang together.

    ψ = trend + Σ (smooth process + rough process) of each input + a joint process

The smooth and joint processes have power-series kernels, k(z, z′) = Σ λ_α (z z′)^α, with λ
falling geometrically at one rate for each input. That is the expansion of a Gaussian kernel about
the rest state, but its weights are as small as the stress, so long length scales cost no digits.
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
from hyperkrig.training.flexible.basis_functions import (
    FUNCTIONS,
    POWERS,
    TENSION_POWERS,
    WAVES,
    Axis,
)
from hyperkrig.training.flexible.marginal_likelihood import Hyperprior
from hyperkrig.training.observations import Rows

type Name = tuple[str, int]
"""A hyperparameter: its kind, and the input it belongs to or −1."""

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
"""Centre and spread of each kind, on log variances of stress over its RMS."""


_HIGHEST_DEGREE = 20


@dataclass(frozen=True)
class Term:
    """One free weight: the functions it multiplies, and its log variance."""

    functions: dict[int, float]
    offset: float
    factors: dict[Name, float]


@dataclass(frozen=True)
class Space:
    """The inputs, scaled to the data."""

    inputs: Inputs
    axes: list[Axis]
    amplitudes: Array
    """For each input, the energy of y / extent that gives a stress of one."""
    active: list[int]
    joint: Indices
    switched: bool = False
    """Whether fibres may act in tension only. That puts a kink at rest, so it must earn its place."""

    @classmethod
    def around(cls, inputs: Inputs, rows: Rows, incompressible: bool, joint: list[int]) -> "Space":
        # States in other modes give a scale to the inputs that the data leave at rest.
        others = check_states.shuffled(rows.C, 500, np.random.default_rng(0))
        y = inputs.values(States.of(inputs.symmetry, others))

        def shared(values: Array) -> Array:
            return values[inputs.permutations].max(axis=0)

        low, high = shared(-rows.y.min(axis=0)), shared(rows.y.max(axis=0))
        strain = np.abs(rows.C - np.eye(3)).max()
        extents = np.maximum(np.maximum(low, high), 0.1 * shared(np.abs(y).max(axis=1)))
        extents = np.maximum(extents, 1e-4 * min(strain, 1) ** 2)
        low, high = np.maximum(low, 0.1 * extents), np.maximum(high, 0.1 * extents)
        sizes = shared(np.sqrt(rows.share @ (rows.directions**2).sum(axis=1) / rows.count))
        amplitudes = np.maximum(low, high) / np.maximum(sizes, 1e-100)
        return cls(
            inputs=inputs,
            axes=[Axis(-a, b) for a, b in zip(low, high, strict=True)],
            amplitudes=np.minimum(amplitudes, 3 * amplitudes[inputs.isochoric[0]]),
            active=list(inputs.isochoric if incompressible else range(len(inputs))),
            joint=np.array(joint),
        )

    def basis(self, exponents: Indices, reach: Array | None = None) -> Basis:
        """The basis that fades beyond the states `reach`, or else just beyond the data."""
        if reach is None:
            return replace(self._inner, exponents=exponents)
        y = self.inputs.values(States.of(self.inputs.symmetry, reach))
        y = np.concatenate(y[self.inputs.permutations], axis=1)
        fades = np.array(
            [a.fade_beyond(x.min(), x.max()) for a, x in zip(self.axes, y, strict=True)]
        )
        knots, splines = zip(
            *(a.tabulate(f) for a, f in zip(self.axes, fades, strict=True)), strict=True
        )
        return Basis(np.array(knots), np.array(splines), self.joint, fades[self.joint], exponents)

    @cached_property
    def _inner(self) -> Basis:
        return self.basis(np.empty((0, len(self.joint)), dtype=np.int64), np.eye(3)[None])

    @property
    def fibre_inputs(self) -> list[int]:
        return [j for j in self.active if j in self.inputs.fibres]

    @cached_property
    def single_terms(self) -> list[Term]:
        at_rest = self.inputs.gradients(States.of(self.inputs.symmetry, np.eye(3)))[1][..., 0]
        terms = []
        for j in (j for j in self.active if j == self.inputs.orbit(j)[0]):
            offset = 2 * math.log(self.amplitudes[j])
            pressure = at_rest[j, 0]
            # A linear term is allowed only if ln J can cancel its stress at rest.
            if j != LOG_J and np.allclose(at_rest[j], pressure * to_voigt(np.eye(3))):
                cancel = -pressure * self.axes[LOG_J].extent / self.axes[j].extent
                functions = {FUNCTIONS * i: 1.0 for i in self.inputs.orbit(j)}
                functions[FUNCTIONS * LOG_J] = cancel * len(functions)
                terms.append(Term(functions, offset, {("trend", j): 1}))
            laws: list[dict[Name, float]] = [
                *(
                    {
                        ("smooth", j): 1,
                        ("smooth decay", j): p - 2,
                        ("factorial", -1): math.lgamma(p),
                    }
                    for p in POWERS[1:]
                ),
                *({("rough", j): 1, ("rough decay", j): math.log(m)} for m in WAVES),
            ]
            if self.switched and j in self.fibre_inputs:
                laws += [
                    {("tension", j): 1, ("tension decay", j): p - 2}
                    for p in TENSION_POWERS.tolist()
                ]
            for f, factors in enumerate(laws, start=1):
                terms.append(
                    Term({FUNCTIONS * i + f: 1.0 for i in self.inputs.orbit(j)}, offset, factors)
                )
        return terms

    def joint_term(self, powers: tuple[int, ...]) -> Term:
        """The variance of one monomial of the joint process."""
        used = {j: p for j, p in zip(self.joint.tolist(), powers, strict=True) if p}
        factors: dict[Name, float] = defaultdict(float, {("joint", -1): 1})
        for j, p in used.items():
            factors["joint input", self.inputs.orbit(j)[0]] += 1
            factors["joint decay", self.inputs.orbit(j)[0]] += p - 1
            factors["factorial", -1] += math.lgamma(p + 1)
        offset = 2 * math.log(min(self.amplitudes[j] for j in used)) - 2 * (len(used) - 2)
        return Term({}, offset, factors)

    @cached_property
    def _exchanges(self) -> list[list[int]]:
        return self.inputs.exchanges(self.joint).tolist()

    def images(self, powers: tuple[int, ...]) -> list[tuple[int, ...]]:
        """The monomials that the symmetry exchanges with this one."""
        power = dict(zip(self.joint.tolist(), powers, strict=True))
        return sorted({tuple(power[order[j]] for j in power) for order in self._exchanges})

    @cached_property
    def names(self) -> list[Name]:
        terms = [*self.single_terms, self.joint_term((1,) * len(self.joint))]
        return [*sorted({name for term in terms for name in term.factors}), ("noise", -1)]

    def hyperprior(self, terms: list[Term]) -> Hyperprior:
        terms = [*terms, Term({}, 0.0, {("noise", -1): 1})]
        column = {name: i for i, name in enumerate(self.names)}
        design = np.zeros((len(terms), len(column)))
        for row, term in zip(design, terms, strict=True):
            row[[column[name] for name in term.factors]] = list(term.factors.values())
        centre, spread = np.array([_HYPERPRIORS[kind] for kind, _ in self.names]).T
        return Hyperprior(design, np.array([term.offset for term in terms]), centre, spread)


@dataclass(frozen=True)
class Prior:
    """The processes of single inputs, and the leading terms of the joint one."""

    exponents: Indices
    tie: Array
    """Sparse: the basis's weights from the free ones."""
    hyperprior: Hyperprior

    @classmethod
    def leading(
        cls, space: Space, theta: Array, monomials: int, also: list[tuple[int, ...]]
    ) -> "Prior":
        """Keep the joint terms that have the largest variance under θ, and the exponents in `also`."""
        terms, first = list(space.single_terms), FUNCTIONS * len(space.axes)
        exponents: list[tuple[int, ...]] = []

        def add(orbit: list[tuple[int, ...]]) -> None:
            functions = {first + len(exponents) + i: 1.0 for i in range(len(orbit))}
            terms.append(replace(space.joint_term(orbit[0]), functions=functions))
            exponents.extend(orbit)

        for orbit in _by_variance(space, dict(zip(space.names, theta, strict=True))):
            if len(exponents) >= monomials:
                break
            add(orbit)
        for powers in also:
            if powers not in exponents:
                add(space.images(powers))
        entries = [
            (f, t, value) for t, term in enumerate(terms) for f, value in term.functions.items()
        ]
        row, column, value = zip(*entries, strict=True)
        tie = sparse.csr_array((value, (row, column)), shape=(first + len(exponents), len(terms)))
        return cls(np.array(exponents), tie, space.hyperprior(terms))


def _by_variance(space: Space, theta: dict[Name, float]) -> Iterator[list[tuple[int, ...]]]:
    """Mixed monomials, best first, growing outwards from the products of two inputs.

    A monomial ranks below the one it grows from even where θ says otherwise, as it does when a
    short series strains to follow a steep law. Else high powers would crowd out the low ones.
    """
    queue: list[tuple[float, list[tuple[int, ...]]]] = []
    seen: set[tuple[int, ...]] = set()

    def offer(powers: tuple[int, ...], ceiling: float) -> None:
        if powers not in seen and sum(powers) <= _HIGHEST_DEGREE:
            orbit, term = space.images(powers), space.joint_term(powers)
            seen.update(orbit)
            log = term.offset + sum(theta[name] * factor for name, factor in term.factors.items())
            heapq.heappush(queue, (-round(min(log, ceiling), 6), orbit))

    axes = range(len(space.joint))
    for pair in combinations(axes, 2):
        offer(tuple(int(i in pair) for i in axes), -5.0)
    while queue:
        rank, orbit = heapq.heappop(queue)
        yield orbit
        for i in axes:
            offer(tuple(p + (i == j) for j, p in enumerate(orbit[0])), -rank - 1.0)

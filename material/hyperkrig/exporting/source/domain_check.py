"""`Model.in_domain` for exported files: a routine for a state's coordinates, and the points to search."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from hyperkrig.exporting.source.routines import own_fibres
from hyperkrig.exporting.source.tracing import Program, Routine, Value
from hyperkrig.mechanics.symmetry import I1, I2, I3, ISOTROPIC, Symmetry
from hyperkrig.mechanics.tensors import Array
from hyperkrig.models.domain import Domain
from hyperkrig.models.inputs import Inputs
from hyperkrig.symbolic.algebra import pairwise_sum
from hyperkrig.symbolic.axes import frame, rotated
from hyperkrig.symbolic.piecewise import evaluate

_STRIDE = 8
"""The points are sorted by one coordinate. The range to search is looked up to within so many points."""
_THIRD = (
    Chebyshev.interpolate(lambda s: np.cos(2 / 3 * np.arccos(s)), 12, domain=[0, 1])
    .convert(kind=Polynomial)
    .coef.tolist()
)
"""The coefficients of cos(θ/3) in powers of cos(θ/2), to 1e-11, which is quicker than the
trigonometry. The constant term is ½."""


@dataclass(frozen=True)
class DomainCheck:
    """The parts of an exported file that tell whether a state is near the training data.

    With y as the routine's output, a state is near if one of points[y[0] : y[1]] lies within
    `radius` of y[2:].
    """

    routine: Routine
    points: Array
    radius: float

    @classmethod
    def of_state(cls, domain: Domain, symmetry: Symmetry) -> "DomainCheck":
        """Return the check that takes the state x of `routines.py`. It mirrors `domain.strains`."""
        program, inputs = Program(), Inputs(symmetry)
        x = program.inputs(6 + len(own_fibres(symmetry)))
        strain = rotated(x[:6], frame(program, x[6:])) if x[6:] else x
        C = [e + float(v < 3) for v, e in enumerate(strain)]
        volume = evaluate(I3, C)
        root = program.power(volume, -1 / 3)
        first, second = evaluate(I1, C) * root, evaluate(I2, C) * root**2
        strains = [0.5 * program.log(volume), *_extremes(program, first, second)]
        for j in inputs.isochoric:
            a, b = inputs.table[j].tolist()
            if a >= len(ISOTROPIC):
                square = evaluate(inputs.invariants[a].polynomial, C)
                square *= program.power(volume, -b / 6)
                if not inputs.rest[j]:  # The coordinate of a shear γ is arcsinh(γ) / 2.
                    square = program.power(square, 0.5) + program.power(square + 1.0, 0.5)
                strains.append(0.5 * program.log(square))
        return cls._around(domain, program, strains)

    @classmethod
    def of_invariants(cls, domain: Domain) -> "DomainCheck":
        """Return the check that takes Ī1, Ī2 and J, as a UHYPER has them."""
        program = Program()
        first, second, J = program.inputs(3)
        return cls._around(domain, program, [program.log(J), *_extremes(program, first, second)])

    @classmethod
    def _around(cls, domain: Domain, program: Program, strains: Sequence[Value]) -> "DomainCheck":
        """Return the check for these unscaled coordinates. Outside the domain's box its range is empty."""
        x = [e * scale for e, scale in zip(strains, (1 / domain.extents).tolist(), strict=True)]
        margins = [
            program.call("min", y - low, -1.0 * y + high)
            for y, low, high in zip(x, *(bound.tolist() for bound in domain.box), strict=True)
        ]
        margin = reduce(lambda a, b: program.call("min", a, b), margins)
        [boxed] = program.lookup(margin, [0.0], [0.0, 1.0])
        points, radius = domain.points[np.argsort(domain.points[:, 1])], float(domain.radius)
        edges, starts = points[_STRIDE::_STRIDE, 1].tolist(), range(0, len(points), _STRIDE)
        [start] = program.lookup(x[1] - radius, edges, starts)
        [stop] = program.lookup(x[1] + radius, edges, [*starts[1:], len(points)])
        summary = "From a state: where to start and stop among the data, then its scaled strains."
        return cls(Routine("hk_place", summary, program, [start, stop * boxed, *x]), points, radius)


def _extremes(program: Program, first: Value, second: Value) -> list[Value]:
    """Return the largest and the smallest deviatoric log-stretch, from Ī1 and Ī2."""

    def largest(a: Value, b: Value) -> Value:
        """Return the largest root of c³ − a c² + b c − 1, by Viète's formula."""
        mean = a * (1 / 3)
        size = program.power(program.call("max", mean**2 - b * (1 / 3), 1e-30), 0.5)
        cosine = (mean**3 - 0.5 * mean * b + 0.5) * program.power(size**3, -1)
        clipped = program.call("max", program.call("min", cosine, 1.0), -1.0)
        s = program.power(0.5 + 0.5 * clipped, 0.5)
        return (
            mean + 2.0 * size * pairwise_sum([c * s**k for k, c in enumerate(_THIRD) if k]) + size
        )

    return [0.5 * program.log(largest(first, second)), -0.5 * program.log(largest(second, first))]

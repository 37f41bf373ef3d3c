"""Seeded synthetic materials of four kinds, each with the noisy lab curves that one would measure on it."""

from dataclasses import dataclass, replace

import numpy as np

import hyperkrig as hk
import rubbers
import textbook
from textbook import Curve

MODES = ("uniaxial", "equibiaxial", "pure_shear")


@dataclass(frozen=True)
class Sample:
    """A material's tests, some of which were measured."""

    name: str
    kind: str
    """A key of `textbook.PEERS`."""
    measured: list[Curve]
    held_out: list[Curve]
    symmetry: hk.Isotropic | hk.TransverselyIsotropic | hk.Orthotropic = hk.Isotropic()  # noqa: RUF009
    noise: float = 0.0
    """The error of the true law on the measured curves, if it is known."""

    def train(self, **options):
        data = textbook.as_data(self.measured)
        return hk.train(data, self.symmetry, incompressible=self.kind != "foam", **options)


def sample(number, seed=0):
    """Return one of an endless series: in turn a rubber, an Ogden solid, a foam and a fibred tissue."""
    random = np.random.default_rng([seed, number])
    name, kind, symmetry, law, tests, count = (_rubber, _ogden, _foam, _tissue)[number % 4](random)
    curves = [test.of(*law) for test in tests]
    relative, absolute = _between(random, 0.002, 0.03), _between(random, 0.0005, 0.01)

    def noisy(curve):
        std = np.hypot(relative * curve.stress, absolute * np.sqrt(np.mean(curve.stress**2)))
        return replace(curve, stress=curve.stress + std * random.normal(size=len(std)))

    measured = list(map(noisy, curves[:count]))
    noise = textbook.error(np.concatenate([curve.stress for curve in curves[:count]]), measured)
    return Sample(f"{number}: {name}", kind, measured, curves[count:], symmetry, noise)


def _between(random, low, high):
    """Return a number whose logarithm is uniform."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _steps(random, start, end):
    return np.linspace(start, end, round(_between(random, 12, 60)) + 1)[1:]


def _rubber(random):
    """A rubber, tested in one to three modes. Most often the first is uniaxial tension."""
    longest = _between(random, 1.8, 7)
    reach = longest**2 + 2 / longest - 3
    locking, ratio = random.uniform(0.1, 0.75) / reach, _between(random, 0.1, 2)

    def filled(p, s):
        return textbook.gent_gent(p[:3], s) - p[3] / p[4] * np.exp(-p[4] * s.x)

    name, *law = [
        ("extended tube", textbook.tube, [1, ratio, 0.7 * locking, random.uniform(0.1, 1)]),
        ("Gent–Gent", textbook.gent_gent, [1, locking, ratio]),
        ("filled rubber", filled, [1, locking, ratio / 2, ratio / 2, _between(random, 1, 20)]),
        (
            "Ogden rubber",
            textbook.ogden,
            [
                1,
                random.uniform(1.1, 1.9),
                locking * reach / longest**2.5,
                5,
                ratio / 3 / longest,
                -2,
            ],
        ),
    ][random.integers(4)]
    modes = MODES if random.random() < 0.7 else random.permutation(MODES).tolist()
    rows = round(_between(random, 12, 60))
    tests = [Curve(mode, rubbers.stretches(mode, longest, rows), None) for mode in modes]
    return name, "rubber", hk.Isotropic(), law, tests, random.integers(1, 4)


def _ogden(random):
    """One Ogden term, as for brain or fat, in one to three of tension, compression and shear."""
    alpha = random.uniform(3, 30) * random.choice([-1, 1])
    strain = min(random.uniform(1.5, 4) / abs(alpha), 0.5)
    ends = ("uniaxial", 1, 1 + strain), ("uniaxial", 1, 1 - strain), ("simple_shear", 0, 2 * strain)
    tests = [Curve(mode, _steps(random, start, end), None) for mode, start, end in ends]
    law = textbook.ogden, [1, alpha]
    return f"Ogden, α = {alpha:.1f}", "rubber", hk.Isotropic(), law, tests, random.integers(1, 4)


def _foam(random):
    """A foam with a plateau and densification, in compression and perhaps in tension."""

    def collapsing(p, s):
        knee, slope, packing = p
        e = s.l - 1
        return (
            knee**2 * np.log(np.cosh(e / knee)) + slope * e**2 + packing * (s.l**-2 + 2 * e)
        ).sum(axis=0)

    knee = _between(random, 0.02, 0.15)
    name, *law = [
        (
            "Hyperfoam",
            textbook.hyperfoam,
            [1, _between(random, 5, 30), _between(random, 1e-3, 0.05), random.uniform(-3, -0.5)],
        ),
        (
            "collapsing foam",
            collapsing,
            [knee, knee * _between(random, 0.02, 0.5), knee * _between(random, 0.003, 0.05)],
        ),
    ][random.integers(2)]
    ends = random.uniform(0.2, 0.5), random.uniform(1.05, 1.2)
    tests = [Curve("uniaxial", _steps(random, 1, end), None, foam=True) for end in ends]
    return name, "foam", hk.Isotropic(), law, tests, random.integers(1, 3)


def _tissue(random):
    """A fibred tissue with a toe: a ligament along its fibres, or a sheet in three biaxial tests of five."""
    strain, choice = _between(random, 0.06, 0.3), random.integers(4)

    def ligament(p, s):
        toe, width = p  # The fibres are recruited over this width, around the end of the toe.
        z = (np.sqrt(s.C[:, 0, 0]) - 1 - toe) / width
        z0, ramp = -toe / width, lambda z: (z * z + z * np.sqrt(1 + z * z) + np.arcsinh(z)) / 4
        return 0.005 * s.x + width**2 * (ramp(z) - z * (z0 + np.sqrt(1 + z0**2)) / 2)

    if choice == 0:
        toe = strain * random.uniform(0.2, 0.6)
        law = ligament, [toe, toe * _between(random, 0.05, 0.4)]
        tests = [Curve("uniaxial", _steps(random, 1, 1 + strain), None)]
        return "ligament", "fibred", hk.TransverselyIsotropic(), law, tests, 1
    rate = random.uniform(0.5, 3) / (2 * strain + strain**2) ** 2
    name, *law = [
        (
            "Fung",
            textbook.fung,
            [
                1,
                *(
                    rate
                    * np.array(
                        [
                            2,
                            random.uniform(0.5, 2),
                            random.uniform(0, 0.5),
                            random.uniform(0.1, 0.5),
                        ]
                    )
                ),
            ],
        ),
        (
            "Holzapfel–Gasser–Ogden",
            textbook.gasser,
            [1, _between(random, 1, 30), rate, random.uniform(0, 0.25), random.uniform(0.1, 1.4)],
        ),
        (
            "Holzapfel–Ogden",
            textbook.holzapfel_ogden,
            np.array(
                [
                    1,
                    rate / 6,
                    _between(random, 1, 20),
                    rate,
                    _between(random, 0.3, 5),
                    rate / 2,
                    0.3,
                    rate,
                ]
            ),
        ),
    ][choice - 1]
    steps = _steps(random, 0, strain)[:, None]
    ratios = (1, 1), (1, 0.5), (0.5, 1), (1, 0.2), (0.75, 1)
    tests = [Curve("biaxial", 1 + steps * ratio, None, k) for ratio in ratios for k in (0, 1)]
    return name, "fibred", hk.Orthotropic(), law, tests, 6

"""Seeded synthetic lab curves, sound or with one planted fault, and what cleaning makes of them.

The laws are closed forms that share no code with the package.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

import hyperkrig as hk
from hyperkrig.experiments.cleaning.pipeline import Cleaning

MATERIALS = ("rubber", "ogden", "foam", "tissue")
FAULTS = ("preload", "slack", "spikes", "failure", "hold", "steps", "cycles")
WORDS = {
    "preload": ("preload", "at no shear"),
    "slack": ("slack", "almost no load"),
    "spikes": ("jumps",),
    "failure": ("failure", "drops after"),
    "hold": ("is held",),
    "steps": ("is held",),
    "cycles": ("hysteresis",),
}
"""What a note says if it names each fault."""
VISIBLE = 5
"""A fault is planted only where it changes a stress by this many standard deviations of the noise."""


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


@dataclass(frozen=True)
class Law:
    """A test of a material: its nominal stress for a strain from 0 to `end`, which may be negative."""

    name: str
    mode: str
    end: float
    stress: Callable
    second: Callable | None = None
    """The second stretch of a biaxial test."""
    prestretch: float | None = None


def isotropic(rng, name, principal, reach):
    """Return a random test of a material with these principal true stresses, less the pressure."""
    modes = ["uniaxial"] * 4 + ["equibiaxial", "pure_shear", "simple_shear", "biaxial"]
    mode, end = str(rng.choice(modes)), reach - 1
    if mode == "simple_shear":

        def shear(x):
            l = x / 2 + np.sqrt(1 + x * x / 4)
            s = principal(np.array([l, 1 / l, l**0]))
            return (s[0] - s[1]) / (l + 1 / l)

        return Law(name, mode, (reach - 1 / reach) * rng.choice([1, -1]), shear)
    if mode == "uniaxial" and rng.random() < 0.4:
        end = max(1 / reach - 1, -0.7)
    held, ratio = (1 + min(end, 1) * rng.uniform(0.02, 0.6), 0) if rng.random() < 0.6 else (1, 0.5)
    second = {
        "uniaxial": lambda x: (1 + x) ** -0.5,
        "equibiaxial": lambda x: 1 + x,
        "pure_shear": lambda x: 1 + 0 * x,
        "biaxial": lambda x: held + ratio * x,
    }[mode]

    def stress(x):
        s = principal(np.array([1 + x, second(x), 1 / (1 + x) / second(x)]))
        return (s[0] - s[2]) / (1 + x)

    return Law(name, mode, end, stress, second if mode == "biaxial" else None)


def rubber(rng):
    """Mooney and Rivlin's law, with Gent's limit to the stretch."""
    reach, c2 = 1 + log_uniform(rng, 0.3, 6), rng.uniform(0, 0.5)
    limit = 2 * reach**2 * log_uniform(rng, 1.2, 20)

    def principal(l):
        return l**2 / (1 - (np.sum(l**2, axis=0) - 3) / limit) - c2 / l**2

    return isotropic(rng, "rubber", principal, reach)


def ogden(rng):
    alpha = rng.choice([-1, 1]) * rng.uniform(1, 30)
    reach = np.exp(min(rng.uniform(1, 5) / abs(alpha), 1.2))
    return isotropic(rng, "ogden", lambda l: l**alpha / alpha, reach)


def foam(rng):
    """A stiff start, a plateau that may dip after a peak, and densification if compressed."""
    knee, sharpness = log_uniform(rng, 0.015, 0.12), rng.uniform(1.5, 8)
    dip, hardening = rng.uniform(0.1, 0.6) * (rng.random() < 0.4), rng.uniform(0, 1.5)
    dense, width = rng.uniform(0.8, 0.95), rng.uniform(0.7, 3)
    mode = str(rng.choice(["uniaxial", "uniaxial", "confined", "volumetric", "simple_shear"]))
    pressed = mode != "simple_shear" and rng.random() < 0.85

    def stress(x):
        e = np.abs(x) / knee
        plateau = e / (1 + e**sharpness) ** (1 / sharpness)
        plateau *= 1 + pressed * dip * np.exp(-(((e - 1) / width) ** 2))
        densification = 0.3 * (np.abs(x) / (dense - np.abs(x))) ** 2 * np.abs(x) if pressed else 0
        return np.sign(x) * (plateau + hardening * np.abs(x) + densification)

    end = -rng.uniform(0.25, 0.75) if pressed else rng.uniform(0.15, 0.6)
    prestretch = 0.8 if mode == "simple_shear" and rng.random() < 0.5 else None
    return Law("foam", mode, end, stress, prestretch=prestretch)


def tissue(rng):
    """A toe of one of six shapes. Its first slope is from a fifth to a hundredth of its last, or zero."""
    toe, soft = log_uniform(rng, 0.015, 0.4), log_uniform(rng, 0.01, 0.2)
    end, spread = min(toe * rng.uniform(1.4, 5), toe + 0.5), rng.uniform(0.1, 0.5) * toe
    b, matrix, power = np.log(1 / soft) / toe, soft * (rng.random() < 0.7), rng.uniform(1.5, 5)

    def recruited(e):
        z = (e - toe) / spread
        return spread * (z * ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi))

    def fibres(e):
        E = ((1 + e) ** 2 - 1) / ((1 + end) ** 2 - 1)
        return soft * e / end + (1 + e) * E * np.exp(power * (E * E - 1))

    shapes = {
        "bilinear": lambda e: soft * e + (1 - soft) * np.maximum(e - toe, 0),
        "recruitment": lambda e: matrix * e + recruited(e) - recruited(0),
        "exponential": lambda e: np.expm1(b * toe * e / end * 1.5),
        "exponential, then linear": lambda e: (
            soft * np.expm1(b * np.minimum(e, toe)) / b + np.maximum(e - toe, 0)
        ),
        "power": lambda e: matrix * e / end + (e / end) ** power,
        "fibres": fibres,
    }
    name, true = str(rng.choice([*shapes, "bilinear"])), rng.random() < 0.3
    mode = str(rng.choice(["uniaxial"] * 4 + ["equibiaxial", "pure_shear", "simple_shear"]))
    return Law(name, mode, end, lambda x: shapes[name](x) / (1 + true * x))


@dataclass(frozen=True)
class Record:
    """What a machine recorded, without its noise, and the rows that cleaning should and should not keep."""

    law: Law
    x: np.ndarray
    y: np.ndarray
    faulty: np.ndarray
    size: float = np.inf
    """How much the fault changes a stress."""
    at: float = 0.0
    """The stress at which it does so."""


@dataclass(frozen=True)
class Machine:
    """The errors of a measurement. All but `relative` are shares of the largest value."""

    relative: float
    absolute: float
    jitter: float
    stress_step: float
    strain_step: float
    measure: str

    @classmethod
    def random(cls, rng):
        def sometimes(chance, low, high):
            return log_uniform(rng, low, high) * (rng.random() < chance)

        noises = (
            sometimes(0.5, 0.002, 0.03),
            sometimes(0.6, 0.001, 0.03),
            sometimes(0.3, 2e-4, 3e-3),
        )
        steps = sometimes(0.25, 5e-4, 0.01), sometimes(0.15, 5e-4, 0.005)
        return cls(*noises, *steps, "true" if rng.random() < 0.2 else "nominal")

    def noise(self, law, x):
        """Return the standard deviation of a stress about the law, with the effect of the strain's errors."""
        peak = np.abs(law.stress(np.linspace(0, law.end, 200))).max()
        slope = (law.stress(x + 1e-6 * law.end) - law.stress(x)) / 1e-6
        of_stress = peak**2 * (self.absolute**2 + self.stress_step**2 / 12)
        of_strain = slope**2 * (self.jitter**2 + self.strain_step**2 / 12)
        return np.sqrt(of_stress + of_strain + (self.relative * law.stress(x)) ** 2)

    def read(self, rng, record):
        """Return the record as data, with these errors."""
        law, n = record.law, len(record.x)
        peak = np.abs(law.stress(np.linspace(0, law.end, 200))).max()
        x = record.x + self.jitter * law.end * rng.normal(size=n)
        y = record.y * (1 + self.relative * rng.normal(size=n))
        y += self.absolute * peak * rng.normal(size=n)
        if step := self.strain_step * abs(law.end):
            x = np.round(x / step) * step
        if step := self.stress_step * peak:
            y = np.round(y / step) * step
        sheared, solid = law.mode == "simple_shear", law.name != "foam"
        measure = self.measure if solid and not sheared else "nominal"
        stretch = x if sheared else np.c_[1 + x, law.second(record.x)] if law.second else 1 + x
        stress = y * (1 + x) if measure == "true" else y
        options = {"measure": measure, "prestretch": law.prestretch}
        return hk.Data.from_curve(law.mode, stretch, stress, **options)


def strains(rng, end, rows):
    """Return strains from rest to `end`: even, random, crowded at one end, or at two speeds."""
    t = np.linspace(0, 1, rows)
    spacings = [t, t, t, np.sort(np.r_[0, rng.random(rows - 2), 1]), t**1.7, np.sin(np.pi / 2 * t)]
    spacings.append(np.interp(t, [0, 0.5, 1], [0, 0.15, 1]))
    return end * spacings[rng.integers(len(spacings))]


def sound(rng, law):
    """Return a curve of 8 to 3,000 rows. Some start away from rest, or are elastic cycles."""
    x, kind = strains(rng, law.end, round(log_uniform(rng, 8, 3000))), rng.random()
    if kind < 0.2:
        start = log_uniform(rng, 0.002, 0.3)
        x = start * law.end + (1 - start) * x
    elif kind < 0.25:
        x = x[::-1]
    elif kind < 0.3:
        x = np.r_[x[::2], x[::2][-2::-1]]
    return Record(law, x, law.stress(x), np.zeros(len(x), dtype=bool))


def planted(rng, law, fault):
    """Return a curve of 20 to 3,000 rows with one fault, of a size that labs meet."""
    x = strains(rng, law.end, round(log_uniform(rng, 20, 3000)))
    y, n = law.stress(x), len(x)
    peak, faulty = y[np.abs(y).argmax()], np.zeros(n, dtype=bool)
    record = Record(law, x, y, faulty)
    if fault == "preload":  # A specimen that is never at rest cannot show one.
        offset = rng.uniform(0.02, 0.15) * peak * rng.choice([1, 1, -1])
        return replace(record, y=y + offset, size=abs(offset) * (y[0] == 0))
    if fault == "slack":
        slack = rng.uniform(0.03, 0.2) * np.clip(law.end, -1, 1)
        gauge = 1 if law.mode == "simple_shear" else 1 + slack
        x = x * (slack + gauge * law.end) / law.end
        own = np.where(x / slack > 1, (x - slack) / gauge, 0)
        shows = np.sum(own == 0) >= 3 and not law.second
        return Record(law, x, law.stress(own), own == 0, abs(law.stress(slack)) * shows)
    if fault == "spikes":
        rows = rng.choice(np.arange(3, n - 3), rng.integers(1, 2 + min(n // 50, 3)), replace=False)
        faulty[rows], faulty[rows[0] + rng.integers(2)] = True, True
        jump = rng.uniform(0.15, 1) * peak * rng.choice([1, -1])
        return replace(record, y=y + jump * faulty, size=abs(jump), at=x[rows.max()])
    if fault == "failure":
        last, left = int(n * rng.uniform(0.8, 0.97)) - 1, rng.choice([0, 0, rng.uniform(0.1, 0.7)])
        faulty[last + 1 :] = True
        fall = np.clip((x - x[last]) / (law.end * log_uniform(rng, 0.001, 0.05)), 0, 1)
        y = np.where(faulty, y[last] * (1 - (1 - left) * fall), y)
        return replace(record, y=y, size=abs(y[last] - y[-1]), at=x[last])
    if fault == "cycles":
        return cycled(rng, law, x[:: 1 + n // 400])
    return held(rng, law, x, rng.integers(3, 8) if fault == "steps" else 1)


def cycled(rng, law, x):
    """Return one to five cycles, each of which unloads below its loading. The last loading is the law."""
    count, loop, softening = rng.integers(1, 6), rng.uniform(0.08, 0.4), rng.uniform(0.02, 0.2)
    y, shape = law.stress(x), 1 - (x / x[-1]) ** 4
    both = np.r_[x, x[-2:0:-1]], np.r_[y, (y * (1 - loop * shape))[-2:0:-1]]
    factors = np.repeat(1 + softening * np.linspace(0, 1, count)[::-1] ** 2, len(both[0]))
    faulty = np.ones(len(factors), dtype=bool)
    faulty[len(faulty) - len(both[0]) :][: len(x)] = False
    gap = np.abs(loop * shape * y)
    x, y = np.tile(both, count)
    return Record(law, x, y * factors, faulty, gap.max(), x[gap.argmax()])


def held(rng, law, x, count):
    """Return a ramp with one hold, or with several, at whose ends the stress has relaxed to the law's."""
    places = np.arange(1, count + 1) / count if count > 1 else [min(rng.uniform(0.3, 1.3), 1)]
    rows = np.unique([np.abs(x - place * law.end).argmin() for place in places])
    length = max(round(len(x) * log_uniform(rng, 0.2, 3) / count), 8)
    loss, decay = rng.uniform(0.1, 0.5), np.exp(-np.linspace(0, rng.uniform(5, 10), length + 1)[1:])
    repeats = np.ones(len(x), dtype=int)
    repeats[rows] += length
    x, share = np.repeat(x, repeats), np.ones(repeats.sum())
    for end in np.cumsum(repeats)[rows]:
        share[end - length : end] = 1 - loss * (1 - decay)
    y, at = law.stress(x) * share, x[np.cumsum(repeats)[rows[len(rows) // 2]] - 1]
    size = abs(law.stress(at)) * loss
    if count == 1:
        return Record(law, x, y, share < 1, size, at)
    return Record(law, x, y / (1 - loss), share > 1 - 0.9 * loss, size, at)


def draw(seed, number, fault=None):
    """Return one record with its machine and its data. A fault is drawn again until it is `VISIBLE`."""
    rng = np.random.default_rng([seed, number, FAULTS.index(fault) + 1 if fault else 0])
    while True:
        law = (rubber, ogden, foam, tissue)[number % 4](rng)
        machine = Machine.random(rng)
        record = planted(rng, law, fault) if fault else sound(rng, law)
        if record.size > VISIBLE * machine.noise(law, np.array(record.at)):
            return record, machine, machine.read(rng, record)


def strain_and_stress(law, data):
    if law.mode == "simple_shear":
        return data.F[:, 1, 0], data.stress[:, 1, 0]
    stretch = data.F[:, 0, 0]
    return stretch - 1, data.stress[:, 0, 0] / np.where(data.measure == "cauchy", stretch, 1)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def outcome(seed, number, fault=None):
    """Clean one curve, and return what became of it, with the notes.

    A sound curve is "changed" if it loses a row, if its points move off the law by more than their
    noise, or if it is refused. Otherwise it is "warned" of or "untouched".

    A fault is "corrected" if a note names it, if the rows that remain reach 80 % of the strain, and
    if their misfit beyond the noise is under a quarter of what it was. It is "warned" of if a note
    names it but the data are still wrong, and otherwise "missed".
    """
    record, machine, data = draw(seed, number, fault)
    law, cleaning = record.law, Cleaning.of("auto", ())
    try:
        clean = cleaning(data)
    except hk.InputError as error:
        return "missed" if fault else "changed", str(error)
    notes = " ".join(cleaning.notes)
    (x0, y0), (x, y) = strain_and_stress(law, data), strain_and_stress(law, clean)

    def misfit(x, y):
        return y - law.stress(np.sign(law.end) * np.clip(np.sign(law.end) * x, 0, abs(law.end)))

    if not fault:
        moved = len(x) < len(x0) or rms(misfit(x, y) - misfit(x0, y0)) > rms(
            machine.noise(law, record.x)
        )
        return "changed" if moved else "warned" if notes else "untouched", notes
    if not any(word in notes for word in WORDS[fault]):
        return "missed", notes
    noise = rms(machine.noise(law, np.clip(x / law.end, 0, 1) * law.end))
    right = rms(misfit(x, y)) < np.hypot(1.5 * noise, rms(misfit(x0, y0)) / 4)
    changed = len(x) < len(x0) or not np.array_equal(y, y0)
    reach = np.abs(x).max() > 0.8 * np.abs(record.x[~record.faulty]).max() - 0.2 * abs(law.end) * (
        fault == "slack"
    )
    return "corrected" if changed and right and reach else "warned", notes

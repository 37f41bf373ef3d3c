"""Ordinary small jobs, drawn at random, as dictionaries with a case file's keys.

Each part is a box that stands on its face `ymin`. Its size and its modulus span several decades.
"""

import copy
import math
from dataclasses import dataclass

import numpy as np

PLANE = ("plane_strain", "plane_stress")
KINDS = (*PLANE, "plane_strain", "axisymmetric", "axisymmetric", "3d")
RATIOS = (2, 5, 10, 25, 100, 1000, 10_000, math.inf)
"""Of the bulk modulus to the shear modulus."""
REAL_RATIO = 2000
"""That of a real rubber, which the reference takes where a job assumes incompressibility."""


@dataclass
class Job:
    """A case that is being drawn. Lengths are given in units of `size`, and stresses in those of `mu`."""

    random: np.random.Generator
    kind: str
    degree: int
    size: float
    mu: float
    ratio: float
    case: dict
    family: str = ""

    def choose(self, *options):
        return options[self.random.integers(len(options))]

    def between(self, low, high):
        """A number whose logarithm is uniform."""
        return float(np.exp(self.random.uniform(np.log(low), np.log(high))))

    def vector(self, x, y, z=0.0, unit=None):
        return [float(v * (unit or self.size)) for v in (x, y, z)[: 2 + (self.kind == "3d")]]

    def box(self, width, height, across, along, depth=None):
        """Mesh the part. The counts are for quadratic cells in 2D: linear ones get more, and 3D fewer."""
        scale = (1.5 if self.degree == 1 else 1) * (0.4 if self.kind == "3d" else 1)
        nx, ny = (max(round(n * scale), 3 - self.degree) for n in (across, along))
        self.case["mesh"] |= {
            "box": self.vector(width, height, depth or width),
            "cells": [nx, ny, min(nx, 4 - self.degree)][: len(self.vector(0, 0))],
        }

    def add(self, table, **keys):
        self.case.setdefault(table, []).append(keys)

    def probe(self, x, y, z=0.0):
        if self.random.random() < 0.75:
            self.add("probe", name="probe", at=self.vector(x, y, z))

    def slide(self, *faces):
        """Make faces planes of symmetry. An axisymmetric part needs none."""
        for face in faces:
            if (face[0] != "z" or self.kind == "3d") and (
                face != "xmin" or self.kind != "axisymmetric"
            ):
                self.add("fix", on=face, components=[face[0]])

    @property
    def young(self):
        """The modulus of a slender bar, over the shear modulus."""
        nu = 0.5 - 1.5 / (3 * self.ratio + 1)
        return 2 * (1 + nu) / (1 - nu**2 if self.kind == "plane_strain" else 1)


def column(job):
    """A slender column under up to three times Euler's load, mostly with a small side load."""
    height, side = job.between(8, 30), job.choose(0, *[job.between(1e-4, 3e-2)] * 4)
    job.box(1, height, job.choose(2, 3), 16, depth=1.5)
    job.add("fix", on="ymin")
    strain = math.pi**2 / (12 * height**2) * job.between(0.5, 3)
    if job.choose(True, False):
        stress = job.young * strain / 4
        job.add("traction", on="ymax", value=job.vector(side * stress, -stress, unit=job.mu))
        job.probe(0.5, height)
    else:
        job.add("fix", on="ymax", value=job.vector(0, -min(8 * strain, 0.25) * height))
        weight = side * job.young * strain / height
        job.add("body_force", value=job.vector(weight, 0, unit=job.mu / job.size))
        job.probe(0.5, height / 2)


def cantilever(job):
    """A beam that a load at its tip bends by up to about its length."""
    height = job.between(3, 20)
    job.box(1, height, job.choose(1, 2, 3), 12)
    job.add("fix", on="ymin")
    stress = job.between(0.02, 1.5) * job.young / (4 * height**2)
    job.add("traction", on="ymax", value=job.vector(stress, 0, unit=job.mu))
    job.probe(0.5, height)


def block(job):
    """A squat block between plates, pulled, squeezed or sheared."""
    width = job.between(0.6, 4)
    job.box(width, 1, job.choose(6, 10), job.choose(4, 8))
    move = job.choose(job.between(0.05, 1), -job.between(0.03, 0.25))
    if job.random.random() < 0.25:  # Lubricated plates
        job.slide("xmin", "zmin", "ymin")
        job.add("fix", on="ymax", components=["y"], value=[job.size * move])
    else:
        shear = job.kind != "axisymmetric" and job.choose(0, job.between(0.05, 0.6))
        job.add("fix", on="ymin")
        job.add("fix", on="ymax", value=job.vector(shear, move))
    job.probe(width, 0.5)


def layer(job):
    """A thin layer bonded to two plates, which a displacement or a weight squeezes."""
    width = job.between(4, 60)
    job.box(width, 1, job.choose(12, 24), job.choose(2, 3))
    job.add("fix", on="ymin")
    job.add("fix", on="ymax", value=job.vector(0, -job.between(0.02, 0.4) / width))
    job.probe(width, 0.5)


def indentation(job):
    """A ball or a roller that is pressed into a block, or a platen that squeezes it."""
    width, radius, depth = job.between(1, 3), job.between(0.4, 4), job.between(0.03, 0.3)
    job.box(width, 1, job.choose(8, 12), job.choose(4, 6))
    job.add("fix", on="ymin")
    job.slide("xmin", "zmin")
    gap = job.choose(0, 0.05)
    shape = job.choose(
        *[{"shape": "sphere", "at": job.vector(0, 1 + gap + radius), "radius": radius * job.size}]
        * 3,
        {"shape": "plane", "at": job.vector(0, 1 + gap), "normal": job.vector(0, -1, unit=1)},
    )
    job.add("obstacle", on="ymax", name="tool", value=job.vector(0, -gap - depth), **shape)
    job.probe(0, 1)


def diaphragm(job):
    """A clamped plate that a pressure bulges by up to about half its span."""
    width, bulge = job.between(4, 15), job.between(0.03, 0.5)
    job.box(width, 1, job.choose(10, 16), 2)
    job.add("fix", on="xmax")
    job.slide("xmin", "zmin")
    pressure = job.young * (2 * bulge / width**3 + 1.3 * bulge**3 / width)
    job.add("pressure", on="ymin", value=pressure * job.mu)
    job.probe(0, 0.5)


FAMILIES = {
    column: (*PLANE, *PLANE, "3d"),
    cantilever: (*PLANE, *PLANE, "3d"),
    block: KINDS,
    layer: tuple(kind for kind in KINDS if kind != "plane_stress"),
    indentation: KINDS,
    diaphragm: KINDS,
}


def draw(seed, number, learned):
    """Return one job of a survey. `learned` is an incompressible model: its file and its shear modulus."""
    random = np.random.default_rng([seed, number])
    job = Job(random, "", int(random.choice([1, 2, 2])), 1, 1, 1, {"mesh": {}})
    family = job.choose(*FAMILIES)
    job.family, job.kind, job.ratio = (
        family.__name__,
        job.choose(*FAMILIES[family]),
        job.choose(*RATIOS),
    )
    job.size, job.mu = job.between(1e-3, 100), job.between(1e-2, 1e6)
    simplices = random.random() < 0.3 and (job.degree == 2 or job.ratio < math.inf)
    if simplices:
        job.case["mesh"]["cell_type"] = "tetrahedron" if job.kind == "3d" else "triangle"
    job.case["analysis"] = {
        "kind": job.kind,
        "degree": job.degree,
        "steps": job.choose(1, 3, 5, 10, 10),
    }
    if random.random() < 0.12:
        job.case["analysis"] |= {"control": "arc_length", "steps": 10}
    job.add("material", **_material(job, learned, simplices and job.degree == 1))
    family(job)
    job.case["output"] = {"fields": False, "mesh_error": True}
    return job


def _material(job, learned, linear_simplices):
    """A material with the job's moduli, in one of the ways that a user may give them."""
    if job.ratio == math.inf and job.choose(True, False):
        job.mu = learned[1]
        return {"model": str(learned[0])}
    kappa, volume = job.mu * job.ratio, {}
    if job.ratio == math.inf:
        kappa, volume = 10 * job.mu, {"incompressible": True}
    elif job.kind != "plane_stress" and not linear_simplices and job.random.random() < 0.4:
        kappa, volume = 10 * job.mu, {"bulk_modulus": kappa}
    neo_hooke = {"law": "neo_hooke", "parameters": {"mu": job.mu, "kappa": kappa}}
    ogden = {"mu": [0.9 * job.mu, 0.05 * job.mu, -0.2 * job.mu], "alpha": [1.5, 5.0, -2.0]}
    stiffening = {"law": "ogden", "parameters": ogden | {"kappa": kappa}}
    return job.choose(*[neo_hooke] * 4, stiffening) | volume


def reference(job):
    """Return the job's case in 20 steps on a finer mixed mesh, and with a real bulk modulus."""
    case = copy.deepcopy(job.case)
    finer = (1.5 if job.kind == "3d" else 2) / (1 if job.degree == 2 else 1.4)
    mesh, material = case["mesh"], case["material"][0]
    case["mesh"] = {"box": mesh["box"], "cells": [math.ceil(n * finer) for n in mesh["cells"]]}
    case["analysis"] = {"kind": job.kind, "degree": 2, "steps": 20}
    case["output"] = {"fields": False, "error_bars": False}
    if job.kind != "plane_stress":
        material.pop("incompressible", None)
        if job.ratio == math.inf:
            material["bulk_modulus"] = REAL_RATIO * job.mu
        elif "bulk_modulus" not in material:
            material["mixed"] = True
    return case

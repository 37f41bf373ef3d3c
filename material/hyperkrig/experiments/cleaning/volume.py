"""Reconciling the curves' lateral stretches with the declared compressibility of the material."""

import warnings
from dataclasses import replace

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.experiments.data import Data
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.mechanics.symmetry import Symmetry
from hyperkrig.mechanics.tensors import Mask, cauchy_green

_MOST_VOLUME_CHANGE = 0.05
"""The largest |J − 1| that is put down to measurement in a material declared incompressible."""


def as_declared(data: Data, symmetry: Symmetry, incompressible: bool) -> Data:
    """Return a copy of the data, made consistent with an incompressible or a compressible material."""
    return _as_incompressible(data, symmetry) if incompressible else _as_compressible(data)


def _as_incompressible(data: Data, symmetry: Symmetry) -> Data:
    """Return a copy with J = 1 in every lab curve. Data that clearly change their volume are refused.

    An anisotropic specimen in a uniaxial test contracts unequally, so one measured lateral stretch
    stays as an observation. In all other curves, the lateral stretches no longer count as measured.
    """
    data = data[:]
    for name, code in dict.fromkeys(zip(data.name, data.mode, strict=True)):
        rows = (data.name == name) & (data.mode == code)
        test, F = HomogeneousTest.from_code(code) if code else None, data.F[rows]
        anisotropic = symmetry.frames() is not None
        unequal = anisotropic and test and test.measured and test.mode == "uniaxial"
        if test and unequal and len(test.measured) == 1:
            F[:, test.third, test.third] /= np.linalg.det(F)
        J = np.linalg.det(F)
        worst = J[np.abs(J - 1).argmax()]
        if abs(worst - 1) > _MOST_VOLUME_CHANGE or (test and not test.free):
            raise InputError(
                f"{name} changes its volume, to {worst:.3g} times, so it is not incompressible. "
                "Leave incompressible out."
            )
        if test and test.measured:
            lateral = test.free if test.mode != "simple_shear" else [test.second, test.third]
            F[:, lateral, lateral] /= J[:, None] ** (1 / len(lateral))
            if test.mode == "uniaxial" and not unequal:
                F = test.deformation(F[:, test.first, test.first])
            data.F[rows], data.C[rows] = F, cauchy_green(F)
            _set_test(data, rows, replace(test, measured=test.measured[: bool(unequal)]))
    return data


def _as_compressible(data: Data) -> Data:
    """Return a copy in which uniaxial tests with no lateral strain are taken as confined, if need be.

    That is done if another test has a Poisson's ratio above 0.1 with the same sign of strain, or
    above 0.4 with the opposite sign: a foam may well have none in compression, and some in tension.
    """
    data, poisson = data[:], {}
    for name, code in dict.fromkeys(zip(data.name, data.mode, strict=True)):
        if code and (test := HomogeneousTest.from_code(code)).mode == "uniaxial" and test.measured:
            F = data.F[(data.name == name) & (data.mode == code)]
            along, across = (np.log(F[:, i, i]) for i in (test.first, test.second))
            poisson[name, code] = -(along @ across) / max(along @ along, 1e-300), along.sum() < 0
    for (name, code), (ratio, shortened) in poisson.items():
        others = (
            nu for nu, its_sign in poisson.values() if nu > (0.1 if its_sign == shortened else 0.4)
        )
        if ratio == 0 and (other := next(others, None)):
            rows = (data.name == name) & (data.mode == code)
            confined = replace(HomogeneousTest.from_code(code), mode="confined", measured=())
            _set_test(data, rows, confined)
            warnings.warn(
                f"{name}: its lateral stretch stays at 1, though another test has a Poisson's ratio of "
                f"{other:.2g}. Took it as confined.",
                stacklevel=6,
            )
    return data


def require_volume(data: Data) -> None:
    """Refuse data that are all lab curves with no record of the volume: they lack the bulk response."""
    if not any(not code or HomogeneousTest.from_code(code).knows_volume for code in set(data.mode)):
        raise InputError(
            "These curves do not record the change of volume, so they can only train an "
            "incompressible material. Set incompressible, and bulk_modulus if you know it; or give "
            "their lateral stretch. For a foam that does not bulge, add a column `lateral stretch` of ones."
        )


def _set_test(data: Data, rows: Mask, test: HomogeneousTest) -> None:
    """Relabel the rows as this test, dropping the zero stress on axes whose stretch it does not measure."""
    for axis in set(HomogeneousTest.from_code(data.mode[rows][0]).measured) - set(test.measured):
        data.stress[rows, axis, axis] = np.nan
    data.mode = np.where(rows, test.code, data.mode)

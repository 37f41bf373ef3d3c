"""Squaring what curves say of their sides with what the material is declared to be."""

import warnings
from dataclasses import replace

import numpy as np

from hyperkrig.errors import InputError
from hyperkrig.experiments.data import Data
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.mechanics.symmetry import Symmetry
from hyperkrig.mechanics.tensors import Mask, cauchy_green

_MOST_CHANGE = 0.05


def as_declared(data: Data, symmetry: Symmetry, incompressible: bool) -> Data:
    return _as_incompressible(data, symmetry) if incompressible else _as_compressible(data)


def _as_incompressible(data: Data, symmetry: Symmetry) -> Data:
    """With J = 1 in every curve. A fibred specimen keeps the lateral stretch that was measured."""
    data = data[:]
    for name, code in dict.fromkeys(zip(data.name, data.mode, strict=True)):
        rows = (data.name == name) & (data.mode == code)
        test, F = HomogeneousTest.from_code(code) if code else None, data.F[rows]
        directed = (
            test and test.measured and test.mode == "uniaxial" and symmetry.frames() is not None
        )
        if test and directed and len(test.measured) == 1:
            F[:, test.third, test.third] /= np.linalg.det(F)
        J = np.linalg.det(F)
        worst = J[np.abs(J - 1).argmax()]
        if abs(worst - 1) > _MOST_CHANGE or (test and not test.free):
            raise InputError(
                f"{name} changes its volume, to {worst:.3g} times, so it is not incompressible. "
                "Leave incompressible out."
            )
        if test and test.measured:
            sides = test.free if test.mode != "simple_shear" else [test.second, test.third]
            F[:, sides, sides] /= J[:, None] ** (1 / len(sides))
            if test.mode == "uniaxial" and not directed:
                F = test.deformation(F[:, test.first, test.first])
            data.F[rows], data.C[rows] = F, cauchy_green(F)
            _recode(data, rows, replace(test, measured=test.measured[: bool(directed)]))
    return data


def _as_compressible(data: Data) -> Data:
    """With sides that do not move taken as held, if another test shows that free ones do move."""
    data, ratios = data[:], {}
    for name, code in dict.fromkeys(zip(data.name, data.mode, strict=True)):
        if code and (test := HomogeneousTest.from_code(code)).mode == "uniaxial" and test.measured:
            F = data.F[(data.name == name) & (data.mode == code)]
            along, across = (np.log(F[:, i, i]) for i in (test.first, test.second))
            ratios[name, code] = -(along @ across) / max(along @ along, 1e-300), along.sum() < 0
    for (name, code), (ratio, shortened) in ratios.items():
        others = (own for own, side in ratios.values() if own > (0.1 if side == shortened else 0.4))
        if ratio == 0 and (other := next(others, None)):
            rows = (data.name == name) & (data.mode == code)
            _recode(
                data, rows, replace(HomogeneousTest.from_code(code), mode="confined", measured=())
            )
            warnings.warn(
                f"{name}: its sides do not move, though another test has a Poisson's ratio of "
                f"{other:.2g}. Took it as confined.",
                stacklevel=6,
            )
    return data


def require_volume(data: Data) -> None:
    if not any(not code or HomogeneousTest.from_code(code).knows_volume for code in set(data.mode)):
        raise InputError(
            "These curves do not record the change of volume, so they can only train an "
            "incompressible material. Set incompressible, and bulk_modulus if you know it; or give "
            "their lateral stretch."
        )


def _recode(data: Data, rows: Mask, test: HomogeneousTest) -> None:
    """Make the rows this test, and forget the zero stress of sides that it has not measured."""
    for axis in set(HomogeneousTest.from_code(data.mode[rows][0]).measured) - set(test.measured):
        data.stress[rows, axis, axis] = np.nan
    data.mode = np.where(rows, test.code, data.mode)

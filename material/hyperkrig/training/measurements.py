"""Measured stress components as linear functions of S, and a material's error on them."""

import numpy as np

from hyperkrig.experiments import lateral_stretches
from hyperkrig.experiments.data import Data, data_from_arrays
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.mechanics.measures import stress_operator
from hyperkrig.mechanics.tensors import Array, cauchy_green, to_voigt
from hyperkrig.models.material import Material


class TractionFreeData(Data):
    """Data whose lab curves have the traction-free lateral stretches of one material."""

    operator: Array
    """(n, 9, 6): takes S to the measured stress. It includes, to first order, how the lateral
    stretches move when the material changes: see `lateral_stretches.observation_operator`."""

    @classmethod
    def of(cls, material: Material, data: Data, incompressible: bool) -> "TractionFreeData":
        """Solve for the lateral stretches. A row for which that fails keeps its deformation."""
        solved = data_from_arrays(cls, {key: value.copy() for key, value in vars(data).items()})
        solved.operator, solved.unit = _operator(data, incompressible), data.unit
        for code, measure in set(zip(data.mode, data.measure, strict=True)):
            if not code:
                continue
            test = HomogeneousTest.from_code(code)
            if lateral_stretches.depend_on_material(test, material.symmetry, incompressible):
                rows = np.flatnonzero((data.mode == code) & (data.measure == measure))
                F, ok = lateral_stretches.solve(test, data.F[rows], material.voigt, incompressible)
                rows, F = rows[ok], F[ok]
                solved.F[rows], solved.C[rows] = F, cauchy_green(F)
                solved.operator[rows] = lateral_stretches.observation_operator(
                    test, F, measure, material.voigt, incompressible
                )
        return solved

    @property
    def plain(self) -> Data:
        """The same rows as ordinary `Data`, without the operator."""
        rows = {key: value for key, value in vars(self).items() if key != "operator"}
        return data_from_arrays(Data, rows, self.unit)


def _operator(data: Data, incompressible: bool) -> Array:
    """Return the matrices (n, 9, 6) from S to the measured stress, before any material is known.

    A curve whose volume was not measured is taken to keep it, with the pressure that frees its faces.
    """
    operator = stress_operator(data.F, data.measure)
    for code in set(data.mode) - {""}:
        rows, test = data.mode == code, HomogeneousTest.from_code(code)
        if incompressible or not test.knows_volume:
            operator[rows] = test.operator(data.F[rows], data.measure[rows])
    return operator


def measurement_equations(data: Data, incompressible: bool) -> tuple[Array, Array]:
    """Return matrices (n, 9, 6) and values (n, 9) with matrix · S = value, in each row's measure.

    A component that was not measured gives the equation 0 = 0. An incompressible material's S is
    known only up to −p C⁻¹. In a lab curve a free face fixes p. For other data, what a change of p
    would do is projected out of both the matrix and the values.
    """
    solved = data.operator if isinstance(data, TractionFreeData) else None
    operator = _operator(data, incompressible) if solved is None else solved
    operator = operator * ~np.isnan(data.stress.reshape(-1, 9, 1))
    values = np.nan_to_num(data.stress.reshape(-1, 9))
    if incompressible:
        rows = data.mode == ""
        pressure = operator[rows] @ to_voigt(np.linalg.inv(data.C[rows]))[..., None]
        size = np.linalg.norm(pressure, axis=1, keepdims=True)
        pressure = np.where(size > 1e-9, pressure / np.maximum(size, 1e-9), 0)
        operator[rows] -= pressure @ (pressure.mT @ operator[rows])
        values[rows] -= (pressure @ (pressure.mT @ values[rows, :, None]))[..., 0]
    return operator, values


def compare(material: Material, data: Data, incompressible: bool) -> tuple[Array, Array]:
    """Return the predicted and the measured components, both (n, 9), in each row's measure."""
    if not isinstance(data, TractionFreeData):
        data = TractionFreeData.of(material, data, incompressible)
    operator, values = measurement_equations(data, incompressible)
    return (operator @ to_voigt(material.stress(data.C))[..., None])[..., 0], values


def relative_error(material: Material, data: Data, incompressible: bool) -> float:
    """Return the `misfit` of a material on some data."""
    return misfit(*compare(material, data, incompressible))


def misfit(predicted: Array, measured: Array) -> float:
    """Return ‖predicted − measured‖ / ‖measured‖."""
    return float(np.linalg.norm(predicted - measured) / max(np.linalg.norm(measured), 1e-300))

"""Data as linear functions of S, which is the form that every fit and score needs."""

import numpy as np

from hyperkrig.experiments import lateral_stretches
from hyperkrig.experiments.data import Data, data_from_arrays
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.mechanics.measures import stress_operator
from hyperkrig.mechanics.tensors import Array, cauchy_green, to_voigt
from hyperkrig.models.material import Material


class Settled(Data):
    """Data whose curves have the lateral stretches that one material gives them."""

    operator: Array
    """(n, 9, 6): see `sides.operator`."""

    @classmethod
    def by(cls, material: Material, data: Data, incompressible: bool) -> "Settled":
        """A state whose sides find no balance stays as it is."""
        settled = data_from_arrays(cls, {key: value.copy() for key, value in vars(data).items()})
        settled.operator, settled.unit = _operator(data, incompressible), data.unit
        for code, measure in set(zip(data.mode, data.measure, strict=True)):
            rows = np.flatnonzero((data.mode == code) & (data.measure == measure))
            if code and lateral_stretches.depend_on_material(
                test := HomogeneousTest.from_code(code), material.symmetry, incompressible
            ):
                F, found = lateral_stretches.solve(
                    test, data.F[rows], material.voigt, incompressible
                )
                rows, F = rows[found], F[found]
                settled.F[rows], settled.C[rows] = F, cauchy_green(F)
                settled.operator[rows] = lateral_stretches.observation_operator(
                    test, F, measure, material.voigt, incompressible
                )
        return settled

    @property
    def plain(self) -> Data:
        rows = {key: value for key, value in vars(self).items() if key != "operator"}
        return data_from_arrays(Data, rows, self.unit)


def _operator(data: Data, incompressible: bool) -> Array:
    """Until a material says otherwise, a curve that does not know its volume is taken to keep it."""
    operator = stress_operator(data.F, data.measure)
    for code in set(data.mode) - {""}:
        rows, test = data.mode == code, HomogeneousTest.from_code(code)
        if incompressible or not test.knows_volume:
            operator[rows] = test.operator(data.F[rows], data.measure[rows])
    return operator


def observe(data: Data, incompressible: bool) -> tuple[Array, Array]:
    """Matrices (n, 9, 6) and values (n, 9) such that matrix · S = value, in each row's measure.

    Unmeasured components give zero rows. An incompressible material's S is known only up to
    −p C⁻¹. A lab curve has a free face that fixes p. Other data lose their part along C⁻¹.
    """
    operator = data.operator if isinstance(data, Settled) else _operator(data, incompressible)
    operator = operator * ~np.isnan(data.stress.reshape(-1, 9, 1))
    values = np.nan_to_num(data.stress.reshape(-1, 9))
    if incompressible:
        rows = data.mode == ""
        effect = operator[rows] @ to_voigt(np.linalg.inv(data.C[rows]))[..., None]
        size = np.linalg.norm(effect, axis=1, keepdims=True)
        effect = np.where(size > 1e-9, effect / np.maximum(size, 1e-9), 0)
        operator[rows] -= effect @ (effect.mT @ operator[rows])
        values[rows] -= (effect @ (effect.mT @ values[rows, :, None]))[..., 0]
    return operator, values


def compare(material: Material, data: Data, incompressible: bool) -> tuple[Array, Array]:
    """The predicted and the measured components, (n, 9), each in its row's measure."""
    data = data if isinstance(data, Settled) else Settled.by(material, data, incompressible)
    operator, values = observe(data, incompressible)
    return (operator @ to_voigt(material.stress(data.C))[..., None])[..., 0], values


def relative_error(material: Material, data: Data, incompressible: bool) -> float:
    return misfit(*compare(material, data, incompressible))


def misfit(predicted: Array, measured: Array) -> float:
    """‖predicted − measured‖ / ‖measured‖."""
    return float(np.linalg.norm(predicted - measured) / max(np.linalg.norm(measured), 1e-300))

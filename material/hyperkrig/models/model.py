"""What every learned model has, whichever method made it."""

from __future__ import annotations

import os
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar  # noqa: TID251 (`info` is JSON, whose keys depend on the method)

import numpy as np
from numpy.typing import ArrayLike

from hyperkrig.errors import InputError, whole_number
from hyperkrig.experiments.data import Data
from hyperkrig.files import model_file
from hyperkrig.mechanics.symmetry import Symmetry
from hyperkrig.mechanics.tensors import Array, Mask, as_floats, from_voigt, stress_rotation
from hyperkrig.models.domain import Domain
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.material import Curve, Material, States, chunks


@dataclass(frozen=True, eq=False, repr=False)
class Model(Material):
    """A material learned from data. `hyperkrig.train` and `hyperkrig.load` make these.

    Attributes:
        symmetry: The declared symmetry, with the axes of the training data.
        data: The training data, evenly thinned if there were very many rows.
        info: How the model was trained, and what training found.
    """

    symmetry: Symmetry
    data: Data
    info: dict[str, Any]
    _domain: Domain

    _kind: ClassVar[str]
    """The model's name in a file."""

    @property
    def incompressible(self) -> bool:
        return self._isochoric and not self.info.get("bulk_modulus")

    @property
    def _isochoric(self) -> bool:
        return is_isochoric(self)

    def stress_std(self, C: ArrayLike, *, fibres: ArrayLike | None = None) -> Array:
        """The posterior standard deviation of each component of S, (..., 3, 3).

        It is the uncertainty of the true stress, so it leaves out the noise of a new measurement.
        """
        states = States.of(self.symmetry, C, fibres)
        every_component = np.broadcast_to(np.eye(6), (len(states), 6, 6))
        return from_voigt(deviation(self, states, every_component)).reshape(*states.batch, 3, 3)

    def curve_std(
        self,
        mode: str,
        stretch: ArrayLike | None = None,
        *,
        measure: str,
        strain: ArrayLike | None = None,
        axes: str | None = None,
        prestretch: ArrayLike | None = None,
    ) -> Array:
        """The standard deviation of `curve`, with its arguments and its shape.

        For a model from a few tests it includes the doubt about the material's form, and the
        scatter between specimens. It leaves out the noise of a single reading.
        """
        curve = Curve.of(self, self._isochoric, mode, stretch, measure, strain, axes, prestretch)
        return curve_deviation(self, curve)

    def sensitivity(
        self, C: ArrayLike, strains: ArrayLike, *, fibres: ArrayLike | None = None
    ) -> Array:
        """How k sums of S : δE over the states change with each independent doubt, (k, doubts).

        `strains` holds the δE, (..., k, 6), in the order of `voigt` and with engineering shears.
        The norm of a row is its sum's standard deviation, and the rows of several batches add up.
        """
        states, work = States.of(self.symmetry, C, fibres), as_floats("strains", strains)
        if work.shape[:-2] != states.batch or work.shape[-1:] != (6,) or work.ndim < 2:
            raise InputError(
                f"strains has the shape {work.shape}; it must be {(*states.batch, 'k', 6)}."
            )
        work = work.reshape(len(states), *work.shape[-2:])
        if len(states.frames):
            work = work @ stress_rotation(states.frames.mT)
        return self._sensitivity(states, work)

    def _sensitivity(self, states: States, strains: Array) -> Array:
        """The same for strains (n, k, 6) in material axes."""
        raise InputError(
            "This model learned the stress directly, and knows its doubt only one state at a time. "
            'Train with method="energy".'
        )

    def draw(self, seed: int) -> Model:
        """One material from the posterior, always the same for one seed.

        It is stable wherever this model is found to be, and has no doubt of its own.
        """
        seed = whole_number("seed", seed, least=0)
        drawn = self._draw(np.random.default_rng(seed))
        drawn.info["draw"] = seed
        return drawn

    def _draw(self, random: np.random.Generator) -> Model:
        raise InputError(
            "This model learned the stress directly, and has no posterior of whole materials to "
            'draw from. Train with method="energy".'
        )

    def in_domain(self, C: ArrayLike, *, fibres: ArrayLike | None = None) -> Mask:
        """Whether each state lies near the training data, (...)."""
        states = States.of(self.symmetry, C, fibres)
        return self._domain.contains(self._inputs, states).reshape(states.batch)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file. An existing file is replaced only once the new one is whole."""
        header = {"kind": self._kind, "symmetry": self.symmetry.settings(), "training": self.info}
        model_file.write(path, header, {"data": self.data, "domain": self._domain} | self._parts())

    def __repr__(self) -> str:
        return f"<{self.info['method']} model, {self.symmetry!r}, {self.info['samples']} samples>"

    @cached_property
    def _inputs(self) -> Inputs:
        return Inputs(self.symmetry)

    def _has_consistent_base(self) -> bool:
        """Whether `info` and the domain, as read from a file, are whole and fit the symmetry."""
        recorded = {"method", "samples", "incompressible", "noise", "error"} <= self.info.keys()
        return recorded and self._domain.is_consistent(self._inputs)

    @abstractmethod
    def _parts(self) -> dict[str, object]:
        """What this kind of model adds to its file, by the names that the parts have there."""

    @abstractmethod
    def _variance(self, states: States, operator: Array) -> Array:
        """The variances (n, r) of operator (n, r, 6) times the stress in material axes."""


def is_isochoric(material: Material) -> bool:
    """Whether it was trained as incompressible, with or without a bulk modulus to complete it."""
    return isinstance(material, Model) and bool(material.info["incompressible"])


def domain_of(model: Model) -> Domain:
    """What `in_domain` asks."""
    return model._domain  # noqa: SLF001


def deviation(model: Model, states: States, operator: Array) -> Array:
    """The standard deviations (n, r) of operator (n, r, 6) times S."""
    variance = np.empty(operator.shape[:2])
    for part in chunks(len(states), 256):
        frames = states[part].frames
        to_global = stress_rotation(frames.mT) if len(frames) else np.eye(6)
        variance[part] = model._variance(states[part], operator[part] @ to_global)  # noqa: SLF001
    return np.sqrt(variance)


def curve_deviation(model: Model, curve: Curve) -> Array:
    """The standard deviation of the stress on one of the model's curves."""
    return deviation(model, States.of(model.symmetry, curve.C), curve.operator).reshape(curve.shape)

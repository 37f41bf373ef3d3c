"""The base class of learned models: what they all have, whichever method trained them."""

from __future__ import annotations

import os
from abc import abstractmethod
from copy import copy, deepcopy
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NoReturn  # noqa: TID251 (`info` is JSON)

import numpy as np
from numpy.typing import ArrayLike

from hyperkrig import display
from hyperkrig.errors import InputError, whole_number
from hyperkrig.experiments.data import Data, stretch_range
from hyperkrig.files import model_file
from hyperkrig.mechanics.symmetry import Symmetry
from hyperkrig.mechanics.tensors import Array, Mask, as_floats, from_voigt, stress_rotation
from hyperkrig.models.domain import Domain
from hyperkrig.models.extrapolation import Extrapolation, farthest
from hyperkrig.models.inputs import Inputs
from hyperkrig.models.material import Curve, Material, Parameters, States, chunks
from hyperkrig.models.posterior import NoiseParameters

if TYPE_CHECKING:
    from matplotlib.figure import Figure

type Info = dict[str, Any]


@dataclass(frozen=True)
class TrainingSettings:
    """How a model was trained: the arguments of `train`, with what it chose for those left open.

    Code that depends on how a model was trained reads these, and never `Model.info`.
    """

    method: str
    incompressible: bool
    """Whether the pressure was eliminated from the data, with or without a bulk modulus."""
    bulk_modulus: float | None = None
    """The κ of the volumetric energy that completes an incompressible fit."""
    local: str | None = None
    branch: str = "auto"
    keep: tuple[str, ...] = ()
    prior: Literal["flexible", "parametric"] | None = None
    """None before it is chosen, for kriging, and for files from before there were two priors."""
    level: int | None = None
    """The level of cycles that was chosen, counted from 1."""
    viscoelastic: bool = False
    mullins: bool = False
    """The kinds of memory that training was asked to look for. It may have found none."""


class _ReadOnlyInfo(dict[str, Any]):
    """A dictionary that refuses changes. Any copy of it is an ordinary one."""

    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError("A model's info is a read-only record. Change a copy: dict(model.info).")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[type, tuple[Info]]:
        return dict, (dict(self),)


@dataclass(frozen=True, eq=False, repr=False)
class Model(Material):
    """A material learned from data. `hyperkrig.train` and `hyperkrig.load` make these.

    Attributes:
        symmetry: The declared symmetry, with the axes of the training data.
        data: The training data, evenly thinned if there were very many rows.
        info: A read-only dictionary that records how the model was trained, and what training found.
    """

    symmetry: Symmetry
    data: Data
    settings: TrainingSettings
    info: Info
    _domain: Domain

    _kind: ClassVar[str]
    """The name of this class of model in a file."""

    def __post_init__(self) -> None:
        vars(self)["info"] = _ReadOnlyInfo(deepcopy(self.info))

    @property
    def noise(self) -> NoiseParameters:
        """The noise that training found in the data. The kriging methods estimate none."""
        return NoiseParameters()

    @property
    def incompressible(self) -> bool:
        return self.settings.incompressible and not self.settings.bulk_modulus

    @property
    def _isochoric(self) -> bool:
        return self.settings.incompressible

    def stress_std(
        self, C: ArrayLike, *, fibres: ArrayLike | None = None, parameters: Parameters | None = None
    ) -> Array:
        """The posterior standard deviation of each component of S, (..., 3, 3).

        It is the uncertainty of the true stress, so it leaves out the noise of a new measurement.
        """
        states = self._states(C, fibres, parameters)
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
        time: ArrayLike | None = None,
    ) -> Array:
        """The standard deviation of `curve`, with its arguments and its shape.

        For a model from a few tests it includes the uncertainty about the kind of material, and
        the scatter between specimens. It leaves out the noise of a single measurement.
        """
        curve = Curve.of(self, self._isochoric, mode, stretch, measure, strain, axes, prestretch)
        return self._curve(curve, time, True)

    def _curve(self, curve: Curve, time: ArrayLike | None, deviations: bool) -> Array:
        return curve_deviation(self, curve) if deviations else curve.stress()

    def sensitivity(
        self,
        C: ArrayLike,
        strains: ArrayLike,
        *,
        fibres: ArrayLike | None = None,
        parameters: Parameters | None = None,
    ) -> Array:
        """Return how k sums of S : δE over the states depend on the model's uncertainty, (k, columns).

        Each column is an independent source of uncertainty, taken at one standard deviation.
        `strains` holds the δE, (..., k, 6), in the order of `voigt` and with engineering shears.
        The norm of a row is its sum's standard deviation, and the rows of several batches add up.
        """
        states, work = self._states(C, fibres, parameters), as_floats("strains", strains)
        if work.shape[:-2] != states.batch or work.shape[-1:] != (6,) or work.ndim < 2:
            raise InputError(
                f"strains has the shape {work.shape}; it must be {(*states.batch, 'k', 6)}."
            )
        work = work.reshape(len(states), *work.shape[-2:])
        if len(states.frames):
            work = work @ stress_rotation(states.frames.mT)
        return self._sensitivity(states, work)

    def _sensitivity(self, states: States, strains: Array) -> Array:
        """Return `sensitivity`, for strains (n, k, 6) in material axes."""
        raise InputError(
            "This model learned the stress directly, and knows its uncertainty only one state at a "
            'time. Train with method="energy".'
        )

    def draw(self, seed: int) -> Model:
        """One material from the posterior, always the same for one seed.

        It is stable wherever this model is found to be, and has no uncertainty of its own.
        """
        seed = whole_number("seed", seed, least=0)
        drawn = self._draw(np.random.default_rng(seed))
        return with_info(drawn, drawn.info | {"draw": seed})

    def _draw(self, random: np.random.Generator) -> Model:
        """Return one material from the posterior, with its grade of stability in its `info`."""
        raise InputError(
            "This model learned the stress directly, and has no posterior of whole materials to "
            'draw from. Train with method="energy".'
        )

    def perturbations(self, size: float = 1e-3) -> list[Model]:
        """Return this material moved by `size` standard deviations along each of a few directions.

        The directions are independent, and hold nearly all the uncertainty of any history. So if a result
        changes by d_k with the k-th material, its standard deviation is about √(Σ d_k²) / size.
        """
        raise InputError(
            "This model learned the stress directly, and has no posterior of whole materials to "
            'perturb. Train with method="energy".'
        )

    def in_domain(
        self, C: ArrayLike, *, fibres: ArrayLike | None = None, parameters: Parameters | None = None
    ) -> Mask:
        """Whether each state lies near the training data, (...)."""
        states = self._states(C, fibres, parameters)
        return self._domain.contains(self._inputs, states).reshape(states.batch)

    def extrapolation(
        self, C: ArrayLike, *, fibres: ArrayLike | None = None
    ) -> Extrapolation | None:
        """Return the state farthest outside the training data, or None if all are `in_domain`.

        The result has its `distance`, its flat index `state`, and a `description` of the strains
        that have left the data.
        """
        return farthest(self._domain, self._inputs, States.of(self.symmetry, C, fibres))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file. An existing file is replaced only once the new one is whole."""
        header = {"kind": self._kind, "symmetry": self.symmetry.settings(), "training": self.info}
        header |= {"settings": asdict(self.settings), "noise": asdict(self.noise)}
        parts = {"data": vars(self.data), "domain": vars(self._domain)}
        model_file.write(path, header, parts | self._parts())

    def plot(self) -> Figure:
        """Plot the model against its data, and in three standard tests, with its 95 % band.

        Return the Matplotlib figure, which a notebook or `pyplot.show()` shows.
        """
        from hyperkrig.report.figures import overview

        return overview(self)

    def __repr__(self) -> str:
        return f"<Model: {'; '.join(f'{k.lower()} {v}' for k, v in self._facts().items())}>"

    def _repr_html_(self) -> str:
        return display.table(("Learned material", ""), self._facts().items())

    def _facts(self) -> dict[str, str]:
        """Return what the reprs say of the model."""
        info, kappa = self.info, self.settings.bulk_modulus
        volume = "constant" if self.incompressible else "learned"
        facts = {
            "Symmetry": repr(self.symmetry),
            "Method": self.settings.method,
            "Volume": f"by a bulk modulus of {kappa:g}" if kappa else volume,
            "Data": f"{info['samples']:,} samples from {display.listed(self.data.name)}",
            "Stretches": stretch_range(self.data),
            "Training error": display.percent(info["error"]),
            "Unit": self.data.unit,
            "Draw": str(info.get("draw", "")),
        }
        return {name: text for name, text in facts.items() if text}

    @cached_property
    def _inputs(self) -> Inputs:
        """The symmetry's own inputs, from which the domain takes its coordinates."""
        return Inputs(self.symmetry)

    def _has_consistent_base(self) -> bool:
        """Tell whether the record, the settings and the domain, as read from a file, are valid."""
        return (
            {"method", "samples", "incompressible", "noise", "error"} <= self.info.keys()
            and isinstance(self.settings.incompressible, bool)
            and 0 <= (self.settings.bulk_modulus or 0) < np.inf
            and self.settings.local in (None, "nearest", "smooth")
            and self.settings.prior in (None, "flexible", "parametric")
            and self._domain.is_consistent(self._inputs)
        )

    @abstractmethod
    def _parts(self) -> dict[str, model_file.Arrays]:
        """Return the arrays that this kind of model adds to its file, by the names of their parts."""

    @abstractmethod
    def _variance(self, states: States, operator: Array) -> Array:
        """Return the variances (n, r) of operator (n, r, 6) times the stress in material axes."""


def is_isochoric(material: Material) -> bool:
    """Tell whether a material was trained as incompressible, with or without a bulk modulus."""
    return isinstance(material, Model) and material.settings.incompressible


def with_info[M: Model](model: M, info: Info) -> M:
    """Return the model with another record. Unlike `replace`, this keeps its compiled tables."""
    other = copy(model)
    vars(other)["info"] = _ReadOnlyInfo(info)
    return other


def domain_of(model: Model) -> Domain:
    """Return the region that `Model.in_domain` tests against."""
    return model._domain  # noqa: SLF001


def deviation(model: Model, states: States, operator: Array) -> Array:
    """Return the standard deviations (n, r) of operator (n, r, 6) times S."""
    variance = np.empty(operator.shape[:2])
    for part in chunks(len(states), 256):
        frames = states[part].frames
        to_global = stress_rotation(frames.mT) if len(frames) else np.eye(6)
        variance[part] = model._variance(states[part], operator[part] @ to_global)  # noqa: SLF001
    return np.sqrt(variance)


def curve_deviation(model: Model, curve: Curve) -> Array:
    """Return the standard deviation of the stress on one of the model's curves."""
    return deviation(model, States.of(model.symmetry, curve.C), curve.operator).reshape(curve.shape)

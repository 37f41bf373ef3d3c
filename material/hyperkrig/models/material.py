"""`Material`, the interface of learned models and closed-form laws, and the `States` that it takes."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from hyperkrig.errors import InputError, one_of
from hyperkrig.experiments import lateral_stretches
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.kernels.checks import checked_C
from hyperkrig.kernels.runtime import spread
from hyperkrig.mechanics.measures import measure_of
from hyperkrig.mechanics.symmetry import Symmetry
from hyperkrig.mechanics.tensors import Array, as_floats, cauchy_green, refuse
from hyperkrig.models.acoustic import critical_wave
from hyperkrig.symbolic.algebra import Scalar
from hyperkrig.symbolic.description import Description

type Parameters = Mapping[str, ArrayLike]
"""Values by name that replace a material's own: one number for all points, or one for each."""


@dataclass(frozen=True)
class States:
    """Everything that a material is evaluated at, for n points: C, its axes and its parameters.

    This is the seam between the public methods and the code below them. Each public method calls
    `States.of` once, which checks its arguments and flattens their batch axes. From there on only a
    `States` is passed, as far as the call of a compiled kernel. Anything else that the response
    comes to depend on at a point, such as internal variables, belongs here as a field
    that `of` checks and `__getitem__` slices.
    """

    C: Array
    """The right Cauchy–Green tensors, (n, 3, 3), checked and contiguous."""
    frames: Array
    """The material axes as rows: (0, 3, 3) if C needs no rotation, as for an isotropic material;
    (1, 3, 3) if all points share them; and otherwise (n, 3, 3)."""
    batch: tuple[int, ...] = ()
    """The caller's batch shape, which results are given back in. A slice does not keep it."""
    parameters: Mapping[str, Array | float] = field(default_factory=dict)
    """The parameters by name: a float if all points share it, and otherwise (n,)."""

    @classmethod
    def of(
        cls,
        symmetry: Symmetry,
        C: ArrayLike,
        fibres: ArrayLike | None = None,
        parameters: Parameters | None = None,
    ) -> "States":
        """Return the states for a public method's arguments, or raise an InputError."""
        C = checked_C(C)
        frames = symmetry.frames(fibres)
        if frames is None:
            frames = np.empty((0, 3, 3))
        elif frames.size != 9:
            try:
                frames = np.broadcast_to(frames, C.shape)
            except ValueError:
                raise InputError(
                    f"fibres has the batch shape {frames.shape[:-2]} and C has {C.shape[:-2]}. "
                    "Give one for all points or one for each."
                ) from None
        frames = np.require(frames, requirements=["C", "W"])
        batch = C.shape[:-2]
        values = {name: _at_points(name, x, batch) for name, x in (parameters or {}).items()}
        return cls(C.reshape(-1, 3, 3), frames.reshape(-1, 3, 3), batch, values)

    def __len__(self) -> int:
        return len(self.C)

    def __getitem__(self, part: slice) -> "States":
        frames = self.frames[part] if len(self.frames) > 1 else self.frames
        values = {
            name: x if isinstance(x, float) else x[part] for name, x in self.parameters.items()
        }
        return States(self.C[part], frames, parameters=values)

    def to_material(self, tensors: Array) -> Array:
        """Return the components of tensors (n, 3, 3) in the material's axes."""
        return self.frames @ tensors @ self.frames.mT if len(self.frames) else tensors

    def in_material_axes(self) -> "States":
        """Return the same states with C written in the material's axes, and so with no frames."""
        C = np.ascontiguousarray(self.to_material(self.C))
        return replace(self, C=C, frames=np.empty((0, 3, 3)), batch=())


def _at_points(name: str, value: ArrayLike, batch: tuple[int, ...]) -> Array | float:
    """Return a parameter as `States` holds it, or raise an InputError."""
    name = f"parameters[{name!r}]"
    x = as_floats(name, value)
    refuse(name, ~np.isfinite(x), "is NaN or infinite.")
    if x.size == 1:
        return x.item()
    try:
        return np.broadcast_to(x, batch).ravel()
    except ValueError:
        raise InputError(
            f"{name} has the shape {x.shape} and C has the batch shape {batch}. Give one number "
            "for all points or one for each."
        ) from None


def chunks(count: int, size: int) -> Iterator[slice]:
    """Return slices of at most `size` that cover range(count), to bound the memory of array code."""
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


class Material(ABC):
    """A hyperelastic material.

    Every method takes C of shape (..., 3, 3). An anisotropic material also takes `fibres`: one
    direction (or set of axes) for all points or one for each, of any length. `parameters` replaces
    some of the material's `parameter_names` for one call, by arrays that broadcast to (...).
    """

    symmetry: Symmetry
    has_energy: ClassVar[bool] = True
    """Whether the stress derives from an energy, and so the tangent has major symmetry."""
    _grain: ClassVar[int] = 4096
    """The fewest points that are worth a thread."""
    _limit: ClassVar[str] = ""
    """Words for the limit of the material's strain, if it has one. Beyond it `_respond` gives NaN."""

    def stress(
        self, C: ArrayLike, *, fibres: ArrayLike | None = None, parameters: Parameters | None = None
    ) -> Array:
        """Return the second Piola–Kirchhoff stress S, (..., 3, 3)."""
        return self._admissible(self._states(C, fibres, parameters), (3, 3), (0,))[1]

    def stress_and_tangent(
        self,
        C: ArrayLike,
        *,
        fibres: ArrayLike | None = None,
        parameters: Parameters | None = None,
        out: tuple[Array, Array] | None = None,
    ) -> tuple[Array, Array]:
        """Return S, and the tangent D = dS/dE = 2 dS/dC of shape (..., 3, 3, 3, 3).

        `out` is an earlier result to overwrite, which spares a loop the cost of fresh memory.
        """
        return self._admissible(self._states(C, fibres, parameters), (3, 3), (3, 3, 3, 3), out)[1:]

    def energy(
        self, C: ArrayLike, *, fibres: ArrayLike | None = None, parameters: Parameters | None = None
    ) -> Array:
        """Return the strain energy ψ per unit of reference volume, (...)."""
        if not self.has_energy:
            raise InputError(
                "This model learned the stress directly and has no energy. "
                'Use its stress, or train with method="energy".'
            )
        return self._admissible(self._states(C, fibres, parameters), (6,), (0,))[0]

    def voigt(
        self, C: ArrayLike, *, fibres: ArrayLike | None = None, parameters: Parameters | None = None
    ) -> tuple[Array, Array, Array]:
        """Return ψ (...), S (..., 6) and D (..., 6, 6) in Voigt form, from one pass.

        The order is 11, 22, 33, 23, 13, 12, and D acts on engineering shears. ψ is NaN for a
        material without an energy. All three are NaN beyond the limit of a law such as Gent's.
        """
        return self._evaluate(self._states(C, fibres, parameters), (6,), (6, 6))

    def symbolic(self, parameters: Mapping[str, Scalar | float] | None = None) -> Description:
        """Return the energy as a formula that can be written out in any kind of number, such as UFL's.

        `parameters` replaces some of `parameter_names`, by numbers or by scalars of that kind.
        """
        raise InputError(
            "This material has no energy to write as a formula. In DOLFINx use QuadratureMaterial, "
            'or train with method="energy".'
        )

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """The names of the scalars that `parameters=` may give."""
        return ()

    @property
    def incompressible(self) -> bool:
        """Whether the material has no volumetric energy, so that a solver must hold J = 1."""
        return False

    def ellipticity(
        self,
        C: ArrayLike,
        *,
        fibres: ArrayLike | None = None,
        parameters: Parameters | None = None,
        incompressible: bool | None = None,
    ) -> Array:
        """Return the least eigenvalue of the acoustic tensor over all wave normals, (...).

        It is the least stiffness of a plane wave, and is positive where the material is strongly
        elliptic. For an isotropic material at rest it is the shear modulus. `incompressible` admits
        only waves that keep the volume, and by default follows the material.
        """
        states = self._states(C, fibres, parameters)
        constrained = self.incompressible if incompressible is None else incompressible
        stiffness = np.empty(len(states))
        for part in chunks(len(states), 4096):
            some = states[part]
            S, D = np.empty((len(some), 9)), np.empty((len(some), 81))
            self._respond(some, np.empty(len(some)), S, D)
            F = np.linalg.cholesky(some.C).mT
            stiffness[part] = critical_wave(F, S.reshape(-1, 3, 3), D, constrained)[0]
        return stiffness.reshape(states.batch)

    def curve(
        self,
        mode: str,
        stretch: ArrayLike | None = None,
        *,
        measure: str,
        strain: ArrayLike | None = None,
        axes: str | None = None,
        prestretch: ArrayLike | None = None,
    ) -> Array:
        """Return the stress in a homogeneous test, (n,), or (n, 2) if the mode is "biaxial".

        The arguments are as for `Data.from_curve`. The lateral stretches that the test does not set
        are solved for, so that those faces are traction-free. A model that was trained as
        incompressible keeps its volume, as its data did. A compressive stress is negative, also in
        the mode "compression", which takes a strain of either sign.
        """
        curve = Curve.of(self, self._isochoric, mode, stretch, measure, strain, axes, prestretch)
        return curve.stress()

    @property
    def _isochoric(self) -> bool:
        """Whether the material is known only at constant volume, whatever its bulk modulus."""
        return False

    def _states(
        self, C: ArrayLike, fibres: ArrayLike | None, parameters: Parameters | None
    ) -> States:
        """Return the states for a public method's arguments, or raise an InputError."""
        self._check_names(parameters)
        return States.of(self.symmetry, C, fibres, parameters)

    def _check_names(self, parameters: Mapping[str, object] | None) -> None:
        """Raise an InputError unless `parameters` is None or has only this material's names."""
        if parameters is None:
            return
        if not isinstance(parameters, Mapping):
            raise InputError(
                f"parameters is a {type(parameters).__name__}; pass a dictionary of values by name."
            )
        names = self.parameter_names
        for name in parameters:
            if not names:
                raise InputError(f"parameters has {name!r}, but this material has no parameters.")
            one_of(f"A parameter of {type(self).__name__}", name, names)

    def _admissible(
        self,
        states: States,
        stress: tuple[int, ...],
        tangent: tuple[int, ...],
        out: tuple[Array, Array] | None = None,
    ) -> tuple[Array, Array, Array]:
        """Return `_evaluate`, or raise an InputError for a state beyond the material's limit."""
        psi, S, D = self._evaluate(states, stress, tangent, out)
        if self._limit:
            refuse("C", ~np.isfinite(psi), f"is inadmissible: it lies beyond {self._limit}.")
        return psi, S, D

    def _evaluate(
        self,
        states: States,
        stress: tuple[int, ...],
        tangent: tuple[int, ...],
        out: tuple[Array, Array] | None = None,
    ) -> tuple[Array, Array, Array]:
        """Return ψ, S and D in the states' batch shape, with the work spread over threads.

        `stress` and `tangent` are the shapes of S and D at one point. A tangent of (0,) is not
        computed.
        """
        n, shapes = len(states), [states.batch + stress, states.batch + tangent]
        if out is None:
            out = np.empty(shapes[0]), np.empty(shapes[1])
        usable = (
            a for a in out if isinstance(a, np.ndarray) and a.dtype == float and a.flags.carray
        )
        if [a.shape for a in usable] != shapes:
            raise InputError(f"out must be two contiguous float64 arrays of the shapes {shapes}.")
        psi = np.empty(n)
        S, D = out[0].reshape(n, math.prod(stress)), out[1].reshape(n, math.prod(tangent))

        def work(start: int, stop: int) -> None:
            part = slice(start, stop)
            self._respond(states[part], psi[part], S[part], D[part])

        spread(work, n, grain=self._grain)
        return psi.reshape(states.batch), out[0], out[1]

    @abstractmethod
    def _respond(self, states: States, psi: Array, S: Array, D: Array) -> None:
        """Fill ψ (n,), S (n, 6 or 9) and D (n, 0, 36 or 81) at these states.

        The widths ask for Voigt form or full tensors, and a width of 0 for no tangent.
        """


@dataclass(frozen=True)
class Curve:
    """A homogeneous test on a material, with its traction-free lateral stretches solved for."""

    material: Material
    C: Array
    operator: Array
    """The observation operator (n, 1 or 2, 6), which takes S at the states C to the test's stress."""
    shape: tuple[int, ...]
    """The shape of the caller's stretches, and so of the stress."""

    @classmethod
    def of(
        cls,
        material: Material,
        isochoric: bool,
        mode: str,
        stretch: ArrayLike | None,
        measure: str,
        strain: ArrayLike | None = None,
        axes: str | None = None,
        prestretch: ArrayLike | None = None,
    ) -> "Curve":
        """Solve the test that the arguments of `Material.curve` describe.

        If `isochoric`, the lateral stretches keep the volume.
        """
        test, measure = HomogeneousTest.of(mode, axes), measure_of(measure)
        F = test.deformation(stretch, strain)
        test.prestretch(F, prestretch, isochoric)
        if material.incompressible and not np.allclose(np.linalg.det(F), 1):
            raise InputError(
                f"This {mode} test changes the volume, and the material is incompressible."
            )
        F = lateral_stretches.solve_or_raise(test, F, material.voigt, isochoric)
        operator = lateral_stretches.observation_operator(
            test, F, measure, material.voigt, isochoric
        )
        wanted = [3 * i + j for i, j in test.components[: 2 if test.mode == "biaxial" else 1]]
        shape = np.shape(stretch if stretch is not None else np.asarray(strain))
        return cls(material, cauchy_green(F), operator[:, wanted], shape)

    def stress(self) -> Array:
        """Return the stress that the test measures."""
        return (self.operator @ self.material.voigt(self.C)[1][..., None]).reshape(self.shape)

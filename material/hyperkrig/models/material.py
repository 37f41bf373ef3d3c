"""`Material`, the interface of learned models and closed-form laws."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from hyperkrig.errors import InputError, one_of
from hyperkrig.experiments import lateral_stretches
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.kernels.runtime import spread
from hyperkrig.mechanics.measures import measure_of
from hyperkrig.mechanics.symmetry import Symmetry
from hyperkrig.mechanics.tensors import Array, cauchy_green, refuse
from hyperkrig.models.acoustic import critical_wave
from hyperkrig.models.states import Parameters, States
from hyperkrig.models.stepping import TimeStepping
from hyperkrig.symbolic.algebra import Scalar
from hyperkrig.symbolic.description import Description


def chunks(count: int, size: int) -> Iterator[slice]:
    """Return slices of at most `size` that cover range(count), to bound the memory of array code."""
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


class Material(TimeStepping):
    """A hyperelastic material.

    Every method takes C of shape (..., 3, 3). An anisotropic material also takes `fibres`: one
    direction (or set of axes) for all points or one for each, of any length. `parameters` replaces
    some of the material's `parameter_names` for one call, by arrays that broadcast to (...).
    """

    symmetry: Symmetry
    has_energy: ClassVar[bool] = True
    """Whether the stress derives from an energy, and so the tangent has major symmetry."""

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

    def symbolic_instantaneous(
        self, parameters: Mapping[str, Scalar | float] | None = None
    ) -> Description:
        """Return the formula that `symbolic` does, for the virgin material in a step that takes no time."""
        return self.symbolic(parameters)

    def relaxed(self) -> "Material":
        """Return the elastic material that this one is when it is virgin and has relaxed."""
        return self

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
        only waves that keep the volume, and by default follows the material. It is NaN beyond the
        limit of a law such as Gent's.
        """
        states = self._states(C, fibres, parameters)
        constrained = self.incompressible if incompressible is None else incompressible
        stiffness = np.empty(len(states))
        for part in chunks(len(states), 4096):
            some = states[part]
            psi, S, D = np.empty(len(some)), np.empty((len(some), 9)), np.empty((len(some), 81))
            self._respond(some, psi, S, D)
            F = np.linalg.cholesky(some.C).mT
            stiffness[part] = critical_wave(F, S.reshape(-1, 3, 3), D, constrained)[0]
            if self._limit:
                stiffness[part][~np.isfinite(psi)] = np.nan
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
        time: ArrayLike | None = None,
    ) -> Array:
        """Return the stress in a homogeneous test, (n,), or (n, 2) if the mode is "biaxial".

        The arguments are as for `Data.from_curve`. The lateral stretches that the test does not set
        are solved for, so that those faces are traction-free. A model that was trained as
        incompressible keeps its volume, as its data did. A compressive stress is negative, also in
        the mode "compression", which takes a strain of either sign.

        A material with memory follows the rows in order, from a virgin specimen at rest. `time` gives
        each row's, in seconds. Without it, every row is relaxed.
        """
        curve = Curve.of(self, self._isochoric, mode, stretch, measure, strain, axes, prestretch)
        return self._curve(curve, time, False)

    def _curve(self, curve: "Curve", time: ArrayLike | None, deviations: bool) -> Array:
        """Return the stress of a test, or else its standard deviation."""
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
            one_of(f"The name given for a parameter of {type(self).__name__}", name, names)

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

    def _advance(self, states: States, dt: Array, old: Array, out: tuple[Array, ...]) -> None:
        self._respond(states, out[0][:, 0], out[1], out[2])

    @abstractmethod
    def _respond(self, states: States, psi: Array, S: Array, D: Array) -> None:
        """Fill ψ (n,), S (n, 6 or 9) and D (n, 0, 36 or 81) at these states.

        The widths ask for Voigt form or full tensors, and a width of 0 for no tangent.
        """


@dataclass(frozen=True)
class Curve:
    """A homogeneous test on a material, with its traction-free lateral stretches solved for."""

    material: Material
    isochoric: bool
    test: HomogeneousTest
    measure: str
    F: Array
    """(n, 3, 3): the deformation before the lateral stretches are solved for."""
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
        """Return the test that the arguments of `Material.curve` describe.

        If `isochoric`, the lateral stretches keep the volume.
        """
        test, measure = HomogeneousTest.of(mode, axes), measure_of(measure)
        F = test.deformation(stretch, strain)
        test.prestretch(F, prestretch, isochoric)
        if material.incompressible and not np.allclose(np.linalg.det(F), 1):
            raise InputError(
                f"This {mode} test changes the volume, and the material is incompressible."
            )
        if limit := material._limit:  # noqa: SLF001
            beyond = ~np.isfinite(material.voigt(cauchy_green(F))[0])
            refuse(
                "strain" if stretch is None else "stretch",
                beyond,
                f"takes the test beyond {limit}.",
            )
        shape = np.shape(stretch if stretch is not None else np.asarray(strain))
        return cls(material, isochoric, test, measure, F, shape)

    @property
    def components(self) -> list[int]:
        """The places, among the nine, of the stresses that the test gives."""
        return [
            3 * i + j for i, j in self.test.components[: 2 if self.test.mode == "biaxial" else 1]
        ]

    @cached_property
    def C(self) -> Array:
        """The states, (n, 3, 3). It raises an InputError if the material is unstable at one."""
        return cauchy_green(self._solved)

    @cached_property
    def operator(self) -> Array:
        """The observation operator (n, 1 or 2, 6), which takes S at the states C to the test's stress."""
        at = self._solved, self.measure, self.material.voigt, self.isochoric
        return lateral_stretches.observation_operator(self.test, *at)[:, self.components]

    @cached_property
    def _solved(self) -> Array:
        return lateral_stretches.solve_or_raise(
            self.test, self.F, self.material.voigt, self.isochoric
        )

    def stress(self) -> Array:
        """Return the stress that the test measures."""
        return (self.operator @ self.material.voigt(self.C)[1][..., None]).reshape(self.shape)

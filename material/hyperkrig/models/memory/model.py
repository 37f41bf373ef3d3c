"""A learned material with memory."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from hyperkrig.errors import InputError
from hyperkrig.experiments import lateral_stretches
from hyperkrig.experiments.modes import HomogeneousTest
from hyperkrig.files.model_file import Arrays
from hyperkrig.kernels import blocks, energy
from hyperkrig.kernels.memory import loops, scalar, step
from hyperkrig.mechanics.tensors import DC_DE, Array, cauchy_green, from_voigt
from hyperkrig.models.energy import EnergyModel
from hyperkrig.models.material import Curve, States, chunks
from hyperkrig.models.memory import directions
from hyperkrig.models.memory.instantaneous import described_instantaneous
from hyperkrig.models.memory.parameters import Memory, Shapes
from hyperkrig.models.memory.paths import LoadPath, checked_time
from hyperkrig.models.memory.response import EnergyColumns, Gauges, HistoryResponse
from hyperkrig.models.model import Model, with_info
from hyperkrig.models.posterior import principal_directions
from hyperkrig.models.stability import check_states
from hyperkrig.symbolic.algebra import Scalar
from hyperkrig.symbolic.description import Description
from hyperkrig.symbolic.learned import described

_CHUNK = 4096
"""How many points have their equilibrium response in the cache at a time."""
_DEVIATORS = (
    np.array([[1, -1, 0, 0, 0, 0], np.array([1, 1, -2, 0, 0, 0]) / 3**0.5, *np.eye(6)[3:]]) / 2**0.5
)
"""An orthonormal basis of the strains without a trace, as tensor components in Voigt order."""
STRAIN_STEP, COARSE_STRAIN_STEP = 0.003, 0.01
"""The longest substep of a curve; and that where each substep must solve for its lateral stretches."""


@dataclass(frozen=True, eq=False, repr=False)
class MemoryModel(EnergyModel):
    """An equilibrium energy with viscous branches, Mullins softening, or both.

    The methods that take only C, such as `stress`, give the virgin material once it has relaxed.
    """

    memory: Memory

    _kind = "memory"

    @property
    def viscoelastic(self) -> bool:
        return self.memory.branches > 0

    @property
    def mullins(self) -> bool:
        return self.memory.shapes.depth > 0

    @property
    def relaxation_times(self) -> Array:
        return np.union1d(self.law.network_times, self.law.energy_times)

    @property
    def tested_times(self) -> tuple[float, float]:
        """The shortest and the longest time scale that the tests show, in seconds."""
        return float(self.memory.tested[0]), float(self.memory.tested[1])

    @cached_property
    def law(self) -> step.MemoryLaw:
        """The constants of the memory's formulas. It is for this package's own layers."""
        states = States.of(self.symmetry, self.memory.reference)
        psi, S = np.empty(1), np.empty((1, 6))
        energy.respond(self.energies[0], states.C, states.frames, psi, S, np.empty((1, 0)))
        return self.memory.law(float(psi[0]))

    @cached_property
    def energies(self) -> tuple[energy.Energy, energy.Energy]:
        """The part of the equilibrium energy that the memory acts on, and the volumetric rest."""
        mean, mask = self.posterior.mean, self.memory.distortional(self.basis)
        parts = (mean * mask, 0.0), (mean * ~mask, self._kappa)
        distortional, volumetric = (self.basis.compile(self._arguments, *part) for part in parts)
        return distortional, volumetric

    def relaxed(self) -> EnergyModel:
        settings = replace(self.settings, viscoelastic=False, mullins=False)
        parts = self.info, self._domain, self.basis, self.posterior, self.extras
        return EnergyModel(self.symmetry, self.data, settings, *parts)

    def symbolic(self, parameters: Mapping[str, Scalar | float] | None = None) -> Description:
        raise InputError(
            "This model has memory, so no formula of C gives its stress. Use model.relaxed() for the "
            "virgin material once it has relaxed."
        )

    def symbolic_instantaneous(
        self, parameters: Mapping[str, Scalar | float] | None = None
    ) -> Description:
        self._check_names(parameters)
        parts = (described(self.symmetry, part) for part in self.energies)
        return described_instantaneous(self.law, *parts)

    def dissipated_energy(self, state: ArrayLike) -> Array:
        state, law = self._checked_state(state), self.law
        most = state[..., step.MOST] / law.reference
        softened = law.reference * scalar.softened_work(0 * most, most, law.depth, law.m, law.beta)
        return softened + state[..., step.DISSIPATED] if self.viscoelastic else softened

    def softening(self, state: ArrayLike) -> Array:
        most = self._checked_state(state)[..., step.MOST] / self.law.reference
        return 1 - scalar.softening(0 * most, most, self.law.depth, self.law.m, self.law.beta)[0]

    def moduli_std(self, frequency: ArrayLike) -> tuple[Array, Array]:
        """Return the standard deviations of `moduli`."""
        mean, (times, moduli) = np.array(self.moduli(frequency)), self._branch_moduli
        x = 2 * np.pi * np.asarray(frequency, dtype=float)[..., None] * times
        by_modulus = np.array([x * x, x]) / (1 + x * x)
        by_shift = np.array([2 * x * x, x - x**3]) / (1 + x * x) ** 2 @ moduli
        of_shift = self.memory.factor[self.memory.branches + Shapes._fields.index("shift")]
        rows = by_modulus @ self.memory.factor[: len(times)] + by_shift[..., None] * of_shift
        # The relaxed modulus is a tenth of Σ e : D : e over a basis e of the deviators, by differences.
        both = np.concatenate([_DEVIATORS, -_DEVIATORS])
        C, strains = np.eye(3) + 2e-5 * from_voigt(both), both * (2 / DC_DE) / 2e-5
        rows[0] += self.relaxed().sensitivity(C, strains[:, None])[0] / 10
        storage, loss = np.hypot(np.linalg.norm(rows, axis=-1), self.memory.misfit * mean)
        return storage, loss

    def along(self, gauges: Gauges, deviations: bool = False) -> Array:
        """Return what gauges read along their path, or the standard deviations. It is for this package."""
        if not deviations:
            return self._response(gauges, np.empty((len(self.basis), 0))).values
        values, sensitivity = self._history_sensitivity(gauges)
        # What the model could not follow in its tests, it will miss in others: also where stress passes zero.
        ends = np.flatnonzero(np.diff(np.cumsum(gauges.path.starts)[gauges.state])) + 1
        peak = np.concatenate([np.maximum.accumulate(np.abs(x)) for x in np.split(values, ends)])
        return np.hypot(np.linalg.norm(sensitivity, axis=1), self.memory.misfit * peak)

    @property
    def _branch_moduli(self) -> tuple[Array, Array]:
        return self.law.network_times, self.law.network_moduli

    @property
    def _state_width(self) -> int:
        return step.width(self.law)

    def _facts(self) -> dict[str, str]:
        kinds = ["Mullins softening"] * self.mullins
        if len(times := self.relaxation_times):
            kinds.insert(
                0, f"{len(times)} relaxation times from {times[0]:.2g} to {times[-1]:.2g} s"
            )
        return super()._facts() | {"Memory": ", and ".join(kinds)}

    def _advance(self, states: States, dt: Array, old: Array, out: tuple[Array, ...]) -> None:
        distortional, volumetric = self.energies
        count = len(volumetric.inputs) if volumetric.splines.pieces[:, 2:].any() else 0
        size, scratch = min(len(states), _CHUNK), loops.step_scratch(old.shape[1])
        psi, S, D = np.empty((size, 1)), np.empty((size, 6)), np.empty((size, 36))
        respond = energy.responder(distortional)
        for part in chunks(len(states), _CHUNK):
            some, n = states[part], part.stop - part.start
            respond(some.C, some.frames, psi[:n, 0], S[:n], D[:n])
            at = blocks.flat(some.C), dt[part]
            given = loops.Tables(*at, psi[:n], S[:n], D[:n], old[part])
            results = loops.Tables(*at, *(array[part] for array in out))
            loops.step_points(self.law, volumetric.splines, count, given, scratch, results)

    def _curve(self, curve: Curve, time: ArrayLike | None, deviations: bool) -> Array:
        times = checked_time(time, len(curve.F))
        if times is None and not self.mullins:
            return super()._curve(curve, None, deviations)
        return self.along(self._gauges(curve, times), deviations).reshape(curve.shape)

    def _gauges(self, curve: Curve, time: Array | None) -> Gauges:
        """Return the gauges of a test, which follows its rows in order."""
        test: HomogeneousTest = curve.test
        if lateral_stretches.depend_on_material(test, self.symmetry, self._isochoric):
            path = LoadPath.through(test, curve.F, time, COARSE_STRAIN_STEP)
            path, operator, found = path.traction_free(self, test, curve.measure, self._isochoric)
            lateral_stretches.require_found(test, path.F, found)
        else:
            path = LoadPath.through(test, curve.F, time, STRAIN_STEP)
            operator = test.operator(curve.F, curve.measure)
        operator = operator[:, curve.components]
        return Gauges(path, np.repeat(path.rows, operator.shape[1]), operator.reshape(-1, 6))

    def _response(self, gauges: Gauges, factor: Array) -> HistoryResponse:
        """Return the mean's response, with columns for the mean and for those of `factor`."""
        weights = np.column_stack([self.posterior.mean, factor])
        columns = EnergyColumns.of(gauges, self.memory, self._arguments, self.basis, weights)
        if self._kappa:
            C = cauchy_green(gauges.path.F[gauges.state])
            psi, S = np.empty(len(C)), np.empty((len(C), 6))
            energy.respond(self.energies[1], C, np.empty((0, 3, 3)), psi, S, np.empty((len(C), 0)))
            columns.volumetric[:, 0] = np.sum(gauges.operator * S, axis=1)
        return HistoryResponse(gauges, columns, np.eye(1, weights.shape[1])[0], self.memory)

    def _history_sensitivity(self, gauges: Gauges) -> tuple[Array, Array]:
        """Return the gauges' values, and their derivatives (m, columns) by the posterior's ξ."""
        response = self._response(gauges, self.posterior.factor)
        return response.values, response.by_energy()[
            :, 1:
        ] + response.by_memory() @ self.memory.factor

    @cached_property
    def _directions(self) -> Array:
        if not self.posterior.factor.any():
            return np.empty((0, self.posterior.factor.shape[1]))
        C = check_states.all_modes(self.data.C, self.symmetry.frames(), self._isochoric)
        sizes = np.linalg.norm(C - np.eye(3), axis=(1, 2))
        times = self.memory.tested * [0.1, 30]
        gauges = directions.standard_histories(C[sizes >= np.median(sizes)], times, self._isochoric)
        return principal_directions(self._history_sensitivity(gauges)[1])

    def _sensitivity(self, states: States, strains: Array) -> Array:
        raise InputError(
            "This model has memory, so its uncertainty depends on the whole history, and not on one "
            "state. Use model.perturbations() or model.draw(seed), and solve the history with each."
        )

    def _completed(self, drawn: Model, xi: Array) -> Model:
        assert isinstance(drawn, MemoryModel)
        other = with_info(drawn, drawn.info)
        vars(other)["memory"] = replace(
            self.memory.at(self.memory.mean + self.memory.factor @ xi), misfit=0.0
        )
        vars(other).pop("law", None)
        return other

    def _parts(self) -> dict[str, Arrays]:
        own = {key: np.asarray(value, dtype=float) for key, value in vars(self.memory).items()}
        return super()._parts() | {"memory": own}

    def is_consistent(self) -> bool:
        return bool(
            super().is_consistent()
            and self.memory.is_consistent()
            and not len(self.basis.exponents)
            and self.law.reference > 0
        )

"""The part of `Material` that follows a history. An elastic material has it too, with an empty state."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from hyperkrig.errors import InputError
from hyperkrig.kernels.runtime import spread
from hyperkrig.mechanics.tensors import Array, as_floats, refuse
from hyperkrig.models.states import Parameters, States


class TimeStepping(ABC):
    """Time steps and internal variables. Times are in seconds, as those of the training data."""

    _grain: ClassVar[int] = 4096
    """The fewest points that are worth a thread."""
    _limit: ClassVar[str] = ""
    """Words for the limit of the material's strain, if it has one. Beyond it `_respond` gives NaN."""

    @property
    def viscoelastic(self) -> bool:
        """Whether the stress depends on the rate of strain."""
        return False

    @property
    def mullins(self) -> bool:
        """Whether the material softens below the largest strain that it has had."""
        return False

    @property
    def has_memory(self) -> bool:
        """Whether the stress depends on the history, and not on C alone."""
        return self.viscoelastic or self.mullins

    @property
    def relaxation_times(self) -> Array:
        """The rising relaxation times of the viscous branches at small strain."""
        return np.empty(0)

    def initial_state(self, batch_shape: int | tuple[int, ...] = ()) -> Array:
        """Return the internal variables of virgin points at rest, (*batch_shape, variables): all zeros."""
        return np.zeros((*np.atleast_1d(batch_shape).astype(int), self._state_width))

    def step(
        self,
        C: ArrayLike,
        state: ArrayLike,
        dt: ArrayLike,
        *,
        fibres: ArrayLike | None = None,
        parameters: Parameters | None = None,
    ) -> tuple[Array, Array, Array]:
        """Go from `state` to C in the time dt. Return S, the consistent tangent D, and the new state.

        The old state is not changed, so a solver may try many C from it. The error is of second order in
        dt. With dt = 0 the response is instantaneous, and with dt = inf it is relaxed.
        """
        psi, S, D, new = self._stepped(self._states(C, fibres, parameters), state, dt, (3, 3))
        if self._limit:
            refuse("C", ~np.isfinite(psi), f"is inadmissible: it lies beyond {self._limit}.")
        return S, D, new

    def voigt_step(
        self,
        C: ArrayLike,
        state: ArrayLike,
        dt: ArrayLike,
        *,
        fibres: ArrayLike | None = None,
        parameters: Parameters | None = None,
    ) -> tuple[Array, Array, Array, Array]:
        """Return the stored energy ψ, S, D and the new state of `step`, in the form of `voigt`.

        D is symmetric. But in a step that dissipates, S is not the derivative of this ψ.
        """
        return self._stepped(self._states(C, fibres, parameters), state, dt, (6,))

    def dissipated_energy(self, state: ArrayLike) -> Array:
        """Return the energy that each point has dissipated so far, per unit of reference volume."""
        return np.zeros(self._checked_state(state).shape[:-1])

    def softening(self, state: ArrayLike) -> Array:
        """Return the share of its relaxed stiffness at rest that each point has lost by softening."""
        return np.zeros(self._checked_state(state).shape[:-1])

    def moduli(self, frequency: ArrayLike) -> tuple[Array, Array]:
        """Return the storage and loss moduli in shear, G′ and G″, at small strain. `frequency` is in Hz.

        For an anisotropic material they are Voigt's means over all directions.
        """
        f = as_floats("frequency", frequency)
        refuse("frequency", ~((f >= 0) & np.isfinite(f)), "must be zero or a positive number.")
        D = self.voigt(np.eye(3))[2]
        relaxed = (3 * np.trace(D[:3, :3]) - D[:3, :3].sum()) / 30 + np.trace(D[3:, 3:]) / 5
        times, moduli = self._branch_moduli
        x = 2 * np.pi * f[..., None] * times
        return relaxed + x * x / (1 + x * x) @ moduli, x / (1 + x * x) @ moduli

    @property
    def _branch_moduli(self) -> tuple[Array, Array]:
        """The times and the shear moduli of the Prony series at small strain."""
        return np.empty(0), np.empty(0)

    @property
    def _state_width(self) -> int:
        return 0

    def _checked_state(self, state: ArrayLike) -> Array:
        state = as_floats("state", state)
        if state.shape[-1:] != (self._state_width,):
            raise InputError(
                f"state has the shape {state.shape}, but this material has {self._state_width} internal "
                "variables at a point. Start from its own initial_state(batch_shape)."
            )
        return state

    def _stepped(
        self, states: States, state: ArrayLike, dt: ArrayLike, shape: tuple[int, ...]
    ) -> tuple[Array, Array, Array, Array]:
        """Return ψ, S, D and the new state, where S has this `shape` at a point."""
        old, time, n, batch = (
            self._checked_state(state),
            as_floats("dt", dt),
            len(states),
            states.batch,
        )
        if old.shape[:-1] != batch or time.shape not in ((), batch):
            raise InputError(
                f"C has the batch shape {batch}, state has {old.shape[:-1]} and dt has {time.shape}. "
                "Give a state for each point, from initial_state(batch_shape), and one dt."
            )
        refuse("dt", ~(time >= 0), "is negative or NaN; it must be the step's time in seconds.")
        size, old = (
            math.prod(shape),
            np.require(old, requirements=["C", "W"]).reshape(n, old.shape[-1]),
        )
        spans = np.minimum(np.broadcast_to(time, batch), 1e30).reshape(n, 1)
        out = np.empty((n, 1)), np.empty((n, size)), np.empty((n, size * size)), np.empty_like(old)

        def work(start: int, stop: int) -> None:
            part = slice(start, stop)
            self._advance(states[part], spans[part], old[part], tuple(array[part] for array in out))

        spread(work, n, grain=self._grain)
        shapes = (), shape, shape * 2, old.shape[1:]
        psi, S, D, new = (a.reshape(batch + own) for a, own in zip(out, shapes, strict=True))
        return psi, S, D, new

    @abstractmethod
    def voigt(self, C: ArrayLike) -> tuple[Array, Array, Array]: ...

    @abstractmethod
    def _states(
        self, C: ArrayLike, fibres: ArrayLike | None, parameters: Parameters | None
    ) -> States: ...

    @abstractmethod
    def _advance(self, states: States, dt: Array, old: Array, out: tuple[Array, ...]) -> None:
        """Fill `out` with ψ (n, 1), S, D and the new state, for the steps dt (n, 1) from the `old` state."""

"""The time steps of a script's material: when each begins, and whether each is solved and committed.

Between a commit and the next step no time passes, so post-processing sees the converged stress. The
next step begins, and `points.dt` becomes the script's dt, at the first of these:

- An attached solver starts to solve, or the script calls `update()`.
- The script assigns dt, and has attached no solver that would begin the step.
- An input of the material, such as the displacement, changes.

An assembly alone begins nothing, since a reaction looks just like the first residual of a hold.
"""

import math
from collections.abc import Callable
from numbers import Real

from mpi4py import MPI

import numpy as np
from dolfinx import fem

import hyperkrig as hk
from hyperkrig_fem.material.memory.time_scales import TimeScales
from hyperkrig_fem.material.points import QuadraturePoints
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.collective import together, warn
from hyperkrig_fem.runtime.errors import OutsideDataWarning, SolveError

type TimeStep = float | fem.Constant | None

_UNCHANGED = 1e-6
"""The relative change of an input that may be only the last correction of Newton's method."""
_NO_DT = (
    "This material is viscoelastic, and has no time step. Set material.dt, in seconds, before the solve, "
    "and call material.commit() after it. For the long-term response alone, use model.relaxed()."
)
_COMMIT = (
    "Call material.commit() after each converged step. To solve the same step again, as a staggered "
    "scheme does, call material.repeat_step() first."
)
_NOT_BEGUN = (
    "No time step has begun since the last commit, so any solve since then let no time pass. Call "
    "material.commit() once for each step. In a hold, attach the material to the solver, or call "
    "material.update() before the step's first assembly."
)


def seconds(dt: TimeStep) -> float:
    """Return the length of a time step, or NaN if there is none or it is not valid."""
    value = dt.value[()] if isinstance(dt, fem.Constant) else dt
    return float(value) if isinstance(value, Real) and float(value) >= 0 else math.nan


class ScriptSteps:
    """The progress of a script through the history of one material. Without memory nothing here matters.

    Args:
        inputs: It returns the arrays that the material's inputs are computed from.
        outside: What untested times lead to: "ignore", "warn" or "raise".

    Attributes:
        dt: The time step as the script gave it.
        attached: Whether a solver tells when it begins.
        committed: Whether a step has been committed since the material was virgin.
        supervised: Whether a solve has ever been checked or committed.
    """

    def __init__(
        self, points: QuadraturePoints, inputs: Callable[[], list[Array]], outside: str
    ) -> None:
        self._points, self._inputs, self._outside = points, inputs, outside
        self.dt: TimeStep = None
        self.attached = self.supervised = self._warned = False
        self._begin_history()

    def reset(self) -> None:
        """Go back to the virgin material, at the time 0."""
        self._points.internal = self._points.virgin_internal()
        self._begin_history()

    def set_dt(self, dt: TimeStep) -> None:
        """Take the script's time step, or raise `InputError`."""
        if math.isnan(seconds(dt)):
            raise hk.InputError(_invalid(dt))
        self.dt, self._begun = dt, self._begun or not self.attached

    def begin(self) -> None:
        """Begin the next step, unless it has begun."""
        self._begun = self._awaits_solution = True

    def begin_solve(self) -> None:
        """Begin the next step for a solver that will report its convergence, or raise `InputError`."""
        self.begin()
        self.set_time()
        self.require_dt()
        self._solving = self._points.model.has_memory

    def repeat(self) -> None:
        """Forget the step's converged solution, so that another may take its place."""
        self._converged = None

    def set_time(self) -> None:
        """Give the points the time since the last commit, which is NaN for want of a valid dt."""
        viscoelastic = self._points.model.viscoelastic
        if viscoelastic and not self._begun:
            self._begun = self._changed_since(self._at_commit)
        self._points.dt = seconds(self.dt) if viscoelastic and self._begun else 0.0

    def require_dt(self) -> None:
        """Raise `InputError` if `set_time` found no valid dt."""
        if math.isnan(self._points.dt):
            raise hk.InputError(_NO_DT if self.dt is None else _invalid(self.dt))

    def converged(self, strain: Array) -> None:
        """Take note of a converged solution, and raise if it replaces an uncommitted one. Collective."""
        points, comm, solved = self._points, self._points.mesh.comm, self._awaits_solution
        self.supervised = True
        self._check_times(strain)
        earlier, self._converged = self._converged, (self._copy_of_inputs(), points.dt)
        self._solving = self._awaits_solution = False
        if earlier is None:
            return
        if comm.allreduce(self._changed_since(earlier[0]) or points.dt != earlier[1], MPI.LOR):
            raise hk.InputError(
                "This material has memory, and the last solution was not committed, so this one has "
                f"skipped a part of the history. {_COMMIT}"
            )
        if solved and points.model.viscoelastic:
            message = f"The same step has been solved again, so no time has passed. {_COMMIT}"
            warn(comm, message, RuntimeWarning)

    def commit(self, strain: Array) -> None:
        """Commit the step to the current inputs, whose strain this is. Collective."""
        points, comm = self._points, self._points.mesh.comm
        self.supervised = True
        if self._solving:
            raise SolveError(
                "The last solve failed, so there is nothing to commit. Solve again with a smaller step. "
                "To accept the state as it is, call material.check() first."
            )
        # A rank whose inputs have not changed has let no time pass. That is right only if it is virgin.
        begun, behind = self._begun, not self._begun and points.internal.any()
        if points.model.viscoelastic and (
            comm.allreduce(bool(behind), MPI.LOR) or not comm.allreduce(begun, MPI.LOR)
        ):
            raise hk.InputError(_NO_DT if self.dt is None else _NOT_BEGUN)
        self.begin()
        self.set_time()
        self._check_times(strain)
        with together(comm):
            internal = points.trial_internal()
        self._scales.commit(strain)
        points.internal, self.committed = internal, True
        self._end_step()

    def _begin_history(self) -> None:
        self._scales, self.committed = TimeScales(self._points), False
        self._end_step()
        self._begun = self.dt is not None

    def _end_step(self) -> None:
        self._begun = self._solving = self._awaits_solution = False
        self._converged: tuple[list[Array], float] | None = None
        self._at_commit = self._copy_of_inputs()

    def _check_times(self, strain: Array) -> None:
        """Warn once, or raise, if the rate or the elapsed time is far from the tests'. Collective."""
        if self._warned or self._outside == "ignore" or not self._points.model.viscoelastic:
            return
        if message := self._scales.untested(strain):
            if self._outside == "raise":
                raise SolveError(message)
            self._warned = True
            warn(self._points.mesh.comm, message, OutsideDataWarning)

    def _copy_of_inputs(self) -> list[Array]:
        return [array.copy() for array in self._inputs()] if self._points.model.has_memory else []

    def _changed_since(self, earlier: list[Array]) -> bool:
        """Return whether an input on this rank has changed by more than Newton's last correction would."""
        return not all(
            np.abs(now - then).max(initial=0) <= _UNCHANGED * np.abs(then).max(initial=0)
            for now, then in zip(self._inputs(), earlier, strict=True)
        )


def _invalid(dt: object) -> str:
    """Return the message for a time step that is not valid."""
    found = f"a Constant of {dt.value}" if isinstance(dt, fem.Constant) else repr(dt)
    return f"dt is {found}; it must be a time in seconds, not negative, as a number or a Constant."

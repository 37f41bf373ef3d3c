"""Trying steps from the committed state, which both controls share."""

from collections.abc import Callable
from dataclasses import dataclass

from hyperkrig_fem.analysis.newton import Newton, PathConstraint
from hyperkrig_fem.analysis.state import Snapshot
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.errors import SolveError

_EASY = 6
"""A step of at most so many iterations lets the next one double. With contact it may take twice as many."""


@dataclass(frozen=True)
class Instability:
    """A point at which the structure buckles or snaps, and which a step has passed."""

    bifurcation: bool
    """Whether the path goes on but is unstable. Otherwise the state has jumped."""
    time: float
    mode: Array | None
    """The buckling mode, as a vector of the unknowns."""
    place: str = ""
    """The undeformed point that moves most in the step."""
    creeps: bool = False
    """Whether it is unstable only over a longer time than a step that resolves the relaxation."""


@dataclass(frozen=True)
class Step:
    """How a converged step was reached."""

    time: float
    """The time of the series: the pseudo-time, or under arc-length control the step's number."""
    load_factor: float
    iterations: int
    cutbacks: int
    unstable_modes: int | None = 0
    """It is None if they could not be counted."""
    instability: Instability | None = None
    inaccurate: bool = False
    """Whether it missed the tolerance of the time integration, though it was as short as can be."""


class Stalled(SolveError):
    """No step was small enough. The job is back at its committed state.

    Attributes:
        time: The pseudo-time that the last step aimed at.
        diverged: Whether Newton's method failed. Otherwise it converged to an impossible state.
    """

    def __init__(self, reason: str, time: float, diverged: bool = True) -> None:
        super().__init__(reason)
        self.time, self.diverged = time, diverged


class Stepper:
    """Tries steps from the committed state, for either control. Every method is collective.

    Args:
        learn: Lets the materials learn about the state just solved for, and returns whether any has
            changed. If so, the step is solved again.
        objection: Returns why the state just solved for is impossible, or "". The step then fails.
        before_commit: Is called once for each accepted step. The current state is its end, the
            committed state and the internal variables are still its start, and the linear solver has the
            tangent of its last iteration. It must leave the current state so, but may set `state.carried`.

    Attributes:
        iterations, diverged: The Newton iterations of the last attempt, and whether they failed.
        objected: Whether they converged, but to an impossible state.
        unstable_modes: How many the committed state has.
    """

    def __init__(
        self,
        newton: Newton,
        learn: Callable[[], bool] = lambda: False,
        objection: Callable[[], str] = lambda: "",
        before_commit: Callable[[], None] = lambda: None,
    ) -> None:
        self.newton, self.state, self.structure = newton, newton.state, newton.structure
        self._learn, self._objection, self._before_commit = learn, objection, before_commit
        self.iterations, self.diverged, self.objected, self.unstable_modes = 0, False, False, 0

    def attempt(
        self, guess: Array | None, time: float, constraint: PathConstraint | None = None
    ) -> str:
        """Solve from the committed state plus a guessed change. Return why that failed, or ""."""
        self.state.rollback()
        x = self.state.x if guess is None else self.state.x + guess
        failure = self.newton.solve(x, time, constraint, predicted=guess is not None)
        return self._conclude(failure, constraint)

    def relax(self, time: float) -> str:
        """Attempt a step by `Newton.relax`, which can cross a small snap."""
        self.state.rollback()
        return self._conclude(self.newton.relax(self.state.x, time), None)

    def _conclude(self, failure: str, constraint: PathConstraint | None) -> str:
        """Let the materials learn from a solve, and check its state. Return why the step fails, or ""."""
        self.iterations = self.newton.snes.getIterationNumber()
        while not failure and self._learn():
            failure = self.newton.solve(self.state.x, self.state.time, constraint)
        objection = "" if failure else self._objection()
        self.diverged, self.objected = bool(failure), bool(objection)
        return failure or objection

    def was_easy(self, cutbacks: int) -> bool:
        """Whether the last attempt, after so many cutbacks, lets the next step grow."""
        return self.iterations <= _EASY * (2 if self.structure.contact else 1) and not cutbacks

    def count_unstable_modes(self) -> int | None:
        """Count the unstable modes of the state just solved for. Return None if that cannot be done."""
        if not self.newton.snes.getIterationNumber():  # The last tangent is another state's.
            self.newton.linearise()
        return self.newton.stability.unstable_modes()

    def resume(self, snapshot: Snapshot) -> bool:
        """Go back to a state that an earlier attempt converged to. Return whether it is still admissible."""
        self.state.restore(snapshot)
        failure = self.newton.solve(snapshot.x, snapshot.time)
        return not (failure or self._objection())

    def accept(self, unstable_modes: int | None) -> None:
        """Commit the state just solved for, which has so many unstable modes."""
        self._before_commit()
        self.newton.accept()
        self.unstable_modes = self.unstable_modes if unstable_modes is None else unstable_modes

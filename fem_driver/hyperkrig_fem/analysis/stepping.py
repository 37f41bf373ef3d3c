"""Trying steps from the committed state, and load control."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from hyperkrig_fem.analysis.newton import Newton, PathConstraint
from hyperkrig_fem.problem.loads import load_factor
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.errors import SolveError

_EASY = 6
"""A step of at most so many iterations lets the next one double. With contact it may take twice as many."""


@dataclass(frozen=True)
class Step:
    """How a converged step was reached."""

    time: float
    """The time of the series: the pseudo-time, or under arc-length control the step's number."""
    load_factor: float
    iterations: int
    cutbacks: int
    bifurcated: bool = False
    """Whether the step passed a bifurcation."""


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

    Attributes:
        iterations, diverged: The Newton iterations of the last attempt, and whether they failed.
    """

    def __init__(
        self,
        newton: Newton,
        learn: Callable[[], bool] = lambda: False,
        objection: Callable[[], str] = lambda: "",
    ) -> None:
        self.newton, self.state, self.structure = newton, newton.state, newton.structure
        self._learn, self._objection = learn, objection
        self.iterations, self.diverged = 0, False

    def attempt(
        self, guess: Array | None, time: float, constraint: PathConstraint | None = None
    ) -> str:
        """Solve from the committed state plus a guessed change. Return why that failed, or ""."""
        self.state.rollback()
        x = self.state.x if guess is None else self.state.x + guess
        failure = self.newton.solve(x, time, constraint, predicted=guess is not None)
        self.iterations = self.newton.snes.getIterationNumber()
        while not failure and self._learn():
            failure = self.newton.solve(self.state.x, self.state.time, constraint)
        self.diverged = bool(failure)
        return failure or self._objection()

    def was_easy(self, cutbacks: int) -> bool:
        """Whether the last attempt, after so many cutbacks, lets the next step grow."""
        return self.iterations <= _EASY * (2 if self.structure.contact else 1) and not cutbacks


def load_steps(stepper: Stepper) -> Iterator[Step]:
    """Follow the load history from the current state, and yield each step once it is committed.

    A step halves when it fails, and grows back when it is easy. A position counts nominal steps. It is
    a sum of powers of two, so the end of every nominal step is hit exactly.
    """
    case, state, newton = stepper.structure.case, stepper.state, stepper.newton
    newton.accept()
    position = round(state.time * case.steps * 2**20) / 2**20
    secant, halvings, cutbacks = None, 0, 0
    while position < case.steps * (len(case.history) - 1) and not newton.stop():
        target = min(position + 0.5**halvings, math.floor(position) + 1)
        time, length = target / case.steps, target - position
        if failure := stepper.attempt(None if secant is None else length * secant, time):
            state.rollback()
            if not newton.stop() and halvings >= case.solver.cutbacks:
                raise Stalled(failure, time, stepper.diverged)
            # The extrapolation may itself be the trouble, so the next try starts from equilibrium.
            halvings, cutbacks, secant = halvings + 1, cutbacks + 1, None
            continue
        # The load may turn at the end of a leg of the history, so nothing is extrapolated over it.
        secant = (state.x - state.committed.x) / length if target % case.steps else None
        newton.accept()
        yield Step(time, load_factor(case.history, time), stepper.iterations, cutbacks)
        position, halvings, cutbacks = target, max(halvings - stepper.was_easy(cutbacks), 0), 0

"""Walking the load history, in steps that halve when Newton fails and grow back when it is easy."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from hyperkrig_fem.analysis.newton import Newton, Path
from hyperkrig_fem.problem.loads import factor
from hyperkrig_fem.problem.structure import Structure
from hyperkrig_fem.runtime.arrays import Array
from hyperkrig_fem.runtime.errors import SolveError

EASY = 6
"""A step that takes no more iterations than this lets the next one double."""


@dataclass(frozen=True)
class Heading:
    """Where arc-length control goes next."""

    step: Array
    change: float
    """Of the load factor."""


@dataclass(frozen=True)
class Step:
    time: float
    load_factor: float
    iterations: int
    cutbacks: int
    heading: Heading | None = None
    branched: bool = False
    """Whether it passed a bifurcation."""


class Stalled(SolveError):
    """No step was small enough. The unknowns are back at the last converged state."""

    def __init__(self, reason: str, load_factor: float) -> None:
        super().__init__(reason)
        self.load_factor = load_factor


class Stepper:
    """Tries steps from the last converged state. Collective.

    While `improve` says that it changed a material, a step is solved again.
    """

    def __init__(
        self, structure: Structure, newton: Newton, improve: Callable[[], bool], time: float
    ) -> None:
        self._structure, self._newton, self._improve = structure, newton, improve
        self.iterations, newton.time = 0, time
        self.accept()

    def attempt(self, step: Array | None, time: float, path: Path | None = None) -> str:
        """Solve from the converged state plus a predicted step. Returns why not, or nothing."""
        newton, guess = self._newton, self.converged if step is None else self.converged + step
        self._structure.contact.forces = self._forces.copy()
        failure = newton.solve(guess, time, path, predicted=step is not None)
        self.iterations = newton.snes.getIterationNumber()
        while not failure and self._improve():
            failure = newton.solve(self._structure.unknowns.get(), newton.time, path)
        return failure

    def accept(self) -> None:
        self.converged = self._structure.unknowns.get()
        self._forces = self._structure.contact.forces.copy()
        self._newton.accept()

    def retreat(self) -> None:
        self._structure.unknowns.set(self.converged)
        self._structure.contact.forces = self._forces.copy()


def march(
    structure: Structure,
    newton: Newton,
    start: float,
    stop: Callable[[], bool],
    improve: Callable[[], bool] = bool,
) -> Iterator[Step]:
    """Yield each converged step after the time `start`, until the end or until `stop` says so.

    Positions count nominal steps. They are sums of powers of two, so every nominal step is hit.
    """
    case, stepper = structure.case, Stepper(structure, newton, improve, start)
    position, end = round(start * case.steps * 2**20) / 2**20, case.steps * (len(case.history) - 1)
    slope = None
    halvings = cutbacks = 0
    while position < end and not stop():
        trial = min(position + 0.5**halvings, math.floor(position) + 1)
        time = trial / case.steps
        if failure := stepper.attempt(None if slope is None else (trial - position) * slope, time):
            stepper.retreat()
            if not stop() and halvings >= case.solver.cutbacks:
                raise Stalled(failure, factor(case.history, time))
            # The prediction may itself be the trouble, so the next try starts from equilibrium.
            halvings, cutbacks, slope = halvings + 1, cutbacks + 1, None
            continue
        before = stepper.converged
        stepper.accept()
        # The load may turn at the end of a leg of the history, so no trend is carried over it.
        slope = (stepper.converged - before) / (trial - position) if trial % case.steps else None
        yield Step(time, factor(case.history, time), stepper.iterations, cutbacks)
        easy = stepper.iterations <= EASY * (1 + bool(structure.contact)) and not cutbacks
        position, halvings, cutbacks = trial, max(halvings - easy, 0), 0

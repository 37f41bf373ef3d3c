"""Load control: following the load history along the stable path.

A step halves when Newton's method fails, and grows back when it is easy. It also halves when it has
converged but may have left the path: onto an unstable state, or to one far from its predictor.
Past a buckling load, a long step easily lands on the straight state, or on the one that is bent
the wrong way. If the shortest step still leaves the path, the structure itself bifurcates or snaps there.

With memory, a step is also shortened until the error of its time integration is small enough.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hyperkrig_fem.analysis.state import Snapshot
from hyperkrig_fem.analysis.stepping.step_length import ErrorControlledLength, StepLength
from hyperkrig_fem.analysis.stepping.stepper import Instability, Stalled, Step, Stepper
from hyperkrig_fem.problem.loads import load_factor
from hyperkrig_fem.runtime.arrays import Array

_REFINEMENTS = 12
"""How often a step is halved to stay on the stable path. It follows imperfections of about 1e-5."""
_FAR = 1.5
"""A step has jumped if it ends this many times the length of its predictor away from the prediction."""
_NEGLIGIBLE = 0.03
"""A jump by less than this share of the displacement is a kink of the path, such as contact makes."""
_SAME = 0.003
"""Two states are on one path if they differ by less than this share of the displacement."""


@dataclass(frozen=True)
class _Departure:
    """A converged state off the path, which is accepted if no shorter step finds a better one."""

    position: float
    snapshot: Snapshot
    iterations: int
    instability: Instability | None
    """That of a viscoelastic state, whose stability depends on the length of its step."""


def load_steps(stepper: Stepper) -> Iterator[Step]:
    """Follow the load history from the current state, and yield each step once it is committed.

    A position counts nominal steps. The end of every nominal step is hit exactly.
    """
    case, state, newton = stepper.structure.case, stepper.state, stepper.newton
    newton.accept()
    pace = (ErrorControlledLength if stepper.structure.memory else StepLength)(stepper)
    position, cutbacks = _position(state.time, case.steps), 0
    departure: _Departure | None = None
    while position < case.steps * (len(case.history) - 1) and not newton.stop():
        target, halvings = pace.target(position), pace.halvings
        if departure and departure.instability:  # `_confirms_creep` needs a step that ends there.
            near = 0 < departure.position - position <= 1.1 * (target - position)
            target = departure.position if near else target
        guess = None if pace.secant is None else (target - position) * pace.secant
        failure = stepper.attempt(guess, target / case.steps)
        relaxed = False
        if stepper.diverged and stepper.structure.contact and halvings >= case.solver.cutbacks:
            # Contact at nodes makes a body slip or roll in small snaps, which no short step resolves.
            further = min(position + 0.25, math.floor(position) + 1)
            if not stepper.relax(further / case.steps):
                relaxed, failure, target, guess, pace.length = True, "", further, None, 0.25
        modes, unstable, jumped = None, False, False
        if not failure:
            modes = stepper.count_unstable_modes()
            unstable = bool(modes) and not (stepper.unstable_modes or "creeps" in state.control)
            pace.reach = max(pace.reach, _length(stepper, state.x))
            jumped = _has_jumped(stepper, guess, pace.reach)
        if unstable or jumped:
            creep = _creep_buckling(stepper) if unstable else None
            departure = _Departure(target, state.snapshot(), stepper.iterations, creep)
        most = (
            case.solver.cutbacks if departure is None else max(case.solver.cutbacks, _REFINEMENTS)
        )
        if (failure or unstable or jumped) and (halvings < most or newton.stop()) and not relaxed:
            state.rollback()
            pace.cut(target - position)
            cutbacks += 1
            continue
        if not (failure or unstable or jumped or relaxed) and pace.is_too_long(target - position):
            state.rollback()
            continue
        if failure:
            if departure is None or not stepper.diverged or not stepper.resume(departure.snapshot):
                state.rollback()
                raise Stalled(failure, target / case.steps, stepper.diverged)
            target, stepper.iterations = departure.position, departure.iterations
            modes = stepper.count_unstable_modes()
            unstable = bool(modes) and not stepper.unstable_modes
            jumped = not unstable
        instability = None
        if unstable or jumped:
            mode = newton.stability.mode() if unstable else None
            place = stepper.structure.unknowns.largest_motion(state.x - state.committed.x)[1]
            instability = Instability(unstable, state.committed.time, mode, place)
        elif departure and _confirms_creep(stepper, departure, pace.reach):
            instability, modes, state.control["creeps"] = departure.instability, 1, 1.0
        # Nothing is extrapolated over a jump, or over the end of a leg, where the load may turn.
        smooth = bool(target % case.steps) and not (instability or relaxed)
        pace.advance(target - position, cutbacks, smooth, afresh=bool(instability))
        stepper.accept(modes)
        factor = load_factor(case.history, state.time)
        yield Step(
            state.time, factor, stepper.iterations, cutbacks, modes, instability, pace.missed
        )
        position, cutbacks = target, 0
        if departure and (instability or position >= departure.position):
            departure = None


def _position(time: float, steps: int) -> float:
    """Return a pseudo-time in nominal steps, without the rounding of the division that made it."""
    nearest = round(time * steps * 2**20) / 2**20
    return nearest if math.isclose(nearest, time * steps, rel_tol=1e-15) else time * steps


def _creep_buckling(stepper: Stepper) -> Instability | None:
    """Describe the unstable state just solved for, if a shorter step to it would have a stiffer tangent."""
    structure, state = stepper.structure, stepper.state
    viscous = math.isfinite(structure.memory.shortest_time)
    if not (viscous and structure.case.duration(state.committed.time, state.time)):
        return None
    return Instability(True, state.time, stepper.newton.stability.mode(), creeps=True)


def _confirms_creep(stepper: Stepper, departure: _Departure, reach: float) -> bool:
    """Whether shorter, stable steps have reached the path that a long one found unstable.

    Only the difference along the unstable mode counts, since the long step was not accurate.
    """
    state, unstable = stepper.state, departure.snapshot
    if not departure.instability or state.time != unstable.time:
        return False
    change, mode = state.x - unstable.x, departure.instability.mode
    if mode is not None:
        unknowns = stepper.structure.unknowns
        along = unknowns.dot(unknowns.nodal(mode), unknowns.nodal(change))
        change = mode * along / _length(stepper, mode) ** 2
    return _length(stepper, change) < _SAME * reach


def _has_jumped(stepper: Stepper, guess: Array | None, reach: float) -> bool:
    """Whether the state just solved for is far from the prediction, given the largest displacement.

    The prediction is the extrapolated guess. Without one, or where contact may have put a kink in the
    path since the last step, it is Newton's first iterate.
    """
    start, contact = stepper.state.committed.x, stepper.structure.contact
    if guess is None or contact:
        guess = stepper.newton.first_iterate - start
    miss = stepper.state.x - start - guess
    far = _length(stepper, miss) > max(_FAR * _length(stepper, guess), _NEGLIGIBLE * reach)
    return far and not (contact and contact.surface.is_rolling(start + guess, miss))


def _length(stepper: Stepper, x: Array) -> float:
    """Return the norm of a vector's displacements."""
    unknowns = stepper.structure.unknowns
    return float(np.sqrt(unknowns.dot(unknowns.nodal(x), unknowns.nodal(x))))
